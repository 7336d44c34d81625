"""What the simulated counterparts owe the portfolio, and which of their rules it has broken."""

import logging
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from decimal import ROUND_HALF_UP, Decimal

from forebay_market_simulator.prices import CENT
from forebay_market_simulator.times import MINUTE, to_second

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """One trade, award or activation. Its MW are negative where the portfolio pays a positive price."""

    line: str
    start: datetime
    end: datetime
    mw: Decimal
    price: Decimal


@dataclass(frozen=True)
class Breach:
    time: datetime
    text: str


class Books:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.breaches: list[Breach] = []

    def note_breach(self, time: datetime, text: str) -> None:
        self.breaches.append(Breach(time, text))
        logger.warning("%s %s", to_second(time), text)

    def by_day(self, zone: tzinfo) -> dict[date, dict[str, Decimal]]:
        """Returns each local day's lines, named as in a statement. Each is summed exactly, and rounded once."""
        sixtieths: dict[date, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
        for entry in self.entries:
            minutes = (entry.end - entry.start) // MINUTE
            sixtieths[entry.start.astimezone(zone).date()][entry.line] += entry.mw * entry.price * minutes
        return {
            day: {line: (amount / 60).quantize(CENT, ROUND_HALF_UP) for line, amount in sorted(lines.items())}
            for day, lines in sorted(sixtieths.items())
        }
