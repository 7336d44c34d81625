"""What a dispatcher sees before and after an order, and across a fleet."""

import sys
from datetime import timedelta
from urllib.parse import quote

import pytest
import yaml

from forebay.events import Plan, Position, Setpoint, Telemetry
from forebay.events.operation import BatteryOrder, BatteryPlan
from forebay.portfolio import MarketRules
from forebay_api.penalties import shown_plan, shown_setpoint
from forebay_api.replays import queue
from tests.assets.fleet import battery
from tests.console import rooms
from tests.console.rooms import MARKUP, PORTFOLIO, answer, refusal
from tests.stack.running import eventually

WIND = {"name": "wind", "capacity_mw": 8}
MANUAL = f"{PORTFOLIO}/plants/upper/manual"


def test_the_preview_of_a_manual_order_is_what_the_pond_then_does(state, case):
    order = {"turbine_m3s": 100, "expires_at": "2025-03-25T23:00"}
    with rooms.room(state, case, speed=0.1) as room:
        preview = answer(room.viewer.get(f"{MANUAL}/preview", params=order))
        assert preview["empty_at"] and not preview["spills_at"] and len(preview["level_m"]) == 48
        still = answer(room.viewer.get(f"{MANUAL}/preview", params=order | {"turbine_m3s": 0}))
        assert still["spills_at"] and not still["empty_at"]
        answer(room.operator.put(MANUAL, json=order))
        shown = answer(room.viewer.get(f"{PORTFOLIO}/state"))["setpoint"]["plants"]["upper"]
        assert shown["manual"] and shown["generate_above"] is shown["water_value_per_m3"] is None
        plants = answer(room.viewer.get(f"{PORTFOLIO}/plan"))["plants"]
        assert all(abs(price) < 20_000 for own in plants.values() for price in own["generate_above"])
    with rooms.room(state, case, speed=10_000) as room:
        measured = eventually(lambda: (found := room.read(Telemetry)[44:48])[3:] and found)
        assert [each.plants["upper"].level_m for each in measured] == pytest.approx(preview["level_m"][:4], abs=0.02)


def test_the_preview_of_a_manual_order_keeps_to_a_flow_limit_and_names_the_limits_in_its_way(room):
    def preview(flow_m3s):
        order = {"turbine_m3s": flow_m3s, "expires_at": "2025-03-25T17:00"}
        found = answer(room.viewer.get(f"{MANUAL}/preview", params=order))
        return found["level_m"], [(each["limit"], each["value"]) for each in found["conflicts"]]

    (drained_m, none), (held_m, _) = preview(100), preview(0)
    top_m = round((held_m[0] + held_m[-1]) / 2, 3)
    for kind, value in (("flow_max_m3s", 12), ("flow_min_m3s", 5), ("level_max_m", top_m)):
        limit = {"plant": "upper", "limit": kind, "value": value, "end": "2025-03-26T00:00"}
        answer(room.operator.post(f"{PORTFOLIO}/limits", json=limit), 201)
    capped_m, conflicts = preview(100)
    assert none == [] and conflicts[0] == ("flow_max_m3s", 12) and capped_m[-1] > drained_m[-1] + 0.1
    assert preview(0)[1] == [("flow_min_m3s", 5), ("level_max_m", top_m)]


def test_a_price_that_has_not_come_is_not_shown_as_zero(room):
    [position] = [each for each in room.read(Position) if (each.market, each.day) == ("energy", rooms.TODAY)]
    lacking = {"prices": [0.0, *position.prices[1:]], "unpriced": [0], "revision": position.revision + 1}
    room.backend.history.write([position.model_copy(update=lacking)])
    assert answer(room.viewer.get(f"{PORTFOLIO}/days/{rooms.TODAY}"))["price"][:2] == [None, position.prices[1]]


@pytest.mark.parametrize(("price", "is_shown"), [(732.0, True), (2e6, False)])
def test_a_batterys_penalty_is_not_shown_as_a_price(price, is_shown):
    order = BatteryOrder(power_mw=0, discharge_above=price)
    own = BatteryPlan(energy_mwh=[0], power_mw=[0], fcr_mw=[0], discharge_above=[price])
    setpoint = shown_setpoint(MarketRules(), Setpoint.model_construct(plants={}, batteries={"yard": order}))
    plan = shown_plan(MarketRules(), Plan.model_construct(plants={}, batteries={"yard": own}, marginal_price=None))
    shown = setpoint.batteries["yard"].discharge_above, plan.batteries["yard"].discharge_above
    assert shown == ((price, [price]) if is_shown else (None, []))


def test_an_outage_that_is_ended_now_stays_on_record(room):
    def declare(**times):
        return answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper", **times}), 201)["outage"]

    begun, coming = declare(start="2025-03-25T10:00"), declare(start="2052-01-01T00:00")
    assert "not under way" in refusal(room.operator.post(f"{PORTFOLIO}/outages/{coming}/end"), 409)
    ended = answer(room.operator.post(f"{PORTFOLIO}/outages/{begun}/end"), 201)
    assert (ended["end"], ended["unavailable_share"]) == (ended["time"], 1)
    assert len(answer(room.viewer.get(f"{PORTFOLIO}/outages"))) == 2
    assert max(answer(room.viewer.get(f"{PORTFOLIO}/plan"))["plants"]["upper"]["turbine_m3s"]) > 0


def test_a_failed_replay_names_no_source_file():
    script = "import sys; sys.stderr.write('/a/b.py:7: UserWarning: odd\\n  warn()\\nno price'); sys.exit(2)"
    assert queue.refusal_of(queue.start([sys.executable, "-c", script]), 60, None) == "no price"


def test_the_fleet_lists_the_worst_first_and_is_searched(tmp_path):
    cases = [rooms.write_case(tmp_path / name, name=name) for name in ("Aare", "Birs")]
    start = rooms.BEFORE_THE_GATE - timedelta(hours=11)
    with rooms.room(tmp_path / "state", *cases, speed=0.1, start=start) as room:

        def names(query=""):
            return [line["name"] for line in answer(room.viewer.get(f"/api/v1/fleet?{query}"))["portfolios"]]

        assert names() == ["Aare", "Birs"]
        birs = "/api/v1/portfolios/Birs"
        answer(room.operator.put(f"{birs}/auctions/{rooms.TODAY}/fcr/trades", json={"sold_mw": [2] * 6}))
        answer(room.operator.post(f"{birs}/outages", json={"plant": "upper"}), 201)
        assert names() == names(f"search={quote(MARKUP[:4])}") == ["Birs", "Aare"]
        assert (names("search=AAR"), names("limit=1"), names("search=Reuss")) == (["Aare"], ["Birs"], [])
        answer(room.operator.put(f"{birs}/auctions/{rooms.TODAY}/energy/trades", json={"sold_mw": [18] * 24}))
        listed = answer(room.viewer.get("/api/v1/portfolios"))
        assert [each["unacknowledged_critical"] for each in listed] == [0, 1]


def test_a_wind_farm_that_is_out_leaves_the_bid_and_the_plan_and_is_held_at_nothing(tmp_path):
    case, spec = rooms.write_case(tmp_path / "case"), tmp_path / "case/portfolio.yaml"
    spec.write_text(yaml.safe_dump(yaml.safe_load(spec.read_text()) | {"renewables": [WIND]}))
    times = [line.split(",")[0] for line in (case / "series/inflow.upper.csv").read_text().splitlines()[1:]]
    (case / "series/output.wind.csv").write_text("time,value\n" + "".join(f"{time},6\n" for time in times))
    with rooms.room(tmp_path / "state", case, speed=0.1, start=rooms.BEFORE_THE_GATE) as room:

        def seen():
            limits = answer(room.viewer.get(f"{PORTFOLIO}/state"))["setpoint"]["renewable_limit_mw"]
            planned_mw = max(answer(room.viewer.get(f"{PORTFOLIO}/plan"))["renewable_mw"])
            return limits.get("wind"), planned_mw, answer(room.viewer.get(rooms.ENERGY))["expected"]["volume"]

        whole_mwh = seen()[2]
        outage = answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "wind"}), 201)["outage"]
        limit_mw, planned_mw, left_mwh = seen()
        # Tomorrow loses its 24 hours of wind, and the water that stands in for up to 13 hours of today's.
        assert (limit_mw, planned_mw) == (0, 0) and 6 * 24 - 12 < whole_mwh - left_mwh < 6 * (24 + 13)
        answer(room.operator.put(f"{PORTFOLIO}/outages/{outage}", json={"plant": "wind", "unavailable_share": 0.75}))
        assert seen()[:2] == pytest.approx((2, 2))
        answer(room.operator.delete(f"{PORTFOLIO}/outages/{outage}"))
        assert seen()[1:] == pytest.approx((6, whole_mwh), rel=0.02)


def test_a_battery_that_is_out_leaves_the_plan_and_the_bid(tmp_path):
    case, spec = rooms.write_case(tmp_path / "case"), tmp_path / "case/portfolio.yaml"
    spec.write_text(yaml.safe_dump(yaml.safe_load(spec.read_text()) | {"batteries": [battery()]}))
    with rooms.room(tmp_path / "state", case, speed=0.1, start=rooms.BEFORE_THE_GATE) as room:

        def seen():
            order = answer(room.viewer.get(f"{PORTFOLIO}/state"))["setpoint"]["batteries"]["cell"]
            planned_mw = answer(room.viewer.get(f"{PORTFOLIO}/plan"))["batteries"]["cell"]["power_mw"]
            buys = any(each["points"][0][1] < 0 for each in answer(room.viewer.get(rooms.ENERGY))["products"])
            return order["available_share"], max(map(abs, planned_mw)) > 0, buys

        outage = answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "cell"}), 201)["outage"]
        assert seen() == (0, False, False)
        answer(room.operator.delete(f"{PORTFOLIO}/outages/{outage}"))
        assert seen() == (1, True, True)
