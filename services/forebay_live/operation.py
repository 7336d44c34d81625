"""The live runs of one process. They come and go with the roster, and none touches another."""

import logging
import threading
import time
from collections.abc import Callable, ItemsView, Iterator, Mapping, Sequence, ValuesView
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from forebay.amendments import stored_run
from forebay.errors import InputError, RunError
from forebay.events import Amended, RunStarted
from forebay.history import History
from forebay.run import Run
from forebay.runtime.roster import Roster, RosterEntry
from forebay.runtime.watchdog import Watchdog
from forebay.steps import step_of
from forebay_clock.clock import WallTime
from forebay_live.bus.interface import Bus
from forebay_live.duties.clock import ClockDuty
from forebay_live.duties.duty import LeaseHolder
from forebay_live.duties.host import DutyHost, needed
from forebay_live.duties.market_senders import accounts, changes_a_market_link, check_senders
from forebay_live.duties.plant_writers import changes_a_link, check_writers
from forebay_live.runs import case_archives
from forebay_live.runs.live_run import OperatedRun, Status
from forebay_live.runs.programme import Options, Programme, of_case

logger = logging.getLogger(__name__)

STANDING_BY = "Another server has the clock; this one stands by"
_NO_CLOCK = "No clock has this portfolio: start one with its case, or retire it"
_HUNG = "Kill the server and start it again, which sets that event aside"
_ROSTER_EVERY_S = 1
_REOPEN_S = 30

ProgrammeFactory = Callable[[], Programme]


@dataclass(frozen=True)
class Runtime:
    """The parts of live operation that differ between a single process and the stack."""

    history: History
    roster: Roster
    open_bus: Callable[[RunStarted], Bus]
    holders: Mapping[str, LeaseHolder]
    """These are the leases for each of the clock, the sources, the bridge and the gateway that this process hosts."""
    watchdog: Watchdog | None = None
    """There is a watchdog only where the handlers run in this process too."""


class LiveOperation(Mapping[str, OperatedRun]):
    """The live runs of this process, by portfolio.

    A process with a clock has its own cases and those that were added. Any other process has every run. Where a
    portfolio has several runs, the one shown has a clock, and is on the wall's time rather than a training.
    """

    def __init__(self, runtime: Runtime, options: Options) -> None:
        self.history, self._roster, self._open_bus = runtime.history, runtime.roster, runtime.open_bus
        self._options, self._has_clock = options, "clock" in runtime.holders
        self.duties, self._watchdog = DutyHost(runtime.holders), runtime.watchdog
        self._own: dict[str, tuple[Programme, ProgrammeFactory]] = {}
        self._runs: dict[str, OperatedRun] = {}
        self._shown: dict[str, OperatedRun] = {}
        self._clocks: dict[str, ClockDuty] = {}
        self._entries: dict[str, RosterEntry] = {}
        self._reopen_at_s: dict[str, float] = {}
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="roster", daemon=True)

    def __getitem__(self, portfolio: str) -> OperatedRun:
        return self._shown[portfolio]

    def __iter__(self) -> Iterator[str]:
        return iter(self._shown)

    def values(self) -> ValuesView[OperatedRun]:
        """Returns the runs as they are at this moment. A later change of the roster does not alter the result."""
        return self._shown.values()

    def items(self) -> ItemsView[str, OperatedRun]:
        return self._shown.items()

    def __len__(self) -> int:
        return len(self._shown)

    def start(self, cases: Sequence[ProgrammeFactory] = ()) -> list[str]:
        """Starts the cases, and returns their portfolios' names. A bad case is refused before the first one runs."""
        names: list[str] = []
        for make in cases:
            programme = make()
            if (name := programme.started.portfolio) in names:
                raise InputError(f"two of the cases are both named {name!r}")
            self.duties.check(programme, self.history)
            self._own[programme.started.key] = (programme, make)
            names.append(name)
        retired = {entry.key for entry in self._roster.entries() if entry.retired}
        self._check_writers([(p.started, p.amendment) for key, (p, _) in self._own.items() if key not in retired])
        if self._has_clock:
            self._roster.enrol([_entry_of(programme) for programme, _ in self._own.values()])
        for key, (programme, _) in self._own.items():
            if key in retired:
                logger.warning("%s was retired, and stays so until it is added again in the control room", key)
            else:
                self._publish_amendment(programme)
        self._follow_roster(strictly=True)
        self._watcher.start()
        return names

    def add(self, folder: Path) -> str:
        """Adds a case while running, and returns its portfolio's name.

        The case takes this server's options, but its own start. A retired portfolio resumes with its books.
        """
        options = self._options
        options = replace(options, start=None, speed=options.speed or (1 if options.start else None))
        programme, case = of_case(folder, options, self.history), case_archives.packed(folder)
        name = programme.started.portfolio
        self.duties.check(programme, self.history)
        with self._lock:
            self._follow_roster()
            entry = self._entries.get(programme.started.key)
            if name in self._shown or (entry and not entry.retired):
                raise InputError(f"{name!r} is in operation already: amend it, or retire it first")
            self._check_writers([(programme.started, programme.amendment)])
            self._publish_amendment(programme)
            self._roster.add(replace(_entry_of(programme), options=case_archives.written(options)), case)
            self._own.pop(programme.started.key, None)
            self._follow_roster()
        return name

    def retire(self, portfolio: str) -> None:
        """Stops a portfolio's clock, sources and bridge, so its plants return to local control. Its books are kept."""
        with self._lock:
            if (live := self._shown.get(portfolio)) is None:
                raise InputError(f"{portfolio!r} is not in operation")
            self._roster.retire(live.entry())
            self._follow_roster()

    def close(self) -> None:
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join()
        held = self._held()
        self.duties.close()
        with suppress(RunError):
            self._roster.leave(held)
        for live in self._runs.values():
            live.bus.close()

    def _check_amendment(self, started: RunStarted, amendment: Amended) -> None:
        if changes_a_link(amendment) or changes_a_market_link(amendment):
            with self._lock:
                self._check_writers([(started, amendment)])

    def _check_writers(self, coming: list[tuple[RunStarted, Amended | None]]) -> None:
        """Refuses a run that would write to another's registers, or send from its account at a market.

        Each comes with the amendment that it is about to get.
        """
        linked = [(started, amendment) for started, amendment in coming if started.settings.plant != "simulator"]
        step = step_of(WallTime().now()) + 1
        real = [stored_run(self.history, *each) for each in coming if not Run(each[0]).is_training]
        if senders := [run for run in real if accounts(run, step)]:
            check_senders(senders, self._other_runs({run.started.key for run in senders}), step)
        if linked:
            new = [stored_run(self.history, started, amendment) for started, amendment in linked]
            others = self._other_runs({started.key for started, _ in linked})
            check_writers(new, others, step)

    def _other_runs(self, keys: set[str]) -> list[Run]:
        """Returns the runs in operation, in any process, other than those with these keys."""
        elsewhere = []
        for entry in self._roster.entries():
            operated = (entry.clocked or entry.options) and not entry.retired
            if operated and entry.key not in keys and entry.key not in self._runs:
                openings = self.history.latest(entry.run, entry.portfolio, RunStarted)
                elsewhere += [stored_run(self.history, started) for started in openings[:1]]
        here = [live.run for key, live in self._runs.items() if key not in keys and self._is_ticked(key)]
        return elsewhere + here

    def _is_ticked(self, key: str) -> bool:
        return key in self._clocks or self._entries[key].clocked

    def _publish_amendment(self, programme: Programme) -> None:
        """Publishes what an edit of portfolio.yaml has changed.

        Like an operator's action this needs no lease, so the edit counts whichever clock is restarted with it.
        """
        if programme.amendment:
            bus = self._open_bus(programme.started)
            try:
                bus.send([[programme.amendment]])
            finally:
                bus.close()

    def _watch(self) -> None:
        failing = False
        while not self._closing.wait(_ROSTER_EVERY_S):
            self.duties.measure()
            try:
                self._follow_roster()
                self._roster.report([e for e in self._held() if _has_changed(e, self._entries.get(e.key))])
                failing = False
            except Exception as error:
                if not failing:
                    logger.warning("the roster is not read: %s", error, exc_info=not isinstance(error, RunError))
                failing = True

    def _held(self) -> list[RosterEntry]:
        held = [clock.live for clock in list(self._clocks.values()) if clock.held]
        return [replace(live.entry(), needs=needed(live.run, training=live.training)) for live in held]

    def _follow_roster(self, *, strictly: bool = False) -> None:
        """Opens and closes runs to match the roster. If `strictly`, an own case that cannot be opened raises."""
        with self._lock:
            self._entries = {entry.key: entry for entry in self._roster.entries()}
            wanted = self._wanted()
            for key in set(self._runs) - set(wanted):
                self._close_run(key)
            for key, entry in wanted.items():
                if key not in self._runs and time.monotonic() >= self._reopen_at_s.get(key, 0):
                    self._open(entry, strictly=strictly and key in self._own)
                self._follow_speed(entry)
            self._show([entry for key, entry in wanted.items() if key in self._runs])

    def _wanted(self) -> dict[str, RosterEntry]:
        """Returns the runs that this process should have open, by key."""
        wanted = {key: self._entries.get(key) or _entry_of(programme) for key, (programme, _) in self._own.items()}
        for key, entry in self._entries.items():
            was_added = bool(entry.options)
            if was_added or not self._has_clock:
                wanted[key] = entry
        return {key: entry for key, entry in wanted.items() if not entry.retired}

    def _close_run(self, key: str) -> None:
        self.duties.end(key)
        self._clocks.pop(key, None)
        self._runs.pop(key).bus.close()

    def _follow_speed(self, entry: RosterEntry) -> None:
        """Gives a training the speed that its clock has reported, if that clock is in another process."""
        live, clock = self._runs.get(entry.key), self._clocks.get(entry.key)
        clocked_elsewhere = entry.clocked and not (clock and clock.held)
        if live and entry.speed and clocked_elsewhere:
            live.time.speed = entry.speed

    def _open(self, entry: RosterEntry, *, strictly: bool) -> None:
        try:
            programme = self._programme(entry) if self._has_clock else None
            stored = (
                [programme[0].started] if programme else self.history.latest(entry.run, entry.portfolio, RunStarted)
            )
            if not stored:
                return
            speed = programme[0].speed if programme else entry.speed
            live = OperatedRun(stored[0], speed, self._open_bus(stored[0]), self.history)
        except Exception as error:
            if strictly:
                raise
            logger.error("%s cannot be opened: %s", entry.key, error, exc_info=not isinstance(error, InputError))
            self._reopen_at_s[entry.key] = time.monotonic() + _REOPEN_S
            return
        if programme and programme[0].amendment and entry.key in self._own:
            live.hear([programme[0].amendment])
        live.status = partial(self._status, entry.key)
        live.check_amendment = partial(self._check_amendment, live.started)
        self._runs[entry.key] = live
        if clock := self.duties.begin(live, programme):
            self._clocks[entry.key] = clock

    def _programme(self, entry: RosterEntry) -> tuple[Programme, ProgrammeFactory]:
        make = partial(case_archives.programme_of, entry, self._roster, self.history)
        return self._own.get(entry.key) or (make(), make)

    def _show(self, entries: list[RosterEntry]) -> None:
        """Chooses, for each portfolio, the one run that the control room shows."""

        def rank(entry: RosterEntry) -> tuple[bool, ...]:
            is_own_case = entry.key in self._own
            has_our_name = entry.run.partition("-")[2] == (self._options.run or "")
            was_asked_for = has_our_name and bool(self._options.run)
            on_wall_clock = not entry.speed
            return is_own_case, was_asked_for, entry.clocked, on_wall_clock, has_our_name

        best = {entry.portfolio: entry.key for entry in sorted(entries, key=rank)}
        self._shown = {entry.portfolio: self._runs[best[entry.portfolio]] for entry in entries}

    def _status(self, key: str) -> Status:
        if self._watchdog and (fault := self._watchdog.fault(key)):
            return "failed", f"{fault}. {_HUNG}"
        clock, entry = self._clocks.get(key), self._entries.get(key)
        if clock and clock.held:
            return clock.status()
        if entry is None or not entry.clocked:
            return ("starting", "") if clock else ("failed", _NO_CLOCK)
        return entry.phase, entry.detail or (STANDING_BY if clock and entry.phase == "running" else "")


def _entry_of(programme: Programme) -> RosterEntry:
    started = programme.started
    needs = needed(Run(started), training=programme.speed is not None)
    return RosterEntry(started.run, started.portfolio, programme.speed, needs=needs)


def _has_changed(entry: RosterEntry, stored: RosterEntry | None) -> bool:
    return stored is None or any(getattr(entry, n) != getattr(stored, n) for n in ("speed", "phase", "detail", "needs"))
