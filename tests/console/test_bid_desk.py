"""Edits, reversions, redrafts and approvals, through the API and the real bidding service."""

import pytest
from pytest import approx

from tests.console import rooms
from tests.console.rooms import ENERGY, MARKUP, PORTFOLIO, TODAY, TOMORROW, answer, client_of, refusal
from tests.stack.running import eventually


def bid(room, **query):
    return answer(room.viewer.get(ENERGY, params=query))


def post(room, route, client=None, **body):
    return (client or room.operator).post(f"{ENERGY}/{route}", json={"revision": bid(room)["revision"], **body})


def flat(room, mw, hours=range(24)):
    curves = [{"start": f"2025-03-26T{hour:02}:00", "points": [[-500, mw], [4000, mw]]} for hour in hours]
    return answer(post(room, "edits", curves=curves), 201)


def lose(room, *plants):
    for plant in plants:
        answer(room.operator.post(f"{PORTFOLIO}/outages", json={"plant": plant}), 201)


def bid_alarms(room):
    alarms = answer(room.viewer.get(f"{PORTFOLIO}/state"))["alarms"]
    return [alarm["code"] for alarm in alarms if alarm["service"] == "bidding" and not alarm["returned"]]


def test_an_edit_is_marked_and_valued_against_the_optimisers_bid_and_reverted(room):
    optimised = bid(room)
    eight = optimised["products"][8]
    assert optimised["expected"]["volume"] == approx(sum(each["expected_mw"] for each in optimised["products"]))
    flat(room, 3.3, [8])
    edited = bid(room)
    assert [k for k, each in enumerate(edited["products"]) if each["other_points"]] == [8]
    change = {key: edited["expected"][key] - edited["other_expected"][key] for key in ("volume", "revenue")}
    more_mwh = 3.3 - eight["expected_mw"]
    assert change == approx({"volume": more_mwh, "revenue": more_mwh * eight["expected_price"]})
    [logged] = answer(room.viewer.get(f"{PORTFOLIO}/audit"))[0]["changes"]
    assert (logged["name"], logged["after"]) == ("2025-03-26 08:00 CET", "3.3 MW at -500, 3.3 MW at 4000")
    flat(room, 4, [9])
    assert [k for k, each in enumerate(bid(room, revision=1, against=2)["products"]) if each["other_points"]] == [9]
    answer(post(room, "reversion"), 201)
    assert bid(room)["products"] == optimised["products"]
    assert "already has" in refusal(post(room, "reversion"), 409)
    answer(post(room, "reversion", to=1), 201)
    assert bid(room)["products"] == edited["products"]
    assert "no revision 9" in refusal(room.viewer.get(f"{ENERGY}?revision=9"), 404)


def test_an_approved_bid_that_loses_its_plants_alarms_until_a_redraft_is_approved(room):
    answer(post(room, "approval"), 201)
    lose(room, "upper", MARKUP)
    assert bid_alarms(room) == ["bid_undeliverable"] and bid(room)["predates_outage"]
    flat(room, 0, [8])
    assert bid(room)["predates_outage"] and "cannot deliver" in refusal(post(room, "approval"), 409)
    answer(post(room, "redraft"), 201)
    redrafted = bid(room)
    assert (redrafted["status"], redrafted["standing"], redrafted["expected"]["volume"]) == ("edited", 1, 0)
    assert bid_alarms(room) == ["bid_undeliverable"] and not redrafted["predates_outage"]
    answer(post(room, "approval"), 201)
    assert bid_alarms(room) == [] and bid(room)["status"] == "submitted"


def test_a_bid_beyond_the_water_needs_a_confirmation_which_is_audited(room):
    flat(room, 20)
    [water] = [each for each in bid(room)["shortfalls"] if each["of"] == "water"]
    assert water["offered"] == 480 > water["possible"] > bid(room)["other_expected"]["volume"]
    assert "480.0 MWh where" in refusal(post(room, "approval"), 409)
    answer(post(room, "approval", accept_shortfalls=True), 201)
    logged = {each["name"]: each["after"] for each in answer(room.viewer.get(f"{PORTFOLIO}/audit"))[0]["changes"]}
    assert logged["expected MWh"] == "480" and "480.0 MWh" in logged["accepted although it offers"]


@pytest.mark.parametrize("outage", [False, True])
def test_an_edit_that_nobody_approved_is_never_submitted(state, case, outage):
    with rooms.room(state, case, speed=0.1) as room:
        optimised = bid(room)
        flat(room, 20)
        lose(room, *["upper", MARKUP] * outage)
    with rooms.room(state, case, speed=10_000) as room:
        stood = eventually(lambda: (found := bid(room))["status"] == "cleared" and found)
        assert stood["expected"]["volume"] == (0 if outage else optimised["expected"]["volume"])
        assert [(r["status"], r["by"]) for r in stood["revisions"][-2:]] == [
            ("submitted", "forebay"),
            ("draft", "operator-script"),
        ]
        assert "edit_not_submitted" in room.viewer.get(f"{PORTFOLIO}/alarms").text


def test_a_second_approver_is_somebody_else_and_an_edit_undoes_the_first_approval(tmp_path):
    case = rooms.write_case(tmp_path / "case", second_approver=True)
    with rooms.room(tmp_path / "state", case, speed=0.1, start=rooms.BEFORE_THE_GATE) as room:
        second = client_of(room, "second", "trader")
        answer(post(room, "approval"), 201)
        assert "somebody else's" in refusal(post(room, "approval"), 409)
        flat(room, 3.3, [8])
        answer(post(room, "approval", second), 201)
        assert (bid(room)["status"], bid(room)["approved_by"]) == ("draft", ["second"])
        answer(post(room, "approval"), 201)
        assert (bid(room)["status"], bid(room)["approved_by"]) == ("submitted", ["second", "operator-script"])


def test_a_corrected_trade_is_audited_with_both_values(room):
    for volumes in ([7] * 24, [7] * 23 + [0.74]):
        answer(room.operator.put(f"{PORTFOLIO}/auctions/{TODAY}/energy/trades", json={"sold_mw": volumes}))
    logged = {"name": "2025-03-25 23:00 CET", "before": "7 MW", "after": "0.74 MW, off the tick"}
    assert answer(room.viewer.get(f"{PORTFOLIO}/audit"))[0]["changes"] == [logged]


def sell_elsewhere(room, day, mw):
    trade = {"name": "T", "start": f"{day}T08:00", "end": f"{day}T09:00", "mw": mw, "price": 50}
    answer(room.operator.post(f"{PORTFOLIO}/trades", json=trade), 201)


def test_a_bid_that_buys_back_a_sale_made_elsewhere_can_be_edited_in_that_hour(room):
    sell_elsewhere(room, TOMORROW, 18)
    assert bid(room)["products"][8]["points"][0][1] < 0 and bid(room)["limits"]["mw_min"] == -18
    flat(room, -18, [8])
    for hour, mw in ((8, -18.1), (9, -0.1)):
        curves = [{"start": f"{TOMORROW}T{hour:02}:00", "points": [[-500, mw], [4000, mw]]}]
        assert "beyond what the plants can do" in refusal(post(room, "edits", curves=curves), 422)
    answer(room.operator.delete(f"{PORTFOLIO}/trades/T"))
    assert bid(room)["limits"]["mw_min"] == -18
    assert "to buy 18 MW where 0 can be taken" in refusal(post(room, "approval"), 409)


@pytest.mark.parametrize(("elsewhere_mw", "confirmed_mw"), [(18, -18), (-5, 25)])
def test_the_exchange_can_confirm_what_a_trade_made_elsewhere_needs(room, elsewhere_mw, confirmed_mw):
    url, form = f"{PORTFOLIO}/auctions/{TODAY}/energy/trades", {"sold_mw": [7] * 8 + [confirmed_mw] + [7] * 15}
    assert "beyond what the plants can do" in refusal(room.operator.put(url, json=form), 422)
    sell_elsewhere(room, TODAY, elsewhere_mw)
    answer(room.operator.put(url, json=form))
