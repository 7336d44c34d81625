"""The console in headless Chromium, whose own time zone is not the portfolio's."""

import re
import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect

from forebay.formats.case import save_case
from forebay_api.access.accounts import Accounts
from tests.console import rooms
from tests.console.browsing import confirm, log_in, panel, press, visit
from tests.console.rooms import MARKUP, NAME, TODAY, TOMORROW
from tests.failure.cases import every_market
from tests.support import ROOT

PAGES = ("Overview", "Plan", "Bids", "Plants", "Alarms", "History", "Statements", "Replays", "Audit")
PASTE = """(input, text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text", text);
    input.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true, cancelable: true }));
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory, morning, case):
    state = shutil.copytree(morning, tmp_path_factory.mktemp("browser") / "state")
    with closing(Accounts(state)) as accounts:
        passwords = {role: accounts.add_user(role, role) for role in ("operator", "viewer")}
    with rooms.served(state, case, "--speed", "0.1") as served:
        served.passwords = passwords
        rooms.until_running(served.client)
        yield served


def test_logging_in_and_out(page, server):
    page.goto(server.url)
    page.get_by_label("User").fill("operator")
    page.get_by_label("Password").fill("not the password")
    press(page, "Log in")
    expect(page.get_by_role("alert")).to_have_text("Wrong name or password")
    log_in(page, server)
    expect(page.locator("time")).to_contain_text(re.compile(r"25 Mar 11:0\d CET"))
    press(page, "Log out operator")
    expect(page).to_have_url(re.compile("/login"))


def test_a_console_whose_login_ends_is_emptied_and_says_that_it_shows_no_alarms(page, server):
    log_in(page, server)
    page.context.clear_cookies()
    expect(page.get_by_role("alert")).to_contain_text("Your login has ended")
    expect(page.get_by_role("main")).to_be_empty()
    page.get_by_role("link", name="Log in again").click()
    expect(page.get_by_label("Password")).to_be_visible()


def test_a_page_that_fails_holds_back_no_alarm_of_this_portfolio_or_another(page, server):
    def with_another(route):
        [own] = route.fetch().json()
        route.fulfill(json=[own, own | {"name": "Birs", "unacknowledged_alarms": 1, "unacknowledged_critical": 1}])

    log_in(page, server)
    page.route("**/outages", lambda route: route.fulfill(status=503, json={"detail": "History is away"}))
    visit(page, "Plants")
    page.route("**/portfolios", with_another)
    expect(page.locator(".alarm-line .tag.critical")).to_have_text("Critical in Birs")
    expect(panel(page, "Cascade")).to_have_count(0)
    page.unroute_all(behavior="wait")


def test_the_dates_of_a_long_chart_stand_at_their_midnights_across_a_clock_change(page, server):
    log_in(page, server)
    page.goto(f"{server.url}/#page=trends&from=2025-03-26T18:00&to=2025-04-01T00:00")
    labels = panel(page, "Portfolio: Delivery").locator('text[text-anchor="middle"]')
    expect(labels).to_have_text(["27 Mar", "28 Mar", "29 Mar", "30 Mar", "31 Mar", "1 Apr"])
    hours = [round(float(label.get_attribute("x").rstrip("%")) / 100 * 125) for label in labels.all()]
    assert hours == [6, 30, 54, 78, 101, 125]


def test_a_viewer_sees_every_page_with_names_as_text_and_no_action(page, server):
    log_in(page, server, "viewer")
    expect(panel(page, "Set-points")).to_contain_text(MARKUP)
    expect(page.locator("header")).to_contain_text(NAME)
    for name in PAGES:
        visit(page, name)
        assert page.locator("img, main b b, button.primary").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280


def test_each_market_opens_on_its_gates_day_and_the_position_says_where_it_is_an_estimate(page, tmp_path):
    (case := tmp_path / "case").mkdir()
    save_case(every_market(), case)
    with rooms.served(tmp_path / "state", case, "--speed", "0.1", "--start", f"{TODAY}T09:05") as server:
        rooms.until_running(server.client)
        log_in(page, server)
        visit(page, "Bids")
        day = page.get_by_label("Delivery day")

        def choose(market, shown_day):
            press(page, market)
            expect(page.get_by_role("button", name=market, exact=True)).to_have_attribute("aria-pressed", "true")
            expect(day).to_have_value(str(shown_day))

        choose("FCR", TOMORROW)
        choose("IDA3", TODAY)
        expect(page.get_by_role("button", name="Approve bid")).to_be_visible()
        choose("FCR", TOMORROW)
        page.goto(f"{server.url}/#page=bids&market=fcr&day=2025-03-27")
        expect(day).to_have_value("2025-03-27")
        choose("IDA3", "2025-03-27")

        trade = {"start": f"{TODAY}T12:15", "end": f"{TODAY}T12:30", "mw": 25, "price": 90}
        rooms.answer(server.client.post("/api/v1/portfolios/valley/trades", json=trade), 201)
        page.goto(f"{server.url}/#page=position")
        expect(panel(page, "Open position")).to_contain_text("From Tue 25 Mar 11:00 the plan has only means")
        row = panel(page, "Open position").get_by_role("row").filter(has_text="12:15–12:30")
        expect(row).to_contain_text(re.compile(r"−\d.*buying below.*estimate"))


def test_a_bid_is_edited_approved_and_exported(page, server):
    log_in(page, server)
    visit(page, "Bids")
    row = panel(page, "Products").get_by_role("row").filter(has_text="08:00–09:00")
    press(row, "Edit")
    volumes = page.get_by_role("dialog").get_by_label("MW", exact=True)
    volumes.last.fill("99")
    press(page, "Save as a draft")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("beyond what the plants can do")
    for volume in volumes.all():
        volume.fill("3.3")
    page.get_by_label("Comment").fill(MARKUP)
    confirm(page, "Save as a draft")
    expect(row.get_by_role("cell").nth(2)).to_have_text("3.3")
    press(page, "Approve bid")
    confirm(page, "Approve")
    expect(panel(page, "Versions")).to_contain_text("submitted by operator")
    with page.expect_download() as download:
        press(page, "Export CSV")
    assert "energy,2025-03-26T07:00:00Z,2025-03-26T08:00:00Z,4000,3.3\n" in download.value.path().read_text()
    visit(page, "Audit")
    expect(panel(page, "Audit trail")).to_contain_text(f"Edited the energy bid for 2025-03-26: 08:00{MARKUP}")


def test_an_outage_changes_the_plan_and_its_alarm_is_acknowledged(page, server):
    log_in(page, server)
    visit(page, "Plan")
    flows = panel(page, "upper").locator(".plot .trace.area")
    before = flows.get_attribute("d")
    page.goto(f"{server.url}/#page=bids&day={TODAY}&market=fcr")
    press(page, "Enter confirmed trades")
    page.get_by_role("dialog").get_by_role("spinbutton").first.evaluate(PASTE, "1\n" * 24)
    expect(page.get_by_role("dialog", name="Nothing was pasted")).to_contain_text("24 values for 6 products")
    press(page, "Close")
    for volume in page.get_by_role("dialog").get_by_role("spinbutton").all():
        volume.fill("1")
    confirm(page, "Confirm")
    visit(page, "Plants")
    press(page, "Declare an outage")
    page.get_by_label("Until").fill("2025-03-25T15:00")
    confirm(page, "Declare")
    expect(panel(page, "Outages")).to_contain_text("25 Mar 15:00")
    visit(page, "Plan")
    expect(panel(page, "Set-points").get_by_role("row").nth(1)).to_contain_text(re.compile(r"^upper 00\.0.*outage"))
    expect(flows).not_to_have_attribute("d", before)
    expect(page.locator(".alarm-line.warning")).to_contain_text("of FCR sold")
    press(page.locator(".alarm-line"), "Acknowledge")
    confirm(page, "Acknowledge")
    expect(page.locator(".alarm-line:not(.warning)")).to_contain_text("Acknowledged by operator")


def test_a_plant_is_put_on_manual_and_returned(page, server):
    log_in(page, server)
    visit(page, "Plants")
    row = panel(page, "Plants").get_by_role("row").filter(has_text=MARKUP)
    press(row, "Put on manual")
    page.get_by_label("Turbine flow").fill("42")
    confirm(page, "Hold this flow")
    expect(row).to_contain_text(re.compile(r"Manual 42 m³/s until Tue,? 25 Mar 13:0"))
    press(row, "Return to control")
    confirm(page, "Return")
    expect(row).to_contain_text("Automatic")


def test_a_case_is_uploaded_replayed_twice_and_compared(page, server, tmp_path):
    archive = rooms.zipped(rooms.write_case(tmp_path, last_day=TODAY))
    log_in(page, server)
    visit(page, "Replays")
    press(page, "Upload a case")
    page.get_by_label("Name").fill("mine")
    page.get_by_label("Archive").set_input_files({"name": "a.zip", "mimeType": "application/zip", "buffer": archive})
    confirm(page, "Upload")
    expect(panel(page, "Cases")).to_contain_text("mine")
    for controller in ("empc", "schedule"):
        press(page, "Start a replay")
        page.get_by_role("dialog").get_by_label("Case", exact=True).select_option("mine")
        page.get_by_label("Controller").select_option(controller)
        confirm(page, "Start")
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("checkbox")).to_have_count(2, timeout=180_000)
    for k in (1, 0):
        page.get_by_role("checkbox").nth(k).click()
        expect(page.locator("input[checked]")).to_have_count(2 - k)
    b, a = (r["outcome"]["figures"]["profit"] for r in server.client.get("/api/v1/replays").json())
    expect(panel(page, "Comparison")).to_contain_text(f"Profit EUR{a:,.2f}{b:,.2f}")
    with page.expect_popup() as report:
        page.get_by_role("link", name="Report").first.click()
    expect(report.value.locator(".main-svg").first).to_be_visible()


def test_values_change_by_themselves_in_each_portfolio_and_are_marked_when_the_server_is_gone(page, case, tmp_path):
    with rooms.served(tmp_path, case, ROOT / "examples/pumped-cascade", "--speed", "600") as server:
        rooms.until_running(server.client)
        log_in(page, server)
        for changing in (page.locator("time"), page.get_by_role("group", name="Earned today"), panel(page, "Cascade")):
            expect(changing).not_to_have_text(changing.text_content())
        page.get_by_label("Portfolio").select_option("pumped-cascade")
        expect(panel(page, "Set-points")).to_contain_text("Pump below")
        boxes = [pond.bounding_box() for pond in page.locator(".cascade .body").all()]
        assert len({(box["x"], box["y"]) for box in boxes}) == 4 and len({box["x"] for box in boxes}) == 2
        expect(page.locator("main.stale")).to_have_count(0)
    expect(page.get_by_role("alert")).to_contain_text("STALE")
    expect(page.locator("main.stale")).to_be_visible()
