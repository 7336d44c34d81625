"""report.html, in a real browser."""

from datetime import date

import pytest
from playwright.sync_api import expect

from forebay.events import RunSettings
from forebay_replay import charts
from forebay_study.replay import replay
from tests.replay.browser import lines, opened
from tests.replay.cases import Result, case_of
from tests.support import plant

MARKUP = "<img src=x onerror=alert(1)> <!--<script>"
SPAN = "plot => plot.layout.xaxis.range"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    dry = plant(MARKUP, level_start_m=100, flow_min_m3s=10)
    pumped = plant("pumped", pump={"flow_max_m3s": 80, "power_max_mw": 9}, fcr_max_mw=2)
    plants = [dry, pumped, plant("third"), plant("fourth"), plant("fifth")]
    case = case_of(*plants, series={"fcr_price": 5}, day=date(2024, 10, 27), name=MARKUP, synthetic=True)
    replay(case, folder := tmp_path_factory.mktemp("report"), RunSettings())
    return folder


@pytest.fixture(scope="module")
def page(out):
    with opened(out / "report.html") as page:
        # The dry plant's water is worth only the fine on its minimum flow, so it has no charts of prices.
        expect(page.locator(".js-plotly-plot")).to_have_count(4 + 2 + 3 * 4, timeout=60_000)
        yield page


def test_it_shows_the_results_figures_and_that_they_are_synthetic(page, out):
    result, shown = Result.of(out), page.inner_text("body")
    for key in ("profit", "storage_adjusted_profit", "hindsight_profit"):
        assert any(f"{result.summary[key]:,.{places}f}\tEUR" in shown for places in (0, 2))
    assert f"{result.statements.total[0]:,.2f}" in page.inner_text("#statements")
    assert all(words in shown for words in ("Synthetic case", "Price forecast", "naive", "repeated hour"))


def test_its_charts_draw_the_result_files_in_local_time(page, out):
    result, delivered = Result.of(out), lines(page, "Bids against delivery, MW")["Delivered"]
    assert delivered["y"][:-1] == pytest.approx(list(result.market.injected_mw), abs=0.01)
    assert (delivered["x"][0], delivered["x"][-1], len(delivered["x"])) == ("2024-10-27 00:00", "2024-10-28 00:00", 101)
    pumped = result.plants["pumped"]
    assert lines(page, "Level", 1)["Level"]["y"] == pytest.approx([101, *pumped.level_m], abs=0.001)
    assert lines(page, "Flows", 1)["Pumps"]["y"][:-1] == pytest.approx(list(-pumped.pump_m3s), abs=0.01)
    assert set(lines(page, "When it pays")) == {"Auction", "Generate above", "Pump below"}
    assert set(lines(page, "FCR")) == {"Held", "Sold"}


def test_names_stay_text_in_headings_and_alarms(page):
    assert page.inner_text("h1") == page.locator("summary strong").first.inner_text() == MARKUP
    assert MARKUP in page.inner_text("#alarms") and not page.locator("img").count()


def test_zooming_one_chart_zooms_them_all_and_a_folded_plant_opens_on_the_same_span(page):
    plots, area = page.locator(".js-plotly-plot"), page.locator(".nsewdrag").first
    whole = plots.first.evaluate(SPAN)
    area.drag_to(area, force=True, source_position={"x": 200, "y": 50}, target_position={"x": 500, "y": 50})
    page.click("summary:has-text('fifth')")
    expect(plots).to_have_count(22)
    assert whole != plots.first.evaluate(SPAN) == plots.nth(5).evaluate(SPAN) == plots.last.evaluate(SPAN)
    area.dblclick(force=True)
    page.wait_for_function(f"whole => String(({SPAN})(plots.at(-1))) === String(whole)", arg=whole)


def test_a_result_too_large_to_draw_is_drawn_as_means(tmp_path, monkeypatch):
    monkeypatch.setattr(charts, "_MAX_POINTS", 500)
    replay(case_of(plant(), series={"inflow.upper": 50}), tmp_path, RunSettings(controller="schedule"))
    report = (tmp_path / "report.html").read_text()
    assert "1-hour means" in report and '"2024-06-11 00:00","2024-06-11 01:00"' in report
