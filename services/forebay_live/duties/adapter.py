"""What the sources, the bridge and the gateway have in common."""

from abc import abstractmethod
from collections import deque

from forebay.alarming.board import AlarmBoard, Condition
from forebay.events import Alarm
from forebay_live.duties.duty import IDLE, Duty, LeaseHolder
from forebay_live.duties.outbox import Outbox
from forebay_live.duties.pool import JobPool
from forebay_live.runs.live_run import OperatedRun


class AdapterDuty(Duty):
    """A duty that brings news from outside. Its own trouble becomes an alarm, because nobody watches its process."""

    def __init__(self, live: OperatedRun, holder: LeaseHolder, crew: JobPool, publishers: JobPool) -> None:
        super().__init__(live, holder, crew)
        self.outbox, self._publishers = Outbox(self, publishers), publishers
        self.title = self.service
        """The duty's name in its alarm."""
        self._alarms: AlarmBoard | None = None

    @abstractmethod
    def poll(self) -> float:
        """Asks the outside for what is due, and returns the seconds until more will be."""

    def work(self) -> float:
        if not self.live.begun:
            return IDLE
        if self._alarms is None:
            stored = self.live.history.latest(**self.live.run.address, kind=Alarm)
            own = {f"{a.code}:{a.about}": a for a in stored if (a.code, a.about) == ("stopped", self.title)}
            self._alarms = AlarmBoard(service="operation", newest=own)
        nap_s, self.trouble = self.poll(), None
        self.outbox.put(self._alarms.update(self.live.run, self.live.time.now(), []))
        return nap_s

    def failed(self) -> None:
        if self._alarms:
            stopped = Condition("stopped", self.title, f"The {self.title} cannot work: {self.trouble}", "critical")
            self.outbox.put(self._alarms.update(self.live.run, self.live.time.now(), [stopped]))

    def drop(self) -> None:
        self.outbox.batches, self._alarms = deque(), None

    def start(self) -> None:
        self._publishers.add(self.outbox)
        super().start()

    def stop(self) -> None:
        self._publishers.remove(self.outbox)
        super().stop()
