"""The report of a station, in a real browser."""

import pytest
from playwright.sync_api import expect

from forebay.events import RunSettings
from forebay_study.replay import replay
from tests.replay.browser import lines, opened
from tests.replay.cases import Result, case_of
from tests.support import plant


@pytest.mark.browser
def test_a_stations_curves_are_drawn_with_where_it_ran(tmp_path):
    units = [
        {"name": "<b>G1", "flow_min_m3s": 25, "flow_max_m3s": 70, "forbidden_m3s": [[35, 50]]},
        {"name": "G2", "flow_min_m3s": 10, "flow_max_m3s": 20},
    ]
    station = plant(head={"nominal_m": 12, "tailwater_curve": [[0, 88], [200, 90]]}, units=units)
    replay(case_of(station, series={"inflow.upper": 50}), tmp_path, RunSettings(controller="schedule"))
    ran = Result.of(tmp_path).plants["upper"]
    with opened(tmp_path / "report.html") as page:
        expect(page.locator(".js-plotly-plot")).to_have_count(page.locator("figure").count(), timeout=60_000)
        power, tailwater = lines(page, "Power against flow"), lines(page, "Tailwater")["Where it ran"]
        assert max(power["Where it ran"]["y"]) == pytest.approx(ran.power_mw.max(), abs=0.05)
        assert tailwater["y"] == pytest.approx([88 + flow / 100 for flow in tailwater["x"]], abs=0.001)
        assert page.locator("figure", has_text="Each unit").locator(".legendtext").all_text_contents() == [
            "<b>G1",
            "G2",
        ]
