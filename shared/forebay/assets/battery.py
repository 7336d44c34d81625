"""How batteries are planned: their data, their constraints, and their safe rule for when there is no solver.

Their schema is `forebay.portfolio.Battery`. In the solver a battery's power is a share of its own rating, and its
energy is hours of that power.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Floats
from forebay.assets.battery_turns import discharging_turns
from forebay.assets.kind import AssetKind, Guidance, Rows, Supply
from forebay.assets.reserve_sharing import Allowance, ReserveRoom, share_out, weighted
from forebay.model.solution import Expression, Solution, Solve, SolveError
from forebay.portfolio.reserves import RESERVES, WAYS, Reserve, Way, needing_room
from forebay.problem.cascade import Cascade
from forebay.problem.columns import BatteryColumns
from forebay.problem.schedule import BatterySchedule, Schedule
from forebay.problem.situation import Situation
from forebay.steps import STEP_H, STEPS_PER_DAY

if TYPE_CHECKING:
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel

_LAST_DAY_STEPS = STEPS_PER_DAY
_SMALL = 1e-6
_MODES = ("charge.high", "discharge.high")
_MODE_PASSES = 2
"""This many repairs fix only the periods that both charge and discharge. One more then fixes all periods."""
_WHOLE_RANGE = 2
"""The range from charging in full to discharging in full is twice a battery's rating."""


class Batteries(AssetKind):
    def is_in(self, cascade: Cascade) -> bool:
        return len(cascade.batteries) > 0

    def prepare(self, inputs: BlockInputs) -> None:
        _prepare_power(inputs)
        _prepare_energy(inputs)
        if inputs.layout.reserves:
            _prepare_reserves(inputs)

    def constrain(self, model: BlockModel) -> Supply:
        batteries = model.cascade.batteries
        charge, discharge, energy = (model.variable(name) for name in ("charge", "discharge", "stored"))
        held = {name: model.variable(f"battery_{name}") for name in model.layout.reserves}
        _energy_balance(model, charge, discharge, energy)
        # However fast it takes turns, a battery has only the period's time for both.
        model.require("battery_turns", charge + discharge <= 1)
        _room_for_reserves(model, "up", held, discharge - charge, energy)
        _room_for_reserves(model, "down", held, charge - discharge, energy)
        for way, names in _against_long_calls(batteries, held).items():
            model.require(f"long_calls_{way}", sum(held[name] for name in names) <= model.data("long_call_limit"))

        size = _tile(model, batteries.power_mw / model.cascade.scale.power_mw)
        power, held = model.times(size, discharge - charge), {name: model.times(size, mw) for name, mw in held.items()}
        rows = Rows(batteries.names, power, held)
        return Supply(model.total(power), {name: model.total(amount) for name, amount in held.items()}, rows)

    def refine(self, inputs: BlockInputs, solve: Solve, solution: Solution) -> Solution:
        """Solves again until no battery charges while it discharges.

        The relaxation does both at once to burn energy at a negative price. A plan that is exact in all its periods
        also tries taking turns there, and keeps whichever earns more.
        """
        if inputs.goal.relaxed:
            return solution
        data, free = inputs.data, {name: inputs.data[name] for name in _MODES}
        rounded = _rounded(inputs, solve, solution)
        if inputs.goal.exact_periods or rounded is solution or not (inputs.price < 0).any():
            return rounded
        as_rounded = {name: data[name] for name in _MODES}
        data.update(free)
        with suppress(SolveError):
            if (in_turns := _in_turns(inputs, solve)).objective > rounded.objective + _SMALL:
                return in_turns
        data.update(as_rounded)
        return rounded

    def read(self, inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
        mean, rating_mw = inputs.mean, inputs.cascade.batteries.power_mw
        money = inputs.money_scale * inputs.layout.scenarios
        planned = BatterySchedule(
            energy_mwh=mean(solution["stored"]) * rating_mw,
            power_mw=mean(solution["discharge"] - solution["charge"]) * rating_mw,
            value_per_mwh=mean(solution.worth("stored")) * money / rating_mw,
            value_fined=mean(solution.fined_worth("stored")) * money / rating_mw,
            held_mw={name: mean(solution[f"battery_{name}"]) * rating_mw for name in inputs.layout.reserves},
        )
        return replace(schedule, batteries=planned)

    def follow(self, cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
        """Holds the reserves that the plants do not, and closes the gap to the sale with what that leaves."""
        batteries, stored_mwh = cascade.batteries, situation.river.stored_mwh
        rating_mw = batteries.power_mw[:, 0] * in_service(batteries, situation)[:, 0] * ~np.isnan(stored_mwh)
        efficiency = batteries.one_way_efficiency[:, 0]
        start_mwh = _start_mwh(batteries, situation)[:, 0]
        to_give_mwh, to_take_mwh = start_mwh * efficiency, (batteries.energy_mwh[:, 0] - start_mwh) / efficiency

        grid = [Allowance(mw, partial(Reserve.room_per_mw, way=way)) for way, mw in guidance.battery_room_mw.items()]
        held = _reserves_held(batteries, step, rating_mw, to_give_mwh, to_take_mwh, grid)
        least_mw, most_mw = _power_range_mw(batteries, held, rating_mw, to_give_mwh, to_take_mwh)
        if guidance.battery_room_mw:
            taken, room_mw = ReserveRoom.taken_by(held), guidance.battery_room_mw
            least_mw, most_mw = np.clip(
                [least_mw, most_mw], taken.down_mw - room_mw["down"], room_mw["up"] - taken.up_mw
            )
        power_mw = _closing_the_gap(situation.sold_mw[0] - step.injected_mw[0], least_mw, most_mw)

        drawn_mwh = np.where(power_mw > 0, power_mw / efficiency, power_mw * efficiency) * STEP_H
        planned = BatterySchedule(
            energy_mwh=(start_mwh - drawn_mwh)[:, None],
            power_mw=power_mw[:, None],
            value_per_mwh=np.full((len(batteries), 1), np.nan),
            held_mw={name: mw[:, None] for name, mw in held.items()},
        )
        return replace(step, batteries=planned)


def _rounded(inputs: BlockInputs, solve: Solve, solution: Solution) -> Solution:
    """Holds a battery that both charges and discharges to what it does more of, and solves again."""
    data, shape = inputs.data, inputs.data["charge.high"].shape
    near = np.arange(shape[2]) < (inputs.goal.exact_periods or shape[2])
    near |= inputs.goal.exact_batteries & (np.array(inputs.grid.lengths) == 1)
    for passes_left in range(_MODE_PASSES, -1, -1):
        charge, discharge = solution["charge"].reshape(shape), solution["discharge"].reshape(shape)
        both = (np.minimum(charge, discharge) > _SMALL) & near
        if not both.any():
            break
        fixed = both if passes_left else near
        data["charge.high"] = np.where(fixed & (discharge > charge), 0, data["charge.high"])
        data["discharge.high"] = np.where(fixed & (discharge <= charge), 0, data["discharge.high"])
        solution = solve(None)
    return solution


def _in_turns(inputs: BlockInputs, solve: Solve) -> Solution:
    """Solves with each battery either charging or discharging in each period with a negative price."""
    data, discharging = inputs.data, discharging_turns(inputs)
    negative = inputs.price.reshape(len(discharging), 1, -1) < 0
    data["charge.high"] = np.where(negative & discharging, 0, data["charge.high"])
    data["discharge.high"] = np.where(negative & ~discharging, 0, data["discharge.high"])
    return _rounded(inputs, solve, solve(None))


def _reserves_held(
    batteries: BatteryColumns,
    step: Schedule,
    rating_mw: Floats,
    to_give_mwh: Floats,
    to_take_mwh: Floats,
    grid: list[Allowance],
) -> dict[str, Floats]:
    """Shares the reserves that no asset holds yet among the batteries, as far as their power and energy back them."""
    limits = grid + _allowances(batteries, "up", rating_mw, to_give_mwh)
    limits += _allowances(batteries, "down", rating_mw, to_take_mwh)
    unheld_mw = {name: float(mw[0]) for name, mw in step.unheld_mw.items()}
    return share_out(unheld_mw, batteries.reserve_max_mw, ReserveRoom(rating_mw, rating_mw), further=limits)


def _power_range_mw(
    batteries: BatteryColumns, held: Mapping[str, Floats], rating_mw: Floats, to_give_mwh: Floats, to_take_mwh: Floats
) -> tuple[Floats, Floats]:
    """Returns the least and the most power that leave each battery's reserves their room and their energy.

    Where calls have used the energy behind a reserve, the range excludes 0, so that the battery restores it.
    """
    most_mw = _free_mw(batteries, "up", held, rating_mw, to_give_mwh)
    least_mw = -_free_mw(batteries, "down", held, rating_mw, to_take_mwh)
    most_mw = np.maximum(most_mw, np.minimum(least_mw, 0))
    least_mw = np.minimum(least_mw, np.maximum(most_mw, 0))
    return least_mw, most_mw


def _closing_the_gap(undelivered_mw: float, least_mw: Floats, most_mw: Floats) -> Floats:
    """Returns each battery's power. They share what is still to deliver in proportion to the range that each has left.

    If nothing is sold yet, `undelivered_mw` is NaN, and each stays as near to idle as its range allows.
    """
    resting_mw: Floats = np.clip(0, least_mw, most_mw)
    gap_mw = undelivered_mw - resting_mw.sum()
    if np.isnan(gap_mw):
        return resting_mw
    leeway_mw = (most_mw if gap_mw > 0 else least_mw) - resting_mw
    used_share = min(abs(gap_mw) / max(abs(leeway_mw.sum()), 1e-12), 1)
    return np.asarray(resting_mw + leeway_mw * used_share)


def switching_prices(batteries: BatteryColumns, value_per_mwh: Floats) -> tuple[Floats, Floats]:
    """Returns the price above which discharging pays, and the one below which charging does."""
    efficiency = batteries.one_way_efficiency
    return value_per_mwh / efficiency + batteries.wear_per_mwh, value_per_mwh * efficiency


def in_service(batteries: BatteryColumns, situation: Situation) -> Floats:
    """The share of each battery's power that no outage takes, by step. An outage leaves its energy as it is."""
    share = situation.battery_share
    return np.ones((len(batteries), len(situation.sold_mw))) if share is None else share


def _allowances(batteries: BatteryColumns, way: Way, rating_mw: Floats, energy_mwh: Floats) -> list[Allowance]:
    """Returns the power, and the energy (up) or space (down), that the reserves of one direction share."""
    own_hours = np.maximum(batteries.reserve_hours[:, 0], STEP_H)
    hours = {name: np.maximum(column[:, 0], STEP_H) for name, column in batteries.backing_hours.items()}
    return [
        Allowance(rating_mw, lambda reserve: batteries.reserves[reserve.name].battery_room_per_mw(way)),
        Allowance(energy_mwh / own_hours, lambda reserve: reserve.room_per_mw(way) * hours[reserve.name] / own_hours),
    ]


def _free_mw(
    batteries: BatteryColumns, way: Way, held_mw: Mapping[str, Floats], rating_mw: Floats, energy_mwh: Floats
) -> Floats:
    """Returns the power that each battery can give in one direction for a step, and still hold its reserves."""
    taken_mw = sum(batteries.reserves[name].battery_room_per_mw(way) * mw for name, mw in held_mw.items())
    kept_mwh = sum(
        sum(held_mw[name] for name in names) * (hours[:, 0] + STEP_H)
        for hours, names in _by_endurance(batteries, needing_room(held_mw, way))
    )
    return np.asarray(np.minimum(rating_mw - taken_mw, (energy_mwh - kept_mwh) / STEP_H))


def _by_endurance(batteries: BatteryColumns, reserves: Collection[str]) -> list[tuple[Floats, list[str]]]:
    """Groups the reserves by how long a battery must back them. Returns each group's hours and its names."""
    groups: dict[bytes, list[str]] = {}
    for name in reserves:
        groups.setdefault(batteries.backing_hours[name].tobytes(), []).append(name)
    return [(batteries.backing_hours[names[0]], names) for names in groups.values()]


def _start_mwh(batteries: BatteryColumns, situation: Situation) -> Floats:
    return np.nan_to_num(situation.river.stored_mwh)[:, None].clip(0, batteries.energy_mwh)


def _usable(inputs: BlockInputs) -> Floats:
    """Returns 1 for each battery and period in which it can run, and 0 elsewhere."""
    return np.asarray(~np.isnan(inputs.situation.river.stored_mwh)[:, None] * inputs.ahead)


def _rating(inputs: BlockInputs) -> Floats:
    """The share of each battery's power that is in service throughout each period."""
    return 1 - inputs.grid.highest(1 - in_service(inputs.cascade.batteries, inputs.situation))


def _prepare_power(inputs: BlockInputs) -> None:
    batteries = inputs.cascade.batteries
    money = batteries.power_mw * inputs.grid.hours / inputs.money_scale
    most = _usable(inputs) * _rating(inputs)
    inputs.put("charge.high", most, len(batteries))
    inputs.put("discharge.high", most, len(batteries))
    inputs.put("discharge.gain", -(batteries.wear_per_mwh + inputs.tie_break) * money, len(batteries))


def _prepare_energy(inputs: BlockInputs) -> None:
    """Writes the limits of the stored energy, and values what is left at the end by what it would deliver."""
    batteries, situation, count = inputs.cascade.batteries, inputs.situation, len(inputs.cascade.batteries)
    inputs.put("stored.high", _size_mwh(inputs) / batteries.power_mw, count)
    inputs.put("stored_at_start", 0, count)
    inputs.data["stored_at_start"][:, :, :1] = _start_mwh(batteries, situation) / batteries.power_mw
    price = situation.end_value.stored_per_mwh
    if price is None:
        price = float(np.mean([c.price[: inputs.grid.steps][-_LAST_DAY_STEPS:].clip(0) for c in situation.courses]))
    inputs.put("stored.gain", 0, count)
    delivered_mwh = batteries.power_mw * batteries.one_way_efficiency
    inputs.data["stored.gain"][:, :, -1:] = price * delivered_mwh / inputs.money_scale


def _size_mwh(inputs: BlockInputs) -> Floats:
    """Returns the most that each battery may store. A lowered size holds as soon as the battery can get down to it."""
    batteries, ratings, grid = inputs.cascade.batteries, inputs.situation.ratings, inputs.grid
    if ratings is None:
        return batteries.energy_mwh
    size_mwh = grid.lowest(ratings.battery_energy_mwh)
    size_mwh[:, :-1] = np.minimum(size_mwh[:, :-1], size_mwh[:, 1:])
    drawn_mwh = np.cumsum(batteries.power_mw * _usable(inputs) * _rating(inputs) * grid.hours, axis=1)
    return np.maximum(size_mwh, _start_mwh(batteries, inputs.situation) - drawn_mwh)


def _prepare_reserves(inputs: BlockInputs) -> None:
    batteries, count, now = inputs.cascade.batteries, len(inputs.cascade.batteries), inputs.grid.elapsed
    ratings = inputs.situation.ratings
    for name in inputs.layout.reserves:
        most_mw = inputs.grid.lowest(ratings.battery_reserve_mw[name]) if ratings else batteries.reserve_max_mw[name]
        inputs.put(f"battery_{name}.high", most_mw / batteries.power_mw * _usable(inputs), count)
    rating = _rating(inputs)
    inputs.put("battery_rating", rating, count)
    # The present step's start is known, and needs no allowance for a call before it. Scaling its energy takes that out.
    start = _start_mwh(batteries, inputs.situation) / batteries.power_mw
    backing: dict[Way, Floats] = {"up": start, "down": batteries.energy_mwh / batteries.power_mw - start}
    for way, energy in backing.items():
        if names := needing_room(inputs.layout.reserves, way):
            # Where endurances differ, the longest gives the smallest allowance, which is safe for them all.
            longest_hours = np.max([batteries.backing_hours[name] for name in names], axis=0)
            allowance = STEP_H / np.maximum(longest_hours, STEP_H / 100)
            inputs.put(f"known_backing_{way}", 0, count)
            inputs.data[f"known_backing_{way}"][:, :, now : now + 1] = energy * allowance
    if _against_long_calls(batteries, inputs.layout.reserves):
        # It limits what is offered. What is sold is held as well as it can be.
        markets = inputs.situation.all_reserves
        sold_mw = np.array([markets[name].sold_mw for name in inputs.layout.reserves])
        is_open = np.isnan(inputs.grid.highest(sold_mw)).any(axis=0)
        inputs.put("long_call_limit", np.where(is_open, rating, _WHOLE_RANGE), count)


def _against_long_calls(batteries: BatteryColumns, reserves: Collection[str]) -> dict[Way, list[str]]:
    """Returns, for each direction of a long call, the reserves that must fit in a battery's rating together.

    A direction is left out if they always fit. No battery outlasts such a call. It must offset the call with its own
    power, and that takes the room in which it holds the reserves of the other direction.
    """
    found = {}
    for way, other in (WAYS, WAYS[::-1]):
        called = [name for name in needing_room(reserves, way) if RESERVES[name].has_long_calls]
        names = called + needing_room(reserves, other)
        is_called = sum(batteries.reserve_max_mw[name] for name in called) > 0
        if np.any(is_called & (sum(batteries.reserve_max_mw[name] for name in names) > batteries.power_mw)):
            found[way] = names
    return found


def _tile(model: BlockModel, values: Floats) -> Expression:
    return model.tile(values, len(model.cascade.batteries))


def _energy_balance(model: BlockModel, charge: Expression, discharge: Expression, energy: Expression) -> None:
    """Carries each battery's energy from one period to the next.

        energy[t] = energy[t-1] - taken_out[t] + put_in[t]
        taken_out = discharge * hours / efficiency
        put_in    = charge * hours * efficiency

    The efficiency is that of one way. In the first period, `stored_at_start` stands for energy[t-1].
    """
    efficiency, hours = model.cascade.batteries.one_way_efficiency, model.grid.hours
    taken_out = model.times(_tile(model, hours / efficiency), discharge)
    put_in = model.times(_tile(model, hours * efficiency), charge)
    model.require("stored", energy - model.before(energy) + (taken_out - put_in) == model.data("stored_at_start"))


def _room_for_reserves(
    model: BlockModel, way: Way, held: Mapping[str, Expression], power_that_way: Expression, energy: Expression
) -> None:
    """Keeps the power, and the energy (up) or empty space (down), that a battery's reserves need in one direction.

        power_that_way + sum(held * per_mw) <= battery_rating
        sum(room * start_hours * per_hour) <= at_start + known_backing
        sum(room * end_hours * per_hour) <= at_end

    `per_mw` includes a reserve's power margin. `room` is the sum of the reserves that have one endurance, and
    `at_start` and `at_end` are the energy or the space. It must last for that endurance at the start of every step.
    A call in one step must leave that much for the next, so a plan keeps a step's worth more.
    """
    batteries = model.cascade.batteries
    per_mw = {name: batteries.reserves[name].battery_room_per_mw(way) for name in held}
    if taken := [weighted(per_mw[name], amount) for name, amount in held.items() if per_mw[name]]:
        model.require(f"battery_power_{way}", power_that_way + sum(taken) <= model.data("battery_rating"))
    if not (groups := _by_endurance(batteries, needing_room(held, way))):
        return

    at_start, at_end = model.before(energy) + model.data("stored_at_start"), energy
    per_hour = 1 / batteries.one_way_efficiency
    if way == "down":
        size = _tile(model, batteries.energy_mwh / batteries.power_mw)
        at_start, at_end, per_hour = size - at_start, size - at_end, batteries.one_way_efficiency
    needed_at_start, needed_at_end = [], []
    for hours, names in groups:
        room, start_hours = sum(held[name] for name in names), hours + STEP_H
        # The end of a longer period stands for the start of its last step.
        end_hours = np.where(model.grid.hours > STEP_H, start_hours, STEP_H)
        needed_at_start.append(model.times(_tile(model, start_hours * per_hour), room))
        needed_at_end.append(model.times(_tile(model, end_hours * per_hour), room))
    model.require(f"backing_at_start_{way}", sum(needed_at_start) <= at_start + model.data(f"known_backing_{way}"))
    model.require(f"backing_at_end_{way}", sum(needed_at_end) <= at_end)
