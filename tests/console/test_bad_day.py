"""A bad day and the work around it, in headless Chromium, by users who each have only their own role."""

import io
import re
from contextlib import closing

import openpyxl
import pytest
from playwright.sync_api import expect

from forebay_api.access.accounts import Accounts
from forebay_api.access.roles import Grant
from tests.console import rooms
from tests.console.browsing import confirm, log_in, panel, press, visit
from tests.console.rooms import MARKUP, NAME, PORTFOLIO, TODAY, TOMORROW, answer
from tests.failure.receivers import webhook
from tests.stack.running import eventually

USERS = {"first-trader": "trader", "second-trader": "trader", "night-shift": "dispatcher"}
PAGES = """fleet overview plan week bids position plants limits alarms history trends statements close replays audit
settings accounts"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """At 11:05 on the second day, with one statement issued and the energy draft open. Two must approve."""
    folder = tmp_path_factory.mktemp("bad-day")
    case = rooms.write_case(folder / "case", second_approver=True)
    with closing(Accounts(folder / "state")) as accounts:
        passwords = {name: accounts.add_user(name, [Grant(role, NAME)]) for name, role in USERS.items()}
        passwords["chief"] = accounts.add_user("chief", "administrator")
    with webhook() as web:
        environment = {"FOREBAY_NOTIFY_CRITICAL": web.address("shift")}
        arguments = (case, "--speed", "0.1", "--start", f"{TOMORROW}T11:05")
        with rooms.served(folder / "state", *arguments, environment=environment) as served:
            served.passwords, served.web = passwords, web
            rooms.until_running(served.client)
            yield served


def take_over(page, server, name, where):
    page.goto("about:blank")
    page.context.clear_cookies()
    log_in(page, server, name)
    visit(page, where)


def approve(page):
    press(page, "Approve bid")
    confirm(page, "Approve")


def upload(page, lines):
    table = {"name": "table.csv", "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}
    page.get_by_role("dialog").get_by_label("File").set_input_files(table)


def tab(page, name):
    page.get_by_role("main").get_by_role("link", name=name, exact=True).click()
    expect(page).to_have_title(re.compile(f"{name} · "))


def settled(server):
    rows = server.client.get(f"{PORTFOLIO}/days/{TODAY}/settlement.csv").text.splitlines()
    return [dict(zip(rows[0].split(","), row.split(","), strict=True)) for row in rows[1:]]


def test_a_bid_is_approved_loses_all_hydro_and_is_redrafted_and_approved_again(page, server):
    assert "nobody is notified" not in server.printed
    status = panel(page, "Energy bid for 2025-03-27")
    take_over(page, server, "first-trader", "Bids")
    expect(page.get_by_role("button", name="Export draft CSV")).to_be_visible()
    approve(page)
    expect(status).to_contain_text("Needs a second approval")
    expect(page.get_by_role("button", name="Approve bid")).to_have_count(0)
    take_over(page, server, "second-trader", "Bids")
    approve(page)
    expect(panel(page, "Versions")).to_contain_text("submitted by first-trader and second-trader")
    expect(page.locator(".alarm-line")).to_contain_text("No active alarms")

    take_over(page, server, "night-shift", "Plants")
    for plant in ("upper", MARKUP):
        press(page, "Declare an outage")
        page.get_by_role("dialog").get_by_label("Plant", exact=True).select_option(plant)
        confirm(page, "Declare")
    expect(page.locator(".alarm-line.critical")).to_be_visible()
    visit(page, "Alarms")
    expect(panel(page, "Active")).to_contain_text("can no longer be delivered")
    eventually(lambda: any("can no longer be delivered" in body["message"] for body in server.web.at("shift")))

    take_over(page, server, "first-trader", "Bids")
    expect(page.get_by_role("main")).to_contain_text("The plants cannot deliver version 1")
    press(page, "Redraft")
    expect(status).to_contain_text(re.compile(r"Expected0\.0 MWh.*Version 1 stands"))
    page.get_by_label("Compare with version 1, submitted").click()
    expect(panel(page, "Products")).to_contain_text("differs")
    approve(page)
    take_over(page, server, "second-trader", "Bids")
    approve(page)
    expect(status).to_contain_text("Submitted")
    visit(page, "Alarms")
    expect(panel(page, "Active")).not_to_contain_text("can no longer be delivered")
    expect(panel(page, "Returned, unacknowledged")).to_contain_text("can no longer be delivered")


def test_an_edit_beyond_the_plants_is_confirmed_or_reverted(page, server):
    server.client.post(f"{PORTFOLIO}/outages", json={"plant": "upper"})
    take_over(page, server, "first-trader", "Bids")
    row = panel(page, "Products").get_by_role("row").filter(has_text="08:00–09:00")
    press(row, "Edit")
    for volume in page.get_by_role("dialog").get_by_label("MW", exact=True).all():
        volume.fill("19")
    confirm(page, "Save as a draft")
    expect(row).to_contain_text("editedtoo much")
    press(page, "Approve bid")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text(re.compile(r"Optimiser'sDifference.*1 of 24 products.*offers 19\.0 MW"))
    press(dialog, "Approve")
    dialog.get_by_label("Approve it all the same").check()
    confirm(page, "Approve")
    expect(page.get_by_role("main")).to_contain_text("first-trader has approved it")
    press(page, "Revert edits")
    expect(row).not_to_contain_text("edited")


def test_meter_data_reissues_the_statement_and_three_differences_in_an_invoice_are_found(page, server):
    take_over(page, server, "first-trader", "Statements")
    tab(page, "Month's close")
    press(page, "Import readings")
    dialog, booked_mw = page.get_by_role("dialog"), {row["time"]: float(row["injected_mw"]) for row in settled(server)}
    for wrong in (-1, 0.5, 0.001):  # the sign, a meter left out, the unit
        upload(page, ["time,net (MW)", *(f"{time},{wrong * mw:.6f}" for time, mw in booked_mw.items())])
        expect(dialog).not_to_contain_text("far from the books")
        press(dialog, "Check")
        expect(dialog).to_contain_text("far from the books")
    upload(page, ["time,net (MW)", *(f"{time},{mw - 0.4:.6f}" for time, mw in booked_mw.items())])
    press(dialog, "Check")
    expect(dialog).to_contain_text(re.compile(r"Quarter-hours96.*Largest change−0\.400 MW"))
    expect(dialog).not_to_contain_text("far from the books")
    confirm(page, "Import")
    expect(panel(page, "Revenue meters")).to_contain_text(f"{TODAY}96")

    invoice = []
    for row in settled(server):
        mwh = float(row["imbalance_mw"]) / 4
        invoice.append([row["time"], mwh, float(row["long_price" if mwh > 0 else "short_price"])])
    short = [row for row in invoice if row[1] < -0.05]
    short[3][1] -= 1
    short[11][1] -= 0.02
    short[20][2] += 25
    press(page, "Check an invoice")
    upload(page, ["time;imbalance (MWh);price", *(f"{time};{mwh:.3f};{price:.2f}" for time, mwh, price in invoice)])
    confirm(page, "Compare")
    expect(panel(page, "Invoice")).to_contain_text("3 of 96 quarter-hours differ")
    expect(panel(page, "Invoice").locator("td.text")).to_have_text(["volume", "volume", "price"])
    with page.expect_download() as download:
        press(page, "Export differences")
    found = [line.split(",")[0] for line in download.value.path().read_text().splitlines()[1:]]
    assert found == [short[k][0] for k in (3, 11, 20)]
    with page.expect_download() as download:
        press(page, "Export workbook")
    assert "Quarter-hours" in openpyxl.load_workbook(io.BytesIO(download.value.path().read_bytes())).sheetnames

    tab(page, "Statements")
    expect(panel(page, "Statements")).to_contain_text("metered")
    press(page, "Revision 1")
    expect(page.get_by_role("dialog")).to_contain_text("Quarter-hours metered096")


def test_a_trade_a_limit_an_amendment_and_an_account_are_made_and_audited(page, server):
    dialog = page.get_by_role("dialog")
    take_over(page, server, "chief", "Bids")
    tab(page, "Position")
    press(page, "Book a trade")
    dialog.get_by_label("We have").select_option("Bought")
    dialog.get_by_label("MW", exact=True).fill("2.5")
    dialog.get_by_label("Price").fill("61")
    confirm(page, "Book")
    expect(panel(page, "Trades made elsewhere")).to_contain_text("Bought2.561.00")
    [trade] = answer(server.client.get(f"{PORTFOLIO}/trades"))
    assert (trade["mw"], trade["start"]) == (-2.5, "2025-03-26T10:15:00Z")

    visit(page, "Plants")
    tab(page, "Limits")
    press(page, "Set a limit")
    dialog.get_by_label("Value").fill("100.25")
    dialog.get_by_label("Until").fill("2026-01-31T00:00")
    confirm(page, "Set")
    expect(panel(page, "Limits")).to_contain_text(re.compile(r"Lowest level100\.25 m.*31 Jan 2026 00:00"))

    visit(page, "Settings")
    press(page, "Amend the portfolio")
    definition = dialog.get_by_label("Definition")
    definition.fill(definition.input_value().replace("horizon_hours: 12", "horizon_hours: 14"))
    press(dialog, "Check")
    expect(dialog.get_by_role("status")).to_contain_text("strategy.horizon_hours: 12 → 14")
    definition.fill(definition.input_value().replace("horizon_hours: 14", "horizon_hours: 16"))
    press(dialog, "Check")
    confirm(page, "Apply")
    visit(page, "Audit")
    expect(panel(page, "Audit trail")).to_contain_text("strategy.horizon_hours: 12 → 16")

    visit(page, "Settings")
    tab(page, "Accounts")
    press(page, "Add an account")
    dialog.get_by_label("Name").fill("wall")
    press(dialog, "Add")
    assert len(page.get_by_label("Secret", exact=True).input_value()) >= 12
    confirm(page, "Close")
    expect(panel(page, "Accounts")).to_contain_text(f"walluserviewer of {NAME}")


def test_every_page_fits_a_phone_and_keeps_names_as_text(page, server):
    page.set_viewport_size({"width": 390, "height": 800})
    log_in(page, server, "chief")
    for name in PAGES.split():
        title = page.title()
        page.goto(f"{server.url}/#page={name}")
        expect(page).not_to_have_title(title)
        expect(page.get_by_role("main").get_by_role("region").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, name
        assert page.locator("img, main b b").count() == 0, name


def test_the_only_portfolio_is_retired_and_added_again(page, server):
    take_over(page, server, "chief", "Settings")
    press(page, "Retire the portfolio")
    page.get_by_label("type its name").fill(NAME)
    confirm(page, "Retire")
    expect(panel(page, "Fleet")).to_contain_text("There is no portfolio")
    press(page, "Add a portfolio")
    page.get_by_role("dialog").get_by_label("Case", exact=True).select_option(NAME)
    confirm(page, "Add")
    visit(page, "Overview")
    expect(panel(page, "Cascade")).to_be_visible()
