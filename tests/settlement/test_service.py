import random
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from forebay.events import (
    AuctionPrices,
    Curve,
    Deadline,
    GateClosed,
    ImbalancePrices,
    PlantReading,
    Position,
    Settled,
    Statement,
    Telemetry,
    TradesConfirmed,
)
from forebay.market.calendar import DAY, days
from forebay.run import Run
from forebay.steps import time_of
from forebay_settlement.service import Settlement
from tests.support import plant, portfolio, run_started

FIRST = date(2024, 5, 31)
PUBLISHED = ("price", "short_price", "long_price")
RISING = [(-500, -2), (20, 0), (60, 8), (4000, 8)]


class Desk:
    def __init__(self, first_day=FIRST, series=("price",), changes=None, **settings):
        spec = portfolio(plant(fcr_max_mw=3, units={"flow_min_m3s": 1, "start_cost": 30}), **changes or {})
        started = run_started(spec, first_day, None, series, **settings)
        self.run, self.service, self.day = Run(started), Settlement(), first_day
        self.calendar, self.first = self.run.calendar, self.run.first_step
        self.send(started)

    def send(self, *events, kind=object):
        return [out for event in events for out in self.service.handle(event) if isinstance(out, kind)]

    def restart(self):
        self.service = Settlement(self.service.checkpoint())

    def stamp(self, step, known):
        return {**self.run.address, "time": time_of(step), "known_at": time_of(known)}

    def gate(self, points, market="energy", day=None):
        day = day or self.day
        products = self.calendar.products(market, day) if points else []
        curves = [Curve(start=time_of(p.start), end=time_of(p.stop), points=points) for p in products]
        stamp = self.stamp(self.calendar.steps(day).start, self.calendar.gate(market, day))
        return GateClosed(**stamp, market=market, day=day, submitted_at=None, curves=curves)

    def prices(self, pattern, market="energy", day=None, **fields):
        day = day or self.day
        steps = self.calendar.steps(day)
        prices = [pattern[k % len(pattern)] for k in range(len(steps))]
        stamp = self.stamp(steps.start, self.calendar.results(market, day))
        return AuctionPrices(**stamp, market=market, day=day, prices=prices, **fields)

    def telemetry(self, step, mw, wind_mw=0, revision=0, estimated=False, **fields):
        plants = {"upper": PlantReading(level_m=101, turbine_m3s=0, spill_m3s=0, power_mw=mw, **fields)}
        stamp = self.stamp(step, step + 1) | {"revision": revision, "estimated": estimated}
        return Telemetry(**stamp, plants=plants, renewable_mw={"wind": wind_mw})

    def imbalance(self, step, short, long, **fields):
        return ImbalancePrices(**self.stamp(step, step + 1), short_price=short, long_price=long, **fields)

    def confirmed(self, mw, action):
        stamp = self.stamp(self.first, self.first)
        return TradesConfirmed(**stamp, action=action, by="dispatcher", market="energy", day=self.day, sold_mw=mw)

    def whole_day(self, day=None, mw=5):
        """4 MW sold at 40, and this much delivered."""
        day = day or self.day
        meters = [self.telemetry(step, mw) for step in self.calendar.steps(day)]
        return [self.gate(RISING, day=day), self.prices([40], day=day), *meters]


def test_a_product_clears_at_the_mean_of_its_prices_and_each_step_is_paid_its_own():
    desk = Desk()
    (position,) = desk.send(desk.prices([10, 30, 50, 70]), desk.gate(RISING))
    assert position.sold_mw == [4] * 96 and position.known_at == time_of(desk.calendar.results("energy", FIRST))
    (settled,) = desk.send(desk.telemetry(desk.first + 3, 1, wind_mw=2))
    assert (settled.energy_revenue, settled.imbalance_mw, settled.imbalance_revenue) == approx((70, -1, -70 * 1.25 / 4))


def test_buying_at_a_negative_price_earns():
    desk = Desk()
    events = desk.gate(RISING), desk.prices([-500]), desk.telemetry(desk.first, -2)
    (settled,) = desk.send(*events, kind=Settled)
    assert (settled.sold_mw, settled.energy_revenue, settled.imbalance_revenue) == (-2, 250, 0)


def test_after_a_missed_gate_all_output_is_imbalance():
    desk = Desk()
    (settled,) = desk.send(desk.gate([]), desk.prices([40]), desk.telemetry(desk.first, 8), kind=Settled)
    assert (settled.sold_mw, settled.energy_revenue, settled.imbalance_revenue) == (0, 0, 60)


def test_activation_is_no_imbalance_but_a_shortfall_and_a_start_cost():
    desk = Desk(series=("price", "fcr_price"))
    meter = desk.telemetry(desk.first, 5.5, fcr_mw=2, activation_mw=1.5, starts=2)
    assert desk.send(meter, desk.gate(RISING), desk.prices([40]), kind=Settled) == []
    (settled,) = desk.send(desk.gate([(0, 1), (8, 3), (30, 4)], "fcr"), desk.prices([12], "fcr"), kind=Settled)
    assert (settled.fcr_sold_mw, settled.fcr_revenue, settled.imbalance_mw, settled.start_revenue) == (3, -9, 0, -60)


def test_a_replay_waits_for_published_imbalance_prices():
    desk = Desk(series=PUBLISHED)
    assert desk.send(*desk.whole_day(), kind=Settled) == []
    (settled,) = desk.send(desk.imbalance(desk.first, 20, 90))
    assert (settled.imbalance_revenue, settled.estimated) == (22.5, False)


def test_live_late_imbalance_prices_are_estimated_and_then_reissued():
    desk = Desk(series=PUBLISHED, live=True)
    desk.send(*desk.whole_day())
    *settled, day, _ = desk.send(Deadline(**desk.stamp(desk.first + 96, desk.first + 96)))
    assert {(s.imbalance_revenue, s.estimated) for s in settled} == {(7.5, True)} and day.estimated_steps == 96
    again, day, month = desk.send(desk.imbalance(desk.first, 20, 90))
    assert (again.revision, again.imbalance_revenue, again.estimated) == (1, 22.5, False)
    assert (day.revision, day.estimated_steps, month.revision, month.total) == (1, 95, 1, 3840 + 720 + 15)


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (FIRST, 24), (date(2024, 10, 27), 25)])
def test_a_day_is_stated_when_its_last_step_is_settled(day, hours):
    desk = Desk(day)
    *early, last = desk.whole_day()
    assert desk.send(*early, kind=Statement) == []
    statement, _ = desk.send(last, kind=Statement)
    assert statement.lines == {"energy": 160 * hours, "fcr": 0, "imbalance": 30 * hours, "start": 0}


def test_the_newest_confirmation_replaces_the_clearing():
    desk = Desk(live=True)
    desk.send(*desk.whole_day())
    position, *settled, day, _ = desk.send(desk.confirmed([5] * 24, "b"), desk.confirmed([1] * 24, "a"))
    assert (position.revision, position.confirmed, position.sold_mw) == (1, True, [5] * 96)
    assert len(settled) == 96 and (day.lines["imbalance"], day.total) == (0, 4800)


def test_a_corrected_price_clears_the_day_again():
    desk = Desk(live=True)
    desk.send(*desk.whole_day())
    desk.restart()
    position, *_, day, _ = desk.send(desk.prices([45], revision=1), desk.prices([40]))
    assert (position.sold_mw[0], day.revision, day.total) == (5, 1, 45 * 5 * 24)


def test_a_correction_that_moves_no_money_is_still_shown():
    desk = Desk(series=PUBLISHED, live=True)
    desk.send(*desk.whole_day(), desk.imbalance(desk.first, 20, 90))
    desk.restart()
    (settled,) = desk.send(desk.imbalance(desk.first, 25, 90, revision=1))
    assert (settled.revision, settled.short_price) == (1, 25)
    assert desk.send(desk.imbalance(desk.first, 25, 90, revision=2)) == []


def test_corrected_telemetry_replaces_an_estimate():
    desk = Desk(live=True)
    *early, _ = desk.whole_day()
    estimate, _ = desk.send(*early, desk.telemetry(desk.first + 95, 0, estimated=True), kind=Statement)
    day, _ = desk.send(desk.telemetry(desk.first + 95, 5, revision=1), kind=Statement)
    assert [(s.estimated_steps, s.total) for s in (estimate, day)] == [(1, Decimal("4502.50")), (0, 4560)]


def test_a_day_closes_after_the_window_and_the_state_stops_growing():
    desk, sizes = Desk(date(2024, 6, 1), changes={"market": {"correction_days": 40}}, live=True), []
    oldest_open = date(2024, 7, 15) - 40 * DAY
    for day in days(desk.day, date(2024, 7, 15)):
        desk.send(*desk.whole_day(day))
        sizes += [len(desk.service.checkpoint())] if day in (date(2024, 7, 11), date(2024, 7, 15)) else []
    assert sizes[1] < sizes[0] * 1.05
    assert desk.send(desk.prices([45], day=oldest_open - DAY, revision=1)) == []
    _, june = desk.send(desk.prices([45], day=oldest_open, revision=1), kind=Statement)
    assert (june.first_day, june.last_day, june.total) == (date(2024, 6, 1), date(2024, 6, 30), 29 * 4560 + 5400)


def random_days(desk, rng, scale_mw):
    events = []
    for day in days(FIRST, FIRST + 2 * DAY):
        events += [desk.gate(RISING, day=day), desk.prices([rng.uniform(-80, 150) for _ in range(96)], day=day)]
        events += [desk.gate([(0, 2)], "fcr", day), desk.prices([rng.uniform(0, 30)], "fcr", day)]
        for step in desk.calendar.steps(day):
            meter = {"fcr_mw": rng.choice([2, 2, 1.3]), "starts": int(rng.random() < 0.1)}
            events.append(desk.telemetry(step, rng.uniform(-1, 1) * scale_mw, **meter))
            events.append(desk.imbalance(step, rng.uniform(-99, 200), rng.uniform(-99, 200)))
    return events


def shuffled(desk, events, rng):
    """Late, twice, and across restarts."""
    arrivals, outputs = events + rng.sample(events, len(events) // 4), []
    rng.shuffle(arrivals)
    for event in arrivals:
        if rng.random() < 0.01:
            desk.restart()
        outputs += desk.send(event)
    return outputs


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0.001, 10, 1000]))
def test_a_replay_issues_the_same_events_in_any_order_and_they_add_up(seed, scale_mw):
    rng, series = random.Random(seed), (*PUBLISHED, "fcr_price")
    plain, mixed = Desk(series=series), Desk(series=series)
    events = random_days(plain, rng, scale_mw)
    expected = plain.send(*events)
    assert sorted(shuffled(mixed, events, rng), key=lambda e: e.id) == sorted(expected, key=lambda e: e.id)

    settled = [e for e in expected if isinstance(e, Settled)]
    daily, monthly = ([e for e in expected if isinstance(e, Statement) and e.span == s] for s in ("day", "month"))
    assert (len(settled), len(daily), [m.revision for m in monthly]) == (288, 3, [0, 0, 1])
    assert all(sum(s.lines.values()) == s.total for s in daily + monthly)
    assert [m.total for m in monthly] == [daily[0].total, daily[1].total, daily[1].total + daily[2].total]
    for line, cents in daily[0].lines.items():
        assert float(cents) == approx(sum(getattr(s, f"{line}_revenue") for s in settled[:96]), abs=0.00501)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_live_corrections_in_any_order_end_in_the_same_figures(seed):
    rng, series = random.Random(seed), (*PUBLISHED, "fcr_price")
    plain, mixed = Desk(series=series, live=True), Desk(series=series, live=True)
    events = random_days(plain, rng, 10)
    events += [e.model_copy(update={"revision": 1}) for e in rng.sample(random_days(plain, rng, 10)[1:], 200)]
    events = [e for e in events if not (isinstance(e, GateClosed) and e.revision)]
    events += [plain.confirmed([3] * 24, "a"), plain.confirmed([2] * 24, "b")]
    events.append(Deadline(**plain.stamp(plain.first + 150, plain.first + 150)))

    def final(outputs):
        assert len({e.id for e in outputs}) == len(outputs)
        newest = {(e.kind, e.time, e.subject): e for e in sorted(outputs, key=lambda e: e.revision)}
        return {key: e.model_dump(exclude={"revision", "known_at"}) for key, e in newest.items()}

    expected = plain.send(*events)
    assert any(isinstance(e, Position) and e.revision for e in expected)
    assert final(shuffled(mixed, events, rng)) == final(expected)
