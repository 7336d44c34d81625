"""Bids as files: CSV, and IEC 62325 schedules (451-2, version 5.2) and reserve bids (451-7, version 7.4).

The documents are valid against the published schemas. `forebay.formats.operators` adds the Nordic operators' rules.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from forebay.errors import InputError
from forebay.events import Bid, Curve, GateClosed, Position, Setpoint, TradesBooked
from forebay.formats.iec_xml import (
    BALANCING_PROVIDER,
    DIRECTION_CODES,
    RESERVE_BID,
    SYSTEM_OPERATOR,
    Coded,
    Node,
    decimal,
    document,
    interval,
)
from forebay.formats.operators.exports import capacity_document
from forebay.formats.operators.provider import operator_link, provider_of
from forebay.market.calendar import overlap
from forebay.market.products import PRODUCTS, CapacityProduct
from forebay.market.trades import net_sale_mw, traded_mw
from forebay.portfolio import Portfolio
from forebay.steps import STEP, iso, step_of

_SCHEDULE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"
_CSV_HEADER = "market,start,end,price,mw\n"
_LAST_REVISION = 999
_BALANCE_RESPONSIBLE = "A08"
_PRODUCTION, _CONSUMPTION = "A01", "A04"
_DAY_AHEAD, _INTRADAY_TOTAL = "A01", "A18"


class _Parties(NamedTuple):
    sender: Coded
    operator: Coded
    area: Coded


def bid_csv(bid: Bid | GateClosed) -> str:
    """Writes a row for each point of each curve. Sales are positive, and a reserve's price is per MW and hour."""
    rows = (
        f"{bid.market},{iso(curve.start)},{iso(curve.end)},{decimal(price)},{decimal(mw)}\n"
        for curve in bid.curves
        for price, mw in curve.points
    )
    return _CSV_HEADER + "".join(rows)


def energy_bids_csv(setpoints: Iterable[Setpoint], market: str, steps: range) -> str:
    """Writes a row for each of these steps in which a reserve is sold and control has priced its energy."""
    if not PRODUCTS[market].call_sign:
        raise InputError(f"only a reserve that the operator calls has energy bids; {PRODUCTS[market].title} has none")
    rows = {
        bid.time: f"{market},{iso(bid.time)},{iso(bid.time + STEP)},{decimal(bid.price)},{decimal(bid.mw)}\n"
        for setpoint in sorted(setpoints, key=lambda setpoint: setpoint.sequence)
        for bid in setpoint.energy_bids
        if bid.market == market and step_of(bid.time) in steps
    }
    return _CSV_HEADER + "".join(row for _, row in sorted(rows.items()))


def schedule_xml(portfolio: Portfolio, energy: Position | Bid) -> bytes:
    """Writes a day's net sales by quarter-hour: a position's, or what a bid would sell at its expected prices."""
    if not PRODUCTS[energy.market].opens_position:
        title = PRODUCTS[energy.market].title
        where = "a reserve bid" if PRODUCTS[energy.market].sells == "capacity" else "the schedule of all trades"
        raise InputError(f"a schedule is for the energy market; {title} goes in {where}")
    sold_mw = energy.sold_mw if isinstance(energy, Position) else _expected_mw(portfolio, energy)
    return _schedule(portfolio, _identity(energy), _DAY_AHEAD, energy.time, energy.known_at, sold_mw)


def net_schedule_xml(portfolio: Portfolio, positions: Sequence[Position], booked: Sequence[TradesBooked]) -> bytes:
    """Writes a market day's net sales after all trades, from its auctions' newest positions and every booking."""
    if (day_ahead := next((p for p in positions if PRODUCTS[p.market].opens_position), None)) is None:
        raise InputError("the schedule of all trades needs the day-ahead result")
    steps = range(day_ahead.step, day_ahead.step + len(day_ahead.sold_mw))
    auctions = [position for position in positions if PRODUCTS[position.market].sells == "energy"]
    actions = [action for action in booked if any(overlap(trade.steps, steps) for trade in action.trades)]
    sold_mw = net_sale_mw(((position.step, position.sold_mw) for position in auctions), steps)
    sold_mw += traded_mw((t for action in sorted(actions, key=lambda a: a.action) for t in action.trades), steps)
    revision = sum(position.revision + 1 for position in auctions) + len(actions) - 1
    identity = _identity(day_ahead.model_copy(update={"revision": revision}), "net")
    created = max(event.known_at for event in (*auctions, *actions))
    return _schedule(portfolio, identity, _INTRADAY_TOTAL, day_ahead.time, created, sold_mw.tolist())


def _schedule(
    portfolio: Portfolio, identity: list[Node], process: str, start: datetime, created: datetime, net_mw: list[float]
) -> bytes:
    parties, sold_mw, end = _parties(portfolio), np.array(net_mw), start + len(net_mw) * STEP
    header: list[Node] = [
        *identity,
        ("type", "A01"),  # a balance responsible party's schedule
        ("process.processType", process),
        ("process.classificationType", "A01"),  # in detail
        *_exchange(parties, _BALANCE_RESPONSIBLE, created),
        ("schedule_Time_Period.timeInterval", interval(start, end)),
        ("domain.mRID", parties.area),
    ]
    # Both series are always there, so that a revision never drops one.
    for name, business, way, mw in (
        ("production", _PRODUCTION, "in", sold_mw.clip(0)),
        ("consumption", _CONSUMPTION, "out", (-sold_mw).clip(0)),
    ):
        points = [("Point", [("position", n), ("quantity", decimal(value))]) for n, value in enumerate(mw, 1)]
        series: list[Node] = [
            ("mRID", name),
            ("version", identity[1][1]),
            ("businessType", business),
            ("product", "8716867000016"),  # active power
            ("objectAggregation", "A03"),  # by party
            (f"{way}_Domain.mRID", parties.area),
            (f"{way}_MarketParticipant.mRID", parties.sender),
            ("measurement_Unit.name", "MAW"),
            ("Period", [("timeInterval", interval(start, end)), ("resolution", "PT15M"), *points]),
        ]
        header.append(("TimeSeries", series))
    return document(_SCHEDULE, "Schedule_MarketDocument", header)


def reserve_bid_xml(portfolio: Portfolio, bid: Bid) -> bytes:
    """Writes a reserve's bid, with a series for each step of each block's curve.

    A portfolio with a link to its system operator gets the document by that operator's rules instead.
    """
    product = PRODUCTS[bid.market]
    if not isinstance(product, CapacityProduct) or product.iec_codes is None:
        raise InputError("a reserve bid is for the FCR market, aFRR or mFRR; energy goes in a schedule")
    if link := operator_link(portfolio):
        provider = provider_of(portfolio, link)
        return capacity_document(provider, [bid], document_id=provider.lasting_id(bid.id), created=bid.known_at)
    process, business = product.iec_codes
    parties, identity = _parties(portfolio), _identity(bid)
    header: list[Node] = [
        *identity,
        ("type", "A24"),  # a bid document
        ("process.processType", process),
        *_exchange(parties, BALANCING_PROVIDER, bid.known_at),
        ("reserveBid_Period.timeInterval", interval(bid.curves[0].start, bid.curves[-1].end)),
        ("domain.mRID", parties.area),
        ("subject_MarketParticipant.mRID", parties.sender),
        ("subject_MarketParticipant.marketRole.type", BALANCING_PROVIDER),
    ]
    for block, curve in enumerate(bid.curves, 1):
        hours = (curve.end - curve.start).total_seconds() / 3600
        for rank, (price, mw) in enumerate(_increments(curve), 1):
            asked = price * hours if product.is_priced_by_block else price
            point = [("position", 1), ("quantity.quantity", decimal(mw)), ("price.amount", f"{asked:.2f}")]
            resolution = f"PT{hours:.0f}H" if hours.is_integer() else f"PT{hours * 60:.0f}M"
            period = [("timeInterval", interval(curve.start, curve.end)), ("resolution", resolution), ("Point", point)]
            series: list[Node] = [
                ("mRID", f"{identity[0][1]}-{block}-{rank}"),
                ("businessType", business),
                ("acquiring_Domain.mRID", parties.area),
                ("connecting_Domain.mRID", parties.area),
                ("quantity_Measurement_Unit.name", "MAW"),
                ("currency_Unit.name", portfolio.market.currency),
                ("price_Measurement_Unit.name", "MAW"),
                ("divisible", "A01"),  # yes
                ("flowDirection.direction", DIRECTION_CODES[product.ways]),
                ("Period", period),
            ]
            header.append(("Bid_TimeSeries", series))
    return document(RESERVE_BID, "ReserveBid_MarketDocument", header)


def _increments(curve: Curve) -> Iterator[tuple[float, float]]:
    """Splits a curve, which gives the total offered from each price upwards, into separate bids for the auction."""
    offered_mw = 0.0
    for price, total_mw in curve.points:
        if total_mw > offered_mw:
            yield price, total_mw - offered_mw
            offered_mw = total_mw


def _expected_mw(portfolio: Portfolio, bid: Bid) -> list[float]:
    product = PRODUCTS[bid.market]
    return [
        mw
        for curve, price in zip(bid.curves, bid.expected_price, strict=True)
        for mw in [product.clear(portfolio.market, curve.points, price)] * ((curve.end - curve.start) // STEP)
    ]


def _parties(portfolio: Portfolio) -> _Parties:
    """Returns the parties' codes. A synthetic portfolio gets placeholders that no operator would take for codes."""
    codes = {name: getattr(portfolio.market, f"{name}_eic") for name in ("party", "operator", "area")}
    if not portfolio.synthetic and (missing := [f"market.{name}_eic" for name, code in codes.items() if not code]):
        raise InputError(f"IEC 62325 documents need {', '.join(missing)} in portfolio.yaml")
    if unfit := [name for name, code in codes.items() if code and not code.isprintable()]:
        raise InputError(f"market.{unfit[0]}_eic has a character that cannot be printed")
    return _Parties(*(Coded(code or f"NO-{name.upper()}-EIC") for name, code in codes.items()))


def _identity(event: Bid | Position, market: str | None = None) -> list[Node]:
    """Returns a document's identifier and revision.

    All revisions of one run's bid or position for a day share the identifier.
    """
    number = event.shown_number if isinstance(event, Bid) else event.revision + 1
    if number > _LAST_REVISION:
        raise InputError(f"a document has at most {_LAST_REVISION} revisions")
    owner = sha256(event.key.encode()).hexdigest()[:8]
    return [
        ("mRID", f"{market or event.market}-{event.kind}-{event.day:%Y%m%d}-{owner}"),
        ("revisionNumber", number),
    ]


def _exchange(parties: _Parties, sender_role: str, created: datetime) -> list[Node]:
    return [
        ("sender_MarketParticipant.mRID", parties.sender),
        ("sender_MarketParticipant.marketRole.type", sender_role),
        ("receiver_MarketParticipant.mRID", parties.operator),
        ("receiver_MarketParticipant.marketRole.type", SYSTEM_OPERATOR),
        ("createdDateTime", iso(created)),
    ]
