from datetime import date, timedelta

from forebay.events import Tick
from forebay.run import Run
from forebay.steps import time_of
from forebay_clock.clock import LiveClock, TrainingTime
from tests.support import portfolio, run_started

RUN = Run(run_started(portfolio(), date(2025, 6, 3), live=True))
START = time_of(RUN.first_round)


def new_clock():
    return LiveClock(
        RUN, lambda step: [Tick(**RUN.address, time=time_of(step), known_at=time_of(step))], RUN.first_round
    )


def due(clock, minutes):
    events = []
    while batch := clock.due(START + timedelta(minutes=minutes)):
        events += batch
    return [(e.kind, e.step - RUN.first_round, (e.known_at - START) / timedelta(minutes=1)) for e in events]


def test_each_round_opens_on_time_and_its_deadline_follows():
    clock = new_clock()
    assert [due(clock, minutes) for minutes in (-1, 0, 1, 2, 14, 15)] == [
        [],
        [("tick", 0, 0)],
        [],
        [("deadline", 0, 2)],
        [],
        [("tick", 1, 15)],
    ]


def test_a_late_clock_first_tells_the_time_and_then_skips_no_round():
    clock = new_clock()
    due(clock, 0)
    assert due(clock, 50) == [("deadline", 2, 50), ("tick", 1, 15), ("tick", 2, 30), ("tick", 3, 45)]
    assert (due(clock, 51), due(clock, 52)) == ([], [("deadline", 3, 52)])


def test_a_wall_clock_that_is_set_back_repeats_nothing():
    clock = new_clock()
    due(clock, 15)
    assert due(clock, 1) == []


def test_training_time_runs_at_its_speed_and_slips_while_it_is_held():
    seconds = [0]
    time = TrainingTime(START, 60, lambda: seconds[0])
    time.allow(START + timedelta(minutes=2))
    seconds[0] = 1
    assert time.now() == START + timedelta(minutes=1)
    seconds[0] = 500
    time.allow(START + timedelta(minutes=15))
    seconds[0] = 501
    assert time.now() == START + timedelta(minutes=3)
