"""A limit, an outage or an amendment says what it does to sales, bids and ponds, before and after it is made."""

from types import SimpleNamespace

from pytest import approx

from forebay.delivery.programme import CheckError, Programme
from forebay.events import Amended, BidOutlook, Plan
from forebay_api.deliverability import prospect_of
from forebay_api.desk import PortfolioDesk
from tests.console import rooms
from tests.console.rooms import ENERGY, MARKUP, PORTFOLIO, TODAY, TOMORROW, answer, refusal
from tests.console.test_bid_desk import bid, flat, post
from tests.stack.running import eventually

EVENING = {"start": f"{TODAY}T18:00", "end": f"{TODAY}T20:00"}
MORNING = {"start": f"{TOMORROW}T08:00", "end": f"{TOMORROW}T09:00"}
STOPPED = {"plant": "upper", "limit": "flow_max_m3s", "value": 0}
SHORT = "Sold energy that cannot be delivered"


def sell_in_the_evening(room, mw):
    answer(room.operator.put(f"{PORTFOLIO}/auctions/{TODAY}/fcr/trades", json={"sold_mw": [0] * 6}))
    volumes = [0] * 18 + [mw] * 2 + [0] * 4
    answer(room.operator.put(f"{PORTFOLIO}/auctions/{TODAY}/energy/trades", json={"sold_mw": volumes}))


def preview(room, route, form, **query):
    return answer(room.operator.post(f"{PORTFOLIO}/{route}/preview", json=form, params=query))


def audited(room):
    changes = answer(room.viewer.get(f"{PORTFOLIO}/audit"))[0]["changes"]
    return {each["name"]: (each["before"], each["after"]) for each in changes}


def short_mwh(lacks):
    return sum(lack["mwh"] for lack in lacks if lack["of"] == "short")


def test_each_change_says_what_it_takes_from_sales_and_the_audit_trail_keeps_it(room, monkeypatch):
    sell_in_the_evening(room, 14)
    words = "8.0 MWh, up to 4 MW from 2025-03-25 18:00 CET to 2025-03-25 20:00 CET"
    found = preview(room, "limits", STOPPED | EVENING)
    assert (found["before"], found["warnings"]) == ([], [f"{SHORT}: {words}."])
    assert [(each["market"], each["effect"]) for each in found["bids"]] == [("energy", "redrafted")]
    assert preview(room, "limits", STOPPED | EVENING | {"value": 40})["warnings"] == []
    assert "would change nothing" in refusal(
        room.operator.post(f"{PORTFOLIO}/limits/preview", json=STOPPED | EVENING | {"value": 400}), 422
    )
    drawn_down = {"plant": "upper", "limit": "level_max_m", "value": 100.01, "end": EVENING["end"]}
    assert "upper would have to spill about" in preview(room, "limits", drawn_down)["warnings"][-1]

    halved = [{"path": ["plants", name, "power_max_mw"], "value": 5} for name in ("upper", MARKUP)]
    difference = answer(room.administrator.post(f"{PORTFOLIO}/amendments/check", json={"settings": halved}))
    assert f"{SHORT}: {words}." in difference["notes"]
    assert room.read(Amended) == []

    outage = {"plant": "upper", **EVENING}
    assert short_mwh(preview(room, "outages", outage)["after"]) == approx(8)
    name = answer(room.operator.post(f"{PORTFOLIO}/outages", json=outage), 201)["outage"]
    assert audited(room)[SHORT] == ("none", words)
    eased = preview(room, "outages", outage | {"unavailable_share": 0.7}, replaces=name)
    assert (short_mwh(eased["before"]), short_mwh(eased["after"]), eased["warnings"]) == (approx(8), approx(2), [])
    answer(room.operator.delete(f"{PORTFOLIO}/outages/{name}"))
    assert audited(room)[SHORT] == (words, "none")
    answer(room.operator.post(f"{PORTFOLIO}/limits", json=STOPPED | EVENING), 201)
    assert audited(room)[SHORT] == ("none", words)

    def fail(_):
        raise CheckError("out of time")

    monkeypatch.setattr(Programme, "solve", fail)
    assert "cannot be checked: out of time" in preview(room, "outages", outage)["warnings"][0]
    answer(room.operator.post(f"{PORTFOLIO}/outages", json=outage), 201)
    assert audited(room)["sold positions"] == (None, "not checked: out of time")


def test_the_desk_counts_a_dated_limit_and_tells_whoever_approves_or_exports_the_bid(room):
    flat(room, 14, [8])
    answer(post(room, "approval"), 201)
    assert "UNDELIVERABLE" not in room.viewer.get(f"{ENERGY}/bid.csv").headers["Content-Disposition"]
    [effect] = preview(room, "limits", STOPPED | MORNING)["bids"]
    assert (effect["effect"], effect["revision"]) == ("fails", bid(room)["standing"])

    answer(room.operator.post(f"{PORTFOLIO}/limits", json=STOPPED | EVENING | {"value": 90}), 201)
    assert not bid(room)["predates_amendment"]
    answer(room.operator.post(f"{PORTFOLIO}/limits", json=STOPPED | MORNING), 201)
    shown = bid(room)
    assert shown["predates_amendment"] and shown["shortfalls"] == effect["shortfalls"]
    assert [(each["offered"], each["possible"]) for each in shown["shortfalls"]] == [(14, 10)]
    for document in ("bid.csv", "document.xml"):
        headers = room.viewer.get(f"{ENERGY}/{document}").headers
        assert "UNDELIVERABLE" in headers["Content-Disposition"]
        assert headers["Forebay-Delivery-Check"] == "fails: it offers 14 MW where 10 is possible"

    flat(room, 12, [8])
    assert not bid(room)["predates_amendment"]
    answer(post(room, "approval", accept_shortfalls=True), 201)
    assert [each["revision"] for each in bid(room)["revisions"] if each["overruled"]] == [bid(room)["standing"]]
    assert "overruling the delivery check" in answer(room.viewer.get(f"{PORTFOLIO}/audit"))[0]["what"]


def test_an_approved_bid_that_a_limit_overtakes_shows_what_was_cut_back(state, case):
    with rooms.room(state, case, speed=0.1) as room:
        flat(room, 14, [8])
        answer(post(room, "approval"), 201)
        answer(room.operator.post(f"{PORTFOLIO}/limits", json=STOPPED | MORNING), 201)
    with rooms.room(state, case, speed=10_000) as room:
        shown = eventually(lambda: (found := bid(room))["cut_back"] and found)
        assert [(each["of"], each["offered"], each["possible"]) for each in shown["cut_back"]] == [("power", 14, 10)]
        assert shown["revisions"][-1]["is_cut_back"]
        trail = answer(room.viewer.get(f"{PORTFOLIO}/audit", params={"automatic": True}))
        assert "14 MW where 10 is possible" in [change["after"] for entry in trail for change in entry["changes"]]


def test_a_pond_whose_sensor_is_distrusted_is_at_the_level_of_the_plan(room, monkeypatch):
    desk = PortfolioDesk(room.live, room.backend.history)
    outlook, planned_m = desk.latest(BidOutlook)[0], desk.newest(Plan).plants["upper"].level_m[0]
    assert prospect_of(desk, desk.run, outlook).stocks.level_m["upper"] != planned_m
    stuck = SimpleNamespace(code="sensor_level", about="upper", active=True)
    monkeypatch.setattr(desk.alarms, "newest", lambda: [stuck])
    assert prospect_of(desk, desk.run, outlook).stocks.level_m["upper"] == planned_m
