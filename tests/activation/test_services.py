"""Control, the simulator and settlement together, around a plant of 10 MW that sells 3 and holds 6 of mFRR up."""

from datetime import timedelta

import pytest
from pytest import approx

from forebay.events import (
    ActivatedEnergy,
    ActivationAnswered,
    Alarm,
    AuctionPrices,
    CallPrices,
    Curve,
    GateClosed,
    ManualSet,
    Nature,
    Plan,
    Setpoint,
    Settled,
    Telemetry,
)
from forebay.events.feeds import Call
from forebay_control.service import Control
from forebay_plant.service import Plant
from forebay_settlement.service import Settlement
from tests.activation.orders import FIRST, MARKET, SERIES, at, document, entry
from tests.services.harness import DAY, Harness
from tests.support import plant, portfolio


class Valley:
    """Every service is restored from its checkpoint before each event. Energy costs 50, and mFRR energy 80."""

    def __init__(self, up_mw=6, down_mw=0, changes=(), batteries=(), share=0, hours=24, market=MARKET, **settings):
        upper = plant(**{"mfrr_max_mw": 7} | dict(changes))
        spec = portfolio(upper, market=market, batteries=list(batteries), strategy={"horizon_hours": 8})
        self.services = [Harness(each, spec, SERIES, live=True, **settings) for each in (Control, Plant, Settlement)]
        self.h, self.events, self.step, self.share = self.services[0], [], FIRST, share
        for market, mw in (("energy", 3), ("mfrr_up", up_mw), ("mfrr_down", down_mw)):
            about = self.h.stamp(FIRST, self.h.run.calendar.results(market, DAY)) | {"market": market, "day": DAY}
            sold_mw = enumerate(mw * (k < hours) for k in range(24))
            curves = [Curve(start=at(60 * k), end=at(60 * k + 60), points=[(0, x), (4000, x)]) for k, x in sold_mw]
            self.send(GateClosed(**about, submitted_at=None, curves=curves), AuctionPrices(**about, prices=[50] * 96))
        self.send(self.h.outlook(FIRST, 30))

    def send(self, *events):
        waiting, before = list(events), len(self.events)
        while waiting:
            self.events.append(event := waiting.pop(0))
            for harness in self.services:
                waiting += harness.send(event) if event.topic in harness.service.topics else []
        return self.events[before:]

    def run(self, steps, **sight):
        for step in range(self.step, self.step + steps):
            stamp, self.step = self.h.stamp(step, step + 1), step + 1
            calls = {"mfrr_up": Call(share=self.share, energy_price=80)}
            self.send(
                Nature(**stamp, inflow_m3s={"upper": 30}, output_mw={}, calls=calls),
                CallPrices(**stamp, prices={"mfrr_up": 80, "mfrr_down": 20}),
                self.h.outlook(step + 1, 30, **sight),
                self.h.deadline(step + 1),
            )

    def newest(self, kind):
        return list({event.step: event for event in self.events if isinstance(event, kind)}.values())

    def answers(self):
        return [(each.available, each.reason) for each in self.events if isinstance(each, ActivationAnswered)]

    def alarms(self):
        newest = {event.subject: event for event in self.events if isinstance(event, Alarm)}
        return {a.code: (a.severity, a.message) for a in newest.values() if a.active}

    def report(self, step, mw, price, bid="b1", revision=0):
        about = {"link": "fingrid", "market": "mfrr_up", "bid": bid, "type": "scheduled", "revision": revision}
        self.send(ActivatedEnergy(**self.h.stamp(step, self.step), **about, mw=mw, price=price))

    def books(self, key):
        return [getattr(step, key) for step in self.newest(Settled)]


@pytest.mark.parametrize(
    "setting",
    [{}, {"controller": "schedule"}, {"changes": {"ramp_m3s_per_hour": 20}}],
    ids=["solved", "by rule", "slow plant"],
)
def test_an_order_is_answered_at_once_delivered_and_paid_with_no_imbalance(setting):
    valley = Valley(**setting)
    [setpoint] = [event for event in valley.send(document(6)) if isinstance(event, Setpoint)]
    assert (setpoint.revision, setpoint.activation_at("mfrr_up", at(12.5))) == (1, approx(1.5))
    assert not [event for event in valley.send(document(6)) if isinstance(event, Setpoint)]
    valley.run(4)
    assert valley.answers() == [(True, "")] and not valley.alarms()
    assert valley.books("injected_mw") == approx([3.5, 8, 3.5, 3])
    assert valley.books("imbalance_mw") == approx([0] * 4, abs=1e-6)
    assert valley.books("balancing_revenue") == approx([0, 6 * 80 / 4, 0, 0])
    assert valley.books("reserve_revenue") == approx([6 * 50 / 4] * 4)
    assert valley.books("estimated") == [False, True, False, False]


def test_the_plan_injects_the_order_and_releases_its_reserve():
    valley = Valley(changes={"ramp_m3s_per_hour": 20})
    valley.send(document(6, 15, 60))
    plan = valley.newest(Plan)[-1]
    assert plan.injected_mw[1:6] == approx([8.5, 9, 8.5, 3.5, 3])
    assert plan.plants["upper"].reserve_mw["mfrr_up"][1:6] == approx([0.5, 0, 0.5, 5.5, 6], abs=1e-6)


@pytest.mark.parametrize(("controller", "level_m"), [("empc", 100.14), ("schedule", 100.16)])
def test_the_water_behind_a_reserve_that_is_called_is_not_kept_back(controller, level_m):
    """An hour of 6 MW takes 216,000 m³, or 0.12 m. The order takes 0.06 m, and then the reserve's block ends."""
    valley = Valley(changes={"level_start_m": level_m}, hours=1, controller=controller)
    valley.send(document(6, 30, 60))
    valley.run(4)
    assert (
        valley.books("injected_mw") == approx([3, 3.5, 8.5, 8.5]) and "activation_undeliverable" not in valley.alarms()
    )


def test_the_operators_report_corrects_the_books_once():
    valley = Valley()
    valley.send(entry(6, known=6), document(6))
    valley.run(3)
    valley.report(FIRST + 1, 6, 90)
    assert (valley.books("balancing_revenue"), valley.books("estimated")) == ([0, 135, 0], [False] * 3)
    valley.report(FIRST + 1, 4, 90, revision=1)
    valley.report(FIRST + 1, 6, 90)
    assert (valley.books("balancing_revenue"), valley.books("imbalance_mw")) == (
        [0, 90, 0],
        approx([0, 2, 0], abs=1e-6),
    )


def test_a_document_that_differs_from_its_entry_counts_and_is_a_warning():
    valley = Valley(controller="schedule")
    [alarm] = [event for event in valley.send(entry(6, known=6), document(4)) if isinstance(event, Alarm)]
    assert alarm.time == at(7.5) and alarm.message.endswith("gives way to documents for 4 MW")
    assert valley.newest(Setpoint)[-1].activation_mw["mfrr_up"][-1] == 2


def test_an_entry_that_outlasts_its_document_is_a_warning():
    valley = Valley(controller="schedule")
    [alarm] = [event for event in valley.send(entry(4, end=45, known=6), document(4)) if isinstance(event, Alarm)]
    assert alarm.message.endswith("its documents cover only 00:15 to 00:30")


def test_a_real_order_to_simulated_plants_is_a_critical_alarm():
    linked = MARKET | {"links": [{"service": "fingrid", "party": "US", "send": True}]}
    alarms = [
        event for event in Valley(controller="schedule", market=linked).send(document(4)) if event.kind == "alarm"
    ]
    assert [(alarm.code, alarm.severity) for alarm in alarms] == [("activation_by_hand", "critical")]


def test_a_report_takes_the_place_of_an_entry():
    valley = Valley()
    valley.send(entry(6))
    valley.run(3)
    valley.report(FIRST + 1, 6, 90)
    assert (valley.books("balancing_revenue"), valley.books("imbalance_mw")) == ([0, 135, 0], approx([0] * 3, abs=1e-6))


def test_an_order_down_is_shared_with_a_battery_and_pays():
    cell = {"name": "cell", "power_mw": 2, "energy_mwh": 8, "start_mwh": 4, "efficiency": 0.9, "mfrr_max_mw": 1}
    valley = Valley(0, 3, {"mfrr_max_mw": 2}, [cell])
    valley.send(entry(3, way="down"))
    valley.run(3)
    read = valley.newest(Telemetry)[1]
    assert (read.plants["upper"].balancing_mw, read.batteries["cell"].balancing_mw) == approx((-5 / 3, -5 / 6))
    assert valley.books("balancing_revenue") == approx([0, -3 * 20 / 4, 0])
    assert valley.books("imbalance_mw") == approx([0] * 3, abs=1e-6)


def test_an_order_takes_the_place_of_a_recorded_call_in_its_own_steps():
    valley = Valley(share=0.5)
    valley.send(entry(6))
    valley.run(4)
    assert valley.books("injected_mw") == approx([3.5, 8, 3.5, 6])
    assert valley.books("balancing_revenue") == approx([0, 120, 0, 60])
    assert valley.books("imbalance_mw") == approx([0] * 4, abs=1e-6)


def test_an_order_beyond_what_is_sold_is_delivered_with_a_warning():
    valley = Valley(up_mw=0)
    valley.send(document(6))
    assert valley.alarms()["activation_unusual"][1].endswith("00:15 to 00:30, is beyond the reserve that is sold")
    valley.run(3)
    assert valley.answers() == [(True, "")] and valley.books("injected_mw") == approx([3.5, 8, 3.5])


def test_an_order_beyond_the_assets_is_unavailable_and_its_rest_is_imbalance():
    """7 MW are qualified, and the ramped mean of 12 MW is 10."""
    valley = Valley()
    valley.send(document(12))
    assert valley.answers() == [(False, "only 7.0 MW of 12 can be given from 00:15")]
    assert valley.alarms()["activation_undeliverable"][0] == "critical"
    valley.run(3)
    assert valley.books("imbalance_mw") == approx([0, -3, 0], abs=1e-6) and not valley.alarms()


def test_a_plant_on_manual_cannot_answer():
    valley = Valley()
    valley.send(valley.h.action(ManualSet, FIRST, plant="upper", turbine_m3s=30, expires_at=at(120)), document(6))
    assert valley.answers() == [(False, "only 0.0 MW of 6 can be given from 00:15")]


def test_an_outage_during_an_order_is_a_critical_alarm():
    valley = Valley()
    valley.send(document(6, 15, 45))
    valley.run(1)
    assert not valley.alarms()
    valley.run(1, available_share={"upper": [0.4] * 148})
    assert valley.alarms()["activation_undeliverable"] == (
        "critical",
        "The order for 6 MW of mFRR up, 00:15 to 00:45, cannot be delivered: only 4.0 MW of 6 can be given from 00:30",
    )


def test_a_late_order_is_delivered_from_then_on_and_the_rest_is_imbalance():
    """It comes at 00:17. By 00:30 the ramp has given 68.5 of the 125 MW min that are due for each 10 MW."""
    valley = Valley()
    valley.run(1)
    valley.send(document(6, known=17))
    assert "came at 00:17, too late" in valley.alarms()["activation_unusual"][1]
    valley.run(2)
    assert valley.books("imbalance_mw") == approx([-0.5, 0.6 * (68.5 - 125) / 15, 0], abs=1e-6)


def test_an_order_that_comes_after_its_end_is_unavailable():
    valley = Valley()
    valley.run(3)
    valley.send(document(6, known=46))
    assert valley.answers() == [(False, "it came after its end")] and "activation_undeliverable" in valley.alarms()
    assert valley.books("imbalance_mw") == approx([-0.5, -5, -0.5])


def test_an_order_that_is_withdrawn_in_time_moves_nothing():
    valley = Valley()
    valley.send(document(6), document(0, revision=2, known=9))
    valley.run(3)
    assert (valley.books("injected_mw"), valley.books("balancing_revenue")) == (approx([3] * 3), [0] * 3)


def test_nordic_energy_bids_go_out_hours_ahead_and_the_price_at_the_gate_counts():
    valley = Valley(controller="schedule")
    bids = valley.newest(Setpoint)[0].energy_bids
    assert [(bid.time, bid.mw, bid.price) for bid in bids] == [(at(15 * k), 6, 50) for k in range(4, 13)]
    valley = Valley()
    for step in range(FIRST + 1, FIRST + 7):
        dearer = valley.h.future(step, 148, 30, price=50 * (step - FIRST + 1))
        valley.send(
            valley.h.telemetry(step - 1, flow=30), valley.h.outlook(step).model_copy(update={"expected": dearer})
        )
    setpoints = valley.newest(Setpoint)
    sent = [(each.time, bid.price) for each in setpoints for bid in each.energy_bids if bid.time == at(90)]
    (first_at, first), _, (last_at, last) = sent
    assert (first_at, last_at + timedelta(minutes=15), last) == (at(0), at(90 - 45), approx(3 * first, abs=0.03))
    assert setpoints[6].duties["mfrr_up"].energy_price == last
