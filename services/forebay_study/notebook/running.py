"""Replays, plans and studies, by the same code as their commands."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ValidationError

from forebay.case import Case
from forebay.errors import InputError
from forebay.events import RunSettings
from forebay.formats.case import check_coverage
from forebay.market.calendar import days
from forebay.market.choice import chosen_families
from forebay.planning.optimum.search import Terms
from forebay_study import replay as replaying
from forebay_study.comparison import compare
from forebay_study.day_plan import plan_day
from forebay_study.notebook.cases import PathLike, load_case
from forebay_study.notebook.results import Comparison, DayPlan, Optimum, Replay
from forebay_study.optimum import write_optimum
from forebay_study.variant_replays import replay_all, replay_in_turn, tasks_of
from forebay_study.variants import Study
from forebay_study.vpp_studies import READY

M = TypeVar("M", bound=BaseModel)
Day = date | str
Prices = Literal["forecast", "known"]


def replay(
    case: Case | PathLike,
    first_day: Day | None = None,
    last_day: Day | None = None,
    *,
    controller: Literal["empc", "rtmpc", "schedule"] = "empc",
    prices: Prices = "forecast",
    markets: Iterable[str] | None = None,
) -> Replay:
    """Bid, control, simulate and settle these local days, both included; by default the case's period."""
    case, settings = _case(case), _settings(markets, controller=controller, prices=prices)
    with _scratch() as folder:
        replaying.replay(case, folder, settings, *_period(case, first_day, last_day))
        return Replay(folder, case.portfolio.timezone)


def plan(
    case: Case | PathLike, day: Day, *, prices: Prices = "forecast", markets: Iterable[str] | None = None
) -> DayPlan:
    """One local day's bids, as they would be made the day before."""
    case, delivery = _case(case), _day(day)
    if delivery is None:
        raise InputError("a plan needs a day")
    with _scratch() as folder:
        plan_day(case, delivery, _settings(markets, prices=prices), folder)
        return DayPlan(folder, case.portfolio.timezone)


def optimum(
    case: Case | PathLike,
    first_day: Day | None = None,
    last_day: Day | None = None,
    *,
    end_levels_m: Mapping[str, float] | None = None,
    hourly: bool = False,
    from_rest: bool = False,
    fcr: bool = True,
) -> Optimum:
    """The best schedule of these local days in hindsight, with whole units, and a bound that none exceeds.

    `end_levels_m` has the level at which a pond must end, by its plant. With `hourly`, flows change only on the hour.
    With `from_rest`, every unit stands still at the start.
    """
    try:
        levels_m = {
            name: float(level_m) for name, level_m in dict({} if end_levels_m is None else end_levels_m).items()
        }
    except (TypeError, ValueError):
        raise InputError('give end_levels_m as metres by plant, such as {"upper": 412.5}') from None
    case = _case(case)
    with _scratch() as folder:
        write_optimum(case, folder, Terms(levels_m, hourly, from_rest, fcr), *_period(case, first_day, last_day))
        return Optimum(folder, case.portfolio.timezone)


def study(
    case: Case | PathLike,
    variants: Iterable[Mapping[str, Any]] | str,
    first_day: Day | None = None,
    last_day: Day | None = None,
    *,
    jobs: int = 1,
) -> Comparison:
    """Replay variants, each with the keys of a study file, or a ready study by its name.

    More than one job takes that many processes, so a script then needs `if __name__ == "__main__":`.
    """
    case = _case(case)
    period = _period(case, first_day, last_day)
    check_coverage(case, *period)
    if isinstance(variants, str) and variants not in READY:
        raise InputError(f"there is no ready study {variants!r}; there are {', '.join(READY)}")
    if isinstance(variants, str):
        chosen = READY[variants](case, days(*period), 0)
    else:
        chosen = _validated(Study, {"variants": list(variants)})
    tasks = tasks_of(chosen, case, *period)
    with _scratch() as folder:
        totals = replay_all(tasks, folder, jobs, lambda *_: None) if jobs > 1 else replay_in_turn(tasks, folder)
        return Comparison(folder, compare(chosen, case.portfolio, *period, totals).written_to(folder))


def _case(case: Case | PathLike) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def _period(case: Case, first_day: Day | None, last_day: Day | None) -> tuple[date, date]:
    first, last = _day(first_day), _day(last_day)
    if case.portfolio.period is None and not (first and last):
        raise InputError("the case has no period: give both first_day and last_day")
    return replaying.period(case.portfolio, first, last)


def _day(day: Day | None) -> date | None:
    if isinstance(day, datetime):
        return day.date()
    try:
        return day if day is None or isinstance(day, date) else date.fromisoformat(day)
    except (ValueError, TypeError):
        raise InputError(f"{day!r} is not a day such as 2024-06-10") from None


def _settings(markets: Iterable[str] | None, **others: str) -> RunSettings:
    listed = markets if markets is None or isinstance(markets, str) else ",".join(markets)
    return _validated(RunSettings, {"markets": None if listed is None else chosen_families(listed), **others})


def _validated(model: type[M], content: dict[str, Any]) -> M:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise InputError("; ".join(faults)) from None


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="forebay-") as folder:
        yield Path(folder)
