"""The promises of live operation. Each function yields a sentence for every way in which some days broke one."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from forebay.events import (
    ActivationAnswered,
    ActivationEntered,
    ActivationOrdered,
    BidOutlook,
    GateClosed,
    Plan,
    Position,
    Setpoint,
    Settled,
    Telemetry,
)
from forebay.steps import step_of, time_of
from tests.crossed.knowing import Known, ways

TICK_MW = 0.1 + 1e-6
SPARE = 0.1
"""A limit could have been kept if it can be with this share less inflow, ramp and band."""
WAVE_SHARE = 0.15
"""A spill is sudden if it draws a pond down by this share of the plant's largest flow for a step."""
ENERGY = ("energy", "ida1", "ida2", "ida3")


def _on(steps, first, values):
    places = np.array(steps) - first
    return np.where((places >= 0) & (places < len(values)), np.take(values, places, mode="clip"), 0)


def _range_of(gate, steps):
    """The least and the most that a bid sells in each of these steps."""
    points = [curve.points for curve in gate.curves for _ in range(step_of(curve.start), step_of(curve.end))]
    return np.array([_on(steps, gate.step, [each[end][1] for each in points]) for end in (0, -1)])


def _needs(market, way):
    return market == "fcr" or market.endswith(way)


def sold_beyond_what_was_deliverable(days):
    """Each bid is taken with the results known at its gate, and with every bid that closed earlier and has none."""
    gates = [gate for gate in days.of(GateClosed) if gate.curves]
    for number, gate in enumerate(gates):
        now, steps = step_of(gate.known_at), range(gate.step, step_of(gate.curves[-1].end))
        known, owed = Known(days.draw, now, steps), {}
        for other in gates[:number]:
            results = [p for p in days.of(Position) if (p.market, p.day) == (other.market, other.day)]
            sold = [np.array([_on(steps, p.step, p.sold_mw)] * 2) for p in results if p.known_at < gate.known_at]
            owed[other.market] = owed.get(other.market, 0) + (sold[-1] if sold else _range_of(other, steps))
        own = _range_of(gate, steps)
        owed[gate.market] = owed.get(gate.market, 0) + own
        has_position = any(o.market == "energy" and o.day == gate.day for o in gates[: number + 1])
        for fault in _beyond(days, gate, known, own, owed, has_position):
            yield f"the {gate.market} bid for {gate.day} {fault}"
    for setpoint in days.of(Setpoint):
        for bid in setpoint.energy_bids:
            most_mw = Known(days.draw, setpoint.step, [step_of(bid.time)]).reserve_mw(bid.market)[0]
            if bid.mw > most_mw + 0.01:
                yield f"the {bid.market} energy bid for {bid.time} offers {bid.mw} MW of {most_mw:.2f}"


def _beyond(days, gate, known, own, owed, has_position):
    spec, nothing, is_energy = known.spec, np.zeros((2, len(known.steps))), gate.market in ENERGY
    least_mw, most_mw = sum((mw for market, mw in owed.items() if market in ENERGY), nothing)
    up_mw, down_mw = (sum((mw for m, mw in owed.items() if _needs(m, way)), nothing)[1] for way in ("up", "down"))
    outlook = [o for o in days.of(BidOutlook) if (o.market, o.day) == (gate.market, gate.day)][-1]
    wind_mw = _on(known.steps, outlook.step, outlook.expected.output_mw.get("wind", [0]))
    hour_high_mw = np.max([np.roll(wind_mw, shift) for shift in range(-3, 4)], axis=0)
    top_mw = sum(known.most_mw(asset) for asset in spec.holders) + hour_high_mw
    bottom_mw = sum(known.least_mw(asset) for asset in spec.holders)
    excess = {}
    if not is_energy:
        excess["what the assets may hold"] = own[1] - known.reserve_mw(gate.market)
        excess["the room for all reserves"] = np.where(own[1] > 0, up_mw + down_mw - top_mw + bottom_mw, 0)
    if has_position and (is_energy or _needs(gate.market, "up")):
        excess["the power"] = np.where(own[1] > 0, most_mw + up_mw - top_mw, 0)
    if has_position and (is_energy or _needs(gate.market, "down")):
        adds = own[0] < 0 if is_energy else own[1] > 0
        excess["the room below"] = np.where(adds, bottom_mw + down_mw - least_mw, 0)
    # Reserve that was sold before it was lost cannot be held, and so takes no room. It may be lost alone, or only
    # beside the other reserves.
    earlier_mw = {market: mw[1] for market, mw in owed.items() if market not in (*ENERGY, gate.market)}
    alone_mw = sum((mw - known.reserve_mw(market)).clip(0) for market, mw in earlier_mw.items())
    together_mw = sum(mw * ways(market) for market, mw in earlier_mw.items()) - known.room_mw(earlier_mw)
    lost_mw = np.maximum(alone_mw, together_mw)
    for what, mw in excess.items():
        if (mw - lost_mw).max() > TICK_MW:
            yield f"exceeds {what} by {mw.max():.2f} MW in step {mw.argmax()}"
    if is_energy and (own[1] > 0).all():
        lacking_mwh = most_mw.sum() / 4 - _most_mwh(days, outlook, known) - wind_mw.sum() / 4
        if lacking_mwh > TICK_MW * len(known.steps) / 4:
            yield f"exceeds the water and charge by {lacking_mwh:.1f} MWh"


def _most_mwh(days, outlook, known):
    """Every pond and battery starts the day full, and every river arrives full."""
    total_mwh, water_m3 = sum(battery.energy_mwh for battery in known.spec.batteries), 0
    for plant in known.spec.plants:
        inflow_m3s = _on(known.steps, outlook.step, outlook.expected.inflow_m3s[plant.name])
        water_m3 += plant.surface_m2 + 1.02 * inflow_m3s.sum() * 900
        total_mwh += min(water_m3 / 3600 * known.mw_per_m3s(plant).max(), known.most_mw(plant).sum() / 4)
        water_m3 += plant.flow_max_m3s * plant.delay_minutes * 60
    return total_mwh


def prices_from_a_penalty(days):
    """No water is worth more than it can earn in the dearest market at every plant that it passes."""
    case = days.draw.case
    dearest = {name: np.abs(s.values).max() for name, s in case.series.items() if name.endswith("price")}
    reserves = sum(
        price for name, price in dearest.items() if "fcr" in name or ("frr" in name and "energy" not in name)
    )
    yields = [plant.power_max_mw / plant.flow_max_m3s for plant in case.portfolio.plants]
    weakest = min(yields) * min([1] + [0.3 for news in days.draw.news if news.key == "rating:power_max_mw"])
    bound = (1.5 * dearest["price"] + reserves) * sum(yields) / weakest * 1.5
    for event in (*days.of(Setpoint), *days.of(Plan)):
        prices = [bid.price for bid in getattr(event, "energy_bids", [])]
        prices += [getattr(event, "marginal_price", None), *getattr(event, "closing_price", [])]
        for asset in (*event.plants.values(), *event.batteries.values()):
            for key in ("generate_above", "pump_below", "discharge_above", "charge_below"):
                prices += np.ravel(getattr(asset, key, None)).tolist()
        if (worst := max((abs(price) for price in prices if price is not None), default=0)) > bound:
            yield f"the {event.kind} of {event.time} has a price of {worst:.0f}, beyond {bound:.0f}"
            return


def _real(days):
    """By plant: the real level, turbine flow and spill of each step."""
    read = days.newest(Telemetry)
    rows = [read[step].without_sensor_faults().plants for step in days.draw.steps]
    keys = ("level_m", "turbine_m3s", "spill_m3s")
    return {
        p.name: [np.array([getattr(row[p.name], key) for row in rows]) for key in keys]
        for p in days.run.portfolio.plants
    }


def _broken(days, real):
    """Yields each plant's first step with each limit broken. An empty pond is one that starves its plant."""
    steps, orders = days.draw.steps, days.newest(Setpoint)
    known = Known(days.draw, steps.stop, steps)
    for plant in known.spec.plants:
        level_m, turbine_m3s, spill_m3s = real[plant.name]
        ordered_m3s = np.array([orders[step].plants[plant.name].turbine_m3s for step in steps])
        close_m3s = 0.002 * plant.flow_max_m3s
        # Until a wrong level is found, nobody can hold the pond closer to a dated limit than the sensor is wrong.
        is_misread = any(fault.plant == plant.name for fault in days.draw.case.reality.sensors)
        close_m = SPARE if is_misread else 0.002
        # The answer to the frequency and to calls comes on top of the order, within the room that is kept for it.
        broken = {
            "is empty": (level_m < plant.level_min_m + 1e-6) & (turbine_m3s < ordered_m3s - 10 * close_m3s),
            "is below its limit": level_m < known.limit(plant, "level_min_m") - close_m,
            "is above its limit": level_m > known.limit(plant, "level_max_m") + 0.002,
            "passes too little": turbine_m3s < known.flow_min_m3s(plant) - close_m3s,
            "passes too much": turbine_m3s > known.flow_max_m3s(plant) + close_m3s,
            "spills too little": spill_m3s < known.limit(plant, "spill_min_m3s") - close_m3s,
        }
        yield from ((plant, what, steps[when.argmax()]) for what, when in broken.items() if when.any())


def limits_broken_that_could_be_kept(days):
    real = _real(days)
    for plant, what, step in _broken(days, real):
        told = max([days.draw.steps.start, *(news.made + 1 for news in days.draw.news if news.made < step)])
        if _can_be_kept(days, real, range(told, min(step + 48, days.draw.steps.stop + 48))):
            yield f"{plant.name} {what} in step {step - days.draw.steps.start}"


def _can_be_kept(days, real, steps):
    """Whether some flows keep every limit in these steps, from the real state and with the news at their start.

    What a barrage passes beyond its minimum counts as lost, as it may not be free to open.
    """
    case, count, done = days.draw.case, len(steps), steps.start - days.draw.steps.start
    known, eye, first = Known(days.draw, steps.start, steps), sp.eye(count), np.arange(count) == 0
    change, plants = eye - sp.eye(count, k=-1), case.portfolio.plants

    def pick(k, part):
        return sp.eye(count, 3 * count * len(plants), k=count * (3 * k + part), format="csr")

    equal, at_most, bounds, steady_m3s, arriving = [], [], [], 0, (0, 0)
    for k, plant in enumerate(plants):
        turbine, lost, level = (pick(k, part) for part in range(3))
        level_m, turbine_m3s, spill_m3s = (values[:done] for values in real[plant.name])
        inflow_m3s, spill_min_m3s = (
            case.series[f"inflow.{plant.name}"].on_steps(steps),
            known.limit(plant, "spill_min_m3s"),
        )
        steady_m3s += case.series[f"inflow.{plant.name}"].on_steps(days.draw.steps)[0]
        start_m = level_m[-1] if done else plant.level_start_m
        supply = (1 - SPARE) * inflow_m3s - spill_min_m3s + first * start_m * plant.surface_m2 / 900 + arriving[1]
        equal.append((change @ level * plant.surface_m2 / 900 + turbine + lost - arriving[0], supply))
        whole, part = divmod(plant.delay_minutes / 15, 1)
        late = (1 - part) * sp.eye(count, k=-int(whole)) + part * sp.eye(count, k=-int(whole) - 1)
        before_m3s = np.concatenate([np.full(16, steady_m3s), turbine_m3s + spill_m3s])[-16:]
        on_its_way = np.convolve(before_m3s, [0] * int(whole) + [1 - part, part])[16:]
        arriving = late @ turbine, late @ spill_min_m3s + np.pad(on_its_way, (0, count))[:count]
        if plant.ramp_m3s_per_hour:
            was_m3s = first * (turbine_m3s[-1] if done else min(steady_m3s - plant.spill_min_m3s, plant.flow_max_m3s))
            reach_m3s = (1 - SPARE) * plant.ramp_m3s_per_hour / 4
            at_most += [(change @ turbine, reach_m3s + was_m3s), (-change @ turbine, reach_m3s - was_m3s)]
        low = [
            known.flow_min_m3s(plant),
            0 * inflow_m3s,
            known.limit(plant, "level_min_m") + SPARE * (np.arange(count) > 3),
        ]
        high = [known.flow_max_m3s(plant), np.full(count, np.inf), known.limit(plant, "level_max_m")]
        bounds.append(np.column_stack([np.ravel(low), np.ravel(high)]))
    rows = [
        (sp.vstack([a for a, _ in each]), np.concatenate([b for _, b in each])) if each else (None, None)
        for each in (at_most, equal)
    ]
    limits = np.vstack(bounds)
    return (limits[:, 0] <= limits[:, 1]).all() and linprog(
        np.zeros(len(limits)), *rows[0], *rows[1], bounds=limits
    ).success


def foreseen_and_not_alarmed(days):
    real, first = _real(days), days.draw.steps.start
    for step, plan in days.newest(Plan).items():
        if plan.revision == 0:  # a later one may rest on news that came within the step
            for code, fault in (*_foreseen_shortfalls(days, step), *_planned_waves(days, plan, real)):
                if not {each for each, _ in days.active[step]} & code:
                    yield f"in step {step - first}, {fault}, with no alarm"
                    return
    for plant in days.run.portfolio.plants:
        level_m, _, spill_m3s = real[plant.name]
        fall_m3s = -np.diff(level_m, prepend=plant.level_start_m) * plant.surface_m2 / 900
        least_m3s = Known(days.draw, days.draw.steps.stop, days.draw.steps).limit(plant, "spill_min_m3s")
        for k in np.flatnonzero(np.minimum(fall_m3s, spill_m3s - least_m3s) > WAVE_SHARE * plant.flow_max_m3s)[:1]:
            is_misread = any(fault.plant == plant.name for fault in days.draw.case.reality.sensors)
            if ("limit_high", plant.name) not in days.active[first + k] and not is_misread:
                yield f"{plant.name} sent a wave down the valley in step {k}, with no alarm"
    for plant, what, step in _broken(days, real):
        if what == "passes too little" and not any(days.active[step + k] for k in (0, 1)):
            yield f"{plant.name} {what} in step {step - first}, with no alarm"


def _foreseen_shortfalls(days, now):
    steps = range(now, days.draw.steps.stop)
    known, sold = Known(days.draw, now, steps), {}
    for position in days.of(Position):
        if step_of(position.known_at) <= now:
            sold[position.market, position.day] = _on(steps, position.step, position.sold_mw)
    energy_mw = sum((mw for (market, _), mw in sold.items() if market in ENERGY), np.zeros(len(steps)))
    if (lacking_mw := (energy_mw - sum(known.most_mw(asset) for asset in known.spec.assets)).max()) > TICK_MW:
        yield {"position"}, f"{lacking_mw:.1f} MW of the energy sold cannot be delivered"
    for (market, _), mw in sold.items():
        if market not in ENERGY and (lacking_mw := (mw - known.reserve_mw(market)).max()) > 0.51:
            yield {"fcr_shortfall", "reserve_shortfall"}, f"{lacking_mw:.1f} MW of the {market} sold cannot be held"


def _planned_waves(days, plan, real):
    """A plan that spills below the top in force, ahead of a lowered one, stands for a wave when that top begins."""
    ends = plan.step + np.cumsum(plan.period_steps)
    known = Known(days.draw, plan.step, range(plan.step, ends[-1]))
    for plant in known.spec.plants:
        own, top_m = plan.plants[plant.name], known.limit(plant, "level_max_m")
        least_m3s = np.maximum.reduceat(known.limit(plant, "spill_min_m3s"), ends - plan.period_steps - plan.step)
        is_below = np.array(own.level_m) < top_m[ends - plan.step - 1] - 0.001
        is_ahead = np.minimum.accumulate(top_m[::-1])[::-1][ends - plan.step - 1] < plant.level_max_m
        wave_m3s = ((own.spill_m3s - least_m3s).clip(0) * plan.period_steps) @ (is_below & is_ahead)
        if wave_m3s > WAVE_SHARE * plant.flow_max_m3s:
            yield {"limit_high"}, f"{plant.name} is planned to spill {wave_m3s * 900:,.0f} m³ at once"


def orders_missed_in_silence(days):
    """Each activation is answered, is booked once, and is given unless an alarm stands or it was late."""
    answered = {answer.order_id for answer in days.of(ActivationAnswered)}
    books, read, first = days.newest(Settled), days.newest(Telemetry), days.draw.steps.start
    for event in days.of(ActivationOrdered | ActivationEntered):
        order, sign = event.order, 1 if event.order.direction == "up" else -1
        if order.id not in answered and order.market in days.run.markets:
            yield f"the order of step {step_of(order.start) - first} has no answer"
        for step in range(step_of(order.start), step_of(order.end)) if order.market in days.run.markets else ():
            block_mw = order.mw * (time_of(step + 1) - max(order.start, time_of(step))).seconds / 900
            trade = books[step].trades[order.market]
            if abs(trade.called_mw - block_mw) > 1e-6:
                yield f"in step {step - first}, {trade.called_mw:.2f} MW are booked for {block_mw:.2f} ordered"
            others_mw = sum(
                mw * (1 if name.endswith("up") else -1)
                for name, mw in read[step].called_mw.items()
                if name != order.market
            )
            given_mw = sign * (
                sum(each.balancing_mw for each in read[step].without_sensor_faults().holders) - others_mw
            )
            is_told = any(code.startswith("activation_") for code, _ in days.active[step])
            if given_mw < trade.called_mw + trade.ramp_mw - TICK_MW and not is_told:
                yield f"in step {step - first}, {given_mw:.2f} MW answered an order for {order.mw:g}, with no alarm"


PROMISES = (
    sold_beyond_what_was_deliverable,
    prices_from_a_penalty,
    limits_broken_that_could_be_kept,
    foreseen_and_not_alarmed,
    orders_missed_in_silence,
)
