"""What a live run is to be: its opening event, its feeds and its kind of time."""

import logging
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal

from forebay.amendments import fed_series
from forebay.case import Case
from forebay.errors import InputError
from forebay.events import Amended, RunSettings, RunStarted
from forebay.formats.case import check_coverage, load_case, load_portfolio
from forebay.formats.cases.portfolio import read_portfolio
from forebay.history import History
from forebay.market.calendar import DAY, Calendar
from forebay.portfolio import Portfolio
from forebay.steps import step_of, time_of
from forebay_clock.clock import Rounds
from forebay_live.rounds.feeds import EndlessDemo, SourceRounds, recorded_rounds
from forebay_live.runs.resuming import amendment_at_restart
from forebay_plant.drivers import mapped
from forebay_replay.recording import Recording
from forebay_replay.synthetic_markets import demo_case

logger = logging.getLogger(__name__)

DEMO_SEED = 1
_FIRST_MORNING_STEPS = 26
"""A training without --start opens at 06:30, ahead of the day's drafts."""
_ONLY_RECORDED = {
    "outages.*": "declare outages in the control room",
    "trades-elsewhere.*": "enter trades in the control room",
    "forecasts": "forecasts come from the portfolio's sources",
}
"""Only replays and trainings use these files of a case. Each is listed with what replaces it on the wall clock."""


@dataclass(frozen=True)
class Options:
    run: str | None = None
    speed: float | None = None
    start: datetime | None = None
    """A training starts at this time, which is local unless it has an offset."""
    plant: Literal["simulator", "modbus"] | None = None
    market_simulator: bool = False
    """Whether a training uses its market links, which the environment must then point at a simulator."""


@dataclass(frozen=True)
class Programme:
    started: RunStarted
    """This event's `known_at` is when the run was opened. The rounds before that are rehearsed."""
    rounds: Rounds
    speed: float | None
    """A training runs this many times faster than life. On the wall clock the speed is None."""
    sources: SourceRounds | None = None
    amendment: Amended | None = None
    """This holds what an edit of portfolio.yaml has changed. Whoever starts with this programme publishes it."""


def demo(options: Options, history: History) -> Programme:
    if options.plant == "modbus":
        raise InputError("the demo has no controllers: --plant modbus needs a case")
    if options.market_simulator:
        raise InputError("the demo has no market links: --market-simulator needs a case")
    training = options.speed is not None or options.start is not None
    spec = demo_case(DEMO_SEED, date(2025, 1, 1), 1).portfolio
    opened = _absolute(options.start, spec) if options.start else _now()
    first_day, run = Calendar(spec).day_of(step_of(opened)) - DAY, _run_name(options, training)
    if (started := _stored(history, run, spec.name, opened if options.start else None)) is None:
        recording = Recording(demo_case(DEMO_SEED, first_day, 1), run, RunSettings(live=True), first_day, None)
        started = recording.started.model_copy(update={"known_at": opened})
    return Programme(started, EndlessDemo(DEMO_SEED, started), options.speed or 1 if training else None)


def of_case(folder: Path, options: Options, history: History) -> Programme:
    """Makes a case's programme.

    It runs on the wall clock if the portfolio has live sources and no speed or start is chosen. Else it is a training.
    """
    spec = load_portfolio(folder / "portfolio.yaml")
    if options.speed is not None or options.start is not None or not spec.sources:
        return _training(load_case(folder), options, history)
    for pattern, instead in _ONLY_RECORDED.items():
        for path in sorted(folder.glob(pattern)):
            logger.warning("%s: %s is not used on the wall clock: %s", spec.name, path.name, instead)
    for note in read_portfolio(folder / "portfolio.yaml").notes:
        logger.warning("%s", note)
    case = load_case(folder) if any(folder.glob("series/*")) else Case(spec, {})
    return _operation(case, options, history)


def name_of(folder: Path) -> str:
    return load_portfolio(folder / "portfolio.yaml").name


def _training(case: Case, options: Options, history: History) -> Programme:
    spec, calendar = case.portfolio, Calendar(case.portfolio)
    if spec.period is None:
        raise InputError(f"{spec.name}: give it sources for live operation, or a period for training")
    steps = calendar.steps(spec.period.first_day, spec.period.last_day)
    opened = _absolute(options.start, spec) if options.start else time_of(steps.start + _FIRST_MORNING_STEPS)
    if step_of(opened) not in steps:
        raise InputError(f"--start is outside {spec.name}'s period, {spec.period.first_day} to {spec.period.last_day}")
    settings = RunSettings(live=True, plant=options.plant or "simulator", market_simulator=options.market_simulator)
    run = _run_name(options, True)
    stored = _stored(history, run, spec.name, opened if options.start else None)
    opened = stored.known_at if stored else opened
    day = calendar.day_of(step_of(opened))
    first_day = max(day - DAY, spec.period.first_day) if settings.plant == "simulator" else day
    check_coverage(case, first_day, spec.period.last_day)
    recording = Recording(case, run, settings, first_day, spec.period.last_day)
    started = recording.started.model_copy(update={"known_at": opened})
    if settings.plant == "modbus":
        started = started.model_copy(update={"operation_start": time_of(step_of(opened))})
    amendment = amendment_at_restart(stored, started, history, None) if stored else None
    return Programme(stored or started, recorded_rounds(recording), options.speed or 1, amendment=amendment)


def _operation(case: Case, options: Options, history: History) -> Programme:
    spec, now = case.portfolio, _now()
    if options.market_simulator:
        raise InputError("--market-simulator is for a training: give --speed or --start as well")
    plant = options.plant or ("modbus" if mapped(spec) else "simulator")
    first_round = time_of(step_of(now) + 1)
    started = RunStarted(
        run=_run_name(options, False),
        portfolio=spec.name,
        time=first_round,
        known_at=now,
        spec=spec,
        settings=RunSettings(live=True, plant=plant, mark_sent=plant != "simulator"),
        series=fed_series(spec, linked=plant == "modbus"),
        first_day=Calendar(spec).day_of(step_of(first_round)),
        last_day=None,
        operation_start=first_round,
    )
    stored = _stored(history, started.run, spec.name, None)
    amendment = amendment_at_restart(stored, started, history, now) if stored else None
    rounds = SourceRounds(stored or started, case, history)
    return Programme(stored or started, rounds, None, rounds, amendment)


def _stored(history: History, run: str, portfolio: str, opened: datetime | None) -> RunStarted | None:
    stored = next(iter(history.latest(run, portfolio, RunStarted)), None)
    if stored and opened and stored.known_at != opened:
        raise InputError(f"the run {run!r} of {portfolio} had another start: resume it without --start, or give --run")
    return stored


def _run_name(options: Options, training: bool) -> str:
    """Returns the run's name. A training never shares one, and so its books, with a run on the wall clock."""
    kind = "training" if training else "live"
    return f"{kind}-{options.run}" if options.run else kind


def _absolute(start: datetime, spec: Portfolio) -> datetime:
    return (start if start.tzinfo else start.replace(tzinfo=Calendar(spec).zone)).astimezone(UTC)


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
