"""The faults that the simulator can be told to commit."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from forebay.errors import InputError
from forebay_market_simulator.times import to_second

logger = logging.getLogger(__name__)

DELAY = timedelta(minutes=4)
"""A delayed message comes this late, which is beyond the deadline for answering an activation."""
_IN_TRANSIT = ("lose", "delay", "repeat", "garble")
TARGETS = {
    "order": (*_IN_TRANSIT, "refuse"),
    "trades": (*_IN_TRANSIT, "refuse"),
    "token": ("lose", "garble", "refuse", "expire"),
    "auction": ("cancel",),
    "acknowledgement": (*_IN_TRANSIT, "refuse"),
    "award": _IN_TRANSIT,
    "activation": _IN_TRANSIT,
    "report": _IN_TRANSIT,
}
"""What can be done to each kind of reply. The first four are the exchange's, and the others are the operator's."""


@dataclass
class Fault:
    """Strikes the next `count` replies of one kind, from the time `after` on."""

    action: str
    target: str
    count: int = 1
    after: datetime | None = None

    def __post_init__(self) -> None:
        if self.target not in TARGETS:
            raise InputError(f"a fault strikes one of {', '.join(TARGETS)}, not {self.target!r}")
        if self.action not in TARGETS[self.target]:
            raise InputError(f"{self.target} takes the faults {', '.join(TARGETS[self.target])}, not {self.action!r}")


class Faults:
    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self.waiting = list(faults)
        self.struck: list[tuple[datetime, str, str]] = []
        """The time, action and target of each fault that has been committed."""

    def strike(self, target: str, now: datetime, only: str | None = None) -> str | None:
        """Returns what is to be done to this reply, if anything, and uses that fault up."""
        for fault in self.waiting:
            is_due = fault.count > 0 and (fault.after is None or fault.after <= now)
            is_meant = fault.action == only if only else fault.action != "expire"
            if is_due and is_meant and fault.target == target:
                fault.count -= 1
                self.struck.append((now, fault.action, target))
                logger.info("%s fault: %s %s", to_second(now), fault.action, target)
                return fault.action
        return None


def garbled(message: bytes) -> bytes:
    return message[: len(message) // 2]
