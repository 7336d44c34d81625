"""Portfolios come and go while the server runs."""

from contextlib import closing

from forebay.events import Position, Tick
from forebay_history.sqlite import SqliteHistory
from forebay_live.bus.embedded import EmbeddedBus
from forebay_live.conductor import Conductor
from forebay_live.runs import programme
from tests.console import rooms
from tests.console.rooms import NAME, answer, refusal
from tests.stack.running import eventually

PORTFOLIOS = "/api/v1/portfolios"


def listed(room):
    return {each["name"]: each["clock"]["phase"] for each in answer(room.viewer.get(PORTFOLIOS))}


def test_a_portfolio_is_added_and_retired_beside_another_and_both_outlive_a_restart(state, case, tmp_path):
    archive = rooms.zipped(rooms.write_case(tmp_path / "second", "second"))
    with rooms.room(state, case, speed=0.1) as room:
        first, administrator = room.live, room.administrator
        answer(room.operator.put("/api/v1/cases/upload", content=archive), 201)
        assert "administrator" in refusal(room.operator.post(PORTFOLIOS, json={"case": "upload"}), 403)
        assert answer(administrator.post(PORTFOLIOS, json={"case": "upload"}), 202) == {"portfolio": "second"}
        assert "in operation already" in refusal(administrator.post(PORTFOLIOS, json={"case": "upload"}), 422)
        eventually(lambda: listed(room) == {NAME: "running", "second": "running"})
        assert room.app.state.room.backend.runs[NAME] is first
        positions = room.read(Position)
        assert administrator.delete("/api/v1/cases/upload").status_code == 204
        assert administrator.delete(rooms.PORTFOLIO).status_code == 204
        assert listed(room) == {"second": "running"}
    with rooms.room(state, case, speed=0.1) as room:
        assert listed(room) == {"second": "running"}
        answer(room.administrator.post(PORTFOLIOS, json={"case": NAME}), 202)
        eventually(lambda: listed(room) == {NAME: "running", "second": "running"})
        history = room.app.state.room.backend.history
        assert positions and list(history.read("training", NAME, Position)) == positions


def test_a_program_can_conduct_one_run_on_a_bus_of_its_own(state, case):
    with closing(SqliteHistory(state / "history.sqlite")) as history:
        training = programme.of_case(case, programme.Options(speed=10_000), history)
        conductor = Conductor(training, EmbeddedBus(training.started.key, history), history)
        [before] = history.latest("training", NAME, Tick)
        conductor.start()
        try:
            eventually(lambda: history.latest("training", NAME, Tick)[0].step > before.step + 1)
            assert conductor.clock().phase == "running"
        finally:
            conductor.stop()
