"""Ordinary tables, as people save them."""

from datetime import date, datetime, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forebay.errors import InputError
from forebay_cli.main import main
from tests.formats.files import lines, read, rows, workbook, zipped

CLEAN = lines("time,value", "2024-01-13T10:00:00Z,1234.5", "2024-01-13T11:00:00Z,-7", "2024-01-13T12:00:00Z,0.25")
RIGHT = [("2024-01-13 10:00", 60, 1234.5), ("2024-01-13 11:00", 60, -7), ("2024-01-13 12:00", 60, 0.25)]
HEADER, *BODY = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";")


def hourly(*values, header="time;value"):
    return lines(header, *(f"2024-01-13T{hour:02}:00Z;{value}" for hour, value in enumerate(values)))


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": SEMICOLONS.replace("value", "Prix journée (€/MWh)").encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal comma": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "accountant's minus": CLEAN.replace("-7", "(7)"),
    "titles, blanks and a total": lines("Report", "Exported,2025-02-01", ",", HEADER, "", *BODY, "Total,1227.75", ",,"),
    "units row": lines(HEADER, "UTC,EUR/MWh", *BODY),
    "no header": lines(*BODY),
    "unsorted, with a repeat": lines(HEADER.upper(), BODY[2], BODY[0], BODY[1], BODY[0]),
    "joined files": lines(HEADER, BODY[0], HEADER, *BODY[1:]),
    "columns swapped": lines(*(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines())),
    "an index column": lines(f",{HEADER}", *(f"{n},{line}" for n, line in enumerate(BODY))),
    "each line in one cell": lines(*(f'"{line}"' for line in CLEAN.splitlines())),
    "a column of zoned clocks": CLEAN.replace("T", ",").replace("time", "date,time"),
    "bars": CLEAN.replace(",", "|"),
    "an unpublished tail": CLEAN + "2024-01-13T13:00:00Z,\n",
    "zipped": zipped(**{"b.csv": lines(HEADER, *BODY), "__MACOSX/._b.csv": b"\0\5"}),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_how_a_table_was_saved_does_not_matter(content):
    assert rows(read(content)) == RIGHT


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-01-13 {}:00", "13.01.2024 {}:00:00", "13/01/24 {}h00", "1/13/2024 {}:00", "13 Jan 2024 {}:00",
        "13 janv. 2024 {}:00", "Sat, 13 January 2024 {}:00", "Jan 13, 2024 {}:00", "20240113{}00", "13.01.2024;{}:00",
        "13.01.2024;{}.00",
        "2024/01/13 {}:00:00.000+0100", "2024-01-13 {}:00 (CET)", "2024-01-13;{0}:00 - {0}:59",
    ],
)  # fmt: skip
def test_dates_may_be_spelled_in_many_ways(spelling):
    header = "date;time;value" if ";" in spelling else "time;value"
    body = (f"{spelling.format(11 + n)};{value}" for n, (*_, value) in enumerate(RIGHT))
    assert rows(read(lines(header, *body), timezone="Europe/Paris"))[:2] == RIGHT[:2]


@pytest.mark.parametrize(
    "times",
    [
        ("1705143600", "1705147200"),
        ("1705143600000", "1705147200000"),
        ("45304.458333333", "45304.5"),
        ("1/13/2024 11:00 AM", "1/13/2024 12:00 PM"),
    ],
)
def test_times_may_be_counted_or_in_twelve_hours(times):
    series = read(lines("timestamp,value", f"{times[0]},1", f"{times[1]},2"), timezone="UTC")
    assert rows(series) == [("2024-01-13 11:00", 60, 1), ("2024-01-13 12:00", 60, 2)]


def test_year_month_and_day_may_be_columns():
    series = read(lines("Year,Month,Day,Flow", "2024,1,2,5", "2024,1,3,6"), "inflow", timezone="UTC")
    assert rows(series) == [("2024-01-02 00:00", 1440, 5), ("2024-01-03 00:00", 1440, 6)]


AMBIGUOUS = [
    (lines("time,value", "2024-01-13 10:00,5"), "--timezone", {"timezone": "UTC+1"}, ("2024-01-13 09:00", 5)),
    (lines("time,value", "01/02/2024 10:00Z,5"), "--date-order", {"date_order": "mdy"}, ("2024-01-02 10:00", 5)),
    (hourly("1,234", 5), "--decimal", {"decimal": "point"}, ("2024-01-13 00:00", 1234)),
    (hourly("1.234", 5), "--decimal", {"decimal": "point"}, ("2024-01-13 00:00", 1.234)),
    (hourly("1;2", header="time;North;South"), "--column", {"column": "sou"}, ("2024-01-13 00:00", 2)),
    (
        lines("t,v", "2024-01-13 23:00Z,1", "2024-01-13 24:00Z,2"),
        "--stamps",
        {"stamps": "end"},
        ("2024-01-13 22:00", 1),
    ),
    (
        lines("a,b,v", "2024-01-13 01:00Z,2024-01-14 01:00Z,1"),
        "--time-column",
        {"time_column": "b"},
        ("2024-01-14 01:00", 1),
    ),
    (
        lines("date (UTC),hour,v", "2024-01-13,1,8", "2024-01-13,2,9"),
        "--stamps",
        {"stamps": "end"},
        ("2024-01-13 00:00", 8),
    ),
    (hourly(4, header="time;Level (m)"), "--unit", {"unit": "ct/kWh"}, ("2024-01-13 00:00", 40)),
]


@pytest.mark.parametrize(("content", "flag", "options", "first"), AMBIGUOUS)
def test_an_ambiguous_table_names_the_option_that_settles_it(content, flag, options, first):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert rows(read(content, **options))[0][::2] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (hourly(1, "about 2", 3), "line 3: 'about 2' is not a number"),
        (hourly(1, "inf"), "line 3: 'inf' is not a number"),
        (hourly("1.5", "2.5", "3,5"), "line 4: '3,5' does not have the decimal point"),
        (CLEAN.replace("0.25", "0,25"), "line 4: more values than columns"),
        (CLEAN.replace("01-13T11", "02-30T11"), "line 3: '2024-02-30T11:00:00Z' is not a date"),
        (CLEAN.replace("2024-01-13T10:00:00Z", "soon"), "line 2: 'soon' is not a date"),
        (CLEAN.replace("2024-01-13T12:00:00Z", ""), "line 4: '' is not a date"),
        (CLEAN.replace("T11", "T10"), r"two values, 1234.5 \(line 2\) and -7 \(line 3\)"),
        (CLEAN.replace("-7", '"-7'), "line 3: a quotation mark is not closed"),
        (CLEAN.replace("2024", "24"), "line 2: .* may have the year first"),
        (HEADER, "no data rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not text"),
        ("<!DOCTYPE html><html>Unauthorized</html>", "web page"),
    ],
)
def test_a_fault_is_named_with_its_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("kind", "name", "expected"),
    [
        ("inflow", "Débit (l/s)", 0.9),
        ("inflow", "flow_m3_h", 0.25),
        ("inflow", "Volume [m³]", 1),
        ("inflow", "Q (cfs)", 25.485161933),
        ("output", "power_kw", 0.9),
        ("output", "Energy (MWh)", 3600),
        ("output", "Energy (kWh)", 3.6),
        ("price", "Preis (ct/kWh)", 9000),
        ("price", "price_eur_per_mwh", 900),
        ("fcr_price", "FCR [EUR/MW]", 3600),
        ("fcr_price", "FCR [(EUR/MW)/h]", 900),
    ],
)
def test_units_are_converted(kind, name, expected):
    content = lines(f"time,{name}", "2024-01-13T10:00Z,900", "2024-01-13T10:15Z,900")
    assert read(content, kind).values == pytest.approx([expected] * 2)


@pytest.mark.parametrize(("title", "mw"), [("Output in kW", 0.005), ("Unit;kWh", 0.005), ("Farm of 900 kW (2 MW)", 5)])
def test_a_unit_above_the_table_counts_but_a_rating_does_not(title, mw):
    assert read(lines(title) + hourly(5, 5), "output").values.tolist() == [mw, mw]


def test_a_lone_amount_per_interval_is_not_given_a_guessed_interval():
    with pytest.raises(InputError, match="line 2: an amount per interval needs an end"):
        read(hourly(5, header="time;MWh"), "output")


def test_another_currency_is_refused_wherever_it_is_stated():
    for content in (hourly(5, header="time;SEK/MWh"), hourly("5;SEK", header="time;price;Currency"), hourly("5 SEK")):
        assert read(content, currency="SEK").values.tolist() == [5]
        with pytest.raises(InputError, match=r"in SEK, but .* EUR"):
            read(content, currency="EUR")


def test_a_price_is_not_taken_from_a_column_named_like_another():
    assert read(hourly("1;2", header="time;Long;Short"), "short_price").values.tolist() == [2]
    with pytest.raises(InputError, match="--column"):
        read(hourly(1, header="time;Long"), "short_price")


AUTUMN = [f"2024-10-27 {hour:02}:00,{value}" for value, hour in enumerate([0, 1, 2, 2, 3, 4])]


@pytest.mark.parametrize("body", [AUTUMN, AUTUMN[::-1]], ids=["oldest first", "newest first"])
def test_the_repeated_hour_follows_the_order_of_the_rows(body):
    series = read(lines("time,value", *body), timezone="Europe/Paris")
    assert series.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert rows(series)[2:4] == [("2024-10-27 00:00", 60, 2), ("2024-10-27 01:00", 60, 3)]


def test_a_repeated_hour_in_shuffled_rows_is_refused():
    with pytest.raises(InputError, match="out of order"):
        read(lines("time,value", *(AUTUMN[n] for n in (4, 3, 0, 5, 2, 1))), timezone="Europe/Paris")


def test_a_value_in_the_skipped_hour_shows_a_wrong_zone():
    with pytest.raises(InputError, match=r"line 3: the clocks skip .* UTC\+1"):
        read(lines("time,value", "2024-03-31 01:00,1", "2024-03-31 02:00,2"), timezone="Europe/Paris")


def test_cet_in_a_header_has_summer_time_unless_the_option_says_it_has_not():
    table = lines("time (CET),value", "2024-07-01 12:00,1")
    assert [rows(read(table, timezone=zone))[0][0][-5:] for zone in ("UTC", "UTC+1")] == ["10:00", "11:00"]


def test_a_local_day_lasts_as_long_as_it_does():
    series = read(lines("date,flow", "2024-10-26,1", "2024-10-27,2"), "inflow", timezone="Europe/Paris")
    assert rows(series) == [("2024-10-25 22:00", 1440, 1), ("2024-10-26 22:00", 1500, 2)]


def test_a_change_of_resolution_is_no_gap_but_a_missing_row_is():
    minutes = [0, 60, 120, 135, 150, 165, 195, 210]
    series = read(lines("time,value", *(f"2025-09-30T{m // 60:02}:{m % 60:02}Z,1" for m in minutes)))
    assert [length for _, length, _ in rows(series)] == [60, 60, 15, 15, 15, 15, 15, 15]


def test_a_value_holds_over_a_gap_only_as_long_as_asked():
    series = read(hourly(1, "", 2, "", "", -999, 3), "inflow", hold_minutes=120, scale=2, minimum=3)
    assert [row[1:] for row in rows(series)] == [(120, 3), (120, 4), (60, 6)]


def test_a_workbook_is_read_from_its_sheet_of_values():
    body = [[None, datetime.fromisoformat(start), value] for start, _, value in RIGHT]
    notes = [["Made on"], ["nothing else"]]
    assert rows(read(workbook(Notes=notes, Data=[["Prices"], [], [None, "Time (UTC)", "Price"], *body]))) == RIGHT
    split = [["Date", "Time", "Value"], [date(2024, 1, 13), time(10), 1.234], [date(2024, 1, 13), time(11), "2,5"]]
    assert [row[2] for row in rows(read(workbook(A=split), timezone="UTC"))] == [1.234, 2.5]
    with pytest.raises(InputError, match="--sheet A or --sheet B"):
        read(workbook(A=split, B=split), timezone="UTC")
    assert len(read(workbook(A=split, B=split[:2]), timezone="UTC", sheet="b")) == 1


@given(st.integers(0, len(CLEAN) - 1), st.integers(0, 3), st.text('0123456789,;.:-"TZ \n#é', max_size=4))
def test_a_damaged_table_gives_a_sound_series_or_a_message(at, cut, text):
    try:
        series = read(CLEAN[:at] + text + CLEAN[at + cut :])
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(series.values).all()
        assert (series.start_s < series.end_s).all() and (series.end_s[:-1] <= series.start_s[1:]).all()


def test_the_command_prints_values_and_says_what_it_left_out(tmp_path, capsys):
    (tmp_path / "flow.txt").write_text(hourly(1, "n/a", "0.5", header="time;Q (l/s)"))
    assert main(["read", str(tmp_path / "flow.txt"), "--kind", "inflow"]) == 0
    out, err = capsys.readouterr()
    assert out == lines("time,value", "2024-01-13T00:00:00Z,0.001", "2024-01-13T02:00:00Z,0.0005")
    assert "line 3: a missing value" in err
    assert main(["read", str(tmp_path / "flow.txt"), "--kind", "inflow", "--timezone", "Mars"]) == 2
    assert main(["read", str(tmp_path / "absent.csv"), "--kind", "inflow"]) == 2
    assert "absent.csv: cannot be read" in capsys.readouterr().err
