"""One day's bids and the plan behind them, from the services that would make them live."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from forebay.case import Case
from forebay.errors import InputError
from forebay.events import Alarm, AuctionPrices, Basis, Bid, Event, GateClosed, RunSettings
from forebay.formats.case import check_coverage
from forebay.market import curves
from forebay.market.calendar import DAY
from forebay.market.products import DAY_AHEAD, FCR, PRODUCTS
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import STEP, iso, time_of
from forebay_gateway.previews import previews
from forebay_replay.folder import number, staged, text, write_csv
from forebay_replay.recording import Recording
from forebay_replay.results import write_bids
from forebay_study.order_files import goes_to_operator, operator_files
from forebay_wiring.services import handler

_COLUMNS = (
    *("level_m", "turbine_m3s", "pump_m3s", "spill_m3s", "power_mw", "fcr_mw"),
    *("water_value_per_m3", "generate_above", "pump_below"),
)


class ExpectedSale(NamedTuple):
    """What a block's curve sells at its expected price."""

    market: str
    start: datetime
    price: float
    mw: float


@dataclass(frozen=True)
class PlannedDay:
    offers: list[ExpectedSale]
    expected_revenue: float
    alarms: list[str]


def plan_day(case: Case, day: date, settings: RunSettings, out: Path) -> PlannedDay:
    """Writes bids.csv, plan.csv and summary.json. With market links, `orders` gets what they would send."""
    _check_data(case, day)
    recording = Recording(case, "plan", settings, day, day)
    events = _until_the_gate(recording)
    gates = [event for event in events if isinstance(event, GateClosed)]
    bids = {(event.market, event.day): event for event in events if isinstance(event, Bid)}

    revenue, offers = dict.fromkeys((DAY_AHEAD.name, FCR.name), 0.0), []
    for (market, _), bid in bids.items():
        revenue.setdefault(market, 0.0)
        for curve, price in zip(bid.curves, bid.expected_price, strict=True):
            mw = curves.clear(case.portfolio.market, market, curve.points, price)
            paid = PRODUCTS[market].paid_price(case.portfolio.market, curve.points, price, mw)
            revenue[market] += mw * paid * (curve.end - curve.start).total_seconds() / 3600
            offers.append(ExpectedSale(market, curve.start, price, mw))
    summary = {
        "format_version": 1,
        "day": day.isoformat(),
        "method": case.portfolio.strategy.method,
        "currency": case.portfolio.market.currency,
        "synthetic": case.portfolio.synthetic,
        **{f"expected_{market}_revenue": round(amount, 6) for market, amount in revenue.items()},
    }
    opening = [gate for gate in gates if PRODUCTS[gate.market].opens_position]
    rows = [row for gate in opening if gate.basis for row in _plan_rows(gate, gate.basis)]
    order_files = operator_files(case.portfolio, bids.values(), day)
    order_files |= previews(Run(recording.started), [gate for gate in gates if PRODUCTS[gate.market].sells == "energy"])
    with staged(out) as folder:
        for name, content in order_files.items():
            (folder / "orders").mkdir(exist_ok=True)
            (folder / "orders" / name).write_bytes(content)
        write_bids(folder / "bids.csv", gates)
        write_csv(folder / "plan.csv", ("time", "end", "plant", *_COLUMNS), rows)
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    alarms = [event.message for event in events if isinstance(event, Alarm) and event.active]
    return PlannedDay(offers, sum(revenue.values()), alarms)


def _check_data(case: Case, delivery: date) -> None:
    """A day that is still to come has no data yet, but the days before its gate must have."""
    try:
        check_coverage(case, delivery, delivery)
    except InputError as uncovered:
        try:
            check_coverage(case, delivery - 2 * DAY, delivery - 2 * DAY)
        except InputError:
            raise uncovered from None


def _until_the_gate(recording: Recording) -> list[Event]:
    """Runs the services until the day-ahead gate. If market days are not the local ones, that is the later of two.

    They run on for a reserve that has a later gate and goes through a link, as the Nordic FCR does.
    """
    run, events = Run(recording.started), list[Event]()
    auctions = run.auctions(run.first_step)
    runtime = EmbeddedRuntime([handler(name)() for name in ("ingest", "bidding", "settlement")], events.extend)
    runtime.publish([recording.started])
    day_ahead_gate = max(a.gate for a in auctions if PRODUCTS[a.market].opens_position)
    linked = [a for a in auctions if goes_to_operator(recording.started.spec, a.market)]
    for step in range(run.first_round, max([day_ahead_gate, *(a.gate for a in linked)]) + 1):
        runtime.publish(recording.round(step))
        due = {(a.market, a.day) for a in auctions if a.results == step and not PRODUCTS[a.market].may_be_cancelled}
        bids = {(e.market, e.day): e for e in events if isinstance(e, Bid) and (e.market, e.day) in due}
        runtime.publish([_expected_result(run, bid, step) for bid in bids.values()])
    later = {(a.market, a.day) for a in auctions if a.gate > day_ahead_gate and a not in linked}
    return [e for e in events if not (isinstance(e, Bid | GateClosed) and (e.market, e.day) in later)]


def _expected_result(run: Run, bid: Bid, step: int) -> AuctionPrices:
    """Returns a bid's expected prices as its result. They count only if the case has no real result, which
    comes first.
    """
    blocks = run.calendar.products(bid.market, bid.day)
    prices = [price for block, price in zip(blocks, bid.expected_price, strict=True) for _ in block]
    return AuctionPrices(
        **run.address, time=bid.time, known_at=time_of(step), market=bid.market, day=bid.day, prices=list(prices)
    )


def _plan_rows(gate: GateClosed, basis: Basis) -> Iterator[list[str]]:
    start = gate.time
    for k, steps in enumerate(basis.period_steps):
        for name, plan in basis.plants.items():
            values = (getattr(plan, column) for column in _COLUMNS)
            yield [iso(start), iso(start + steps * STEP), text(name), *(number(v[k]) if v else "" for v in values)]
        start += steps * STEP
