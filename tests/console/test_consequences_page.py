"""Previews, the warning before an export, and the reasons beside set-points, in a real browser."""

from playwright.sync_api import expect

from tests.console import rooms
from tests.console.browsing import confirm, log_in, panel, press, visit
from tests.console.rooms import ENERGY, PORTFOLIO, TODAY, TOMORROW, answer

RUNS, PUMPS = {"turbine_m3s": 30}, {"pump_m3s": 30, "pump_below": 20}
REASONS = [
    ({}, 30, "The water is worth more later"),
    (RUNS, 70, "Generating pays"),
    (RUNS, 50, "At the margin"),
    (RUNS | {"binding": ["ramp"]}, 30, "Runs although the price alone is against it; limit: ramp"),
    (RUNS | {"fcr_mw": 2}, 30, "Runs to hold its reserve"),
    (RUNS | {"plant": {"head": {}}}, 48, "Runs at part load, as full flow would not pay"),
    (RUNS, 30, "Runs on for the sake of the coming hours"),
    (RUNS | {"pump_below": 40}, 30, "Runs on for the sake of the coming hours"),
    ({"binding": ["bottom level"]}, 70, "Stands although generating would pay; limit: bottom level"),
    ({"plant": {"units": {}}}, 70, "Starting a unit would not pay"),
    ({"pump_below": 20, "binding": ["top level"]}, 10, "Stands although pumping would pay; limit: top level"),
    (PUMPS, 10, "Pumping pays"),
    (PUMPS, 70, "Pumps although the price alone is against it"),
    (RUNS | {"generate_above": None}, 30, "A limit or an obligation decides"),
    (RUNS, None, "A limit or an obligation decides"),
]


def check_reasons(page):
    """The plant's water is worth 50 a MWh."""
    standing = {"turbine_m3s": 0, "pump_m3s": 0, "fcr_mw": 0, "reserve_mw": {}, "binding": [], "plant": {}}
    orders = [[standing | {"generate_above": 50} | order, worth] for order, worth, _ in REASONS]
    script = "async (all) => { const { reason } = await import('/static/js/reasons.js'); return all.map((each) => reason(...each)); }"  # noqa: E501
    assert page.evaluate(script, orders) == [words for *_, words in REASONS]


def test_a_dispatcher_and_a_trader_are_told_what_cannot_be_delivered(page, state, case):
    with rooms.served(state, case, "--speed", "0.1") as server:
        rooms.until_running(server.client)
        answer(server.client.put(f"{PORTFOLIO}/auctions/{TODAY}/energy/trades", json={"sold_mw": [0] * 22 + [14] * 2}))
        curves = [{"start": f"{TOMORROW}T08:00", "points": [[-500, 14], [4000, 14]]}]
        answer(server.client.post(f"{ENERGY}/edits", json={"revision": 0, "curves": curves}), 201)
        answer(server.client.post(f"{ENERGY}/approval", json={"revision": 1}), 201)
        log_in(page, server)
        check_reasons(page)
        dialog = page.get_by_role("dialog")

        visit(page, "Plants")
        press(page, "Declare an outage")
        expect(dialog).to_contain_text("Sold energy that cannot be delivered")
        press(dialog, "Cancel")
        page.get_by_role("link", name="Limits", exact=True).click()
        press(page, "Set a limit")
        dialog.get_by_label("Limit", exact=True).select_option("flow_max_m3s")
        dialog.get_by_label("Until").fill(f"{TOMORROW}T09:00")
        dialog.get_by_label("Value").fill("500")
        expect(dialog).to_contain_text("No preview: 500 would change nothing")
        dialog.get_by_label("Value").fill("0")
        expect(dialog).to_contain_text("would fail the delivery check")
        confirm(page, "Set")

        visit(page, "Bids")
        expect(page.get_by_text("Predates a change")).to_be_visible()
        press(page, "Export CSV")
        expect(dialog).to_contain_text("The plants cannot deliver version 2")
        with page.expect_download() as download:
            confirm(page, "Export all the same")
        assert download.value.suggested_filename.endswith("submitted-2-UNDELIVERABLE.csv")

        shown = answer(server.client.get(ENERGY))
        shown |= {"cut_back": shown["shortfalls"], "shortfalls": []}
        shown["revisions"][-1]["is_cut_back"] = True
        page.route(f"**/auctions/{TOMORROW}/energy?*", lambda route: route.fulfill(json=shown))
        page.reload()
        expect(page.get_by_text("The delivery check found a lack of power")).to_be_visible()
        expect(panel(page, "Versions")).to_contain_text("cut back")
