"""One live run by itself, for a program that brings its own bus."""

from forebay.events import Action
from forebay.history import History
from forebay.runtime.roster import LIVE_SERVICES
from forebay_api.ports import Clock
from forebay_live.bus.interface import Bus
from forebay_live.duties.duty import SoleHolder
from forebay_live.duties.host import DutyHost
from forebay_live.operation import STANDING_BY
from forebay_live.runs.live_run import OperatedRun, Status
from forebay_live.runs.programme import Programme


class _Claim(SoleHolder):
    """A lease holder that asks the bus. Whoever has the clock also has the sources and the bridge."""

    def __init__(self, bus: Bus) -> None:
        self._bus, self._epoch, self._held = bus, 0, False

    def epoch(self, run: str) -> int | None:
        return self._epoch if self.holds(run) else None

    def holds(self, run: str) -> bool:
        held = self._bus.claim()
        self._epoch, self._held = self._epoch + (held and not self._held), held
        return held


class Conductor:
    """Operates one run, for the control room. If another process has the clock, it stands by to take over."""

    def __init__(self, programme: Programme, bus: Bus, history: History) -> None:
        self.started, self._programme = programme.started, programme
        self._live = OperatedRun(programme.started, programme.speed, bus, history)
        self._duties = DutyHost(dict.fromkeys(LIVE_SERVICES, _Claim(bus)))
        self._duties.check(programme, history)

    def start(self) -> None:
        if self._programme.amendment:
            self._live.bus.send([[self._programme.amendment]])
        clock = self._duties.begin(self._live, (self._programme, lambda: self._programme))

        def status() -> Status:
            return clock.status() if clock and clock.held else ("running", STANDING_BY)

        self._live.status = status

    def stop(self) -> None:
        self._duties.close()

    def clock(self) -> Clock:
        return self._live.clock()

    def act(self, action: Action) -> None:
        self._live.act(action)
