"""Alarms through the API, and on their way to people."""

import csv
import io
import logging
from datetime import timedelta
from urllib.parse import quote

import pytest

from forebay.errors import InputError
from forebay.events import Deadline, Notified, Setpoint
from forebay_control.service import Control
from forebay_live.duties import notifications
from forebay_live.notify import escalation
from forebay_live.notify.addresses import Addresses
from tests.console import rooms
from tests.console.rooms import ENERGY, MARKUP, NAME, PORTFOLIO, answer, refusal
from tests.failure.receivers import mailbox, webhook
from tests.stack.running import eventually

ALARMS = f"{PORTFOLIO}/alarms"


def lose_all_hydro(room):
    declared = [room.operator.post(f"{PORTFOLIO}/outages", json={"plant": name}) for name in ("upper", MARKUP)]
    return [answer(each, 201)["outage"] for each in declared]


def calling(room):
    return {alarm["code"]: alarm for alarm in answer(room.viewer.get(f"{PORTFOLIO}/state"))["alarms"]}


def pass_time(room, minutes):
    """Within the quarter-hour: a training's time follows its clock's events."""
    now = room.live.clock().now + timedelta(minutes=minutes)
    room.live.time.allow(now)
    room.live.time.follow(Deadline(**room.live.run.address, time=now, known_at=now), None)


def test_losing_all_hydro_is_an_alarm_at_once_with_its_figures_its_time_and_what_to_do(room):
    assert calling(room) == {}
    answer(room.operator.post(f"{ENERGY}/approval", json={"revision": 0}), 201)
    outages = lose_all_hydro(room)
    alarms = calling(room)
    assert set(alarms) == {"position", "fcr_shortfall", "bid_undeliverable"}
    assert "up to 20.0 MW short between 25 Mar" in alarms["position"]["message"]
    assert alarms["position"]["raised_at"] >= "2025-03-25T10:05" and "Buy back" in alarms["position"]["advice"]

    for code in ("position", "bid_undeliverable"):
        answer(room.operator.post(f"{ALARMS}/acknowledgements", json={"alarm": alarms[code]["id"]}), 201)
    assert list(calling(room))[-1] == "fcr_shortfall", "a warning never takes the banner from a critical alarm"

    answer(room.operator.delete(f"{PORTFOLIO}/outages/{outages[1]}"))
    eased = calling(room)["position"]
    assert eased["message"] != alarms["position"]["message"]
    assert (eased["id"], eased["acknowledged_by"]) == (alarms["position"]["id"], "operator-script")
    answer(room.operator.delete(f"{PORTFOLIO}/outages/{outages[0]}"))
    assert calling(room) == {}
    assert sorted(alarm["code"] for alarm in answer(room.viewer.get(ALARMS))) == sorted(alarms)


def test_a_critical_alarm_that_clears_unacknowledged_stays_with_its_course_until_it_is_acknowledged(room):
    outages = lose_all_hydro(room)
    raised = calling(room)["position"]
    for outage in reversed(outages):
        answer(room.operator.delete(f"{PORTFOLIO}/outages/{outage}"))
    assert list(calling(room)) == ["position"]
    [alarm] = answer(room.viewer.get(ALARMS, params={"state": "returned", "days": 0}))
    texts = [text["message"] for text in alarm["course"]]
    assert alarm["cleared_at"] and alarm["message"] == texts[0] and raised["message"] in texts[:-1]
    assert [each["id"] for each in answer(room.viewer.get(ALARMS))].count(alarm["id"]) == 1
    [row] = csv.DictReader(io.StringIO(room.viewer.get(f"{ALARMS}.csv", params={"search": raised["message"]}).text))
    assert row["returned"] == "True" and all(f"critical: {text}" in row["course"] for text in texts[1:])

    [line] = answer(room.viewer.get("/api/v1/fleet"))["portfolios"]
    counts = [line[name] for name in ("critical_alarms", "warnings", "returned_alarms", "unacknowledged_alarms")]
    assert counts == [0, 0, 1, 1]
    shelf = {"alarm": alarm["id"], "minutes": 3, "comment": "Over"}
    assert "acknowledge it" in refusal(room.operator.post(f"{ALARMS}/shelvings", json=shelf), 409)
    answer(room.operator.post(f"{ALARMS}/acknowledgements", json={"alarm": alarm["id"]}), 201)
    assert calling(room) == {}


def test_a_shelved_alarm_leaves_the_banner_until_its_time_is_up(room):
    lose_all_hydro(room)
    shelf = {"alarm": calling(room)["position"]["id"], "minutes": 3, "comment": "Buying back"}
    assert "at most 24 hours" in refusal(room.operator.post(f"{ALARMS}/shelvings", json=shelf | {"minutes": 1441}), 422)
    assert "why" in refusal(room.operator.post(f"{ALARMS}/shelvings", json=shelf | {"comment": " "}), 422)
    for minutes, is_shelved in ((3, True), (0, False), (3, True)):
        answer(room.operator.post(f"{ALARMS}/shelvings", json=shelf | {"minutes": minutes}), 201)
        assert ("position" not in calling(room)) == is_shelved
    [shelved] = answer(room.viewer.get(ALARMS, params={"state": "shelved"}))
    assert (shelved["code"], shelved["shelved_by"]) == ("position", "operator-script")
    assert answer(room.viewer.get(f"{PORTFOLIO}/audit"))[0]["kind"] == "alarm_shelved"
    pass_time(room, 4)
    assert "position" in calling(room)


def test_alarms_are_filtered_and_exported_alike(room):
    lose_all_hydro(room)
    for chosen, codes in [
        ({"severity": "critical"}, ["position"]),
        ({"search": "fCr"}, ["fcr_shortfall"]),
        ({"state": "cleared"}, []),
    ]:
        assert [alarm["code"] for alarm in answer(room.viewer.get(ALARMS, params=chosen))] == codes
        rows = csv.DictReader(io.StringIO(room.viewer.get(f"{ALARMS}.csv", params=chosen).text))
        assert [row["code"] for row in rows] == codes


def test_an_order_that_control_cannot_handle_is_set_aside_and_obeyed_when_tried_again(state, case, monkeypatch):
    order = {"turbine_m3s": 37, "expires_at": "2025-03-25T12:00"}
    with rooms.room(state, case, speed=0.1) as room, monkeypatch.context() as broken:
        broken.setattr(Control, "_manual_m3s", lambda self, steps: 1 / 0)
        answer(room.operator.put(f"{PORTFOLIO}/plants/upper/manual", json=order))
        first = calling(room)["set_aside"]
        assert "manual set" in first["message"] and "ZeroDivisionError" in first["message"]
        answer(room.operator.post(f"{ALARMS}/retries", json={"alarm": first["id"]}), 201)
        assert calling(room)["set_aside"]["id"] != first["id"]
    with rooms.room(state, case, speed=0.1) as room:
        assert not room.read(Setpoint)[-1].plants["upper"].manual
        answer(room.operator.post(f"{ALARMS}/retries", json={"alarm": calling(room)["set_aside"]["id"]}), 201)
        assert room.read(Setpoint)[-1].plants["upper"].turbine_m3s == pytest.approx(37)
        assert calling(room)["set_aside"]["returned"]


def test_people_are_told_by_severity_once_and_others_if_nobody_acknowledges(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(notifications, "_WAITING_S", 0.1)
    case = rooms.write_case(tmp_path / "case", alarms={"escalate_minutes": 3})
    start = rooms.BEFORE_THE_GATE.replace(hour=0, minute=20)
    with webhook() as web, mailbox() as mail:
        ours = quote(NAME, safe="")
        monkeypatch.setenv("FOREBAY_NOTIFY_WARNING", f"{web.address('desk')} other={web.address('rival')}")
        monkeypatch.setenv("FOREBAY_NOTIFY_CRITICAL", f"{ours}={mail.address}")
        monkeypatch.setenv("FOREBAY_NOTIFY_ESCALATION", web.address("chief"))
        monkeypatch.setenv(
            "FOREBAY_HEARTBEAT_URL", f"{web.address('alive', 'http')} other={web.address('rival', 'http')}"
        )
        with rooms.room(tmp_path / "state", case, speed=0.01, start=start) as room:
            eventually(lambda: web.at("alive"))
            outages = lose_all_hydro(room)
            eventually(lambda: len(room.read(Notified)) == 3)
        [letter] = mail.received
        assert letter["Subject"] == f"Forebay training, {NAME}: Critical: position"
        assert "FCR" not in letter.get_body(["plain"]).get_content()
        assert "FCR" in "".join(each["message"] for each in web.at("desk"))
        assert any(line.levelno == logging.ERROR and "does not deliver" in line.message for line in caplog.records)

        heard = len(web.at("desk"))
        with rooms.room(tmp_path / "state", case, speed=0.01) as room:
            pass_time(room, 4)
            [escalated] = eventually(lambda: web.at("chief"))
            assert "NOT ACKNOWLEDGED" in escalated["title"] and "What to do: Buy back" in escalated["message"]
            assert (len(web.at("desk")), len(mail.received)) == (heard, 1), "a restart repeats nothing"
            for outage in outages:
                answer(room.operator.delete(f"{PORTFOLIO}/outages/{outage}"))
            eventually(lambda: web.at("chief")[-1]["type"] == "success")
            assert "Cleared, not acknowledged" in web.at("chief")[-1]["title"]
        assert web.at("rival") == []


def test_an_address_that_fails_is_an_alarm_without_its_secret_and_is_tried_until_it_works(
    state, case, monkeypatch, caplog
):
    monkeypatch.setattr(escalation, "_RETRY_S", 0.2)
    with webhook() as web:
        web.status = 500
        monkeypatch.setenv("FOREBAY_NOTIFY_CRITICAL", web.address("s3cret"))
        with rooms.room(state, case, speed=0.1) as room:
            lose_all_hydro(room)
            failed = eventually(lambda: calling(room).get("notify_failed"))
            assert "address 1 of FOREBAY_NOTIFY_CRITICAL" in failed["message"]
            web.status = 200
            eventually(lambda: "notify_failed" not in calling(room))
            assert len(web.at("s3cret")) == 1
    assert "s3cret" not in caplog.text


def test_users_text_stays_text_in_mail_and_chat():
    text = f"{MARKUP} @everyone <!channel> \\n"
    with webhook() as web, mailbox() as mail:
        addresses = Addresses({"FOREBAY_NOTIFY_WARNING": f"{web.address('chat')} {mail.address}"})
        assert all(
            address.notify("A\r\nBcc: x@example.org", text, "warning") for address in addresses.of("any", "warning")
        )
    [letter], [post] = mail.received, web.at("chat")
    assert letter["Bcc"] is None and letter.get_content_type() == "text/plain"
    assert post["message"].replace("\u200b", "") == text
    assert "@everyone" not in post["message"] and "<!channel>" not in post["message"]


@pytest.mark.parametrize("variable", ["FOREBAY_NOTIFY_ESCALATION", "FOREBAY_HEARTBEAT_URL"])
def test_a_wrong_address_is_refused_at_the_start_and_not_quoted(variable, caplog):
    with pytest.raises(InputError, match=f"address 1 of {variable}") as refused:
        Addresses({variable: "pigeon://s3cret"})
    assert "s3cret" not in str(refused.value) + caplog.text
