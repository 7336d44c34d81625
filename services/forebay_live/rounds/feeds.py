"""What each round of a live run brings: from the demo, from a case's recording, or from live sources."""

import math
import threading
from collections.abc import Iterable, Iterator
from datetime import timedelta

from forebay.case import Case
from forebay.events import Amended, Event, Nature, Reading, RunStarted, Tick
from forebay.forecasting.history_lengths import LEARNT_DAYS
from forebay.history import History
from forebay.market.calendar import PRICE_SERIES
from forebay.run import Run
from forebay.steps import STEPS_PER_DAY, time_of
from forebay_clock.clock import Rounds
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from forebay_replay.synthetic_markets import demo_case

_SPARE_DAYS = 30
_LEAST_PAST_DAYS = 366
_CHUNK_STEPS = 31 * STEPS_PER_DAY
_LOOK_BACK = timedelta(days=35)


def recorded_rounds(recording: Recording) -> Rounds:
    if recording.started.settings.plant == "simulator":
        return recording.round
    return lambda step: [event for event in recording.round(step) if not isinstance(event, Nature)]


class EndlessDemo:
    """Gives the demo's rounds, and invents more days whenever the clock nears the last one."""

    def __init__(self, seed: int, started: RunStarted) -> None:
        self._seed, self._run = seed, Run(started)
        self._recording: Recording | None = None
        self._days = 0

    def __call__(self, step: int) -> list[Event]:
        started = self._run.started
        day = (self._run.calendar.day_of(step) - started.first_day).days
        if self._recording is None or day + 5 > self._days:
            self._days = day + _SPARE_DAYS
            invent = demo_case if started.spec.batteries else synthetic_case  # a stored run keeps its portfolio
            case = invent(self._seed, started.first_day, self._days)
            self._recording = Recording(case, started.run, started.settings, started.first_day, None)
        return self._recording.round(step)


class SourceRounds:
    """Gives the rounds of a run on live sources.

    The sources publish by themselves, so a round is only its tick. The first round also brings the past from the case's
    files. Simulated plants get the river and the wind that were last measured, or else forecast.
    """

    def __init__(self, started: RunStarted, case: Case, history: History) -> None:
        self._run, self._case, self._history = Run(started), case, history
        self._simulated, self._lock = started.settings.plant == "simulator", threading.Lock()
        self._known: dict[tuple[str, str], dict[int, float]] | None = None

    def __call__(self, step: int) -> list[Event]:
        run, time = self._run, time_of(step)
        past = list(self._past(step)) if step == run.first_round else []
        self.note(past)
        nature = [self._nature(step - 1)] if self._simulated and run.controls(step - 1) else []
        return [*nature, *past, Tick(**run.address, time=time, known_at=time, feeds=[event.id for event in past])]

    def note(self, events: Iterable[Event]) -> None:
        """Takes in the readings and amendments among these events, from which simulated plants get their inputs."""
        events = list(events)
        with self._lock:
            if amendments := [e for e in events if isinstance(e, Amended) and e not in self._run.amendments]:
                self._run = Run(self._run.opening, [*self._run.amendments, *amendments])
            if self._known is not None:
                _remember(self._known, events)

    def _past(self, step: int) -> Iterator[Reading]:
        """Yields the past from the case's files.

        It is dated before the run's opening, so a source's later word counts.
        """
        run = self._run
        known_at = run.started.known_at - timedelta(seconds=1)
        for name in sorted(set(self._case.series) & set(run.started.series)):
            stop = run.calendar.steps(run.started.first_day).stop if name in PRICE_SERIES.values() else step - 1
            past_days = max(LEARNT_DAYS.get(name.partition(".")[0], 0), _LEAST_PAST_DAYS)
            for first in range(stop - past_days * STEPS_PER_DAY, stop, _CHUNK_STEPS):
                found = self._case.series[name].on_steps(range(first, min(first + _CHUNK_STEPS, stop))).tolist()
                values = [None if math.isnan(value) else value for value in found]
                if any(value is not None for value in values):
                    yield Reading(
                        **run.address, time=time_of(first), known_at=known_at, series=name, values=values, source="case"
                    )

    def _nature(self, step: int) -> Nature:
        flows: dict[str, dict[str, float]] = {"inflow": {}, "output": {}}
        with self._lock:
            if self._known is None:
                stored = self._history.read(**self._run.address, kind=Reading, start=time_of(step) - _LOOK_BACK)
                self._known = _remember({}, sorted(stored, key=lambda reading: reading.known_at))
            for (name, _), values in sorted(self._known.items(), reverse=True):
                kind, _, asset = name.partition(".")
                if passed := sorted(s for s in values if s <= step):
                    flows[kind][asset] = values[passed[-1]]
                    for old in passed[:-1]:
                        del values[old]
        stamp = {"time": time_of(step), "known_at": time_of(step + 1)}
        outputs = {farm.name: flows["output"].get(farm.name, 0.0) for farm in self._run.portfolio_at(step).renewables}
        return Nature.model_validate(
            {**self._run.address, **stamp, "inflow_m3s": flows["inflow"], "output_mw": outputs}
        )


def _remember(
    known: dict[tuple[str, str], dict[int, float]], events: Iterable[Event]
) -> dict[tuple[str, str], dict[int, float]]:
    for event in events:
        if isinstance(event, Reading) and event.series.startswith(("inflow.", "output.")):
            values = known.setdefault((event.series, event.role), {})
            values.update((step, value) for step, value in enumerate(event.values, event.step) if value is not None)
    return known
