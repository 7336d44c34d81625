"""Settlement of the further markets, of inputs that do not come, and of days that stay open for months."""

import json
from datetime import date, timedelta
from decimal import Decimal

from pytest import approx

from forebay.amendments import revise
from forebay.events import (
    Alarm,
    Amended,
    AuctionPrices,
    CallPrices,
    Curve,
    Deadline,
    GateClosed,
    MetersImported,
    Position,
    Settled,
    Statement,
    TradesBooked,
)
from forebay.events.operation import BatteryReading
from forebay.market.calendar import DAY, days
from forebay.market.trades import Trade
from forebay.portfolio.changes import Change
from forebay.steps import time_of
from forebay_settlement.service import Settlement
from forebay_settlement.version_1_books import Book, meter_of
from tests.settlement.test_service import FIRST, RISING, Desk

BATTERY = {"name": "cell", "power_mw": 4, "energy_mwh": 8, "start_mwh": 4, "efficiency": 0.9, "wear_per_mwh": 6}
MORE = {"market": {"intraday": {"max_mw": 5}, "reserves": {"afrr": {}}}, "batteries": [BATTERY | {"afrr_max_mw": 4}]}


def auction(desk, market, points, prices, day=FIRST):
    blocks, steps = desk.calendar.products(market, day), desk.calendar.delivery(market, day)
    curves = [Curve(start=time_of(block.start), end=time_of(block.stop), points=points) for block in blocks]
    about = desk.stamp(steps.start, desk.calendar.results(market, day)) | {"market": market, "day": day}
    listed = [prices[k % len(prices)] for k in range(len(steps))]
    return GateClosed(**about, submitted_at=None, curves=curves), AuctionPrices(**about, prices=listed)


def deadline(desk, step):
    return Deadline(**desk.stamp(step, step))


def action(desk, kind, name, **fields):
    return kind(**desk.stamp(desk.first + 200, desk.first + 200), action=name, by="trader", **fields)


def test_intraday_trades_and_a_call_down_move_the_position_and_each_has_its_line():
    """4 MW sold, 2 bought back at 30, and 1.5 of 3 MW called down at -20, which earns. 1 MW is not held."""
    desk = Desk(series=("price", "ida1_price", "afrr_down_price"), changes=MORE)
    cell = BatteryReading(energy_mwh=4, power_mw=1, reserve_mw={"afrr_down": 2})
    calls = {"batteries": {"cell": cell}, "called_mw": {"afrr_down": 1.5}, "energy_price": {"afrr_down": 10}}
    inputs = [desk.gate(RISING), desk.prices([40]), desk.telemetry(desk.first, 0).model_copy(update=calls)]
    inputs += [*auction(desk, "ida1", [(-9999, -2), (9999, -2)], [30]), *auction(desk, "afrr_down", [(5, 3)], [8])]
    assert desk.send(*inputs, kind=Settled) == []
    (step,) = desk.send(CallPrices(**desk.stamp(desk.first, desk.first + 1), prices={"afrr_down": -20}))
    assert (step.intraday_revenue, step.reserve_revenue, step.balancing_revenue) == (-15, 8 * (2 - 5) / 4, 7.5)
    assert (step.wear_revenue, step.imbalance_mw, step.estimated) == (-1.5, 1 - (4 - 2 - 1.5), False)


def test_a_battery_that_is_in_the_portfolio_for_part_of_a_day_has_its_wear_stated():
    desk = Desk(live=True)
    for name, step, cell in (("1", desk.first + 8, BATTERY), ("2", desk.first + 16, None)):
        changes = [Change(path=("batteries", "cell"), after=cell)]
        desk.send(action(desk, Amended, name, changes=changes, revisions=revise(desk.service.run, changes, step)))
    cell = {"batteries": {"cell": BatteryReading(energy_mwh=4, power_mw=2)}}
    discharging = desk.telemetry(desk.first + 9, 4, revision=1).model_copy(update=cell)
    day, _ = desk.send(discharging, *desk.whole_day(), kind=Statement)
    assert day.lines["wear"] == -3


def test_time_without_an_intraday_price_had_no_auction_and_lacks_nothing():
    desk = Desk(series=("price", "ida3_price"), changes=MORE)
    (position,) = desk.send(*auction(desk, "ida3", [(-9999, 2), (9999, 2)], [None, 30]))
    assert (position.step, position.sold_mw) == (desk.first + 48, [0, 2] * 24)
    day, _ = desk.send(*desk.whole_day(), kind=Statement)
    assert (day.lines["ida3"], day.mwh["ida3"], day.lacks, day.estimated_steps) == (360, 12, {}, 0)


def test_a_confirmed_volume_does_not_wait_for_its_price_and_the_other_markets_settle():
    desk = Desk(series=("price", "fcr_price"), live=True)
    confirmed = desk.confirmed([2] * 6, "a").model_copy(update={"market": "fcr"})
    (position,) = desk.send(desk.gate([(9, 2)], "fcr"), confirmed)
    assert position.sold_mw == [2] * 96 and len(position.unpriced) == 96
    meters = [desk.telemetry(step, 4, fcr_mw=2) for step in desk.calendar.steps(FIRST)]
    day, month = desk.send(
        desk.gate(RISING), desk.prices([40]), *meters, deadline(desk, desk.first + 96), kind=Statement
    )
    assert (day.lines["energy"], day.lines["fcr"], day.estimated_steps) == (3840, 0, 96)
    assert day.lacks == month.lacks == {"FCR prices": [(time_of(desk.first), time_of(desk.first + 96))]}
    day, _ = desk.send(desk.prices([10], "fcr"), kind=Statement)
    assert (day.revision, day.lines["fcr"], day.lacks, day.estimated_steps) == (1, 480, {}, 0)


def test_only_a_bid_that_no_price_changes_is_cleared_without_prices():
    for points, expected in (([(-500, 3), (4000, 3)], [[3] * 96]), (RISING, [])):
        desk = Desk(live=True)
        assert desk.send(desk.gate(points)) == []
        assert [p.sold_mw for p in desk.send(deadline(desk, desk.first - 30), kind=Position)] == expected


def test_a_live_day_is_stated_without_the_telemetry_that_never_came_and_names_it():
    desk = Desk(live=True)
    gate, prices, *meters = desk.whole_day()
    desk.send(gate, prices, *meters[:10], *meters[13:])
    assert desk.send(*(deadline(desk, desk.first + 96 + k) for k in range(4)), kind=Statement) == []
    day, _ = desk.send(deadline(desk, desk.first + 100), kind=Statement)
    assert day.lacks == {"telemetry": [(time_of(desk.first + 10), time_of(desk.first + 13))]}
    assert (day.lines["energy"], day.lines["imbalance"], day.estimated_steps) == (3840, 93 * 7.5, 3)
    *_, day, _ = desk.send(action(desk, MetersImported, "a", start=time_of(desk.first + 10), injected_mw=[5, 5, 5]))
    assert (day.total, day.lacks, day.metered_steps, day.estimated_steps) == (4560, {}, 3, 0)


def test_after_downtime_the_missed_rounds_come_before_a_day_is_given_up():
    desk = Desk(live=True)
    events = desk.send(deadline(desk, desk.first + 500), *desk.whole_day(), kind=Statement)
    assert [(statement.revision, statement.lacks) for statement in events] == [(0, {}), (0, {})]


def test_the_newest_meter_import_outranks_earlier_ones_and_later_telemetry():
    desk = Desk(live=True)
    desk.send(*desk.whole_day())
    newer, older = (
        action(desk, MetersImported, name, start=time_of(desk.first), injected_mw=[mw, None])
        for name, mw in (("b", 3), ("a", 9))
    )
    (step,) = desk.send(newer, older, desk.telemetry(desk.first, 7, revision=1), kind=Settled)
    assert (step.injected_mw, step.metered, step.imbalance_revenue) == (3, True, -12.5)
    (day,) = desk.service.state.statements.values()
    assert (day.mwh["long"], day.mwh["short"]) == (Decimal("23.75"), Decimal("0.25"))
    assert day.imbalance == {"long": Decimal("712.50"), "short": Decimal("-12.50")}


def test_a_trade_over_midnight_is_in_both_days_until_it_is_withdrawn():
    desk = Desk(live=True)
    desk.send(*desk.whole_day(), *desk.whole_day(FIRST + DAY))
    midnight = time_of(desk.first + 96)
    trade = Trade(name="t", start=midnight - timedelta(hours=1), end=midnight + timedelta(hours=2), mw=1, price=70)
    booked = action(desk, TradesBooked, "a", trades=[trade])
    withdrawn = action(desk, TradesBooked, "b", trades=[trade.model_copy(update={"mw": 0})])

    def totals(*events):
        return [s.total for s in desk.send(*events, kind=Statement) if s.span == "day"]

    assert totals(booked) == [4560 + 40, 4560 + 80]
    desk.restart()
    assert totals(withdrawn, booked) == [4560, 4560]


def test_a_price_that_comes_after_57_days_is_booked_and_stated_days_are_small_and_still():
    desk, last_day = Desk(live=True), FIRST + 57 * DAY
    for day in days(FIRST, last_day):
        desk.send(*desk.whole_day(day))
    end = desk.calendar.steps(last_day).stop
    shelves = []
    for step in (end, end + 1):
        desk.send(deadline(desk, step), desk.telemetry(step, 1))
        shelves.append(json.loads(desk.service.checkpoint())["state"]["shelved"])
    assert shelves[0] == shelves[1] and len(shelves[0]) == 58 and max(map(len, shelves[0].values())) < 5000
    desk.restart()
    day, _ = desk.send(desk.imbalance(desk.first, 20, 90), kind=Statement)
    assert (day.first_day, day.total) == (FIRST, 4560 + 15)


def test_a_price_correction_in_helsinki_reissues_both_local_days_of_the_market_day():
    desk, second = Desk(date(2024, 6, 3), changes={"timezone": "Europe/Helsinki"}, live=True), date(2024, 6, 4)
    for day in days(date(2024, 6, 2), second):
        desk.send(*auction(desk, "energy", RISING, [40], day))
    desk.send(*(desk.telemetry(step, 4) for step in desk.calendar.steps(desk.day, second)))
    corrected = auction(desk, "energy", RISING, [45], desk.day)[1].model_copy(update={"revision": 1})
    stated = [s for s in desk.send(corrected, kind=Statement) if s.span == "day"]
    assert [float(s.lines["energy"]) for s in stated] == approx([160 + 23 * 225, 225 + 23 * 160])


def test_an_import_that_reaches_into_closed_days_books_the_rest_and_raises_an_alarm():
    desk = Desk(changes={"market": {"correction_days": 1}}, live=True)
    desk.send(*(event for day in days(FIRST, FIRST + 2 * DAY) for event in desk.whole_day(day)))
    step, *_, alarm = desk.send(action(desk, MetersImported, "a", start=time_of(desk.first + 95), injected_mw=[1, 1]))
    assert (step.step, alarm.code, alarm.active) == (desk.first + 96, "closed_day", True)
    assert [alarm.active for alarm in desk.send(*desk.whole_day(FIRST + 3 * DAY), kind=Alarm)] == [False]


def test_a_version_1_checkpoint_takes_a_correction_and_reissues_only_what_it_changes():
    """Its meters, prices and amounts are lists, by position."""
    desk = Desk(live=True)
    desk.send(*desk.whole_day())
    stored = json.loads(desk.service.checkpoint())
    (book,) = stored["state"]["books"].values()
    known_at = desk.stamp(0, desk.first)["known_at"].isoformat()
    book["meters"] = {step: [0, known_at, 5, 0, 0, 0, 0, False] for step in book["meters"]}
    book["booked"] = {step: [0, known_at, [40, 0, 7.5, 0], False, b["digest"]] for step, b in book["booked"].items()}
    desk.service = Settlement(json.dumps(stored | {"version": 1}))
    step, day, _ = desk.send(desk.imbalance(desk.first, 20, 90))
    assert (step.revision, day.revision, day.total) == (1, 1, 4560 + 15)


def test_a_book_of_version_1_still_clears_settles_and_states():
    desk = Desk()
    gate, prices, *telemetry = desk.whole_day()
    meters = {each.step: meter_of(desk.run, each) for each in telemetry}
    book = Book(day=FIRST, gates={"energy": gate}, prices={"energy": prices}, meters=meters)
    assert book.clear(desk.run, "energy").sold_mw == [4] * 96 and book.statement(desk.run, None) is None
    assert {book.settle(desk.run, step, lacks_prices=False).imbalance_revenue for step in meters} == {7.5}
    assert book.settle(desk.run, desk.first, lacks_prices=False) is None
    statement = book.statement(desk.run, None)
    assert statement.total == 4560 and book.statement(desk.run, statement) is None
