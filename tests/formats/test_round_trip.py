"""A known series, written in a random shape, zone and unit, reads back as itself or is refused."""

import json
import random
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from forebay.errors import InputError
from tests.formats.files import read

SEEDS = range(300)
ZONES = ["Europe/Oslo", "Europe/Lisbon", "Europe/Helsinki", "America/Denver", "Australia/Sydney", "UTC"]
FIRST_DAYS = [(1, 4), (3, 9), (3, 30), (4, 6), (7, 17), (10, 5), (10, 26), (11, 2), (12, 31)]
"""Of 2024; most are followed by a day on which one of these zones changes its clocks."""
UNITS = {
    "inflow": {"m3/s": 1, "l/s": 1000, "m³/h": 3600, "cfs": 0.3048**-3},
    "output": {"MW": 1, "kW": 1000},
    "price": {"EUR/MWh": 1, "ct/kWh": 0.1},
}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y/%m/%d"]


@dataclass
class Writer:
    random: random.Random
    times: list[datetime]
    cells: list[str]
    spelling: str

    def day(self, moment):
        return moment.strftime(self.spelling)

    def stamp(self, moment):
        return f"{self.day(moment)} {moment:%H:%M}"

    def days(self):
        by_day = defaultdict(list)
        for moment, cell in zip(self.times, self.cells, strict=True):
            by_day[self.day(moment)].append(cell)
        return by_day


def a_row_for_each_time(w, name):
    return [["time", name], *([w.stamp(t), cell] for t, cell in zip(w.times, w.cells, strict=True))]


def newest_first(w, name):
    header, *body = a_row_for_each_time(w, name)
    return [header, *reversed(body)]


def date_and_clock(w, name):
    return [["Date", "Time", name], *([w.day(t), f"{t:%H:%M}", c] for t, c in zip(w.times, w.cells, strict=True))]


def date_in_parts(w, name):
    body = ([t.year, t.month, t.day, t.hour, t.minute, c] for t, c in zip(w.times, w.cells, strict=True))
    return [["Year", "Month", "Day", "Hour", "Minute", name], *body]


def a_row_for_each_plant(w, name):
    body = a_row_for_each_time(w, name)[1:]
    rows = [[stamp, plant, cell if plant == "ours" else "7"] for stamp, cell in body for plant in ("theirs", "ours")]
    by_plant = sorted(rows, key=lambda row: row[1]) if w.random.random() < 0.5 else rows
    return [["time", w.random.choice(["Plant", "Tag", "Where"]), name], *by_plant]


def numbered_periods(w, name):
    body = ([day, n, cell] for day, cells in w.days().items() for n, cell in enumerate(cells, 1))
    return [["Date", w.random.choice(["Period", "Hour", "No."]), name], *body]


def periods_across(w, name):
    longest = max(map(len, w.days().values()))
    return [[name], ["Date", *range(1, longest + 1)], *([day, *cells] for day, cells in w.days().items())]


def date_in_titles(w, name):
    blocks = ([[f"Report of {day}"], ["Period", name], *enumerate(cells, 1)] for day, cells in w.days().items())
    return [list(row) for block in blocks for row in block]


LONG = [a_row_for_each_time, newest_first, date_and_clock, date_in_parts, a_row_for_each_plant]
SHAPES = [*LONG, numbered_periods, periods_across, date_in_titles]


def written(seed):
    """The file, the options that its reader is told, and the series."""
    pick = random.Random(seed)
    zone, kind, minutes = ZoneInfo(pick.choice(ZONES)), pick.choice(list(UNITS)), pick.choice([15, 30, 60])
    first = date(2024, *pick.choice(FIRST_DAYS))
    days = (first, first + timedelta(days=pick.randint(1, 3)))
    start_s = np.arange(*(int(datetime.combine(day, time(), zone).timestamp()) for day in days), 60 * minutes)
    times = [datetime.fromtimestamp(second, UTC).astimezone(zone) for second in start_s.tolist()]
    values = np.array([pick.uniform(1, 900) for _ in times])
    unit, factor = pick.choice(list(UNITS[kind].items()))
    separator = pick.choice([";", ",", "\t", "|", "   "])
    mark = "." if separator == "," else pick.choice(".,")
    cells = [f"{value * factor:.6f}".replace(".", mark) for value in values]
    shape, options = pick.choice(SHAPES), {"timezone": "Asia/Tokyo"}
    unit_at = pick.choice(["name", "above", "below", "option", *["column"] * (shape in LONG)])
    zone_at = pick.choice(["above", "below", "option", *["column", "abbreviations"] * (shape in LONG)])
    table = shape(Writer(pick, times, cells, pick.choice(DATES)), f"Value ({unit})" if unit_at == "name" else "Value")
    if zone_at == "abbreviations" and shape is not a_row_for_each_plant:
        ordered = times[::-1] if shape is newest_first else times
        table = [[*row, cell] for row, cell in zip(table, ["tz", *(t.tzname() for t in ordered)], strict=True)]
    elif zone_at == "abbreviations":
        zone_at = "column"
    above, below = [], []
    for at, key, text, option in ((unit_at, "Unit", unit, "unit"), (zone_at, "Time zone", zone.key, "timezone")):
        if at == "column":
            table = [[*table[0], key], *([*row, text] for row in table[1:])]
        above += [pick.choice([[key, text], [f"{key}: {text}"], [f"# {key} = {text}"]])] * (at == "above")
        below += [[f"{key}: {text}"]] * (at == "below")
        options |= {option: text} if at == "option" else {}
    options |= {"column": "ours"} if shape is a_row_for_each_plant else {}
    text = "\n".join(separator.join(map(str, row)) for row in [*above, *table, *below])
    return text.encode(pick.choice(["utf-8", "utf-16", "cp1252"])), kind, options, start_s, 60 * minutes, values


def test_a_series_reads_back_as_itself_or_not_at_all():
    refused = {}
    for seed in SEEDS:
        content, kind, options, start_s, length_s, values = written(seed)
        try:
            series = read(content, kind, **options)
        except InputError as error:
            refused[seed] = str(error)
            continue
        assert series.start_s.tolist() == start_s.tolist(), seed
        assert (series.end_s - series.start_s == length_s).all(), seed
        assert np.allclose(series.values, values, rtol=1e-4), seed
    # A reader that refused everything would pass the rest. Dates such as 04/01/2024 are rightly refused.
    unexpected = {seed: message for seed, message in refused.items() if "--date-order" not in message}
    assert len(unexpected) <= len(SEEDS) // 20, json.dumps(unexpected, indent=0)
    assert len(refused) <= len(SEEDS) // 4
