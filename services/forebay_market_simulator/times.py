"""The markets' days and quarter-hours."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

CET = ZoneInfo("Europe/Brussels")
MINUTE, QUARTER, HOUR, DAY = timedelta(minutes=1), timedelta(minutes=15), timedelta(hours=1), timedelta(days=1)


def at(day: date, clock: time = time(0)) -> datetime:
    """Returns, in UTC, the moment at which the markets' clock shows this time."""
    return datetime.combine(day, clock, CET).astimezone(UTC)


def day_of(moment: datetime) -> date:
    return moment.astimezone(CET).date()


def quarter_of(moment: datetime) -> datetime:
    """Returns the start of the quarter-hour that holds this moment."""
    return moment.astimezone(UTC).replace(minute=moment.astimezone(UTC).minute // 15 * 15, second=0, microsecond=0)


def quarters(start: datetime, end: datetime) -> Iterator[datetime]:
    while start < end:
        yield start
        start += QUARTER


def to_minute(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%MZ}"


def to_second(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
