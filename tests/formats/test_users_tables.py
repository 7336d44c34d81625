"""Every table that users bring reads the same, however it was saved."""

import csv
import io
from datetime import datetime

import pytest

from forebay.errors import InputError
from forebay.formats import FileOptions
from forebay.formats.cases.limits import with_limits
from forebay.formats.invoices import read_invoice
from forebay.formats.meters import read_meters
from forebay.formats.trades import read_trades
from tests.formats.files import lines, workbook
from tests.support import portfolio

PARIS = FileOptions(timezone="Europe/Paris")
T = [datetime.fromisoformat(f"2024-06-15 {clock}") for clock in ("10:00", "10:15", "10:30", "11:00")]


def limits(content):
    return sorted(with_limits(portfolio(), content, PARIS).plant("upper").limits)


def trades(content):
    return [(t.start.hour, t.end - t.start, t.mw, t.price) for t in read_trades(content, PARIS)]


def meters(content):
    readings = read_meters(content, PARIS)
    return readings.first_step, readings.injected_mw.tolist()


def invoice(content):
    return read_invoice(content, PARIS)


TABLES = {
    limits: [
        ["plant", "limit", "start", "end", "value"],
        ["upper", "flow_max_m3s", T[0], T[3], 60.5],
        ["upper", "spill_min_m3s", T[1], T[3], 2.25],
    ],
    trades: [
        ["start", "end", "mw", "price", "side"],
        [T[0], T[3], 1.5, 1234.5, "sell"],
        [T[1], T[2], 2.5, -7.25, "buy"],
    ],
    meters: [["time", "Energy (MWh)"], [T[0], 1.5], [T[1], -0.25], [T[2], 2.75]],
    invoice: [["time", "imbalance", "price", "amount"], [T[0], 1.5, 80.5, 120.75], [T[1], -0.25, 1234.5, -308.62]],
}


def saved(table, encoding="utf-8", separator=",", mark=".", dates="%Y-%m-%d %H:%M", case=str, above=(), between=None):
    def text(cell):
        if isinstance(cell, datetime):
            return cell.strftime(dates)
        return str(cell).replace(".", mark) if isinstance(cell, float) else case(cell)

    body = [[text(cell) for cell in row] for row in table]
    rows = [*above, *(body if between is None else [row for each in body for row in (each, between)])]
    file = io.StringIO()
    csv.writer(file, delimiter=separator).writerows(rows)
    return file.getvalue().encode(encoding)


def with_a_column_of_dates(table):
    header, *body = table
    clocks = ([f"{cell:%H:%M}" if isinstance(cell, datetime) else cell for cell in row] for row in body)
    return saved([["Date", *header], *(["15.06.2024", *row] for row in clocks)])


WAYS = {
    "UTF-16 with tabs": lambda table: saved(table, "utf-16", "\t"),
    "byte-order mark": lambda table: saved(table, "utf-8-sig"),
    "code page": lambda table: saved(table, "cp1252", ";", ",", above=[["Relevé für Øvre Å"]]),
    "bars": lambda table: saved(table, separator="|"),
    "quoted decimal commas": lambda table: saved(table, mark=","),
    "German dates": lambda table: saved(table, dates="%d.%m.%Y %H:%M:%S"),
    "American dates": lambda table: saved(table, dates="%m/%d/%Y %I:%M %p"),
    "named months": lambda table: saved(table, dates="%d-%b-%y %H:%M"),
    "offsets": lambda table: saved(table, dates="%Y-%m-%dT%H:%M:%S+02:00"),
    "a column of dates": with_a_column_of_dates,
    "capitals": lambda table: saved(table, case=str.upper),
    "small letters": lambda table: saved(table, case=str.lower),
    "titles": lambda table: saved(table, above=[["June report"], [], ["Exported", "2024-07-01 08:00"], ["", ""]]),
    "empty rows": lambda table: saved(table, between=[]),
    "rows of separators": lambda table: saved(table, separator=";", between=["", "", ""]),
    "a footnote": lambda table: saved([*table, [], ["Source: our own books"]]),
    "columns reversed": lambda table: saved([row[::-1] for row in table]),
    "workbook": lambda table: workbook(Notes=[["See the next sheet"]], Data=[["June report"], [], *table]),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize("reader", TABLES, ids=lambda reader: reader.__name__)
def test_how_it_was_saved_does_not_matter(reader, way):
    plain = reader(saved(TABLES[reader]))
    assert len(plain) == 2
    assert reader(way(TABLES[reader])) == plain


SPAN = "2024-06-15 10:00;2024-06-15 11:00"


@pytest.mark.parametrize(
    "content",
    [
        lines("start;end;volume;price;unit", f"{SPAN};1500;50;kW"),
        lines("Volumes in kW, prices in EUR/MWh", "start;end;volume;price", f"{SPAN};1500;50"),
        lines("start;end;volume;price", f"{SPAN};1500;5 ct/kWh", "All volumes in kW"),
    ],
)
def test_a_unit_counts_wherever_it_stands(content):
    assert trades(content.encode())[0][2:] == (1.5, 50)


def test_a_zone_counts_wherever_it_stands_and_a_limit_has_its_own_unit():
    assert trades(lines("Times in UTC", "start;end;mw;price", f"{SPAN};1;50").encode())[0][0] == 10
    assert trades(lines("id;start;end;mw;price;zone", f"#17;{SPAN};1;50;EEST").encode())[0][0] == 7
    table = lines("plant;limit;start;end;value;unit", f"upper;spill_min_m3s;{SPAN};500;l/s")
    assert limits(table.encode())[0].startswith("spill_min_m3s-0.5-")


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("mw;price;unit", "1;50;kW", "line 2: the unit 'kW' is not that of mw"),
        ("mw;price;currency", "1;50;NOK", "'price NOK' is not in EUR/MWh"),
        ("mw;price;status", "1;50;Cancelled", "line 2: this row is flagged 'Cancelled'"),
    ],
)
def test_what_a_row_says_against_its_reading_is_refused(header, cells, message):
    with pytest.raises(InputError, match=message):
        trades(lines(f"start;end;{header}", f"{SPAN};{cells}").encode())
