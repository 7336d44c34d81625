"""Working days, Saturdays and days of rest, which each have their own price profile."""

from datetime import date
from functools import lru_cache
from importlib.resources import files

import holidays

WORKING_DAY, SATURDAY, REST_DAY = 0, 1, 2


def day_type(timezone: str, day: date) -> int:
    """Public holidays are those of the time zone's country."""
    if day.weekday() == 6 or day in _public_holidays(timezone, day.year):
        return REST_DAY
    return SATURDAY if day.weekday() == 5 else WORKING_DAY


@lru_cache(maxsize=64)
def _public_holidays(timezone: str, year: int) -> frozenset[date]:
    for line in files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8").splitlines():
        fields = line.split("\t")
        if fields[2:3] == [timezone]:
            try:
                return frozenset(holidays.country_holidays(fields[0], years=year))
            except NotImplementedError:
                break
    return frozenset()
