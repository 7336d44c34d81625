"""A critical alarm that comes and goes while nobody is looking, in a real browser."""

from playwright.sync_api import expect

from tests.console import rooms
from tests.console.browsing import confirm, log_in, panel, press, visit
from tests.console.rooms import MARKUP, PORTFOLIO, answer


def test_it_stays_in_the_banner_in_silence_with_its_course_until_it_is_acknowledged(page, state, case):
    with rooms.served(state, case, "--speed", "0.1") as server:
        rooms.until_running(server.client)
        declared = [server.client.post(f"{PORTFOLIO}/outages", json={"plant": name}) for name in ("upper", MARKUP)]
        log_in(page, server)
        line = page.locator(".alarm-line")
        expect(line.get_by_role("button", name="Mute 10 min")).to_be_visible()
        for outage in declared:
            answer(server.client.delete(f"{PORTFOLIO}/outages/{answer(outage, 201)['outage']}"))
        expect(line).to_contain_text("Returned, unacknowledged")
        expect(line.get_by_role("button")).to_have_text(["Acknowledge"])

        visit(page, "Alarms")
        returned = panel(page, "Returned, unacknowledged")
        returned.get_by_text("Its course").click()
        expect(returned.get_by_role("listitem").filter(has_text="up to 20.0 MW short")).to_be_visible()
        expect(panel(page, "Active")).to_contain_text("None.")
        press(line, "Acknowledge")
        confirm(page, "Acknowledge")
        expect(line).to_contain_text("No active alarms")
        expect(returned).to_have_count(0)
        expect(panel(page, "Cleared")).to_contain_text("Acknowledged by operator")
