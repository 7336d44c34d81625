"""Finds the best schedule of a period in hindsight, and values it by the plants' true curves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.case import Case
from forebay.errors import InputError
from forebay.model.grid import Grid, cut
from forebay.planning.actual_period import Ledger, Truth
from forebay.planning.hindsight import windows
from forebay.planning.optimum.bound import upper_bound
from forebay.planning.planner import Goal, Planner
from forebay.problem.cascade import Cascade
from forebay.problem.period_limits import by_period
from forebay.problem.schedule import Schedule, joined
from forebay.problem.situation import River, Situation
from forebay.steps import STEPS_PER_HOUR

_WHOLE_DAYS = 8
_WHOLE_CELLS = 8000
"""A period is planned in one piece if it has at most that many days, and its periods times its plants and operating
points are at most this many. Compiling a model takes memory for the square of that number: here half a gigabyte."""
_FINE_BEYOND_STEPS = 8 * STEPS_PER_HOUR
"""A window is planned in full detail this far beyond its end, so that the next one can keep its ramps and levels."""
_TIME_LIMIT_S = 600
_LEVEL_TOLERANCE_M = 0.001
_FLOW_TOLERANCE = 0.005
"""A limit that moves with the level is planned at the levels of the pass before, and is kept within this share."""
_NOISE = 1e-6


@dataclass(frozen=True)
class Terms:
    """Says which schedule is sought, beyond the case and the period."""

    end_levels_m: Mapping[str, float] = field(default_factory=dict)
    """These ponds must end at these levels."""
    hourly: bool = False
    """Flows change only on the hour, and a ramp limits the change from one hour to the next."""
    from_rest: bool = False
    """Every unit stands still before the period, so it pays for its first start, and no ramp binds that."""
    fcr: bool = True


@dataclass(frozen=True, eq=False)
class Optimum:
    cascade: Cascade
    schedule: Schedule
    unit_mw: Floats
    """The power of each named unit in each period."""
    profit: float
    storage_adjusted_profit: float
    bound: float
    """No schedule on the same terms has a higher storage-adjusted profit."""
    notes: list[str]
    """These say where the schedule misses a limit or an end level."""


def find_optimum(case: Case, steps: range, terms: Terms) -> Optimum:
    """Returns the best schedule that is found for these whole local days. Raises SolveError if there is none."""
    strategy = case.portfolio.strategy.model_copy(update={"fixed_head": False})
    case = replace(case, portfolio=case.portfolio.model_copy(update={"strategy": strategy}))
    truth, planner = Truth(case, steps, fcr=terms.fcr), Planner(case.portfolio)
    cascade, length = truth.cascade, STEPS_PER_HOUR if terms.hourly else 1
    start = _at_rest(truth.situation.river) if terms.from_rest else truth.situation.river
    truth.situation = replace(truth.situation, river=start, end_volume_m3=_end_volumes_m3(cascade, terms.end_levels_m))
    bound = upper_bound(truth, Grid(tuple(cut(len(steps), length))), truth.situation)
    if missed := list(_missed_ends(cascade, terms, bound.end_volume_m3)):
        raise InputError(f"no schedule reaches the end levels: at best, {', and '.join(missed)}")

    ledger, parts, unit_mw = Ledger(truth), [], []
    window_days = len(truth.days) if _fits_in_one_piece(truth, length) else None
    # The barrage rule is repaired in any plan. A search for it can take half a minute, too long for every window.
    goal = Goal(search_barrages=window_days is not None, time_limit_s=_TIME_LIMIT_S, foresight=True)
    for grid, situation, kept in windows(ledger, planner, length, window_days, _FINE_BEYOND_STEPS):
        planned = _with_whole_fcr(planner, grid, situation, goal, truth.fcr_products(ledger.done, grid))
        part, own_mw = _on_true_curves(cascade, ledger.river, planned.first(int((grid.starts < kept).sum())))
        ledger.carry_out(part, kept)
        parts.append(part)
        unit_mw.append(own_mw)
    schedule = joined(parts)
    notes = [*_missed_ends(cascade, terms, schedule.volume_m3[:, -1]), *_missed_limits(truth, schedule)]
    notes += ["a search ran out of time, so a better schedule may exist"] * schedule.stopped_early
    earned = ledger.storage_adjusted_profit
    # Where the schedule is the best there is, the solver's rounding may put the bound a little under it.
    is_rounding = 0 < earned - bound.storage_adjusted_profit < _NOISE * abs(earned)
    highest = earned if is_rounding else bound.storage_adjusted_profit
    return Optimum(cascade, schedule, np.hstack(unit_mw), ledger.profit, earned, highest, notes)


def _fits_in_one_piece(truth: Truth, length: int) -> bool:
    stations = truth.cascade.stations
    all_in_service = np.ones((stations.unit_count, 1))
    points = sum(len(station.points(station.modes(all_in_service))) for station in stations.all)
    cells = len(truth.steps) // length * (len(truth.cascade.plants) + points)
    return len(truth.days) <= _WHOLE_DAYS and cells <= _WHOLE_CELLS


def _at_rest(river: River) -> River:
    return replace(river, turbine_m3s=np.nan * river.turbine_m3s, units_on=0 * river.units_on)


def _end_volumes_m3(cascade: Cascade, levels_m: Mapping[str, float]) -> Floats | None:
    plants = {plant.name: plant for plant in cascade.plants}
    for name, level_m in levels_m.items():
        if name not in plants:
            raise InputError(f"end level: there is no plant {name!r}; there are {', '.join(plants) or 'none'}")
        if not plants[name].level_min_m <= level_m <= plants[name].level_max_m:
            band = f"{plants[name].level_min_m:g} to {plants[name].level_max_m:g} m"
            raise InputError(f"the end level of {name}, {level_m:g} m, is outside its band of {band}")
    volumes_m3 = [hydraulics.volume_m3(plant, levels_m.get(name, np.nan)) for name, plant in plants.items()]
    return np.array(volumes_m3) if levels_m else None


def _with_whole_fcr(
    planner: Planner, grid: Grid, situation: Situation, goal: Goal, blocks: tuple[int, ...]
) -> Schedule:
    """Plans with any amount of FCR, and then again with that rounded down to the whole MW that can be sold."""
    schedule = planner.plan(grid, situation, replace(goal, fcr_products=blocks))
    if not blocks:
        return schedule

    def sellable_mw(plan: Schedule) -> Floats:
        held_mw = np.full(max(blocks) + 1, np.inf)
        np.minimum.at(held_mw, list(blocks), plan.fcr_sold_mw - plan.unheld_mw["fcr"])
        return np.floor(held_mw + _NOISE)[list(blocks)]

    schedule = planner.plan(grid, replace(situation, fcr_sold_mw=grid.by_step(sellable_mw(schedule))), goal)
    if batteries := schedule.batteries:  # a window in which none is sold still needs its zeros
        schedule = replace(
            schedule, batteries=replace(batteries, held_mw={"fcr": 0 * batteries.power_mw, **batteries.held_mw})
        )
    return replace(schedule, fcr_sold_mw=sellable_mw(schedule))


def _on_true_curves(cascade: Cascade, river: River, schedule: Schedule) -> tuple[Schedule, Floats]:
    """Returns the schedule with the power that its flows and levels really give, and that of each named unit."""
    mean_m3 = (schedule.volume_m3 + np.column_stack([river.volume_m3, schedule.volume_m3[:, :-1]])) / 2
    levels_m = np.reshape(
        [hydraulics.level_m(p, m3) for p, m3 in zip(cascade.plants, mean_m3, strict=True)], mean_m3.shape
    )
    outflow_m3s = schedule.turbine_m3s + schedule.spill_m3s - (0 if schedule.gate_m3s is None else schedule.gate_m3s)
    below_m, named = cascade.from_below(levels_m), {station.row: station for station in cascade.stations.named}
    power_mw, unit_mw = np.zeros_like(mean_m3), np.zeros((cascade.stations.unit_count, len(schedule.grid)))
    for i, plant in enumerate(cascade.plants):
        head_m = hydraulics.head_m(plant, levels_m[i], below_m[i], outflow_m3s[i])
        if i in named and schedule.unit_m3s is not None:
            unit_mw[named[i].units] = hydraulics.units_mw(plant, schedule.unit_m3s[named[i].units].T, head_m).T
            power_mw[i] = unit_mw[named[i].units].sum(axis=0)
        else:
            power_mw[i] = np.minimum(hydraulics.turbine_mw(plant, schedule.turbine_m3s[i], head_m), plant.power_max_mw)
        power_mw[i] -= hydraulics.pump_mw(plant, schedule.pump_m3s[i], head_m)
    return replace(schedule, power_mw=power_mw), unit_mw


def _missed_ends(cascade: Cascade, terms: Terms, volume_m3: Floats) -> Iterator[str]:
    for plant, end_m3 in zip(cascade.plants, volume_m3, strict=True):
        level_m, wanted_m = hydraulics.level_m(plant, end_m3), terms.end_levels_m.get(plant.name)
        if wanted_m is not None and abs(level_m - wanted_m) > _LEVEL_TOLERANCE_M:
            yield f"{plant.name} ends at {level_m:.3f} m, not at {wanted_m:g} m"


def _missed_limits(truth: Truth, schedule: Schedule) -> Iterator[str]:
    cascade, grid = truth.cascade, schedule.grid
    bounds = by_period(cascade, grid, truth.situation)
    least_m3s = np.minimum(bounds.flow_min_m3s, schedule.turbine_limit_m3s)
    start_m3 = np.column_stack([truth.situation.river.volume_m3, schedule.volume_m3[:, :-1]])
    intake_m3s = [
        hydraulics.intake_limit_m3s(p, hydraulics.level_m(p, start_m3[i])) for i, p in enumerate(cascade.plants)
    ]
    most_m3s = np.reshape(intake_m3s, start_m3.shape) + _FLOW_TOLERANCE * cascade.scale.flow_m3s
    missed = {
        "takes more than its level allows": schedule.turbine_m3s > most_m3s,
        "is below its bottom level": schedule.volume_m3 < bounds.bottom_m3 - _NOISE * cascade.scale.volume_m3,
        "passes less than its least flow": schedule.turbine_m3s < least_m3s - _NOISE * cascade.scale.flow_m3s,
    }
    for what, periods in missed.items():
        for plant, hours in zip(cascade.plants, periods @ grid.hours, strict=True):
            if hours:
                yield f"{plant.name} {what} for {hours:g} hours"
