"""What a file says of its zone, unit and quality is used or named, wherever it stands."""

import pytest

from forebay.errors import InputError
from forebay.formats.text import series_text
from tests.formats.files import lines, read, rows

JULY = ["2024-07-15 10:00", "2024-07-15 11:00"]


def table(*, above=(), header="time;value", beside="", below=()):
    return lines(*above, header, *(f"{time};500{beside}" for time in JULY), *below)


def notes(content, kind="inflow", **options):
    return "\n".join(series_text(content.encode(), kind, **options)[1])


@pytest.mark.parametrize(
    ("content", "start"),
    [
        (table(header="time;value;Zeitzone", beside=";UTC"), "10:00"),
        (table(header="time;value;x", beside=";CEST"), "08:00"),
        (table(header="time;value;tz_cd", beside=";MST"), "17:00"),
        (table(header="time;value;UTC offset", beside=";+05:30"), "04:30"),
        (table(header="time;value;Time zone", beside=";Europe/Lisbon"), "09:00"),
        (table(header="Zeit (MEZ);value"), "09:00"),
        (table(header="time (Europe/Helsinki);value"), "07:00"),
        (table(above=["Zeitbezug:;MEZ"]), "09:00"),
        (table(above=["# timezone = America/New_York"]), "14:00"),
        (table(above=["Zeitzone;UTC"], header=""), "10:00"),
        (table(above=["site;height;area;timezone", "mill;1;2;GMT+3"]), "07:00"),
        (table(above=["Hourly means, all times in UTC"]), "10:00"),
        (table(above=["Time zone   Europe/Oslo"], header="Date;Time;Value").replace(";", "  "), "08:00"),
        (table(above=["Times in UTC"], header="", beside=";x").replace(";", "  "), "10:00"),
        (table(below=["Times are CET/CEST"]), "08:00"),
        (table(above=["Exported 2024-08-01 09:00 UTC", "WIND FARM WEST"]), "01:00"),
    ],
)
def test_a_stated_zone_goes_before_the_option(content, start):
    assert rows(read(content, "inflow", timezone="Asia/Tokyo"))[0][0] == f"2024-07-15 {start}"


def test_a_zone_that_cannot_be_used_is_named():
    for content in (table(above=["Time zone: plant time"]), table(header="time;value;tz", beside=";plant time")):
        with pytest.raises(InputError, match=r"'plant time'.*--timezone"):
            read(content)
        assert "'plant time'" in notes(content, timezone="UTC")
    assert "UTC+1, so Europe/Rome is not used" in notes(table(above=["Zeitbezug;MEZ"]), timezone="Europe/Rome")


def test_a_file_that_says_mez_for_the_clock_shows_it_by_its_repeated_hour():
    body = [f"2024-10-27 {hour:02}:00;{n}" for n, hour in enumerate([1, 2, 2, 3])]
    assert rows(read(lines("Zeit (MEZ);Wert", *body), timezone="Europe/Berlin"))[0][0] == "2024-10-26 23:00"


@pytest.mark.parametrize(
    "content",
    [
        table(header="time;value;Parametereinheit", beside=";l/s"),
        table(header="time;value;x", beside=";l/s"),
        table(header="time;value;Tag", beside=";Weir inflow [l/s]"),
        table(header="time;flow;unit;level;unit", beside=";l/s;7;m"),
        table(above=["dataType;units;l/s"], header=""),
        table(above=["#ts_unitname;litres per second"], header="#Timestamp;Value"),
        table(above=["Mean flow (m3/s);12", "Unit: l/s"]),
        table(above=["Abfluss l/s"]),
        table(below=["All values in l/s"]),
    ],
)
def test_a_stated_unit_is_used(content):
    assert read(content, "inflow", timezone="UTC").values.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("name", "m3s"), [("Q (kcfs)", 14158.423), ("Q (MGD)", 21.906), ("1000 m³/h", 138.889), ("Q (mÂ³/s)", 500)]
)
def test_rarer_units(name, m3s):
    assert read(table(header=f"time;{name}"), "inflow", timezone="UTC").values[0] == pytest.approx(m3s, abs=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        table(above=["Einheit:;cm"]),
        table(above=["Tageswerte Wasserstand [cm]"]),
        table(header="time;q (l/s/km²)"),
        table(header="time;q (bbl/d)"),
        table(header="time;value (m3/s);unit", beside=";l/s"),
        table(header="time;value;unit_of_measure", beside=";furlongs"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(content):
    with pytest.raises(InputError, match="--unit"):
        read(content, "inflow", timezone="UTC")


def test_a_unit_in_capitals_under_any_heading():
    assert read(table(header="tid;Mængde;Måleenhed", beside=";KWH"), "output", timezone="UTC").values[0] == 0.5


def test_an_unknown_unit_is_named_and_a_currency_above_the_table_counts():
    assert "the unit 'G1' is unknown" in notes(table(above=["Unit: G1"]), "output", timezone="UTC")
    with pytest.raises(InputError, match="in NOK"):
        read(table(above=["Currency;NOK"], header="time;price per MWh"), timezone="UTC", currency="EUR")


def flagged(name, *flags):
    return lines(f"time;value;{name}", *(f"2024-07-15T0{n}:00Z;{n};{flag}" for n, flag in enumerate(flags)))


@pytest.mark.parametrize(
    "content",
    [
        flagged("Quality", 192, 24, 68, 192),
        flagged("Status", "Good", "BadNotConnected", "Uncertain_LastUsableValue", ""),
        flagged("Flow quality", "ok", "invalid", "Ice", "ok"),
    ],
)
def test_a_bad_value_is_a_gap_and_a_doubtful_one_is_named(content):
    assert read(content, "inflow").values.tolist() == [0, 2, 3]
    assert read(content, "inflow", doubtful="drop").values.tolist() == [0, 3]
    assert "line 3: values flagged as bad" in notes(content)


def test_an_unknown_flag_is_named_and_each_value_has_its_own():
    assert "whatever 'Flag' says: 'K7' on 2" in notes(flagged("Flag", "K7", "", "K7"))
    both = lines("time;a;quality;b;quality", "2024-07-15T00:00Z;1;bad;2;good", "2024-07-15T01:00Z;3;good;4;good")
    assert [read(both, column=name).values.tolist() for name in "ab"] == [[3], [2, 4]]


def test_wincc_marks_a_stop_with_a_row_of_its_own_and_mixes_its_tags():
    cells = [("Q", "00:00", "5,5", 1), ("H", "00:01", "99", 1), ("Q", "15:00", "6,5", 1), ("$RT_OFF$", "30:00", 0, 2)]
    cells += [("Q", "45:00", "7,5", 1), ("Q", "59:00", 0, 0)]
    body = [f'"{tag}";"15.07.2024 10:{clock}";{value};{valid};45488416666,67' for tag, clock, value, valid in cells]
    log = lines('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', *body, '"$RT_COUNT$";7;;;')
    with pytest.raises(InputError, match="several series: 'VarValue Q', 'VarValue H'"):
        read(log, "inflow", timezone="UTC")
    series = read(log, "inflow", timezone="UTC", column="Q")
    assert [(row[0][-5:], row[2]) for row in rows(series)] == [("10:00", 5.5), ("10:15", 6.5), ("10:45", 7.5)]


@pytest.mark.parametrize("word", ["Ice", "I/O Timeout", "***", "#DIV/0!"])
def test_a_word_among_the_values_is_a_gap_and_a_note(word):
    body = [f"2024-01-{1 + n:02}T00:00Z;{word if n < 25 else n};x" for n in range(28)]
    content = lines("time;flow;remark", *body)
    assert read(content, "inflow").values.tolist() == [25, 26, 27]
    assert f"line 2: words in place of numbers count as missing values, 25 in all: {word!r}" in notes(content)


def test_a_mark_for_no_value_is_a_gap_whether_stated_or_usual():
    content = lines(
        "Missing value: -1", "time;v", *(f"2024-07-15T0{n}:00Z;{v}" for n, v in enumerate([-1, 9999999, 4]))
    )
    assert read(content, "inflow").values.tolist() == [4]


def test_the_advice_names_only_a_series_that_fits_the_kind():
    with pytest.raises(InputError, match='--column "Abfluss oben"'):
        read(table(header="time;Pegel;Abfluss oben;Abfluss unten", beside=";1;2"), "inflow", timezone="UTC")
    with pytest.raises(InputError, match="--column NAME"):
        read(table(header="time;North;South", beside=";1"), timezone="UTC")
    assert read(table(header="time;Stationsnummer;Wert", beside=";7"), "inflow", timezone="UTC").values[0] == 7
