import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from forebay.events import Setpoint, Telemetry
from forebay.events.lookback import KeptPlan, Samples
from forebay_api.trends import reading
from tests.console.rooms import PORTFOLIO, TODAY, answer, refusal

MORNING = {"from": "2025-03-25T00:00", "to": "2025-03-25T11:00"}


def trends(room, *signals, **query):
    return answer(room.viewer.get(f"{PORTFOLIO}/trends", params={"signal": signals, **MORNING, **query}))


def test_a_trend_has_what_was_measured_and_ordered_and_its_limits(room):
    flow, level, price = trends(room, "turbine_m3s.upper", "level_m.upper", "price")["trends"]
    assert flow["measured"] == approx([each.plants["upper"].turbine_m3s for each in room.read(Telemetry)])
    assert flow["ordered"] == approx([each.plants["upper"].turbine_m3s for each in room.read(Setpoint)[:44]])
    assert (set(level["lower_limit"]), set(level["upper_limit"]), set(flow["upper_limit"])) == ({100}, {102}, {100})
    assert price["measured"] == approx(answer(room.viewer.get(f"{PORTFOLIO}/days/{TODAY}"))["price"][:44])
    export = room.viewer.get(f"{PORTFOLIO}/trends.csv", params={"signal": "level_m.upper", **MORNING})
    rows = list(csv.DictReader(io.StringIO(export.text)))
    assert (rows[4]["time"], float(rows[4]["level_m.upper measured"])) == ("2025-03-25T00:00:00Z", level["measured"][4])


def test_every_signal_can_be_read_and_a_bad_request_is_named(room):
    for signal in answer(room.viewer.get(f"{PORTFOLIO}/signals")):
        assert any(value is not None for value in trends(room, signal["name"])["trends"][0]["measured"]), signal
    assert "no signal" in refusal(room.viewer.get(f"{PORTFOLIO}/trends?signal=level_m.lower"), 404)
    assert "runs forward" in refusal(room.viewer.get(f"{PORTFOLIO}/trends?signal=price&from=2026-01-01T00:00"), 422)


def test_the_forecast_is_the_one_that_stood_at_the_time(room):
    found = trends(room, "inflow.upper", "turbine_m3s.upper", as_of="2025-03-25T06:40")
    [kept] = [plan for plan in room.read(KeptPlan) if plan.purpose == "control" and plan.time.hour == 5]
    inflow, flow = (trend["forecast"] for trend in found["trends"])
    assert found["forecast_at"] == "2025-03-25T05:00:00Z" and inflow[:24] == flow[:24] == [None] * 24
    assert inflow[24:] == approx(kept.forecasts["inflow.upper"][:20], abs=1e-6)
    assert flow[24] == approx(kept.plants["upper"].turbine_m3s[0], abs=1e-6)


def test_a_long_span_is_thinned_and_keeps_its_extremes(room):
    [exact] = trends(room, "power_mw.upper")["trends"]
    year = trends(room, "power_mw.upper", **{"from": "2024-03-25T11:00"})
    [thinned], known = year["trends"], lambda values: [value for value in values if value is not None]
    assert len(thinned["measured"]) <= reading.MOST_POINTS and year["interval_steps"] == 44
    assert max(known(thinned["highest"])) == max(exact["measured"]) > max(known(thinned["measured"]))
    assert min(known(thinned["lowest"])) == min(exact["measured"])


@pytest.mark.parametrize(("since", "shown"), [("2025-03-25T10:00", True), ("2025-03-25T04:00", False)])
def test_the_links_own_readings_show_in_a_short_span_with_every_spike(room, since, shown):
    started, first = room.live.started, datetime(2025, 3, 25, 9, tzinfo=UTC)
    for minute in range(60):
        levels = [107.0 if (minute, second) == (17, 31) else None if minute == 40 else 101.0 for second in range(60)]
        time = first + timedelta(minutes=minute)
        stamp = {"run": started.run, "portfolio": started.portfolio, "time": time, "known_at": time}
        room.backend.history.write([Samples(**stamp, seconds=range(60), values={"upper": {"level_m": levels}})])
    samples = trends(room, "level_m.upper", **{"from": since})["trends"][0]["samples"]
    assert bool(samples) == shown
    if shown:
        assert samples["time_s"][samples["values"].index(107)] == first.timestamp() + 17 * 60 + 31
        assert None in samples["values"] and len(samples["values"]) <= 2 * reading.MOST_POINTS


def test_a_limit_is_drawn_for_the_time_in_which_it_holds(room):
    limit = {
        "plant": "upper",
        "limit": "flow_max_m3s",
        "value": 60,
        "start": "2025-03-25T12:00",
        "end": "2025-03-25T13:00",
    }
    answer(room.operator.post(f"{PORTFOLIO}/limits", json=limit), 201)
    [flow] = trends(room, "turbine_m3s.upper", **{"from": "2025-03-25T11:00", "to": "2025-03-25T14:00"})["trends"]
    assert flow["upper_limit"] == [100] * 4 + [60] * 4 + [100] * 4


def test_the_overview_has_the_links_last_reading_while_it_is_recent(room):
    def shown(minutes_ago):
        started, time = room.live.started, room.live.clock().now - timedelta(minutes=minutes_ago)
        stamp = {"run": started.run, "portfolio": started.portfolio, "time": time, "known_at": time}
        room.backend.history.write([Samples(**stamp, seconds=[0, 5], values={"upper": {"level_m": [101.2, 101.3]}})])
        return answer(room.viewer.get(f"{PORTFOLIO}/state"))["readings"]

    assert shown(6) is None
    assert shown(1)["values"] == {"upper": {"level_m": 101.3}}
