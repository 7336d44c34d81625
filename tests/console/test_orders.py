"""An order's life in a training against a stand-in for the exchange: through the API, and on the Bids page."""

import socket
import threading
from contextlib import contextmanager

import pytest
import uvicorn
import yaml
from playwright.sync_api import expect

from forebay.events import Alarm, Position
from forebay.steps import iso, step_of, time_of
from tests.console import rooms
from tests.console.browsing import confirm, panel, press, visit
from tests.console.rooms import ENERGY, PORTFOLIO, TODAY, TOMORROW, answer, refusal
from tests.gateway.scripted_exchange import Exchange, serving
from tests.gateway.trading_day import NORD_POOL
from tests.stack.running import eventually


@pytest.fixture
def exchange(monkeypatch):
    with serving(exchange := Exchange(), "FOREBAY_TRAINING_") as environment:
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        yield exchange


@pytest.fixture
def linked_case(tmp_path):
    file = rooms.write_case(tmp_path / "case") / "portfolio.yaml"
    spec = yaml.safe_load(file.read_text())
    spec.setdefault("market", {})["links"] = [NORD_POOL]
    file.write_text(yaml.safe_dump(spec))
    return file.parent


@contextmanager
def shown(room, page):
    """Serves the room's pages, and opens them as its operator."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(room.app, log_config=None, lifespan="off"))
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            page.set_extra_http_headers({"Authorization": room.operator.headers["Authorization"]})
            page.goto(f"http://127.0.0.1:{listener.getsockname()[1]}/")
            yield
        finally:
            page.goto("about:blank")
            server.should_exit = True
            thread.join()


def run_until(room, step):
    room.live.time.speed = 3000
    eventually(lambda: room.live.newest_round >= step)
    room.live.time.allow(room.live.time.now())
    room.live.time.speed = 0.1


def test_a_bid_is_sent_withdrawn_sent_again_and_awarded(tmp_path, linked_case, exchange, page):
    options = {"speed": 0.1, "start": rooms.BEFORE_THE_GATE, "market_simulator": True}
    with rooms.room(tmp_path / "state", linked_case, **options) as room, shown(room, page):
        calendar, dialog = room.live.run.calendar, page.get_by_role("dialog")
        gate, steps = calendar.gate("energy", TOMORROW), calendar.delivery("energy", TOMORROW)
        exchange.hold("DA", gate, steps)
        eventually(lambda: exchange.requests == [] and answer(room.viewer.get(ENERGY))["status"] == "draft")
        assert "Only a submitted bid" in refusal(room.operator.post(f"{ENERGY}/sending", json={"revision": 0}), 409)

        visit(page, "Bids")
        press(page, "Approve bid")
        confirm(page, "Approve")
        expect(panel(page, "Order")).to_contain_text("Accepted version 1")
        assert len(exchange.standing) == 1
        for name in ("bid.csv", "document.xml"):
            export = room.viewer.get(f"{ENERGY}/{name}")
            assert "submitted-1." in export.headers["Content-Disposition"]
        assert "<revisionNumber>1<" in export.text
        assert answer(room.viewer.get(f"{PORTFOLIO}/audit"))[0]["what"].startswith("Approved version 1 ")

        press(page, "Withdraw")
        confirm(page, "Withdraw")
        expect(panel(page, "Order")).to_contain_text("Withdrawn version 2")
        assert exchange.standing == []
        answer(room.operator.post(f"{ENERGY}/reversion", json={"revision": 2}), 201)
        answer(room.operator.post(f"{ENERGY}/approval", json={"revision": 3}), 201)
        eventually(lambda: answer(room.viewer.get(ENERGY))["order"] == "accepted")

        exchange.trade(steps.start, "Sell", 80, 77.7)
        exchange.auctions["DA"]["state"] = "ResultsPublished"
        run_until(room, calendar.results("energy", TOMORROW))
        page.goto(f"{page.url.partition('#')[0]}#page=bids&market=energy&day={TOMORROW}")
        expect(page.get_by_role("main")).to_contain_text("The award differs from Forebay's own clearing")
        position = room.read(Position, start=time_of(steps.start))[0]
        assert (position.sold_mw[:2], position.prices[:2], position.confirmed) == ([80, 0], [77.7, 41.5], True)
        stages = [(each["stage"], each["version"]) for each in answer(room.viewer.get(ENERGY))["order_steps"]]
        sendings = [("sent", 1), ("accepted", 1), ("sent", 2), ("withdrawn", 2), ("sent", 3), ("accepted", 3)]
        assert stages == [*sendings, ("awarded", None)] and len(exchange.standing) == 1
        assert not {"stopped", "set_aside", "order_not_accepted", "link_failed"} & {a.code for a in room.read(Alarm)}

        table = tmp_path / "award.csv"
        table.write_text("start;end;mw;price\n26.03.2025 00:00;26.03.2025 01:00;55,5;60,25\n")
        press(page, "Import award")
        dialog.get_by_label("File").set_input_files(table)
        press(dialog, "Check")
        expect(dialog).to_contain_text("55.5 MW is beyond what the plants can do")
        dialog.get_by_label("Accept volumes beyond").check()
        press(dialog, "Check")
        expect(dialog).to_contain_text("55.500 MWh")
        confirm(page, "Book it")
        first = answer(room.viewer.get(ENERGY))["products"][0]
        assert (first["sold_mw"], first["price"]) == (55.5, 60.25)


def test_a_training_without_the_simulator_reaches_no_market_and_takes_awards_by_hand(tmp_path, linked_case, exchange):
    with rooms.room(tmp_path / "state", linked_case, speed=0.1, start=rooms.BEFORE_THE_GATE.replace(minute=50)) as room:
        state = answer(room.viewer.get(ENERGY))
        assert (state["status"], state["order"], state["link"]) == ("submitted", None, None)
        answer(room.operator.post(f"{ENERGY}/sending", json={"revision": state["standing"]}), 201)
        assert answer(room.viewer.get(ENERGY))["order"] == "accepted"

        today = f"{PORTFOLIO}/auctions/{TODAY}"
        start = time_of(room.live.run.calendar.steps(TODAY).start)
        hour = f"{iso(start)},{iso(time_of(step_of(start) + 4))}"
        table = f"start,end,mw,price (EUR/MW/h)\n{hour},1,10\n{hour},1,20\n"
        assert answer(room.operator.post(f"{today}/fcr/award-files", content=table))["money"] == 30
        assert "not in EUR/MWh" in refusal(room.operator.post(f"{today}/energy/award-files", content=table), 422)
        wrong_day = room.operator.post(f"{PORTFOLIO}/auctions/{TOMORROW}/fcr/award-files", content=table)
        assert "outside this auction's delivery" in refusal(wrong_day, 422)
        result = {"sold_mw": [90] * 24, "prices": [12] * 24}
        assert "beyond_rating" in refusal(room.operator.put(f"{today}/energy/trades", json=result), 422)
        answer(room.operator.put(f"{today}/energy/trades", json=result | {"beyond_rating": True}))
        positions = {p.market: (p.sold_mw[0], p.prices[0]) for p in room.read(Position) if p.day == TODAY}
        assert positions == {"energy": (90, 12), "fcr": (2, 15)}
        assert exchange.requests == []
