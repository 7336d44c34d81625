import csv
import io
from decimal import Decimal
from urllib.parse import quote

import pytest
from lxml import etree

from forebay.events import Settled
from forebay_api.downloads import csv_download
from tests.console import rooms
from tests.console.rooms import ENERGY, MARKUP, NAME, PORTFOLIO, TODAY, TOMORROW, answer, refusal
from tests.stack.running import eventually

EIGHT = "2025-03-26T08:00"


def edit(room, points, start=EIGHT, revision=0):
    body = {"revision": revision, "curves": [{"start": start, "points": points}]}
    return room.operator.post(f"{ENERGY}/edits", json=body)


def state_of(room):
    return answer(room.viewer.get(f"{PORTFOLIO}/state"))


def table(response):
    assert response.status_code == 200, response.text
    return list(csv.DictReader(io.StringIO(response.text)))


def test_an_edited_and_approved_bid_survives_a_restart_and_is_what_clears(state, case):
    with rooms.room(state, case, speed=0.1) as room:
        answer(edit(room, [[-500, 3.3], [4000, 3.3]]), 201)
        assert "review revision 1" in refusal(room.operator.post(f"{ENERGY}/approval", json={"revision": 0}), 409)
        answer(room.operator.post(f"{ENERGY}/approval", json={"revision": 1}), 201)
        answer(edit(room, [[-500, 9], [4000, 9]], revision=2), 201)
        assert answer(room.viewer.get(ENERGY))["status"] == "edited"
    with rooms.room(state, case, speed=10_000) as room:
        auction = eventually(lambda: (found := answer(room.viewer.get(ENERGY)))["status"] == "cleared" and found)
        assert (auction["revision"], auction["products"][8]["sold_mw"]) == (2, 3.3)
        assert {r["mw"] for r in table(room.viewer.get(f"{ENERGY}/bid.csv")) if "T07:00" in r["start"]} == {"3.3"}
        trail = answer(room.viewer.get(f"{PORTFOLIO}/audit"))
        assert [entry["kind"] for entry in trail] == ["bid_edited", "bid_approved", "bid_edited"]
        assert (trail[0]["by"], trail[0]["time"][:16]) == ("operator-script", "2025-03-25T10:05")


def test_a_bad_edit_is_refused_at_once_with_its_reason(room):
    for reason, points, start in [
        ("must not fall", [[-500, 5], [4000, 4]], EIGHT),
        ("from the floor", [[0, 5], [4000, 5]], EIGHT),
        ("off the ticks", [[-500, 5.05], [4000, 5.05]], EIGHT),
        ("0 to 20 MW", [[-500, 5], [4000, 21]], EIGHT),
        ("0 to 20 MW", [[-500, -1], [4000, 5]], EIGHT),
        ("starts no product", [[-500, 5], [4000, 5]], "2025-03-26T08:30"),
    ]:
        assert reason in refusal(edit(room, points, start), 422)
    auctions = f"{PORTFOLIO}/auctions"
    late = room.operator.post(f"{auctions}/{TOMORROW}/fcr/approval", json={"revision": 1})
    assert "closed at 2025-03-25 08:00 CET" in refusal(late, 409)
    assert "no draft yet" in refusal(
        room.operator.post(f"{auctions}/2025-03-27/fcr/approval", json={"revision": 0}), 409
    )
    assert answer(room.viewer.get(f"{PORTFOLIO}/audit")) == []


def test_confirmed_trades_replace_the_position_and_are_settled_again(room):
    trades = f"{PORTFOLIO}/auctions/{TODAY}/energy/trades"
    assert "24 products" in refusal(room.operator.put(trades, json={"sold_mw": [1] * 23}), 422)
    assert "before the gate" in refusal(room.operator.put(f"{ENERGY}/trades", json={"sold_mw": [1] * 24}), 409)
    answer(room.operator.put(trades, json={"sold_mw": [7] * 24}))
    day = answer(room.viewer.get(f"{PORTFOLIO}/days/{TODAY}"))
    assert day["sold_mw"] == [7] * 96 and day["injected_mw"].index(None) == 44
    money = state_of(room)["money_today"]
    assert float(money["lines"]["energy"]) == pytest.approx(sum(day["price"][:44]) * 7 / 4, abs=0.006)
    assert Decimal(money["total"]) == sum(map(Decimal, money["lines"].values()))


def test_an_outage_changes_the_plan_until_it_is_withdrawn(room):
    def largest_flow():
        return max(answer(room.viewer.get(f"{PORTFOLIO}/plan"))["plants"]["upper"]["turbine_m3s"])

    assert largest_flow() > 60
    outage = answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper", "unavailable_share": 0.8}), 201)
    assert largest_flow() == pytest.approx(20)
    url = f"{PORTFOLIO}/outages/{outage['outage']}"
    changed = answer(room.operator.put(url, json={"plant": "upper", "unavailable_share": 0.5, "end": EIGHT}))
    assert (changed["start"], changed["end"]) == (outage["start"], "2025-03-26T07:00:00Z")
    assert largest_flow() == pytest.approx(50) and len(answer(room.viewer.get(f"{PORTFOLIO}/outages"))) == 1
    answer(room.operator.delete(url))
    assert largest_flow() > 60 and answer(room.viewer.get(f"{PORTFOLIO}/outages")) == []


def test_an_outage_redrafts_a_bid_that_nobody_has_touched(room):
    before = answer(room.viewer.get(ENERGY))
    answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper", "unavailable_share": 1}), 201)
    auction = answer(room.viewer.get(ENERGY))
    assert not auction["predates_outage"]
    assert auction["revision"] == 1
    peaks = [max(product["expected_mw"] for product in bid["products"]) for bid in (before, auction)]
    assert peaks[0] - peaks[1] == pytest.approx(10, abs=2)


def test_an_edited_bid_is_flagged_by_a_later_outage_on_its_day_until_it_is_revised(room):
    answer(edit(room, [[-500, 1], [4000, 1]], "2025-03-26T00:00"), 201)
    for end, flagged in (("2025-03-26T00:00", False), ("2025-03-26T00:15", True)):
        answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper", "end": end}), 201)
        assert [auction["predates_outage"] for auction in state_of(room)["auctions"]] == [False, flagged]
    answer(edit(room, [[-500, 0], [4000, 0]], "2025-03-26T00:00", revision=1), 201)
    assert not answer(room.viewer.get(ENERGY))["predates_outage"]


def test_outage_times_are_local_and_must_exist(room):
    def declare(**times):
        return room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper", **times})

    assert "the clocks skip it" in refusal(declare(start="2025-03-30T02:30"), 422)
    assert "must end after" in refusal(declare(start=EIGHT, end=EIGHT), 422)
    assert "already over" in refusal(declare(start="2025-03-25T08:00", end="2025-03-25T09:00"), 422)
    repeated = answer(declare(start="2025-10-26T02:30", end="2025-10-26T02:30"), 201)
    assert (repeated["start"], repeated["end"]) == ("2025-10-26T00:30:00Z", "2025-10-26T01:30:00Z")


def test_a_plant_on_manual_holds_its_flow_until_the_expiry(state, case):
    url, order = f"{PORTFOLIO}/plants/{quote(MARKUP)}/manual", {"turbine_m3s": 42, "expires_at": "2025-03-25T11:30"}
    with rooms.room(state, case, speed=0.1) as room:
        assert "0 to 100 m³/s" in refusal(room.operator.put(url, json=order | {"turbine_m3s": 101}), 422)
        assert "24 hours" in refusal(room.operator.put(url, json=order | {"expires_at": "2025-03-27T00:00"}), 422)
        assert "not on manual" in refusal(room.operator.delete(url), 409)
        answer(room.operator.put(url, json=order))
        answer(room.operator.delete(url))
        assert not state_of(room)["setpoint"]["plants"][MARKUP]["manual"]
        answer(room.operator.put(url, json=order))
        assert state_of(room)["setpoint"]["plants"][MARKUP]["turbine_m3s"] == pytest.approx(42)
    with rooms.room(state, case, speed=10_000) as room:
        later = eventually(lambda: (now := state_of(room))["setpoint"]["time"] >= "2025-03-25T10:30" and now)
        assert later["manual"] == [] and not later["setpoint"]["plants"][MARKUP]["manual"]


def test_an_alarm_is_acknowledged_once_and_stays_in_the_journal_when_it_clears(room):
    # So little energy is sold that the lower plant can deliver it alone: only the reserve is lost.
    answer(room.operator.put(f"{PORTFOLIO}/auctions/{TODAY}/energy/trades", json={"sold_mw": [1] * 24}))
    outage = answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper"}), 201)
    answer(room.operator.put(f"{PORTFOLIO}/auctions/{TODAY}/fcr/trades", json={"sold_mw": [2] * 6}))
    [alarm] = state_of(room)["alarms"]
    assert alarm["code"] == "fcr_shortfall"
    assert answer(room.viewer.get("/api/v1/portfolios"))[0]["unacknowledged_alarms"] == 1
    url = f"{PORTFOLIO}/alarms/acknowledgements"
    answer(room.operator.post(url, json={"alarm": alarm["id"]}), 201)
    assert "already" in refusal(room.operator.post(url, json={"alarm": alarm["id"]}), 409)
    answer(room.operator.delete(f"{PORTFOLIO}/outages/{outage['outage']}"))
    [cleared] = answer(room.viewer.get(f"{PORTFOLIO}/alarms"))
    assert cleared["cleared_at"] and cleared["acknowledged_by"] == "operator-script" and not state_of(room)["alarms"]
    what = answer(room.viewer.get(f"{PORTFOLIO}/audit"))[1]["what"]
    assert what.startswith("Acknowledged the alarm of 2025-03-25 11:0") and what.endswith(alarm["message"])


def test_bids_export_as_documents_of_the_right_kind(room):
    for market, root in (("energy", "Schedule_MarketDocument"), ("fcr", "ReserveBid_MarketDocument")):
        response = room.viewer.get(f"{PORTFOLIO}/auctions/{TOMORROW}/{market}/document.xml")
        assert etree.QName(etree.fromstring(response.content)).localname == root
        assert "<" not in response.headers["content-disposition"]


def test_a_training_ends_with_its_case_and_its_statements_add_up(tmp_path):
    case = rooms.write_case(tmp_path / "case", last_day=TODAY)
    with rooms.room(tmp_path / "state", case, speed=10_000, start=rooms.BEFORE_THE_GATE.replace(hour=23)) as room:
        eventually(lambda: room.live.clock().phase == "ended")
        [day], [month] = (table(room.viewer.get(f"{PORTFOLIO}/statements.csv?span={s}")) for s in ("day", "month"))
        steps = table(room.viewer.get(f"{PORTFOLIO}/days/{TODAY}/settlement.csv"))
        assert len(steps) == len(room.read(Settled)) == 96
        earned = sum(float(value) for row in steps for column, value in row.items() if column.endswith("_revenue"))
        assert float(day["total"]) == float(month["total"]) == pytest.approx(earned, abs=0.02)
        assert day["portfolio"] == f"'{NAME}"
        assert "'ended'" in refusal(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": "upper"}), 409)


def test_a_formula_in_a_comment_stays_text_in_the_export(room):
    answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": MARKUP, "comment": '=SUM(A1),"x"'}), 201)
    [row] = table(room.viewer.get(f"{PORTFOLIO}/audit.csv"))
    assert row["comment"] == '\'=SUM(A1),"x"' and MARKUP in row["what"]


@pytest.mark.parametrize(
    ("cell", "written"),
    [("-1.5e-3", "-1.5e-3"), (Decimal("-2.10"), "-2.10"), ("-1+2", "'-1+2"), (" @x", "' @x"), ("a;=b", "a;'=b")],
)
def test_numbers_stay_numbers_in_an_export_and_nothing_else_computes(cell, written):
    assert next(csv.reader([csv_download("a.csv", [[cell]]).body.decode()])) == [written]
