"""A day's book as version 1 stored it, with each step's figures by position, and its upgrade to today's.

The service keeps `day_books`. Programs that still hold a `Book` get today's clearing and settlement through it.
"""

from datetime import date
from typing import NamedTuple

from pydantic import BaseModel

from forebay.events import AuctionPrices, GateClosed, Position, Settled, Statement, Telemetry, TradesConfirmed
from forebay.events.base import Time
from forebay.events.upgrades import Stored
from forebay.market.calendar import Market, overlap
from forebay.market.products import FCR
from forebay.market.revenue import LINES
from forebay.run import Run
from forebay_settlement import clearing, day_books
from forebay_settlement.settling import StepAccount, digest
from forebay_settlement.statements import day_statement
from forebay_settlement.statements import month_statement as month_statement


class Meter(NamedTuple):
    revision: int
    known_at: Time
    hydro_mw: float
    renewable_mw: float
    activation_mw: float
    fcr_held_mw: float
    start_cost: float
    estimated: bool


class Published(NamedTuple):
    revision: int
    known_at: Time
    short_price: float
    long_price: float


class Booked(NamedTuple):
    revision: int
    known_at: Time
    amounts: tuple[float, ...]
    estimated: bool
    digest: str


def name_the_figures(state: Stored) -> Stored:
    """Upgrades a version 1 checkpoint. Its amounts are dropped, as they follow from the inputs."""
    return state | {"books": {day: _named(book) for day, book in state["books"].items()}}


def _named(book: Stored) -> Stored:
    meters = {step: Meter(*figures) for step, figures in book["meters"].items()}
    return book | {
        "meters": {
            step: meter._asdict() | {"dispatched_mw": meter.hydro_mw, "held_mw": {FCR.name: meter.fcr_held_mw}}
            for step, meter in meters.items()
        },
        "published": {step: Published(*figures)._asdict() for step, figures in book["published"].items()},
        "booked": {step: Booked(*figures)._asdict() for step, figures in book["booked"].items()},
    }


def meter_of(run: Run, telemetry: Telemetry) -> Meter:
    meter = day_books.meter_of(run, telemetry)
    powers = meter.dispatched_mw, meter.renewable_mw, meter.activation_mw, meter.held_mw.get(FCR.name, 0)
    return Meter(meter.revision, meter.known_at, *powers, meter.start_cost, meter.estimated)


class Book(BaseModel):
    """One day's book in version 1. Each method returns an event, as the next revision, only if it has news."""

    day: date
    gates: dict[Market, GateClosed] = {}
    prices: dict[Market, AuctionPrices] = {}
    trades: dict[Market, TradesConfirmed] = {}
    positions: dict[Market, Position] = {}
    meters: dict[int, Meter] = {}
    published: dict[int, Published] = {}
    booked: dict[int, Booked] = {}

    def clear(self, run: Run, market: Market) -> Position | None:
        if position := clearing.clear(run, self._upgraded().book(self.day), market):
            self.positions[market] = position
        return position

    def settle(self, run: Run, step: int, *, lacks_prices: bool) -> Settled | None:
        settled, last = StepAccount(run, self._upgraded(), step).settled(), self.booked.get(step)
        changes = {"revision": last.revision + 1 if last else 0, "estimated": settled.estimated or lacks_prices}
        settled = settled.model_copy(update=changes)
        if last and last.digest == digest(settled):
            return None
        amounts = tuple(getattr(settled, f"{line}_revenue") for line in LINES)
        self.booked[step] = Booked(settled.revision, settled.known_at, amounts, settled.estimated, digest(settled))
        return settled

    def statement(self, run: Run, last: Statement | None) -> Statement | None:
        """Returns the day's statement, once every step of it that the run controls is settled."""
        day = run.calendar.steps(self.day)
        if len(self.booked) < len(steps := overlap(day, range(run.first_step, day.stop))):
            return None
        books = self._upgraded()
        settled = [
            StepAccount(run, books, step).settled().model_copy(update={"estimated": self.booked[step].estimated})
            for step in steps
        ]
        statement = day_statement(run, self.day, settled, traded_elsewhere=False)
        if last and (last.lines, last.estimated_steps) == (statement.lines, statement.estimated_steps):
            return None
        return statement.model_copy(update={"revision": last.revision + 1 if last else 0})

    def _upgraded(self) -> day_books.Books:
        return day_books.Books(books={self.day: day_books.DayBook.model_validate(_named(dict(self)))})
