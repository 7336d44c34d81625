"""Fits activation orders into control's round, says whether each can be delivered, and raises their alarms.

In the present step an order is given from the reserve that the assets hold for it, on top of their set-points and
ramps. In the plan's later steps it is energy to inject, and the reserve that it calls is released.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from forebay.alarming.board import Condition
from forebay.arrays import Bools, Floats
from forebay.delivery.activations import HALF_RAMP, Activations, HeardOrder
from forebay.delivery.balancing import holdable_mw
from forebay.delivery.programme import CheckError
from forebay.events import ActivationAnswered, Outlook, Setpoint
from forebay.events.operation import course_mean_mw
from forebay.market.calendar import Market, overlap
from forebay.market.products import PRODUCTS
from forebay.planning.knowledge import Knowledge
from forebay.portfolio.reserves import MFRR_UP, RESERVES
from forebay.problem.situation import OrderedCalls, Situation
from forebay.run import Run
from forebay.steps import STEP_H, STEPS_PER_HOUR, step_of, time_of

_CHECKED_STEPS = 4 * STEPS_PER_HOUR
"""Orders are checked this far ahead. An operator's own reach three quarter-hours."""
_NOISE_MW = 0.05


def deliveries(run: Run, activations: Activations, step: int) -> dict[Market, list[float]]:
    """Returns a set-point's `activation_mw`."""
    courses = {market: activations.delivery_mw(market, step) for market in activations.markets if market in run.markets}
    return {market: course_mw for market, course_mw in courses.items() if any(course_mw)}


def with_present_calls(run: Run, knowledge: Knowledge, step: int, situation: Situation) -> Situation:
    """Returns the situation in which the present step keeps room for its orders, and does not plan their energy.

    A ramp may reach into a step for which too little reserve is sold. The rest of it then stays ordinary energy, as
    holding reserve for it could start a unit or stop a pump.
    """
    activations, now = knowledge.activations.known_in(step), range(step, step + 1)
    if not (names := [market for market in activations.markets if market in situation.all_reserves]):
        return situation
    markets, sold_mw = situation.all_reserves, situation.sold_mw.copy()
    later_mw = activations.net_mw(range(step, step + len(sold_mw)))
    sold_mw[0], later_mw[0] = sold_mw[0] - later_mw[0], 0
    for name in names:
        to_hold_mw = markets[name].sold_mw.copy()
        capacity_mw = np.nan_to_num(knowledge.sold(name, step, now)[0][0])
        to_hold_mw[0] = max(capacity_mw, activations.peak_mw(name, now)[0])
        markets[name] = replace(markets[name], sold_mw=to_hold_mw)
        beyond_mw = max(course_mean_mw(activations.delivery_mw(name, step)) - to_hold_mw[0], 0)
        sold_mw[0] += RESERVES[name].call_sign * beyond_mw
    up_mw = markets[MFRR_UP.name].sold_mw[0] if MFRR_UP.name in names else 0
    ordered = OrderedCalls(later_mw, _released_mw(activations, step) / up_mw if up_mw else 0)
    return replace(situation.with_reserves(markets), sold_mw=sold_mw, ordered=ordered)


def _released_mw(activations: Activations, step: int) -> float:
    """Returns the MW of upward reserve whose water is no longer needed: what is called, less what that still takes."""
    backed = range(step, step + round(MFRR_UP.pond_hours / STEP_H))
    return max(
        float(activations.peak_mw(MFRR_UP.name, backed)[0] - activations.ramped_mw(MFRR_UP.name, backed).mean()), 0
    )


@dataclass(frozen=True)
class OrderCheck:
    """Judges the standing orders in one round, once the set-point is made."""

    run: Run
    knowledge: Knowledge
    outlook: Outlook
    situation: Situation
    blind: Bools
    setpoint: Setpoint
    now: datetime

    def answers(self, answered: list[str]) -> list[ActivationAnswered]:
        """Returns the answers that are still due. `answered` has the keys of the orders that have theirs."""
        return [
            ActivationAnswered(
                **self.run.address,
                time=heard.order.start,
                known_at=self.now,
                revision=heard.order.revision,
                order_id=heard.order.id,
                available=not (reason := self._trouble(heard)),
                reason=reason,
            )
            for heard in self._activations.standing()
            if heard.key not in answered
        ]

    def conditions(self) -> Iterator[Condition]:
        """Yields for each product what cannot be delivered, what a person must set, and what is unusual."""
        found: dict[tuple[str, Market], list[str]] = {}
        for heard in self._activations.standing():
            is_fresh = step_of(heard.known_at) == self._step and not heard.action
            if not heard.order.mw or (heard.steps.stop <= self._step and not is_fresh):
                continue
            for code, text in self._texts(heard).items():
                if text:
                    found.setdefault((code, heard.order.market), []).append(f"{self._in_words(heard)} {text}")
        for (code, market), parts in found.items():
            yield Condition(code, market, ". ".join(parts), "warning" if code == "activation_unusual" else "critical")

    @property
    def _step(self) -> int:
        return self.setpoint.step

    @property
    def _steps(self) -> range:
        return range(self._step, self._step + min(_CHECKED_STEPS, len(self.situation.sold_mw)))

    @cached_property
    def _activations(self) -> Activations:
        return self.knowledge.activations.known_in(self._step)

    def _texts(self, heard: HeardOrder) -> dict[str, str]:
        """Returns what to say of an order, by alarm code. Documents speak for the entry that they replace."""
        order, documents = heard.order, [each.order for each in self._activations.covering(heard)]
        if documents and (stated_mw := sum(each.mw for each in documents)) != order.mw:
            return {"activation_unusual": f"was entered by hand, and gives way to documents for {stated_mw:g} MW"}
        if any(each.start <= order.start and order.end <= each.end for each in documents):
            return {}
        if trouble := self._trouble(heard):
            return {"activation_undeliverable": f"cannot be delivered: {trouble}"}
        return {"activation_by_hand": self._by_hand(heard), "activation_unusual": self._unusual(heard)}

    def _trouble(self, heard: HeardOrder) -> str:
        """Returns why an order cannot be delivered in full, or nothing if it can."""
        order = heard.order
        if not order.mw:
            return ""
        if order.market not in self.situation.called_reserves:
            return "the portfolio does not trade this product"
        if order.end <= heard.known_at or heard.steps.stop <= self._step:
            return "it came after its end"
        ordered_mw, possible_mw = self._ordered_mw[order.market], self._possible_mw[order.market]
        for step in overlap(heard.steps, self._steps):
            if possible_mw[k := step - self._step] < ordered_mw[k] - _NOISE_MW:
                since = self._clock(max(time_of(step), order.start))
                return f"only {possible_mw[k]:.1f} MW of {ordered_mw[k]:g} can be given from {since}"
        return ""

    @cached_property
    def _ordered_mw(self) -> dict[Market, Floats]:
        return {name: self._activations.peak_mw(name, self._steps) for name in self.situation.called_reserves}

    @cached_property
    def _possible_mw(self) -> dict[Market, Floats]:
        """By product and step: what the set-point holds now, and what the delivery check finds for later."""
        last = max((int(k) for mw in self._ordered_mw.values() for k in np.flatnonzero(mw)), default=0)
        possible_mw = {name: self._steered_mw(name) for name in self._ordered_mw}
        if last:
            steps = range(self._step, self._step + last + 1)
            wanted_mw = {name: self._sold_mw(name)[: len(steps)] for name in self.situation.all_reserves}
            wanted_mw |= {name: np.maximum(wanted_mw[name], mw[: len(steps)]) for name, mw in self._ordered_mw.items()}
            with suppress(CheckError):  # what the assets are qualified for then stands
                held_mw = holdable_mw(self.knowledge.prospect(self.run, self.outlook, self._step), steps, wanted_mw)
                possible_mw = {name: np.minimum(mw[: len(steps)], held_mw[name]) for name, mw in possible_mw.items()}
        for name, mw in possible_mw.items():
            mw[0] = sum(self.setpoint.holders_mw(name).values())
        return possible_mw

    def _sold_mw(self, market: Market) -> Floats:
        return np.asarray(np.nan_to_num(self.knowledge.sold(market, self._step, self._steps)[0]))

    def _steered_mw(self, market: Market) -> Floats:
        """Returns what the assets may hold by step, without those that are on manual or have no trusted reading."""
        ranges = self.knowledge.capability(self.run, self.outlook).ranges(self._steps)
        spec, manual_m3s, total_mw = self.run.portfolio, self.situation.manual_m3s, np.zeros(len(self._steps))
        for i, plant in enumerate(spec.plants):
            is_free = True if manual_m3s is None else np.isnan(manual_m3s[i, : len(self._steps)])
            total_mw += ranges[plant.name].reserve_mw(market) * is_free * (not self.blind[i])
        for battery, stored_mwh in zip(spec.batteries, self.situation.river.stored_mwh, strict=True):
            total_mw += ranges[battery.name].reserve_mw(market) * (not np.isnan(stored_mwh))
        return total_mw

    def _by_hand(self, heard: HeardOrder) -> str:
        if self.run.settings.plant == "simulator":
            is_real = not self.run.is_training and self._activations.has_document(heard.order)
            is_linked = self.run.link_at(heard.order.market, self._step) is not None
            return "is given only by simulated plants" if is_real and is_linked else ""
        holders = self.setpoint.holders_mw(heard.order.market)
        advisory = [a.name for a in self.run.portfolio.holders if a.name in holders and not (a.scada and a.scada.write)]
        return f"must be set by hand at {', '.join(advisory)}, to which nothing is written" if advisory else ""

    def _unusual(self, heard: HeardOrder) -> str:
        order, notes = heard.order, []
        is_first = not any(h.order.id == order.id and h.rank < heard.rank for h in self._activations.heard.values())
        if is_first and heard.known_at > order.start - HALF_RAMP:
            notes.append(f"came at {self._clock(heard.known_at)}, too late for its whole ramp")
        places = [step - self._step for step in overlap(heard.steps, self._steps)]
        if (self._ordered_mw[order.market][places] > self._sold_mw(order.market)[places] + _NOISE_MW).any():
            notes.append("is beyond the reserve that is sold")
        if documents := self._activations.covering(heard):
            span = min(each.order.start for each in documents), max(each.order.end for each in documents)
            notes.append(f"was entered by hand, and its documents cover only {' to '.join(map(self._clock, span))}")
        return " and ".join(notes)

    def _in_words(self, heard: HeardOrder) -> str:
        order = heard.order
        span = f"{self._clock(order.start)} to {self._clock(order.end)}"
        return f"The order for {order.mw:g} MW of {PRODUCTS[order.market].title}, {span},"

    def _clock(self, time: datetime) -> str:
        return f"{time.astimezone(self.run.calendar.zone):%H:%M}"
