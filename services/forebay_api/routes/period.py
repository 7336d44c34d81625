"""The `from` and `to` of a request."""

from datetime import date, timedelta
from typing import Annotated

from fastapi import Depends, Query

from forebay.errors import InputError
from forebay.market.calendar import ALWAYS, DAY
from forebay_api.desk import PortfolioDesk
from forebay_api.room import TheDesk
from forebay_api.schemas import Day

_DEFAULT = timedelta(days=30)
LONGEST = timedelta(days=5 * 366)

FirstDay = Annotated[Day | None, Query(alias="from", description="By default 30 days before `to`")]
LastDay = Annotated[Day | None, Query(alias="to", description="Inclusive; by default today")]


def _period(desk: TheDesk, first_day: FirstDay = None, last_day: LastDay = None) -> tuple[date, date]:
    return checked_period(first_day, last_day or desk.today())


def checked_period(first_day: date | None, last_day: date) -> tuple[date, date]:
    first_day = first_day or last_day - _DEFAULT
    if not timedelta(0) <= last_day - first_day < LONGEST:
        raise InputError(f"a period runs forward, for at most five years: {first_day} to {last_day} does not")
    return first_day, last_day


Period = Annotated[tuple[date, date], Depends(_period)]


def open_steps(desk: PortfolioDesk) -> range:
    """Return the run's steps that a correction can still reach."""
    run, oldest_day = desk.run, desk.today() - desk.portfolio.market.correction_days * DAY
    return range(max(run.first_step, run.calendar.steps(oldest_day).start), run.end_step or ALWAYS.stop)
