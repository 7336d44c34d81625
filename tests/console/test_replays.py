import socket

import pytest
import yaml

from forebay_api.replays import cases, queue
from tests.console import rooms
from tests.console.rooms import TODAY, answer, refusal, zipped
from tests.plant.maps import plant_map
from tests.stack.running import eventually

ONE_DAY = {"first_day": str(TODAY), "last_day": str(TODAY)}


def finished(room, order):
    url = f"/api/v1/replays/{answer(room.operator.post('/api/v1/replays', json=order), 202)['id']}"
    return eventually(lambda: (r := answer(room.viewer.get(url)))["status"] in ("done", "failed") and r, 180)


def test_an_uploaded_case_is_replayed_without_contacting_its_plants_and_outlasts_a_restart(state, case, tmp_path):
    folder = rooms.write_case(tmp_path / "upload")
    with socket.create_server(("127.0.0.1", 0)) as controller, rooms.room(state, case, speed=0.1) as room:
        spec = yaml.safe_load((folder / "portfolio.yaml").read_text())
        spec["plants"][1]["scada"] = plant_map(controller.getsockname()[1], write=True)
        (folder / "portfolio.yaml").write_text(yaml.safe_dump(spec))
        answer(room.operator.put("/api/v1/cases/mine", content=zipped(folder)), 201)
        replay = finished(room, {"case": "mine", **ONE_DAY})
        assert replay["status"] == "done", replay["failure"]
        controller.setblocking(False)
        with pytest.raises(BlockingIOError):
            controller.accept()
        assert room.operator.delete("/api/v1/cases/mine").status_code == 204
    with rooms.room(state, case, speed=0.1) as room:
        assert answer(room.viewer.get("/api/v1/replays")) == [replay]
        files = f"/api/v1/replays/{replay['id']}/files"
        profit = answer(room.viewer.get(f"{files}/summary.json"))["profit"]
        assert replay["outcome"]["daily_profit"] == {str(TODAY): pytest.approx(profit, abs=0.05)}
        assert len(room.viewer.get(f"{files}/plants.csv").text.splitlines()) == 1 + 2 * 96
        assert room.viewer.get(f"{files}/report.html").headers["content-security-policy"].startswith("sandbox")


def test_a_period_without_data_fails_with_the_reason(room):
    replay = finished(room, {"case": rooms.NAME, "first_day": "2030-01-01", "last_day": "2030-01-02"})
    assert replay["status"] == "failed" and "price" in replay["failure"]


def test_bad_archives_are_refused_with_the_cause_and_leave_nothing(room, case, state, tmp_path, monkeypatch):
    def upload(content):
        return refusal(room.operator.put("/api/v1/cases/bad", content=content), 422)

    assert "not a zip" in upload(b"time,value")
    assert "outside the archive" in upload(zipped(case, extra=[("../escaped.csv", "x")]))
    assert "holds 2" in upload(zipped(case, extra=[("other/portfolio.yaml", "x")]))
    (empty := tmp_path / "empty").mkdir()
    reason = upload(zipped(empty, extra=[("portfolio.yaml", "name: x\ntimezone: Mars")]))
    assert "portfolio.yaml" in reason and "Mars" in reason and str(state) not in reason
    monkeypatch.setattr(cases, "MOST_UNPACKED_BYTES", 2**20)
    assert "1 MiB" in upload(zipped(empty, extra=[("portfolio.yaml", bytes(2**20 + 1))]))
    assert list((state / "cases").iterdir()) == []


def test_replays_wait_their_turn_up_to_a_limit_and_can_be_stopped(room, state):
    def order():
        return room.operator.post("/api/v1/replays", json={"case": "synthetic"})

    names = [answer(order(), 202)["id"] for _ in range(queue.MOST_UNFINISHED)]
    assert "already waiting" in refusal(order(), 429)
    statuses = eventually(
        lambda: "running" in (s := [r["status"] for r in room.viewer.get("/api/v1/replays").json()]) and s
    )
    assert statuses == ["queued"] * (queue.MOST_UNFINISHED - 1) + ["running"]
    assert "must be done" in refusal(room.viewer.get(f"/api/v1/replays/{names[0]}/comparison/{names[1]}"), 409)
    for name in reversed(names):
        assert room.operator.delete(f"/api/v1/replays/{name}").status_code == 204
    assert list((state / "replays").iterdir()) == []
