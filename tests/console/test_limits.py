"""Limits set from the console reach control and the plants."""

from forebay.events import Telemetry
from tests.console import rooms
from tests.console.rooms import PORTFOLIO, answer, refusal
from tests.stack.running import eventually

LIMITS = f"{PORTFOLIO}/limits"
DIVERS = {
    "plant": "upper",
    "limit": "flow_max_m3s",
    "value": 12,
    "start": "2025-03-25T17:00",
    "end": "2025-03-25T19:00",
}


def test_a_limit_is_checked_audited_kept_over_a_restart_and_obeyed(state, case):
    with rooms.room(state, case, speed=0.1) as room:
        refusal(room.viewer.post(LIMITS, json=DIVERS), 403)
        name = answer(room.operator.post(LIMITS, json=DIVERS | {"value": 30}), 201)["name"]
        answer(room.operator.put(f"{LIMITS}/upper/{name}", json=DIVERS))
        for changes, reason in [
            ({"limit": "flow_min_m3s", "value": 20}, "leaves no room"),
            ({"limit": "level_min_m", "value": 150}, "above the top level"),
            ({"limit": "level_max_m", "value": 110.2}, "would change nothing"),
            ({"limit": "level_min_m", "value": 10.5}, "would change nothing"),
            ({"end": "2025-03-25T16:00"}, "end must be after start"),
            ({"start": "2025-03-01T00:00", "end": "2025-03-02T00:00"}, "already over"),
        ]:
            assert reason in refusal(room.operator.post(LIMITS, json=DIVERS | changes), 422)
        spring = DIVERS | {"start": "2025-03-01T00:00", "end": "2025-03-02T00:00", "yearly": True}
        yearly = answer(room.operator.post(LIMITS, json=spring), 201)
        assert yearly["next_start"].startswith("2026-02-28T23:00") and not yearly["in_force"]
        answer(room.operator.delete(f"{LIMITS}/upper/{yearly['name']}"))
        refusal(room.operator.delete(f"{LIMITS}/upper/{yearly['name']}"), 404)
        assert [entry["kind"] for entry in answer(room.viewer.get(f"{PORTFOLIO}/audit"))].count("amended") == 4

    with rooms.room(state, case, speed=10_000) as room:
        assert [(each["name"], each["value"]) for each in answer(room.viewer.get(LIMITS))] == [(name, 12)]

        def flows(*utc_hours):
            read = [t for t in room.read(Telemetry) if t.time.day == 25 and t.time.hour in utc_hours]
            return [each.plants["upper"].turbine_m3s for each in read]

        eventually(lambda: flows(19))
        assert max(flows(16, 17)) <= 12 + 1e-6 < max(flows(15, 18))
