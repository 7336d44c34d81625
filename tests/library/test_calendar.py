from datetime import date

import pytest

from forebay.market.calendar import Calendar
from forebay.steps import iso, time_of
from tests.support import portfolio


@pytest.mark.parametrize(
    ("day", "hours", "first_block_hours"),
    [(date(2017, 3, 26), 23, 3), (date(2017, 6, 1), 24, 4), (date(2017, 10, 29), 25, 5)],
)
def test_products_follow_the_local_day(day, hours, first_block_hours):
    calendar = Calendar(portfolio())
    assert len(calendar.products("energy", day)) == hours
    assert len(Calendar(portfolio(market={"day_ahead_minutes": 15})).products("energy", day)) == 4 * hours
    assert [len(block) // 4 for block in calendar.products("fcr", day)] == [first_block_hours, 4, 4, 4, 4, 4]


def test_gates_are_in_the_local_time_of_the_day_before():
    calendar, day = Calendar(portfolio()), date(2017, 10, 29)
    steps = [
        calendar.gate("fcr", day),
        calendar.results("fcr", day),
        calendar.gate("energy", day),
        calendar.results("energy", day),
    ]
    assert [iso(time_of(step)) for step in steps] == [
        f"2017-10-28T{clock}:00Z" for clock in ("06:00", "06:30", "10:00", "11:00")
    ]
