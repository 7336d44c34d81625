"""Raises live alarms for energy and reserves that are sold and cannot be delivered, up to the last day sold."""

from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forebay.alarming.board import SOLD_AHEAD_STEPS, Condition
from forebay.arrays import Bools, Floats
from forebay.capability.connections import ConnectionRange, within_connections
from forebay.capability.ranges import AssetRange, PlantRange
from forebay.events import Outlook
from forebay.planning.knowledge import Knowledge
from forebay.portfolio.reserves import RESERVES, Reserve
from forebay.problem.cascade import Cascade
from forebay.problem.connections import connections_in, further_export_mw
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.run import Run
from forebay.steps import STEP_H, STEP_S, time_of

RESERVE_CODES = ("fcr_shortfall", "reserve_shortfall")
_RESTRICTED_SHARE, _FREE_SHARE = 0.1, 0.25
"""A position may be missed by the first share of the capacity if an asset is restricted, and else by the second.

The second leaves room for the forecast errors of undisturbed synthetic weeks.
"""
_RATIONED_HOURS = 2
"""A plan that is short by the capacity for this long in all lacks water, whatever room its turbines have."""
_SPARE_WATER_SHARE = 0.05
_NOISE_SHARE = 0.001
_PUMP_TOLERANCE = 1.25
"""A pump's range is given at its highest head. At a lower one it is assumed to draw up to this many times as much."""
_SOLVER_DECIMALS = 6
_DEADBAND = 0.5
"""An alarm that is active ends only below this share of its limits, so that it does not come and go."""


@dataclass(frozen=True)
class Delivery:
    """The plan says what is delivered as far as it reaches. After that, the most that the assets in service can do."""

    run: Run
    step: int
    outlook: Outlook
    knowledge: Knowledge
    cascade: Cascade
    situation: Situation
    schedule: Schedule

    def conditions(self, active: Set[str]) -> Iterator[Condition]:
        """Yields the alarm conditions that hold. `active` has the codes of the alarms that are already raised."""
        yield from self._position(_DEADBAND if "position" in active else 1)
        yield from self._reserves(_DEADBAND if active & set(RESERVE_CODES) else 1)

    @property
    def _steps(self) -> range:
        return range(self.step, self.step + SOLD_AHEAD_STEPS)

    @cached_property
    def _ranges(self) -> dict[str, AssetRange]:
        return self.knowledge.capability(self.run, self.outlook).ranges(self._steps)

    @cached_property
    def _connections(self) -> tuple[ConnectionRange, ...]:
        return self.knowledge.capability(self.run, self.outlook).connections(self._steps)

    def _position(self, tolerance: float) -> Iterator[Condition]:
        spec, grid = self.run.portfolio, self.schedule.grid
        sold_mw = self.knowledge.net_position(self.run, self.outlook, self.step, self._steps)
        able_mw = {name: asset.most_mw for name, asset in self._ranges.items()}
        most_mw = np.sum(list(within_connections(able_mw, self._connections).values()), axis=0)
        planned_mw = grid.by_step(grid.mean(self.situation.sold_mw) - self.schedule.injected_mw)
        short_mw = _continued(planned_mw, np.maximum(sold_mw - most_mw, 0))
        most_short_mw, most_long_mw = self._position_limits_mw(short_mw, tolerance)
        beyond = (short_mw > tolerance * most_short_mw) | (-short_mw > tolerance * most_long_mw)
        if beyond.sum() * STEP_H * 60 < tolerance * spec.alarms.position_minutes:
            beyond[:] = False
        if not spec.alarms.position_mw:  # what no plan could deliver is an alarm however small or brief
            impossible_mw = self._impossible_mw(sold_mw, most_mw)
            short_mw = np.where(np.abs(impossible_mw) > np.abs(short_mw), impossible_mw, short_mw)
            beyond |= impossible_mw != 0
        if not beyond.any():
            return
        ways = {"short": beyond & (short_mw > 0), "long": beyond & (short_mw < 0)}
        parts = [
            f"up to {np.abs(short_mw[when]).max():,.1f} MW {way} {self._span(when)}, "
            f"{np.abs(short_mw[when]).sum() * STEP_H:,.0f} MWh in all"
            for way, when in ways.items()
            if when.any()
        ]
        message = f"The plan does not deliver the position: {'; '.join(parts)}"
        yield Condition("position", "", message, "critical" if ways["short"].any() else "warning")

    def _impossible_mw(self, sold_mw: Floats, most_mw: Floats) -> Floats:
        """Returns how far each step's sale is above all that is in service, or its purchase below, beyond rounding."""
        spec, intake_mw = self.run.portfolio, np.sum([asset.intake_mw for asset in self._ranges.values()], axis=0)
        beyond_mw = np.nan_to_num(sold_mw - sold_mw.clip(-_PUMP_TOLERANCE * intake_mw, most_mw))
        return np.where(
            np.abs(beyond_mw) > max(spec.market.volume_tick_mw, _NOISE_SHARE * spec.capacity_mw), beyond_mw, 0
        )

    def _position_limits_mw(self, short_mw: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Short and long, by step. By default, an imbalance that the plan has chosen because it is cheap passes."""
        spec, is_out, is_manual = self.run.portfolio, self._is_out(), self._is_manual()
        if limit_mw := spec.alarms.position_mw:
            return np.full(SOLD_AHEAD_STEPS, limit_mw), np.full(SOLD_AHEAD_STEPS, limit_mw)
        is_rationed = short_mw.clip(0).sum() * STEP_H > tolerance * _RATIONED_HOURS * spec.capacity_mw
        tight_mw, loose_mw = _RESTRICTED_SHARE * spec.capacity_mw, _FREE_SHARE * spec.capacity_mw + self._spare_mw()
        return np.where(is_out | is_manual | is_rationed, tight_mw, loose_mw), np.where(is_manual, tight_mw, np.inf)

    def _is_out(self) -> Bools:
        """Says for each step whether an outage, a dated limit or a coming amendment restricts any asset."""
        capability, spec = self.knowledge.capability(self.run, self.outlook), self.run.revision.spec
        restricted = [asset.in_service < 1 for asset in self._ranges.values()]
        restricted += [capability.usable_share(asset, self._steps) < 1 for asset in spec.holders]
        usual_mw = {each.name: each.export_max_mw for each in spec.connections if each.export_max_mw is not None}
        restricted += [each.export_mw < usual_mw.get(each.name, np.inf) for each in self._connections]
        plants = [asset for asset in self._ranges.values() if isinstance(asset, PlantRange)]
        return np.asarray(np.any(restricted + [plant.flow_max_m3s < plant.machines_m3s for plant in plants], axis=0))

    def _is_manual(self) -> Bools:
        if (manual_m3s := self.situation.manual_m3s) is None:
            return np.zeros(SOLD_AHEAD_STEPS, dtype=bool)
        return _continued((~np.isnan(manual_m3s)).sum(axis=0), np.zeros(SOLD_AHEAD_STEPS)) > 0

    def _spare_mw(self) -> Floats:
        """What the plants that have water could still add, by step."""
        cascade, schedule = self.cascade, self.schedule
        has_water = schedule.volume_m3 > _SPARE_WATER_SHARE * cascade.capacity_m3
        room_mw = (schedule.turbine_limit_m3s - schedule.turbine_m3s) * cascade.mw_per_m3s
        more_mw = (room_mw - schedule.plants_room_mw("up")).clip(0) * has_water
        more_mw = further_export_mw(cascade, connections_in(cascade, self.situation), schedule, more_mw)
        return _continued(schedule.grid.by_step(more_mw.sum(axis=0)), np.zeros(SOLD_AHEAD_STEPS))

    def _reserves(self, tolerance: float) -> Iterator[Condition]:
        """One alarm for them all, as they share their room. It is critical if any of them loses too great a share."""
        traded, parts = [RESERVES[market] for market in self.run.markets if market in RESERVES], []
        limits, is_critical = self.run.portfolio.alarms, False
        for reserve in traded:
            sold_mw = np.nan_to_num(self.knowledge.sold(reserve.name, self.step, self._steps)[0])
            unheld_mw = sold_mw - self._held_mw(reserve).clip(0, sold_mw)
            when = unheld_mw > tolerance * limits.reserve_mw
            if when.any() and self._is_lasting(reserve, when, tolerance):
                is_grave = unheld_mw > np.maximum(limits.reserve_critical_share * sold_mw, limits.reserve_mw)
                worst = int(np.where(is_grave if is_grave.any() else when, unheld_mw, 0).argmax())
                held = f"{sold_mw[worst] - unheld_mw[worst]:.2f} MW of the {sold_mw[worst]:.0f} MW"
                parts.append(f"{held} of {reserve.title} sold can be held {self._span(when)}")
                is_critical |= bool(is_grave.any())
        if parts:
            code = "reserve_shortfall" if any(reserve.is_called for reserve in traded) else "fcr_shortfall"
            yield Condition(code, "", f"Only {'; only '.join(parts)}", "critical" if is_critical else "warning")

    def _is_lasting(self, reserve: Reserve, when: Bools, tolerance: float) -> bool:
        """With every asset free, a brief lack is a pond that calls have drawn down, and control mends it by itself.

        The steps just past count too, or a plan that always expects to recover in the next would never alarm.
        """
        if (when & (self._is_out() | self._is_manual())).any():
            return True
        limits, lacking_steps = self.run.portfolio.alarms, int(when.sum())
        past = range(self.step - limits.reserve_minutes * 60 // STEP_S, self.step)
        for step, sold_mw in zip(past, self.knowledge.sold(reserve.name, self.step, past)[0], strict=True):
            if telemetry := self.knowledge.telemetry.get(step):
                held_mw = telemetry.held_mw.get(reserve.name, 0)
                lacking_steps += bool(sold_mw - held_mw > tolerance * limits.reserve_mw)
        return lacking_steps * STEP_S >= tolerance * limits.reserve_minutes * 60

    def _held_mw(self, reserve: Reserve) -> Floats:
        """Returns how much of a reserve can be held in each step.

        The plan tells this only of periods that are sold to their end: in the others it is free to hold none.
        """
        schedule, grid = self.schedule, self.schedule.grid
        planned_mw = np.zeros(0)
        if (unheld_mw := schedule.unheld_mw.get(reserve.name)) is not None:
            sold_mw = self.situation.all_reserves[reserve.name].sold_mw[: grid.steps]
            mean_mw = grid.mean(sold_mw)
            held_share = 1 - np.divide(unheld_mw, mean_mw, out=0 * mean_mw, where=mean_mw > 0)
            released_mw = (
                self.knowledge.sold(reserve.name, self.step, range(self.step, self.step + grid.steps))[0] - sold_mw
            )
            planned_mw = (sold_mw * grid.by_step(held_share) + released_mw.clip(0)).round(_SOLVER_DECIMALS)
        # A reserve needs its span between the two limits of a connection, as it does within an asset's range.
        spans = [
            replace(each, export_mw=(each.export_mw + each.import_mw) / len(reserve.ways)) for each in self._connections
        ]
        able_mw = {name: asset.reserve_mw(reserve.name) for name, asset in self._ranges.items()}
        most_mw = np.sum(list(within_connections(able_mw, spans).values()), axis=0)
        held_mw = np.concatenate([planned_mw[: len(most_mw)], most_mw[len(planned_mw) :]])
        return np.asarray(np.fmin(held_mw, most_mw))

    def _span(self, when: Bools) -> str:
        places, zone = np.flatnonzero(when), self.run.calendar.zone
        first, stop = (time_of(self.step + int(place)).astimezone(zone) for place in (places[0], places[-1] + 1))
        return f"between {first:%d %b %H:%M} and {stop:{'%H:%M' if stop.date() == first.date() else '%d %b %H:%M'}}"


def _continued(planned: Floats, later: Floats) -> Floats:
    """Continues the planned values with the later ones. NaN becomes 0: where nothing is sold yet, nothing is
    lacking.
    """
    return np.asarray(np.nan_to_num(np.concatenate([planned[: len(later)], later[len(planned) :]])))
