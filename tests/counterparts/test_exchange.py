"""The simulated exchange enforces Nord Pool's rules. These requests are written by hand, and not by the gateway."""

import json
from contextlib import ExitStack
from datetime import timedelta
from decimal import Decimal

import httpx
import pytest

from forebay.errors import InputError
from forebay_market_simulator.faults import Fault
from forebay_market_simulator.simulator import MarketSimulator
from tests.counterparts.trading import FIRST_DAY, ZONE, local
from tests.replay.cases import case_of

DAY_AHEAD, IDA1 = "NOR_QH_DA_1-20251024", "NOR_QH_IDA_1-20251024"
SELLS_FROM_40 = [(-500, 2), (40, 0), (70, -10), (4000, -10)]


class Member:
    def __init__(self, exits, folder, faults):
        link = {"service": "nord-pool", "portfolio": "LAKE", "area": "FI"}
        series = {"price": 50, "ida1_price": 50, "ida1_volume": 2.5}
        case = case_of(series=series, day=FIRST_DAY, days=3, market={"links": [link]})
        self.now = local(0, "11:00")
        self.simulator = MarketSimulator(case, folder, lambda: self.now, faults)
        given = exits.enter_context(self.simulator.open())
        self.settings = {name.removeprefix("FOREBAY_TRAINING_NORD_POOL_"): value for name, value in given.items()}
        self.http = exits.enter_context(httpx.Client(base_url=self.settings["URL"], trust_env=False))
        self.move_to("11:00")

    def log_in(self, **changes):
        own = self.settings | changes
        form = {"grant_type": "password", "scope": "auction_api", "username": own["USER"], "password": own["PASSWORD"]}
        return self.http.post(own["TOKEN_URL"], data=form, auth=(own["CLIENT_ID"], own["CLIENT_SECRET"]))

    def move_to(self, clock):
        self.now = local(0, clock)
        self.http.headers["Authorization"] = f"Bearer {self.log_in().json()['access_token']}"

    def place(self, points=SELLS_FROM_40, auction=DAY_AHEAD, **changes):
        curve = {"contractId": f"{auction[:-2]}25-01", "curvePoints": [{"price": p, "volume": v} for p, v in points]}
        order = {"auctionId": auction, "portfolio": "LAKE", "areaCode": "FI", "curves": [curve]}
        return self.http.post("/curveorders", json=order | changes)

    def orders(self):
        return self.http.get(f"/auctions/{DAY_AHEAD}/orders").json()["curveOrders"]

    def books(self):
        return self.simulator.books.by_day(ZONE).get(FIRST_DAY + timedelta(1), {})


@pytest.fixture
def join(tmp_path):
    with ExitStack() as exits:
        yield lambda *faults: Member(exits, tmp_path, faults)


def test_a_sale_is_negative_clears_between_the_points_and_is_booked(join):
    member = join()
    assert member.place().status_code == 201
    assert member.http.get(f"/auctions/{DAY_AHEAD}/trades").status_code == 400
    member.move_to("12:45")
    [trade] = member.http.get(f"/auctions/{DAY_AHEAD}/trades").json()[0]["trades"]
    assert (trade["side"], trade["volume"], trade["price"]) == ("Sell", -3.3, 50)
    assert trade["deliveryStart"] == "2025-10-24T22:00:00Z"
    assert member.books() == {"energy": Decimal("41.25")}


def test_a_thin_auction_fills_a_part(join):
    member = join()
    member.place([(-9999, 8), (9999, 8)], IDA1)
    member.move_to("15:20")
    member.simulator.advance()
    assert member.books() == {"ida1": Decimal("-15.00")}


def test_the_day_on_which_the_clocks_go_back_has_100_contracts(join):
    [area] = join().http.get("/auctions/NOR_QH_DA_1-20251025").json()["contracts"]
    assert len(area["contracts"]) == 100


@pytest.mark.parametrize(
    ("points", "changes", "cause"),
    [
        ([(-500, 0), (4000, 10)], {}, "a sale negative"),
        ([(-500, 0), (3000, -1)], {}, "runs from -500 to 4000"),
        ([(-500, 0), (40, 0), (40, -1), (4000, -1)], {}, "repeated"),
        ([(-500, 0), (40.005, 0), (4000, -1)], {}, "steps"),
        ([(-500, 0), (4000, -1.25)], {}, "steps"),
        ([(-500, 0), *((price, 0) for price in range(199)), (4000, 0)], {}, "200 points"),
        ([(-500, "0"), (4000, None)], {}, "curvePoints"),
        (SELLS_FROM_40, {"areaCode": "NO1"}, "no such portfolio"),
        (SELLS_FROM_40, {"auctionId": IDA1}, "not in this auction"),
    ],
)
def test_an_order_that_breaks_a_rule_is_refused(join, points, changes, cause):
    member = join()
    reply = member.place(points, **changes)
    assert reply.status_code == 400 and cause in reply.json()["Message"]
    assert member.orders() == [] and len(member.simulator.books.breaches) == 1


def test_one_order_stands_until_it_is_cancelled_and_nothing_changes_from_the_gate_on(join):
    member = join()
    first = member.place().json()["orderId"]
    assert "already has" in member.place().json()["Message"]
    assert member.http.patch(f"/curveorders/{first}", json={"curves": []}).json()["state"] == "Cancelled"
    second = member.place().json()["orderId"]
    member.move_to("12:00")
    assert "not open" in member.http.patch(f"/curveorders/{second}", json={"curves": []}).json()["Message"]


def test_a_token_needs_the_login_and_expires(join):
    member = join(Fault("expire", "token", after=local(0, "13:10")))
    assert member.log_in(PASSWORD="wrong").status_code == member.log_in(CLIENT_SECRET="wrong").status_code == 400
    for logged_in, asked in (("11:00", "12:00"), ("13:00", "13:10")):
        member.move_to(logged_in)
        assert member.orders() == []
        member.now = local(0, asked)
        assert member.place().status_code == 401


@pytest.mark.parametrize(
    ("action", "at_once", "later"),
    [("lose", 1, 1), ("garble", 1, 1), ("delay", 0, 1), ("repeat", 1, 1), ("refuse", 0, 0)],
)
def test_a_fault_hides_whether_an_order_stands(join, action, at_once, later):
    member = join(Fault(action, "order"))
    with pytest.raises((httpx.HTTPError, json.JSONDecodeError)):
        member.place().raise_for_status().json()
    assert len(member.orders()) == at_once
    member.move_to("11:05")
    assert len(member.orders()) == later


def test_a_cancelled_auction_trades_nothing(join):
    member = join(Fault("cancel", "auction"))
    member.place()
    member.move_to("13:00")
    assert member.http.get(f"/auctions/{DAY_AHEAD}").json()["state"] == "Cancelled"
    assert member.books() == {}


def test_a_fault_that_does_not_exist_is_named():
    with pytest.raises(InputError, match="auction takes the faults cancel, not 'lose'"):
        Fault("lose", "auction")
