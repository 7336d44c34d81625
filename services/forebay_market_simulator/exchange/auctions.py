"""Nord Pool's auctions: their timetable, the rules for a curve order, and its clearing."""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise
from typing import Any
from uuid import uuid4

from forebay_market_simulator.prices import CENT, TENTH
from forebay_market_simulator.times import DAY, at, day_of, quarters

Curve = list[tuple[Decimal, Decimal]]
"""Each point is a price and a volume. A purchase is positive, and a sale is negative."""

MOST_POINTS = 200
_LOWER_FLOOR_FROM = date(2026, 5, 29)


class RefusalError(Exception):
    """The request breaks a rule. The text is the reply's `Message`."""


@dataclass(frozen=True)
class Kind:
    line: str
    code: str
    series: str
    gate: time
    results_after: timedelta
    days_ahead: int = 1
    delivers_from: time = time(0)


KINDS = (
    Kind("energy", "NOR_QH_DA_1", "price", time(12), timedelta(minutes=45)),
    Kind("ida1", "NOR_QH_IDA_1", "ida1_price", time(15), timedelta(minutes=20)),
    Kind("ida2", "NOR_QH_IDA_2", "ida2_price", time(22), timedelta(minutes=20)),
    Kind("ida3", "NOR_QH_IDA_3", "ida3_price", time(10), timedelta(minutes=20), 0, time(12)),
)
"""The intraday auctions' codes are assumed, and so are the times of all results."""


@dataclass
class CurveOrder:
    curves: dict[str, Curve]
    modified: datetime
    id: str = field(default_factory=lambda: str(uuid4()))
    version: int = 1

    @property
    def is_cancelled(self) -> bool:
        return not self.curves


@dataclass(frozen=True)
class Trade:
    order: str
    contract: str
    volume: Decimal
    price: Decimal


class Auction:
    def __init__(self, kind: Kind, day: date) -> None:
        self.kind, self.state = kind, "Open"
        self.gate = at(day - kind.days_ahead * DAY, kind.gate)
        self.results_at = self.gate + kind.results_after
        self.start, self.end = at(day, kind.delivers_from), at(day + DAY)
        self.id = f"{kind.code}-{day_of(self.gate):%Y%m%d}"
        self.contracts = {
            f"{kind.code}-{day:%Y%m%d}-{number:02}": start
            for number, start in enumerate(quarters(self.start, self.end), 1)
        }
        self.floor, self.cap = Decimal(-9999), Decimal(9999)
        if kind.line == "energy":
            self.floor, self.cap = Decimal(-600 if day >= _LOWER_FLOOR_FROM else -500), Decimal(4000)
        self.orders: list[CurveOrder] = []
        self.prices: dict[str, Decimal] = {}
        self.trades: list[Trade] = []

    def place(self, curves: Any, now: datetime) -> CurveOrder:
        checked = self._checked(curves, now)
        if not checked:
            raise RefusalError("An order needs at least one curve")
        if any(not order.is_cancelled for order in self.orders):
            raise RefusalError("The portfolio already has a curve order in this area")
        self.orders.append(CurveOrder(checked, now))
        return self.orders[-1]

    def change(self, order: CurveOrder, curves: Any, now: datetime) -> None:
        """Changes an order, or cancels it if there are no curves.

        Two things are not published, and the less forgiving reading is taken of each. A contract that is left out keeps
        its curve, and a cancelled order stays cancelled.
        """
        checked = self._checked(curves, now)
        if order.is_cancelled and checked:
            raise RefusalError("The order is cancelled")
        order.curves = order.curves | checked if checked else {}
        order.version, order.modified = order.version + 1, now

    def clear(self, prices: dict[str, Decimal], depth_mw: dict[str, Decimal]) -> None:
        self.state = "ResultsPublished"
        self.prices = {contract: min(max(price, self.floor), self.cap) for contract, price in prices.items()}
        for order in self.orders:
            for contract, curve in order.curves.items():
                wanted = volume_at(curve, self.prices[contract]) if contract in self.prices else Decimal(0)
                if volume := min(abs(wanted), depth_mw[contract]).copy_sign(wanted):
                    self.trades.append(Trade(order.id, contract, volume, self.prices[contract]))

    def _checked(self, curves: Any, now: datetime) -> dict[str, Curve]:
        if self.state != "Open" or now >= self.gate:
            raise RefusalError(f"Auction {self.id} is not open for bidding")
        if not isinstance(curves, list):
            raise RefusalError("curves must be a list")
        checked: dict[str, Curve] = {}
        for curve in curves:
            try:
                contract = str(curve["contractId"])
                points = [(_number(point["price"]), _number(point["volume"])) for point in curve["curvePoints"]]
            except (KeyError, TypeError):
                raise RefusalError("A curve needs contractId, and curvePoints of price and volume") from None
            if contract not in self.contracts or contract in checked:
                raise RefusalError(f"Contract {contract} is not in this auction, or is given twice")
            if fault := self._fault_of(points):
                raise RefusalError(f"Contract {contract}: {fault}")
            checked[contract] = points
        return checked

    def _fault_of(self, points: Curve) -> str | None:
        if not 2 <= len(points) <= MOST_POINTS:
            return f"a curve has 2 to {MOST_POINTS} points"
        if (points[0][0], points[-1][0]) != (self.floor, self.cap):
            return f"a curve runs from {self.floor} to {self.cap}"
        if any(higher <= lower for (lower, _), (higher, _) in pairwise(points)):
            return "prices must rise, and none may be repeated"
        if any(later > earlier for (_, earlier), (_, later) in pairwise(points)):
            return "volume must not rise with the price; a purchase is positive and a sale negative"
        if any(price % CENT or volume % TENTH for price, volume in points):
            return "the steps are 0.01 EUR and 0.1 MW"
        return None


def volume_at(curve: Curve, price: Decimal) -> Decimal:
    """Returns the volume that a curve trades at a price. It is linear between the points, and rounded to the tick."""
    (low, first), (high, second) = next(pair for pair in pairwise(curve) if price <= pair[1][0])
    return (first + (second - first) * (price - low) / (high - low)).quantize(TENTH, ROUND_HALF_UP)


def _number(value: Any) -> Decimal:
    if type(value) not in (int, Decimal) or abs(value) > 1_000_000:
        raise TypeError(value)
    return Decimal(value)
