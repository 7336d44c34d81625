"""Every service through amendments, each restored from its checkpoint as it goes."""

from dataclasses import replace
from datetime import date

import pytest

from forebay.amendments import revise
from forebay.events import (
    Alarm,
    Amended,
    GateClosed,
    ManualSet,
    OutageDeclared,
    Position,
    RunSettings,
    Setpoint,
    Settled,
    Statement,
    Telemetry,
)
from forebay.portfolio.changes import Change
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import time_of
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from forebay_wiring.services import HANDLERS, handler
from tests.support import plant, portfolio

DAY = date(2025, 3, 25)
PLANTS = [plant("upper", downstream="lower", delay_minutes=30), plant("lower"), plant("brook")]


def change(*path, to):
    return Change(path=path, after=to)


class Story:
    """Three days, with amendments made in the first morning."""

    def __init__(self):
        spec = portfolio(*PLANTS, strategy={"horizon_hours": 12, "scenarios": 2})
        invented = synthetic_case(3, DAY, 4)
        river = invented.series["inflow.upper-gorge"]
        river = replace(river, values=river.values * 40 / river.values.mean())
        series = {"price": invented.series["price"], "inflow.upper": river, "inflow.brook": river}
        case = replace(invented, portfolio=spec, series=series, forecasts={}, outages=[])
        recording = Recording(case, "test", RunSettings(live=True), DAY, None)
        self.run = Run(recording.started)
        self.first = first = self.run.first_step
        services = [handler(name)() for name in HANDLERS]
        self.events = EmbeddedRuntime(services, lambda events: None).publish([recording.started])
        actions = {first + 20: self.orders, first + 24: self.amendments}
        for step in range(self.run.first_round, first + 3 * 96 + 1):
            if step % 8 == 0:
                services = [type(service)(service.checkpoint()) for service in services]
            given = [*recording.round(step), *actions.get(step, lambda step: [])(step)]
            self.events += EmbeddedRuntime(services, lambda events: None).publish(given)

    def stamp(self, step, number):
        return {**self.run.address, "time": time_of(step), "known_at": time_of(step), "action": number, "by": "test"}

    def orders(self, step):
        until = time_of(self.first + 40)
        yield ManualSet(**self.stamp(step, "1"), plant="upper", turbine_m3s=33, expires_at=until)
        outage = {"outage": "o", "plant": "lower", "start": time_of(step), "end": until, "unavailable_share": 0.5}
        yield OutageDeclared(**self.stamp(step, "2"), **outage)

    def amendments(self, step):
        tomorrow_noon = [change("plants", "brook", to=None), change("plants", "upper", "level_max_m", to=100.3)]
        at_once = [
            change("plants", "mill", to=plant("mill")),
            change("plants", "lower", "downstream", to="mill"),
            change("plants", "lower", "level_min_m", to=99),
            change("plants", "upper", "delay_minutes", to=100),
            change("market", "day_ahead_minutes", to=15),
            change("market", "imbalance_alpha", to=0.5),
        ]
        for number, changes, first_step in (("3", tomorrow_noon, self.first + 144), ("4", at_once, step + 1)):
            revisions = revise(self.run, changes, first_step)
            yield (amendment := Amended(**self.stamp(step, number), changes=changes, revisions=revisions))
            self.run = Run(self.run.opening, [*self.run.amendments, amendment])

    def of(self, kind):
        """The newest revision for each step, counted from the first."""
        return {event.step - self.first: event for event in self.events if isinstance(event, kind)}


@pytest.fixture(scope="module")
def story():
    return Story()


def test_plants_come_and_go_at_their_steps_and_every_step_is_settled(story):
    plants = {step: set(telemetry.plants) for step, telemetry in story.of(Telemetry).items()}
    assert plants[24] == {"upper", "lower", "brook"}
    assert plants[25] == plants[143] == {"upper", "lower", "brook", "mill"}
    assert plants[144] == {"upper", "lower", "mill"}
    assert sorted(story.of(Settled)) == list(range(3 * 96))
    assert len([e for e in story.events if isinstance(e, Statement) and e.span == "day"]) == 3
    assert not any(setpoint.fallback for setpoint in story.of(Setpoint).values())
    assert not [e.message for e in story.events if isinstance(e, Alarm) and e.code in ("telemetry", "level_high")]


def test_a_pond_keeps_its_level_when_its_band_moves(story):
    before, after = (story.of(Telemetry)[step].plants["lower"].level_m for step in (24, 25))
    assert after == pytest.approx(before, abs=0.05)


def test_orders_and_outages_carry_on(story):
    orders = story.of(Setpoint)[30].plants
    assert (orders["upper"].turbine_m3s, orders["lower"].available_share) == pytest.approx((33, 0.5))


def test_a_level_that_is_to_be_lowered_is_reached_in_time(story):
    levels = {step: telemetry.plants["upper"].level_m for step, telemetry in story.of(Telemetry).items()}
    assert max(levels[step] for step in range(25, 100)) > 100.4
    assert max(levels[step] for step in range(143, 3 * 96)) <= 100.302
    assert story.of(Telemetry)[144].plants["upper"].spill_m3s == 0


def test_a_plant_that_is_to_be_retired_is_not_sold(story):
    closed = story.of(GateClosed)[96]
    assert sum(closed.basis.plants["brook"].power_mw[:12]) > 0 == sum(closed.basis.plants["brook"].power_mw[12:])


def test_money_rules_change_at_once_and_auction_terms_for_days_not_yet_bid(story):
    for step, alpha in ((24, 0.25), (25, 0.5)):
        settled = story.of(Settled)[step]
        assert settled.short_price == pytest.approx(settled.price + alpha * abs(settled.price))
    assert [len(story.of(GateClosed)[96 * day].curves) for day in range(3)] == [24, 24, 96]
    assert [position.revision for position in story.of(Position).values()] == [0] * 4
