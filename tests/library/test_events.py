import json
from datetime import date

import pytest

from forebay.alarming.board import AlarmBoard, Condition
from forebay.events import UnreadableEvent, decode, encode
from forebay.run import Run
from forebay.steps import STEP
from tests.support import portfolio, run_started

STARTED = run_started(portfolio(period={"from": "2024-01-01", "to": "2024-01-02"}), date(2024, 1, 1))


def test_an_event_survives_json():
    assert decode(encode(STARTED)) == STARTED


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "unknown event version"),
        ({"kind": "x"}, "'x'"),
        ({"time": 7j}, "time"),
        ({"time": "0001-01-01T00:00+01:00"}, "out of range"),
    ],
)
def test_an_unreadable_event_names_its_fault(change, cause):
    with pytest.raises(UnreadableEvent, match=cause):
        decode(json.dumps(json.loads(encode(STARTED)) | change, default=str))


def test_an_alarm_is_raised_once_and_cleared_once_under_different_ids():
    board, run, low = AlarmBoard(service="control"), Run(STARTED), [Condition("level_low", "upper", "Low")]
    rounds = [(0, low), (1, low), (2, []), (2, low), (3, []), (4, [])]
    alarms = [alarm for step, seen in rounds for alarm in board.update(run, STARTED.time + step * STEP, seen)]
    assert [alarm.active for alarm in alarms] == [True, False, True, False]
    assert len({alarm.id for alarm in alarms}) == 4
