"""No decision rests on what was not yet known, on the order of delivery, or on a service staying alive."""

import random
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from forebay.case import Forecast, Outage
from forebay.events import Bid, Nature, RunSettings, Setpoint, Settled, Statement, WeekPlan
from forebay.series import Series
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from forebay_wiring.services import HANDLERS, handler

PARIS = ZoneInfo("Europe/Paris")
FIRST, LAST = date(2025, 6, 3), date(2025, 6, 4)


def local(day, hour, minute=0):
    return datetime(2025, 6, day, hour, minute, tzinfo=PARIS)


def full_case():
    """Every kind of feed."""
    case = synthetic_case(3, FIRST, 2)
    strategy = case.portfolio.strategy.model_copy(update={"horizon_hours": 16, "scenarios": 3})
    price, river = case.series["price"], case.series["inflow.mill-bend"]
    by_step = np.repeat(price.values, 4)
    more = {
        "short_price": replace(river, values=by_step + 20),
        "long_price": replace(river, values=by_step - 10),
        "frequency": replace(river, values=50 + 0.03 * np.sin(np.arange(len(river)))),
    }
    return replace(
        case,
        portfolio=case.portfolio.model_copy(update={"strategy": strategy}),
        series=case.series | more,
        outages=[Outage("mill-bend", local(3, 7), local(3, 12), 0.6)],
    )


def otherwise_after(case, now, prices):
    """The case with another future: all that is not known at this moment differs."""

    def unpublished_from(hour, minute):
        out = now >= local(now.day, hour, minute) or (prices == "known" and now >= local(now.day, 7, 45))
        return local(now.day + 1 + out, 0)

    def changed(name, series: Series):
        start = {"price": unpublished_from(13, 0), "fcr_price": unpublished_from(8, 30)}.get(name, now)
        other = 100 - series.values if name == "frequency" else series.values * 0.5 + 3
        return replace(series, values=np.where(series.start_s >= start.timestamp(), other, series.values))

    def reissued(forecast: Forecast):
        series = forecast.series
        return (
            forecast
            if forecast.issued_at <= now
            else replace(forecast, series=replace(series, values=series.values / 2))
        )

    soon = now + timedelta(minutes=15)
    outages = [replace(o, end=o.end + timedelta(hours=5)) if o.end > now else o for o in case.outages if o.start <= now]
    return replace(
        case,
        series={name: changed(name, series) for name, series in case.series.items()},
        forecasts={name: [reissued(forecast) for forecast in issues] for name, issues in case.forecasts.items()},
        outages=[*outages, Outage("upper-gorge", soon, soon + timedelta(hours=30), 0.8)],
    )


def play(case, prices="forecast", until=None, rounds_at_once=1, disorder=None, restart_every=None, days=(FIRST, LAST)):
    """Every event of a replay by its id. `disorder` picks which service gets which event next, some of them twice."""
    recording = Recording(case, "test", RunSettings(prices=prices), *days)
    services, events, queue, handled = [handler(name)() for name in HANDLERS], {}, [], 0

    def publish(event):
        assert events.setdefault(event.id, event) == event
        copies = 1 + bool(disorder and disorder.random() < 0.2)
        queue.extend([(n, event) for n, service in enumerate(services) if event.topic in service.topics] * copies)

    rounds = [step for step in recording.rounds if until is None or step * 900 <= until.timestamp()]
    publish(recording.started)
    for first in range(0, len(rounds), rounds_at_once):
        for step in rounds[first : first + rounds_at_once]:
            for event in recording.round(step):
                publish(event)
        while queue:
            n, event = queue.pop(disorder.randrange(len(queue)) if disorder else 0)
            for caused in services[n].handle(event):
                publish(caused)
            handled += 1
            if restart_every and handled % restart_every == 0:
                services[:] = [type(service)(service.checkpoint()) for service in services]
    return events


@cache
def undisturbed(prices="forecast"):
    return play(full_case(), prices)


def profit(events):
    return float(sum(e.total for e in events.values() if isinstance(e, Statement) and e.span == "day"))


@pytest.mark.parametrize(
    ("now", "prices"),
    [
        (local(2, 7, 45), "forecast"),  # the first FCR bid
        (local(2, 11, 45), "forecast"),  # the first energy bid
        (local(3, 6, 45), "forecast"),  # just before an outage
        (local(3, 11, 45), "forecast"),  # the second energy bid, just before the outage ends
        (local(3, 12, 45), "forecast"),  # just before its auction's results
        (local(2, 11, 45), "known"),
        (local(3, 7, 30), "known"),  # just before the bidder is shown the next day
    ],
)
def test_another_future_changes_nothing_before_it_is_known_and_something_after(now, prices):
    later = max(now + timedelta(hours=1), local(3, 0, 30))
    other, base = play(otherwise_after(full_case(), now, prices), prices, until=later), undisturbed(prices)

    def known(events):
        return {name: event for name, event in events.items() if event.known_at <= now}

    assert any(isinstance(event, Bid) for event in known(base).values())
    assert now < local(2, 11, 45) or any(isinstance(event, WeekPlan) for event in known(base).values())
    assert known(other) == known(base)
    assert any(event != base.get(name) for name, event in other.items() if isinstance(event, Bid | Setpoint))


def test_prices_shown_to_the_bidder_do_not_reach_control():
    case, now = full_case(), local(3, 12, 45)
    other = play(otherwise_after(case, now, "forecast"), "known", until=now)
    orders = [event for event in other.values() if isinstance(event, Setpoint)]
    assert len(orders) == 52 and all(event == undisturbed("known")[event.id] for event in orders)
    assert any(event != undisturbed("known")[event.id] for event in other.values() if isinstance(event, Bid))


def test_no_round_carries_an_event_that_becomes_known_after_it():
    recording = Recording(full_case(), "test", RunSettings(), FIRST, LAST)
    for step in recording.rounds:
        *events, tick = recording.round(step)
        assert all(event.known_at <= tick.time for event in events)
        assert tick.feeds == [event.id for event in events if not isinstance(event, Nature)]


def test_shuffled_and_repeated_events_change_no_result():
    assert play(full_case(), rounds_at_once=8, disorder=random.Random(1)) == undisturbed()


def test_services_restored_from_their_checkpoints_settle_every_step_for_the_same_profit():
    events = play(full_case(), restart_every=601)
    assert sum(isinstance(event, Settled) for event in events.values()) == 192
    assert profit(events) == pytest.approx(profit(undisturbed()), rel=0.001)
