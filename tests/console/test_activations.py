"""A dispatcher enters, changes and withdraws activation orders, through the API and in a real browser."""

import shutil
from datetime import datetime

import pandas as pd
import pytest
import yaml
from playwright.sync_api import expect

from forebay.events import Setpoint
from tests.console import rooms
from tests.console.browsing import confirm, log_in, panel, press
from tests.console.rooms import PORTFOLIO, TODAY, answer, client_of, refusal
from tests.stack.running import eventually

URL = f"{PORTFOLIO}/activations"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A case that may hold 2 MW of mFRR up, and the state of its training at 00:20."""
    folder = tmp_path_factory.mktemp("night")
    case = rooms.write_case(folder / "case", method="closed-form")
    spec = yaml.safe_load((case / "portfolio.yaml").read_text())
    spec["plants"][0]["mfrr_max_mw"] = 2
    (case / "portfolio.yaml").write_text(yaml.safe_dump(spec | {"market": {"reserves": {"mfrr": {}}}}))
    hours = pd.read_csv(case / "series/price.csv")
    for name, value in (("price", 30), ("energy_price", 90), ("share", 0)):
        hours.assign(value=value).to_csv(case / f"series/mfrr_up_{name}.csv", index=False)
    with rooms.room(folder / "state", case, speed=0.1, start=datetime.fromisoformat(f"{TODAY}T00:20")):
        pass
    return folder / "state", case


def test_an_order_is_entered_once_answered_changed_and_withdrawn(night, tmp_path):
    with rooms.room(shutil.copytree(night[0], tmp_path / "state"), night[1], speed=0.1) as room:
        dispatcher, trader = (client_of(room, role, role) for role in ("dispatcher", "trader"))
        form = {"market": "mfrr_up", "mw": 2, "start": f"{TODAY}T00:30"}
        assert "dispatcher" in refusal(trader.post(URL, json=form), 403)
        for wrong, cause in (
            ({"market": "fcr"}, "takes orders for mfrr_up, not 'fcr'"),
            ({"mw": 200}, "more than the portfolio's capacity"),
            ({"mw": -2}, "greater than 0"),
            ({"end": f"{TODAY}T00:30"}, "must end from a minute"),
            ({"start": f"{TODAY}T12:30"}, "three hours after"),
        ):
            assert cause in refusal(dispatcher.post(URL, json=form | wrong), 422)
        order = answer(dispatcher.post(URL, json=form), 201)["order"]
        assert (order["type"], order["end"]) == ("scheduled", "2025-03-24T23:45:00Z")
        assert "already an order for 2 MW" in refusal(dispatcher.post(URL, json=form), 409)

        def stands(mw, available):
            return [(each["mw"], each["available"]) for each in answer(room.viewer.get(URL))] == [(mw, available)]

        eventually(lambda: stands(2, True))
        assert room.read(Setpoint)[-1].activation_mw["mfrr_up"][-1] == 1
        answer(dispatcher.put(f"{URL}/{order['id']}", json={"mw": 3}))
        eventually(lambda: stands(3, False))
        answer(dispatcher.delete(f"{URL}/{order['id']}"))
        eventually(lambda: stands(0, True))
        assert room.read(Setpoint)[-1].activation_mw == {}
        assert refusal(dispatcher.delete(f"{URL}/{order['id']}"), 409) and refusal(dispatcher.delete(f"{URL}/x"), 404)
        trail = [each for each in answer(room.viewer.get(f"{PORTFOLIO}/audit")) if each["kind"] == "activation_entered"]
        assert [each["what"].split()[0] for each in trail] == ["Withdrew", "Changed", "Entered"]
        assert (trail[1]["by"], trail[1]["changes"]) == ("dispatcher", [{"name": "MW", "before": "2", "after": "3"}])


def test_the_overview_takes_an_order_and_shows_its_answer_and_its_parts(page, night, tmp_path):
    with rooms.served(shutil.copytree(night[0], tmp_path / "state"), night[1], "--speed", "30") as server:
        rooms.until_running(server.client)
        log_in(page, server)
        shown, dialog = panel(page, "Activations"), page.get_by_role("dialog")
        press(shown, "Enter an activation")
        dialog.get_by_label("MW").fill("2")
        confirm(page, "Activate")
        expect(shown).to_contain_text("Available")
        expect(shown).to_contain_text("beyond the set-points: upper")
        press(shown, "Change")
        dialog.get_by_label("MW").fill("3")
        confirm(page, "Change")
        expect(shown).to_contain_text("Unavailable only 2.0 MW of 3")
        press(shown, "Withdraw")
        confirm(page, "Withdraw")
        expect(shown).to_contain_text("Withdrawn")
