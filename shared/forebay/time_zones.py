"""Names time zones, and turns a wall clock's readings into Unix seconds across clock changes."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from forebay.arrays import Ints

HOUR_S = 3600
DAY_S = 86400
_EPOCH = datetime.fromisoformat("1970-01-01")

HOURS_EAST = {"z": 0, "utc": 0, "gmt": 0, "tu": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
HOURS_EAST |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
HOURS_EAST |= {"ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
HOURS_EAST |= {"pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10}
"""Where an abbreviation has several meanings, as CST has, it is North America's."""
_CLOCKS = {
    ("cet", "cest"): "Europe/Brussels",
    ("mez", "mesz"): "Europe/Berlin",
    ("eet", "eest"): "Europe/Athens",
    ("wet", "west"): "Europe/Lisbon",
    ("gmt", "bst"): "Europe/London",
    ("est", "edt"): "America/New_York",
    ("cst", "cdt"): "America/Chicago",
    ("mst", "mdt"): "America/Denver",
    ("pst", "pdt"): "America/Los_Angeles",
    ("akst", "akdt"): "America/Anchorage",
    ("aest", "aedt"): "Australia/Sydney",
    ("nzst", "nzdt"): "Pacific/Auckland",
}
_SAID_FOR_THE_CLOCK = {"cet": "Europe/Brussels", "cest": "Europe/Brussels", "eet": "Europe/Athens"}
_SAID_FOR_THE_CLOCK |= {"eest": "Europe/Athens", "wet": "Europe/Lisbon", "mesz": "Europe/Berlin"}
_OFFSET = r"[+-][01]?\d(?::?[0-5]\d)?"
_ABBREVIATION = "|".join(name.upper() for name in HOURS_EAST if name not in ("z", "tu"))
_IN_PROSE = re.compile(
    rf"(?<![\w/])(?:(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|Etc)/[\w/+-]+|(?:UTC|GMT) ?{_OFFSET}"
    rf"|(?:{_ABBREVIATION})(?: ?/ ?(?:{_ABBREVIATION}))?)(?!\w)"
)
_ALSO_WORDS = ("WEST", "EST", "WET", "AST")


def zone_named(name: str) -> tzinfo:
    """Returns the zone that has this IANA name, or this fixed offset, such as UTC+1."""
    if fixed := re.fullmatch(r"(?:utc|z)|(?:utc)?([+-])([01]?\d)(?::?([0-5]\d))?", name, re.IGNORECASE):
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Paris, UTC or UTC+1") from None


def zone_called(text: str, *, of_one_time: bool = False) -> str | None:
    """Turns a file's word for a zone, such as `MEZ`, `CET/CEST`, `GMT+1` or `+01:00`, into a name for `zone_named`.

    Said of a whole table, CET is the clock with its summer time, as exchanges use the word. Said `of_one_time`, it is
    UTC+1.
    """
    plain = text.lower().replace(" ", "")
    if clock := _CLOCKS.get((plain.partition("/")[0], plain.partition("/")[2])):
        return clock
    if plain in _SAID_FOR_THE_CLOCK and not of_one_time:
        return _SAID_FOR_THE_CLOCK[plain]
    if plain in HOURS_EAST:
        return f"UTC{HOURS_EAST[plain]:+}" if HOURS_EAST[plain] else "UTC"
    if fixed := re.fullmatch(rf"(?:utc|gmt)?({_OFFSET})|utc0", plain):
        return f"UTC{fixed[1] or ''}"
    try:
        return text if "/" in text and zone_named(text) else None
    except ValueError:
        return None


def zones_in_prose(text: str) -> list[str]:
    """Returns the zones that a text names.

    It leaves out the zone of a time in the text, as in `Retrieved 16:54 EST`, and a word in capitals, as in `WIND
    WEST`.
    """
    found = []
    for match in _IN_PROSE.finditer(text):
        before = text[: match.start()]
        if re.search(r"\d:\d\d(?: ?[AaPp][Mm])? ?\(?$", before):
            continue
        if match[0] not in _ALSO_WORDS or re.search(r"(?i)(?:time\w*|zone|\bin) ?\(?$", before):
            found.append(zone_called(match[0]))
    return [zone for zone in found if zone]


def _offsets_s(wall_s: Ints, zone: tzinfo, fold: int) -> Ints:
    moments = (_EPOCH + timedelta(seconds=second) for second in wall_s.tolist())
    offsets = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
    return np.array([offset.total_seconds() for offset in offsets], np.int64)


def both_readings(wall_s: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Returns each wall time in Unix seconds twice: by the offset before a clock change, and by the one after it.

    The two are equal for most times. The first is earlier in a repeated hour, and later in a skipped one.
    """
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    at_midnight = _offsets_s(days * DAY_S, zone, 0)
    changing = (at_midnight != _offsets_s((days + 1) * DAY_S, zone, 1))[day_of]
    before, after = wall_s - at_midnight[day_of], wall_s - at_midnight[day_of]
    before[changing] = wall_s[changing] - _offsets_s(wall_s[changing], zone, 0)
    after[changing] = wall_s[changing] - _offsets_s(wall_s[changing], zone, 1)
    return before, after
