import random
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from forebay.case import Case, Forecast, Outage
from forebay.events import (
    Alarm,
    AuctionPrices,
    BidOutlook,
    ImbalancePrices,
    OutageDeclared,
    OutageReport,
    Outlook,
    Reading,
    RunSettings,
    Tick,
    encode,
)
from forebay.market.calendar import Calendar
from forebay.series import Series
from forebay.steps import STEP_S, time_of
from forebay_ingest.service import Ingest
from forebay_replay.recording import Recording
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio


class Rounds(Harness):
    def __init__(self, series=("price", "inflow.upper"), spec=None, **settings):
        super().__init__(Ingest, spec, series, **settings)
        self.next = self.run.first_round
        self.results = self.run.calendar.results("energy", DAY)

    def reading(self, series, first, values, known, role="actual"):
        return Reading(**self.stamp(first, known), series=series, values=values, role=role)

    def until(self, step, *events, kind=object):
        """Send these events, and then the ticks up to this round."""
        ticks, self.next = [self.tick(s) for s in range(self.next, step + 1)], step + 1
        return self.send(*events, *ticks, kind=kind)

    def alarms(self, code, step, *events):
        found = self.until(step, *events, kind=Alarm)
        return [(alarm.about, alarm.step, alarm.active) for alarm in found if alarm.code == code]

    def declare(self, step, number, start, end, share, name="repair"):
        span = {"start": time_of(start), "end": end and time_of(end)}
        return self.action(OutageDeclared, step, number, outage=name, plant="upper", unavailable_share=share, **span)


def test_a_reading_is_not_used_before_it_is_known():
    r = Rounds()
    past = r.reading("inflow.upper", r.next - 96, [40] * 96, r.next)
    flood = r.reading("inflow.upper", r.first, [900] * 200, r.first + 2, "forecast")
    flows = [o.expected.inflow_m3s["upper"][0] for o in r.until(r.first + 2, past, flood, kind=Outlook)]
    assert flows == pytest.approx([40, 40, 900])


def test_a_round_waits_for_the_feeds_that_its_tick_names():
    r = Rounds()
    r.until(r.first - 1)
    flow = r.reading("inflow.upper", r.first - 1, [40], r.first)
    assert r.send(Tick(**r.stamp(r.first), feeds=[flow.id]), r.tick(r.first + 1)) == []
    assert [o.step for o in r.send(flow, kind=Outlook)] == [r.first, r.first + 1]


def test_live_a_round_goes_on_at_its_deadline_with_an_alarm():
    r = Rounds(live=True)
    r.until(r.first - 1)
    events = r.send(Tick(**r.stamp(r.first), feeds=["lost"]), r.deadline(r.first))
    assert [e.code if isinstance(e, Alarm) else e.kind for e in events] == ["outlook", "late_feed"]


def test_after_downtime_only_the_present_round_gets_an_outlook():
    r = Rounds(live=True)
    assert [o.step for o in r.until(r.first + 9, r.deadline(r.first + 9), kind=Outlook)] == [r.first + 9]


def test_prices_that_come_early_are_passed_on_at_the_results_time():
    r = Rounds()
    early = r.reading("price", r.first, [30] * 96, r.results - 2)
    [prices] = r.until(r.results + 4, early, kind=AuctionPrices)
    assert (prices.known_at, prices.day, prices.prices) == (time_of(r.results), DAY, [30] * 96)


def test_a_day_with_a_price_missing_raises_an_alarm_and_is_not_passed_on():
    r = Rounds()
    events = r.until(r.results + 4, r.reading("price", r.first, [30] * 95 + [None], r.results))
    assert not [e for e in events if isinstance(e, AuctionPrices)]
    assert [e.active for e in events if isinstance(e, Alarm) and e.code == "missing"] == [True]
    events = r.until(r.results + 5, r.reading("price", r.first + 95, [31], r.results + 5))
    assert [e.prices for e in events if isinstance(e, AuctionPrices)] == [[30] * 95 + [31]]
    assert [e.active for e in events if isinstance(e, Alarm)] == [False]


def test_a_corrected_price_is_a_new_revision_and_a_repeated_or_older_one_is_not():
    r = Rounds()
    first = r.reading("price", r.first, [30] * 96, r.results)
    r.until(r.first, first)
    [corrected] = r.until(r.first + 1, r.reading("price", r.first + 4, [-5], r.first + 1), kind=AuctionPrices)
    assert (corrected.revision, corrected.prices[3:6]) == (1, [30, -5, 30])
    again = r.reading("price", r.first, corrected.prices, r.first + 2)
    assert r.until(r.first + 3, first, again, kind=AuctionPrices) == []


def test_imbalance_prices_wait_for_both_sides_and_are_revised():
    r = Rounds(("price", "short_price", "long_price"))
    sent = [
        r.reading("short_price", r.first, [60], r.first + 1),
        r.reading("long_price", r.first, [40], r.first + 2),
        r.reading("short_price", r.first, [65], r.first + 4),
    ]
    found = r.until(r.first + 5, *sent, kind=ImbalancePrices)
    assert [(p.known_at, p.revision, p.short_price, p.long_price) for p in found] == [
        (time_of(r.first + 2), 0, 60, 40),
        (time_of(r.first + 4), 1, 65, 40),
    ]


def test_a_gauge_that_falls_silent_raises_an_alarm_until_it_speaks_again():
    r = Rounds(spec=portfolio(strategy={"stale_after_hours": 1}))
    start = r.next
    sent = [r.reading("inflow.upper", step - 1, [40], step) for step in (start, start + 9)]
    assert r.alarms("stale", start + 10, *sent) == [
        ("inflow.upper", start + 5, True),
        ("inflow.upper", start + 9, False),
    ]


def test_starting_with_nothing_known_raises_an_alarm_for_each_series():
    r = Rounds()
    assert {about for about, *_ in r.alarms("no_history", r.next)} == {"price", "inflow.upper"}


def test_history_that_comes_after_the_first_round_shapes_the_same_days_bid():
    r = Rounds(("price", "output.sun"), portfolio(renewables=[{"name": "sun", "capacity_mw": 10}]), live=True)
    past = range(r.next - 96 * 7, r.next)
    late = r.reading("output.sun", past.start, [8 * (40 <= step % 96 < 56) for step in past], r.next + 1)
    [outlook] = r.until(r.results, late, kind=BidOutlook)
    noon = r.first + (48 - r.first) % 96
    assert outlook.expected.output_mw["sun"][noon - outlook.step] == pytest.approx(8, abs=0.1)


def test_a_preview_reaches_the_bidder_alone():
    r = Rounds(prices="known")
    events = r.until(r.first, r.reading("price", r.first, [777] * 96, r.next, "preview"))
    prices = {e.kind: e.expected.price for e in events if isinstance(e, Outlook | BidOutlook)}
    assert 777 in prices["bid_outlook"]
    assert 777 not in prices["outlook"]
    assert not [e for e in events if isinstance(e, AuctionPrices)]


def test_a_reported_outage_lasts_until_its_end_is_reported_whichever_report_arrives_first():
    r = Rounds()
    fields = {"outage": "trip", "plant": "upper", "unavailable_share": 0.75}
    began = OutageReport(**r.stamp(r.first + 1), end=None, **fields)
    ended = OutageReport(**r.stamp(r.first + 1, r.first + 3), end=time_of(r.first + 3), revision=1, **fields)
    outlooks = r.until(r.first + 3, ended, began, kind=Outlook) + r.until(r.first + 4, began, kind=Outlook)
    assert [set(o.available_share.get("upper", [])) for o in outlooks] == [set(), {0.25}, {0.25}, set(), set()]


def test_a_declared_outage_revises_the_outlook_at_once_and_the_largest_share_counts():
    r = Rounds(live=True)
    r.until(r.first)
    repair = r.declare(r.first, 1, r.first + 1, r.first + 4, 0.5)
    trip = r.declare(r.first, 2, r.first + 2, r.first + 3, 1, "trip")
    withdrawn = r.declare(r.first, 3, r.first + 1, r.first + 4, 0)
    outlooks = r.send(repair, trip, repair, withdrawn, repair, kind=Outlook)
    assert [(o.revision, o.available_share["upper"][:5]) for o in outlooks] == [
        (1, [1, 0.5, 0.5, 0.5, 1]),
        (2, [1, 0.5, 0, 0.5, 1]),
        (3, [1, 1, 0, 1, 1]),
    ]


def noisy_case(first_day):
    spec = portfolio(plant(fcr_max_mw=2), renewables=[{"name": "wind", "capacity_mw": 20}])
    start = Calendar(spec).steps(first_day).start
    rng, first_s = np.random.default_rng(1), (start - 96 * 20) * STEP_S

    def noise(low, high):
        return Series.regular(first_s, 3600, rng.uniform(low, high, 24 * 25))

    prices = {
        "price": noise(-10, 90),
        "fcr_price": noise(5, 9),
        "short_price": noise(50, 99),
        "long_price": noise(0, 9),
    }
    issues = [Forecast(time_of(start + 37 * k) + timedelta(minutes=7), noise(0, 20)) for k in range(-4, 4)]
    series = prices | {"inflow.upper": noise(30, 60), "output.wind": noise(0, 20)}
    return Case(spec, series, {"output.wind": issues}, [Outage("upper", time_of(start + 9), time_of(start + 30), 0.5)])


def recorded(case, day):
    recording = Recording(case, "test", RunSettings(), day, day)
    events = (event for step in recording.rounds for event in recording.round(step))
    return [recording.started, *(event for event in events if event.topic in Ingest.topics)]


def handled(events, restore_every=None):
    service, results = Ingest(), []
    for k, event in enumerate(events):
        if restore_every and k % restore_every == 0:
            service = Ingest(service.checkpoint())
        results += service.handle(event)
    return results


@pytest.mark.parametrize(("day", "steps"), [(date(2024, 3, 31), 92), (date(2024, 10, 27), 100)])
def test_results_do_not_depend_on_order_duplicates_or_restarts(day, steps):
    events, rng = recorded(noisy_case(day), day), random.Random(1)
    plain = handled(events)
    assert [len(e.prices) for e in plain if isinstance(e, AuctionPrices)] == [steps, steps]
    assert sum(isinstance(e, Outlook) for e in plain) == sum(isinstance(e, ImbalancePrices) for e in plain) == steps
    delayed = [(k + rng.uniform(0, spread), event) for k, event in enumerate(events) for spread in (40, 400)]
    shuffled = [event for _, event in sorted(delayed, key=lambda pair: pair[0])]
    assert list(map(encode, handled(shuffled, restore_every=97))) == list(map(encode, plain))


def test_changing_what_is_not_yet_known_changes_nothing_earlier():
    case = noisy_case(DAY)
    calendar = Calendar(case.portfolio)
    moment, day_start = time_of(calendar.gate("energy", DAY)), time_of(calendar.steps(DAY).start)

    def changed(name, series):
        since = day_start if name == "price" else moment
        return replace(series, values=np.where(series.start_s >= since.timestamp(), 3.0, series.values))

    other = replace(case, series={n: s if n == "fcr_price" else changed(n, s) for n, s in case.series.items()})
    runs = [handled(recorded(c, DAY)) for c in (case, other)]
    before = [[event for event in events if event.known_at <= moment] for events in runs]
    assert [e.market for e in before[0] if isinstance(e, BidOutlook)] == ["fcr", "energy"]
    assert before[0] == before[1]
    assert runs[0] != runs[1]
