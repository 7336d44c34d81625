"""A station with named units and a wind farm behind one line, through the API and in a browser."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect
from pytest import approx

from forebay.events import Outlook, Setpoint, Telemetry
from forebay.formats.case import save_case
from forebay_replay.synthetic import synthetic_case
from tests.console import rooms
from tests.console.browsing import confirm, log_in, panel, press, visit
from tests.console.rooms import answer, refusal
from tests.grid.stations import line
from tests.plant.test_unit_signals import UNITS
from tests.stack.running import eventually
from tests.support import plant, portfolio

API = "/api/v1/portfolios/test"
WORKS = {"plant": "line", "limit": "export_max_mw", "value": 4, "end": "2025-03-25T19:00"}


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    invented = synthetic_case(3, rooms.TODAY, 2)
    river, wind = invented.series["inflow.upper-gorge"], invented.series["output.ridge-wind"]
    spec = portfolio(
        plant(units=UNITS),
        renewables=[{"name": "wind", "capacity_mw": 12}],
        connections=[line(export_max_mw=11)],
        period={"from": rooms.TODAY, "to": rooms.TOMORROW},
        strategy={"horizon_hours": 6, "scenarios": 1},
    )
    series = {
        "price": invented.series["price"],
        "inflow.upper": replace(river, values=0 * river.values + 70),
        "output.wind": replace(wind, values=0 * wind.values + 3),
    }
    save_case(
        replace(invented, portfolio=spec, series=series, forecasts={}, outages=[]),
        folder := tmp_path_factory.mktemp("station"),
    )
    return folder


def test_a_units_outage_and_a_connections_limit_are_checked_and_reach_control(tmp_path, station):
    with rooms.room(tmp_path, station, speed=0.1, start=rooms.BEFORE_THE_GATE.replace(hour=0, minute=35)) as room:
        post = room.operator.post
        assert "no named unit 'G3'" in refusal(post(f"{API}/outages", json={"plant": "upper", "unit": "G3"}), 404)
        manual = {"turbine_m3s": 25, "expires_at": "2025-03-25T03:00"}
        assert "take 20 or 30" in refusal(room.operator.put(f"{API}/plants/upper/manual", json=manual), 422)
        assert "no grid connection" in refusal(post(f"{API}/limits", json=WORKS | {"plant": "upper"}), 404)
        assert "would change nothing" in refusal(post(f"{API}/limits", json=WORKS | {"value": 12}), 422)
        assert "cannot be delivered" in answer(post(f"{API}/limits/preview", json=WORKS))["warnings"][0]
        name = answer(post(f"{API}/limits", json=WORKS), 201)["name"]
        assert "cannot become" in refusal(
            room.operator.put(f"{API}/limits/line/{name}", json=WORKS | {"limit": "flow_max_m3s"}), 422
        )
        answer(room.operator.put(f"{API}/limits/line/{name}", json=WORKS | {"limit": "import_max_mw"}))
        assert answer(room.operator.delete(f"{API}/limits/line/{name}"))["limit"] == "import_max_mw"

        (trend,) = answer(room.viewer.get(f"{API}/trends", params={"signal": "turbine_m3s.upper/big"}))["trends"]
        measured = [flow for flow in trend["measured"] if flow is not None]
        assert measured == approx([each.plants["upper"].units["big"].turbine_m3s for each in room.read(Telemetry)])

        outage = answer(post(f"{API}/outages", json={"plant": "upper", "unit": "big"}), 201)["outage"]
        eventually(lambda: room.read(Setpoint)[-1].plants["upper"].unit_share == {"big": 0})
        assert room.read(Setpoint)[-1].plants["upper"].unit_m3s["big"] == 0
        assert list(room.read(Outlook)[-1].available_share) == ["upper/big"]
        assert answer(room.operator.delete(f"{API}/outages/{outage}"))["unit"] == "big"
        eventually(lambda: not room.read(Setpoint)[-1].plants["upper"].unit_share)
        assert "outage of unit big of upper" in room.viewer.get(f"{API}/audit").text


def test_the_console_shows_units_and_connections_and_acts_on_them(tmp_path, station, page):
    with rooms.served(tmp_path, station, "--speed", "0.1", "--start", "2025-03-25T00:35") as server:
        rooms.until_running(server.client)
        log_in(page, server)
        expect(panel(page, "Grid connections").get_by_role("row").last).to_contain_text("upper, wind")
        visit(page, "Plants")
        expect(panel(page, "Units").get_by_role("row").nth(1)).to_contain_text("40 to 60")
        press(page, "Declare an outage")
        page.get_by_role("dialog").get_by_label("Plant", exact=True).select_option(label="upper, unit big")
        confirm(page, "Declare")
        expect(panel(page, "Outages")).to_contain_text("upper, unit big")
        expect(panel(page, "Units").get_by_role("row").nth(1)).to_contain_text("Out")
        page.get_by_role("link", name="Limits", exact=True).click()
        press(page, "Limit a connection")
        page.get_by_label("Value").fill("1")
        page.get_by_label("Until").fill("2025-03-25T19:00")
        expect(page.get_by_role("dialog")).to_contain_text("cannot be delivered")
        confirm(page, "Set")
        expect(panel(page, "Limits").get_by_role("row").last).to_contain_text("Most export")
