"""Supplies what known publishers' tables leave unsaid: their time zone, number style and unit, and their oddities."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

from forebay.errors import InputError
from forebay.formats.cells.stamps import moment, parse_stamps
from forebay.formats.cells.units import NO_KIND
from forebay.formats.errors import quoted
from forebay.formats.tables.table import TextTable, words

_USGS_FLOWS = {"00060": "ft3/s", "00061": "ft3/s", "30208": "m3/s", "30209": "m3/s"}
_COUNTRIES = {"at": "austria", "be": "belgium", "ch": "switzerland", "cz": "czech republic", "de": "germany"}
_COUNTRIES |= {"dk": "denmark", "fr": "france", "nl": "netherlands", "si": "slovenia"}


@dataclass(frozen=True)
class PublisherStyle:
    """This is how one publisher writes its tables.

    `header` recognises them: it is a pattern for the columns' names, as plain words joined by semicolons.
    """

    header: str = ""
    zone: str | None = None
    date_order: str | None = None  # of ranges and numbered periods' days, which no spreadsheet respells
    decimal: str | None = None
    unit: str = ""
    stamps: str | None = None
    padded: bool = False  # every day has 96 rows, whatever the resolution and the clock changes
    adapt: Callable[[TextTable], TextTable] = lambda table: table
    title: str = ""  # a pattern for the file's first cell


def country_codes(name: str) -> tuple[str, ...]:
    """Returns both names of a price column's country. regelleistung.net used codes until 2022, and full names since."""
    prefix = words(name).partition(" settlementcapacity")[0]
    return next((pair for pair in _COUNTRIES.items() if prefix in pair), ()) if prefix != words(name) else ()


def _entsoe(table: TextTable) -> TextTable:
    """Moves the time zone into the header. ENTSO-E's old generation files name it after each range of times."""
    for index in table.find("^mtu$"):
        if zone := re.search(r" \([A-Z/]+\)$", table.rows[0][index]):
            times = {f"MTU{zone[0]}": [cell.removesuffix(zone[0]) for cell in table.column(index)]}
            return table.with_columns(times, (other for other in range(len(table.names)) if other != index))
    return table


def _fcr_blocks(table: TextTable) -> TextTable:
    """Gives each FCR product a start and an end.

    A name such as NEGPOS_04_08 has the hours, and a product without them lasts its whole days.
    """
    first, last, product = (table.column(table.find(name)[0]) for name in ("^date from", "^date to", "^product ?name"))
    first, last = ([_day(cell) for cell in cells] for cells in (first, last))
    starts, ends = [], []
    for row, name in enumerate(product):
        if not (hours := re.fullmatch(r"(?i)negpos(?:_(\d\d)_(\d\d))?", name)):
            raise InputError(f"{table.place(row)}: {quoted(name)} is not an FCR product such as NEGPOS_00_04")
        starts.append(f"{first[row]} {hours[1] or '00'}:00")
        ends.append(f"{last[row]} {hours[2] or '24'}:00")
    return table.with_columns({"start": starts, "end": ends}, table.find("price|^tender number"))


def _day(cell: str) -> str:
    if re.fullmatch(r"[0-7]\d{4}", cell):  # a spreadsheet's serial number
        return moment(parse_stamps([cell], str, None).wall_s[0])[:10]
    return re.sub(r"[ T]0?0:00(?::00)?$", "", cell)


def _pse(table: TextTable) -> TextTable:
    """Names PSE's currency, and spells the repeated hour's quarters, such as `02a:15`, as the clock does."""
    prices = table.find(r"^(?:rce|cro[sz]?|cen|csdac)\b(?!.*/mwh)")
    names = [f"{name} (PLN/MWh)" if index in prices else name for index, name in enumerate(table.names)]
    rows = table.rows
    for index in table.find("oreb|^udtczas|jednostka czasu"):
        cells = (cell.replace("03:00 - 02a", "02:00 - 02").replace("02a", "02") for cell in table.column(index))
        rows = [(*row[:index], cell, *row[index + 1 :]) for row, cell in zip(rows, cells, strict=True)]
    return replace(table, names=names, rows=rows)


def _pse_api(table: TextTable) -> TextTable:
    return _pse(table.with_columns({}, table.find("^dtime utc$|^(?!dtime|period|business|publication)")))


def _hubeau(table: TextTable) -> TextTable:
    """Adds Hub'Eau's units, l/s for flows and mm for heights, and drops repeated rows.

    A request by site gives a station's readings twice, once without its code.
    """
    times, results = (table.column(table.find(name)[0]) for name in ("^date obs", "^resultat obs"))
    stations, sites, measures = (
        table.column(found[0]) if (found := table.find(name)) else [""] * len(times)
        for name in ("^code station", "^code site", "^grandeur hydro")
    )
    units = [f"{measure} ({'mm' if measure.upper().startswith('H') else 'l/s'})".strip() for measure in measures]
    if len(named := set(stations) - {""}) == 1:
        measured = {(time, unit) for time, unit, station in zip(times, units, stations, strict=True) if station}
        rows = [row for row, station in enumerate(stations) if station or (times[row], units[row]) not in measured]
        stations = [named.pop()] * len(times)
    else:
        rows, stations = list(range(len(times))), [a or b for a, b in zip(stations, sites, strict=True)]
    if statuses := table.find("^code statut"):
        # A time may be there both raw and corrected. The higher status is the later word on it.
        status = [int(cell) if cell.isdecimal() else 0 for cell in table.column(statuses[0])]
        latest = {(times[row], stations[row], units[row]): status[row] for row in sorted(rows, key=status.__getitem__)}
        rows = [row for row in rows if status[row] == latest[times[row], stations[row], units[row]]]
    columns = {"time": times, "resultat_obs": results, "station": stations, "unit": units}
    return table.with_columns(columns, table.find("^code qualification")).only(rows)


def _smhi(table: TextTable) -> TextTable:
    """Takes SMHI's unit from above the table, and drops the notes that stand to the right of it."""
    unit = _stated_above(table, "enhet")
    table = table.with_columns({}, table.find(r"^(?!column \d|tidsutsnitt)"))
    measures = table.find("^(?!.*datum|tid|kvalitet|representativ)") if unit else []
    return replace(table, names=[f"{name} ({unit})" if i in measures else name for i, name in enumerate(table.names)])


def _open_meteo(table: TextTable) -> TextTable:
    if not re.fullmatch(r"-?\d{1,5}", offset_s := _stated_above(table, "utc offset seconds")):
        return table
    return replace(table, names=[time_named(int(offset_s)) if words(name) == "time" else name for name in table.names])


def _usgs(table: TextTable) -> TextTable:
    """Names each USGS column of values, such as `01_00060_00003`, as the comments describe it.

    Its qualifiers stand in `..._cd`.
    """
    described = {}
    for row in table.above + table.around:
        if match := re.fullmatch(r"#\s+(\w+)\s+(\d{5})(?:\s+(\d{5}))?\s+(\D.*)", " ".join(row)):
            described["_".join(filter(None, match.groups()[:3]))] = match[4]
    columns = {}
    for index, name in enumerate(table.names):
        if re.fullmatch(r"\w+_\d{5}_cd", name):
            name = f"{name.removesuffix('_cd')} qualifiers"
        elif code := re.fullmatch(r"[^_]+_(\d{5})(?:_\d{5})?", name):
            name = f"{name} ({described.get(name) or _USGS_FLOWS.get(code[1], 'parameter')})"
            if code[1] not in _USGS_FLOWS and not re.search("(?i)cubic.*per", name):
                name += f" {NO_KIND}"
        columns[name] = table.column(index)
    return replace(table.with_columns(columns, []), above=[], around=[])


def _omie_prices(table: TextTable) -> TextTable:
    """Names the columns of OMIE's marginal prices, which have no header. Portugal comes before Spain."""
    names = ["date", "period", "Portugal (EUR/MWh)", "Spain (EUR/MWh)"]
    return replace(table, names=names + table.names[len(names) :]) if len(table.names) >= len(names) else table


def _stated_above(table: TextTable, title: str) -> str:
    """Returns the cell under this title, in the rows above the header."""
    pairs = (pair for titles, cells in pairwise(table.above) for pair in zip(titles, cells, strict=False))
    return next((cell for name, cell in pairs if words(name) == title), "")


def time_named(offset_s: int) -> str:
    """Returns a name for a time column that states this UTC offset."""
    return f"time (UTC{'-' if offset_s < 0 else '+'}{abs(offset_s) // 3600:02}:{abs(offset_s) // 60 % 60:02})"


def _has(*names: str) -> str:
    return "".join(f"(?=(?:.*;)?{name})" for name in names)


_SMARD = r"[^;]*\[(?:€|\?|euro?)?/?mwh?\]"
_SMARD_EN = r"[^;]*(?:resolutions|germany/luxembourg)"
_PUBLISHERS = [
    PublisherStyle(_has("datum von", "datum bis", _SMARD), "Europe/Berlin", decimal=","),
    PublisherStyle(_has("datum", "anfang", "ende", _SMARD), "Europe/Berlin", decimal=","),
    PublisherStyle(_has("datum", "uhrzeit", r"[^;]*\w\[(?:€/|euro/)?mwh\]"), "Europe/Berlin", decimal=","),
    PublisherStyle(_has("start", "end", _SMARD, _SMARD_EN), "Europe/Berlin", decimal="."),
    PublisherStyle(_has("date", "time of day", _SMARD), "Europe/Berlin", decimal="."),
    PublisherStyle(_has(r"(?:mtu|isp|imbalance settlement period)\b"), date_order="dmy", adapt=_entsoe),
    PublisherStyle(
        _has("date from", "date to", "product ?name", "[^;]*settlementcapacity"), "Europe/Berlin", adapt=_fcr_blocks
    ),
    PublisherStyle(_has("data(?:;|$)", "godzina"), "Europe/Warsaw", decimal=",", stamps="end", adapt=_pse),
    PublisherStyle(_has("doba", "[^;]*(?:oreb|udtczas|jednostka czasu)"), "Europe/Warsaw", adapt=_pse),
    PublisherStyle(_has("dtime utc"), stamps="end", adapt=_pse_api),
    PublisherStyle(_has("nature", "date", "heures?(?:;|$)", "consommation"), "Europe/Paris", unit="MW", padded=True),
    PublisherStyle(_has("date obs", "resultat obs"), adapt=_hubeau),
    PublisherStyle(_has("[^;]*datum", "kvalitet"), decimal=".", adapt=_smhi),
    PublisherStyle(_has("time", "river discharge"), adapt=_open_meteo),
    PublisherStyle(_has("agency cd", "site no", "datetime"), decimal=".", adapt=_usgs),
    PublisherStyle(title="marginalp[di]bc", zone="Europe/Madrid", decimal=".", adapt=_omie_prices),
    PublisherStyle(title="omie|omel", zone="Europe/Madrid", date_order="dmy", decimal=","),
]


def recognise(table: TextTable) -> tuple[PublisherStyle, TextTable]:
    """Returns the table's publisher, or a neutral one if it is unknown, and the table without that one's oddities."""
    header = ";".join(map(words, table.names))
    title = words(table.above[0][0]) if table.above else ""
    fitting = (known for known in _PUBLISHERS if re.match(known.header, header) and re.match(known.title, title))
    publisher = next(fitting, PublisherStyle())
    return publisher, publisher.adapt(table)
