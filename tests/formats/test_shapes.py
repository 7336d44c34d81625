"""Tables of other shapes than a row for each time, and the gauge services' own formats."""

from datetime import date, time

import pytest

from forebay.errors import InputError
from forebay.formats import NoDataError
from tests.formats.files import lines, read, rows, workbook

CUBIC_FOOT_M3 = 0.3048**3


def values(content, kind="price", **options):
    return read(content, kind, **options).values.tolist()


def joined(*cells):
    return ";".join(map(str, cells))


def is_unbroken(series):
    return (series.start_s[1:] == series.end_s[:-1]).all()


@pytest.mark.parametrize("heading", ["Plant", "Tag", "Zona", "Site ID", ""])
def test_a_row_for_each_series_under_any_heading(heading):
    body = [f"2024-05-01T0{h}:00:0{n}Z;{name};{10 * n + h}" for h in range(3) for n, name in enumerate(["A1", "A10"])]
    table = lines(f"time;{heading};value", *body)
    assert (values(table, column="A1"), values(table, column="value A10")) == ([0, 1, 2], [10, 11, 12])
    with pytest.raises(InputError, match="several series: 'value A1', 'value A10'"):
        read(table)


def test_a_column_of_text_that_splits_no_time_is_named_and_splits_nothing():
    body = [f"2024-05-01T0{hour}:00Z;{'HT' if hour > 1 else 'NT'};{hour}" for hour in range(4)]
    assert values(lines("time;tariff;value", *body)) == [0, 1, 2, 3]


def test_many_plants_at_midnight_do_not_make_a_table_one_of_days():
    body = (f"2024-05-01 0{hour}:00;{hour + 1};P{n};{hour}" for hour in range(3) for n in range(96))
    series = read(lines("time;hour;who;v", *body), timezone="UTC", column="P7")
    assert [row[0][-5:] for row in rows(series)] == ["00:00", "01:00", "02:00"]


def test_a_german_power_station_is_not_a_kilowatt():
    assert values(lines("time;plant;P", "2024-05-01T00:00Z;KW Mühle;5"), "output") == [5]
    assert values(lines("time;KW Mühle", "2024-05-01T00:00Z;5"), "output") == [5]


HEADINGS = {
    "numbers": list(range(1, 25)),
    "numbers from 0": list(range(24)),
    "H01": [f"H{hour:02}" for hour in range(1, 25)],
    "ranges": [f"{hour:02} - {hour + 1:02}" for hour in range(24)],
    "starts": [f"{hour:02}:00" for hour in range(24)],
    "ends": [f"{(hour + 1) % 24:02}:00" for hour in range(24)],
    "quarter-hours": [f"H{hour}Q{quarter}" for hour in range(1, 25) for quarter in range(1, 5)],
    "half-hours": list(range(1, 49)),
}


@pytest.mark.parametrize("headings", HEADINGS.values(), ids=HEADINGS)
def test_a_days_periods_may_run_across_the_columns(headings):
    count = len(headings)
    days = [joined(f"{14 + n}.05.2024", 999, *range(n * count, (n + 1) * count), 999) for n in range(2)]
    series = read(lines("Prices", joined("Date", "Base", *headings, "Sum"), *days), timezone="Europe/Oslo")
    assert series.values.tolist() == list(range(2 * count))
    assert rows(series)[0][:2] == ("2024-05-13 22:00", 1440 / count)
    assert is_unbroken(series)


@pytest.mark.parametrize(
    ("day", "headings", "cells"),
    [
        ("2024-03-31", range(1, 26), [*range(23), "", ""]),
        ("2024-03-31", range(1, 25), [0, 1, "", *range(2, 23)]),
        ("2024-10-27", range(1, 26), range(25)),
        ("2024-10-27", [1, 2, "3A", "3B", *range(4, 25)], range(25)),
        ("2024-10-26", [1, 2, "3A", "3B", *range(4, 25)], [0, 1, 2, "", *range(3, 24)]),
    ],
)
def test_hours_across_the_columns_on_the_days_that_clocks_change(day, headings, cells):
    series = read(lines(joined("Date", *headings), joined(day, *cells)), timezone="Europe/Berlin")
    assert series.values.tolist() == list(range(len(series)))
    assert is_unbroken(series)


@pytest.mark.parametrize(("day", "count"), [("2024-10-27", 24), ("2024-03-31", 24), ("2024-05-01", 25)])
def test_more_or_fewer_hours_than_the_day_has_are_refused(day, count):
    with pytest.raises(InputError, match="this day has"):
        read(lines(joined("Date", *range(1, count + 1)), joined(day, *range(count))), timezone="Europe/Berlin")


def test_days_may_run_across_the_columns_and_so_may_times():
    table = lines(";14.05.2024;15.05.2024", *(f"{h:02} - {h + 1:02};{h};{24 + h}" for h in range(24)), "Min;0;24")
    assert values(table, timezone="UTC") == list(range(48))
    turned = lines("Plant;2024-05-01T00:00Z;2024-05-01T01:00Z", "upper;1;2", "lower;3;4")
    assert values(turned, "inflow", column="lower") == [3, 4]


def test_tables_under_one_another_keep_their_own_titles():
    def block(title, first):
        return [[None, title], ["Date", *map(time, range(24))], [date(2024, 5, 1), *range(first, first + 24)], []]

    book = workbook(May=[*block("Volumes (MWh)", 500), *block("Prices (EUR/MWh)", 0)])
    assert values(book, timezone="UTC") == list(range(24))
    assert values(book, "output", timezone="UTC") == list(range(500, 524))


def test_the_date_may_stand_only_in_a_title():
    def report(day, first):
        return [f"Results for {day}", "Hour;Price (EUR/MWh)", *(f"{n + 1};{first + n}" for n in range(24)), "Base;7"]

    series = read(lines("Created 12.05.2024", *report("13.05.2024", 0), *report("14 May 2024", 24)), timezone="UTC")
    assert (rows(series)[0], series.values.tolist()) == (("2024-05-13 00:00", 60, 0), list(range(48)))
    for title in ("13.05.2024 and 14.05.2024", "tomorrow"):
        with pytest.raises(InputError, match="--day"):
            read(lines(*report(title, 0)), timezone="UTC")
        assert rows(read(lines(*report(title, 0)), timezone="UTC", day="2024-05-14"))[0][0] == "2024-05-14 00:00"


def test_the_date_may_stand_in_the_headers_corner_or_in_each_days_first_row():
    corner = lines("14.05.2024;Oslo;Bergen", *(f"{hour:02} - {hour + 1:02};{hour};5" for hour in range(24)))
    assert values(corner, column="Oslo", timezone="UTC") == list(range(24))
    body = (f"{'' if n % 24 else f'{14 + n // 24}.05.2024'};{n % 24 + 1};{n}" for n in range(48))
    assert values(lines("Date;Hour;Price", *body), timezone="UTC") == list(range(48))


def test_a_unit_beside_or_under_the_hours_counts():
    header, day = joined("Date", *range(1, 25)), joined("2024-05-14", *[500] * 24)
    for table in (lines(f"{header};Unit", f"{day};l/s"), lines(header, joined("", *["l/s"] * 24), day)):
        assert values(table, "inflow", timezone="UTC") == [0.5] * 24


def test_omies_report_has_a_row_for_each_series_and_its_own_zone():
    title = "OMIE - Mercado de electricidad;Fecha Emisión :04/03/2024 - 13:25;;05/03/2024;Precio del mercado diario"
    body = [joined("Precio marginal (Cent/kWh)", *["5,125"] * 24), joined("Energía (MWh)", *["9,5"] * 24)]
    assert rows(read(lines(title, "", joined("", *range(1, 25)), *body)))[0] == ("2024-03-04 23:00", 60, 51.25)


@pytest.mark.parametrize(("count", "day"), [(24, "2024;05;14"), (96, "2025;11;14"), (100, "2025;10;26")])
def test_omies_prices_have_no_header(count, day):
    table = lines("MARGINALPDBC;", *(f"{day};{n + 1};{n}.5;{n};" for n in range(count)), "*")
    with pytest.raises(InputError, match=r"several series: 'Portugal .*', 'Spain"):
        read(table)
    series = read(table, column="Spain")
    assert series.values.tolist() == list(range(count))
    assert is_unbroken(series) and rows(series)[0][1] == (60 if count == 24 else 15)


@pytest.mark.parametrize("heading", ["Period", "Perioda", "SP", "Nr."])
@pytest.mark.parametrize(("day", "count", "minutes"), [(30, 24, 60), (30, 48, 30), (31, 92, 15), (31, 23, 60)])
def test_periods_may_be_numbered_under_any_heading(heading, day, count, minutes):
    table = lines(f"Day;{heading};Price", *(f"2024-03-{day};{n + 1};{n}.5" for n in range(count)))
    series = read(table, timezone="Europe/Prague")
    assert rows(series)[0] == (f"2024-03-{day - 1} 23:00", minutes, 0.5)
    assert len(series) == count and is_unbroken(series)


def test_whole_numbers_are_not_taken_for_periods_nor_a_serial_date_for_a_value():
    body = (f"2024-01-{day:02};{gauge};{(day * n) % 25}" for day in range(1, 29) for n, gauge in enumerate("ab", 1))
    assert len(read(lines("date;gauge;flow", *body), "inflow", timezone="UTC", column="b")) == 28
    serial = lines("Date;Hour;Price", *(f"45304;{hour};5" for hour in range(24)))
    assert rows(read(serial, timezone="UTC"))[1][0] == "2024-01-13 01:00"


def test_periods_may_become_shorter_and_part_of_a_day_does_not_show_their_length():
    body = [f"{day};{n + 1};1" for day, count in (("2025-09-30", 24), ("2025-10-01", 96)) for n in range(count)]
    assert [row[1] for row in rows(read(lines("date;period;v", *body), timezone="UTC"))] == [60] * 24 + [15] * 96
    with pytest.raises(InputError, match="--period-minutes"):
        read(lines("date;period;v", *body[:9]), timezone="UTC")
    assert rows(read(lines("date;period;v", *body[:9]), timezone="UTC", period_minutes=15))[1][0][-5:] == "00:15"


@pytest.mark.parametrize(
    "table",
    [
        lines("2024  5 14   1.5", "2024  5 15   2.5"),
        lines("YYYY MM DD Q", "2024 05 14 1.5", "2024 05 15 2.5"),
        lines("2024 5 14 0 0 1.5", "2024 5 15 0 0 2.5"),
        lines("Gauge at the old mill", "Datum Wert", "14.05.2024 1,5", "15.05.2024 2,5"),
        lines("Date Time Flow (m3/s)", "2024-05-14 00:00 1.5", "2024-05-15 00:00 2.5"),
        lines("Site    Time               Flow rate", "mill    14 May 2024 00:00  1.5", "mill  15 May 2024 00:00  2.5"),
        lines("# date value", "20240514/0000 1.5", "20240515/0000 2.5", "20240516/0000 Ice"),
        lines("time,value", "14 05 2024 00:00,1.5", "15 05 2024 00:00,2.5"),
    ],
)
def test_spaces_may_separate_columns_or_the_parts_of_a_date(table):
    expected = [("2024-05-14 00:00", 1440, 1.5), ("2024-05-15 00:00", 1440, 2.5)]
    assert rows(read(table, "inflow", timezone="UTC")) == expected


def test_with_spaces_a_line_that_lacks_one_of_its_values_is_refused():
    table = lines("date level flow", "2024-05-14 7 1.5", "2024-05-15   2.5", "2024-05-16 8 3.5")
    with pytest.raises(InputError, match="line 3: 2 columns, where most lines have 3"):
        read(table, "inflow", timezone="UTC", column="level")


@pytest.mark.parametrize("separator", [";", "  "])
@pytest.mark.parametrize("clock", ["", " 00:00:00"])
def test_ehyd_has_dated_rows_in_its_header_block(clock, separator):
    block = ["Messstelle: ;Mühle", "Pegelnullpunkt:", " gültig seit: ;Höhe [m ü.A.]:"]
    block += [f" 01.01.19{year} ;316,78" for year in range(70, 75)]
    block += ["Koordinaten:", " gültig seit: ;Länge (Grad,Min,Sek): ;Breite:", " 01.01.1953 ;16 17 11 ;47 18 50"]
    block += ["Messcodes:", " gültig seit: ;gültig bis: ;Messcode:", " 01.01.1953; 30.03.2004; Schwimmer, 500 cm²"]
    block += ["Einheit: ;[l/s]", "Exportzeitraum: ;01.01.2011 00:00; bis ;01.10.2015 00:00", "Werte:"]
    body = [f"0{day}.03.2015{clock} ; {value}" for day, value in enumerate(["951,5", "Lücke", "2,5", "3,5"], 1)]
    content = lines(*block, *body, *(f"{day}.03.2015{clock} ; Lücke" for day in range(10, 20))).replace(";", separator)
    assert values(content.encode("cp1252"), "inflow", timezone="UTC+1") == [0.9515, 0.0025, 0.0035]


def test_a_remark_among_the_rows_loses_none_of_them():
    body = [f"2024-05-0{day};{day}" for day in range(1, 6)]
    assert values(lines("Werte:", *body[:2], "Remark:;new sensor", *body[2:]), timezone="UTC") == [1, 2, 3, 4, 5]


def test_zrxp_has_keys_for_each_of_its_series():
    def block(name, unit, *body):
        return ["#ZRXPVERSION2300.100|*|", f"#SANR7|*|SNAMEMühle|*|CNAME{name}|*|", f"#TZUTC+1|*|CUNIT{unit}|*|", *body]

    flows = ["#RINVAL-1|*|", "#LAYOUT(timestamp,value,status,remark)|*|", '20240514120000 1500 200 "by hand"']
    text = lines(*block("W", "cm", "202405141200 80"), *block("Q", "l/s", *flows, "20240514130000 -1 255"))
    text += lines("#RNR1|*|", "20240514140000 2500 200")
    assert [row[::2] for row in rows(read(text, "inflow"))] == [("2024-05-14 11:00", 1.5), ("2024-05-14 13:00", 2.5)]


def test_usgs_rdb_has_units_in_comments_a_zone_in_each_row_and_a_table_for_each_site():
    def site(number, series):
        about = [f"#  {series}  00060  Discharge, cubic feet per second", f"#  {series}9  00065  Gage height, feet"]
        header = f"agency_cd site_no datetime tz_cd {series}_00060 {series}_00060_cd {series}9_00065".replace(" ", "\t")
        body = [("01:00", "EDT", 100), ("01:00", "EST", 200), ("02:00", "EST", "Eqp")]
        cells = [f"USGS\t{number}\t2024-11-03 {clock}\t{zone}\t{flow}\tP\t3.1" for clock, zone, flow in body]
        return [*about, header, "5s\t15s\t20d\t6s\t14n\t10s\t14n", *cells]

    series = read(lines("# retrieved: 2024-11-04 16:54:02 PST", *site("01", 55)), "inflow", timezone="UTC")
    assert [row[:2] for row in rows(series)] == [("2024-11-03 05:00", 60), ("2024-11-03 06:00", 60)]
    assert series.values == pytest.approx([100 * CUBIC_FOOT_M3, 200 * CUBIC_FOOT_M3])
    with pytest.raises(InputError, match="several series"):
        read(lines(*site("01", 55), *site("02", 66)), "inflow")
    assert len(read(lines(*site("01", 55), *site("02", 66)), "inflow", column="02")) == 2


def test_usgs_json_old_and_new():
    zones = {"defaultTimeZone": {"zoneAbbreviation": "MST"}, "daylightSavingsTimeZone": {"zoneAbbreviation": "MDT"}}
    site = {"siteCode": [{"value": "09"}], "timeZoneInfo": zones | {"siteUsesDaylightSavingsTime": True}}
    days = [
        {"value": v, "qualifiers": ["P"], "dateTime": f"2024-07-0{n}T00:00:00.000"} for n, v in ((1, "10"), (2, "-5"))
    ]
    every = [
        {"sourceInfo": site, "name": f"USGS:09:{code}:00003", "values": [{"value": days}]}
        | {"variable": {"unit": {"unitCode": unit}, "noDataValue": -5.0}}
        for code, unit in (("00060", "ft3/s"), ("00400", "std units"))
    ]
    assert rows(read({"value": {"timeSeries": every}}, "inflow")) == [("2024-07-01 06:00", 1440, 0.283168466)]
    fields = {"time": "2024-07-01T06:00:00+00:00", "value": "10", "unit_of_measure": "ft^3/s", "statistic_id": "00011"}
    fields |= {"parameter_code": "00060", "last_modified": "2024-08-01T00:00:00+00:00", "qualifier": ["ICE"]}
    reply = {"features": [{"id": "a", "properties": fields, "geometry": None}], "timeStamp": "2024-09-01T00:00:00Z"}
    assert rows(read(reply, "inflow")) == [("2024-07-01 06:00", 15, 0.283168466)]
    with pytest.raises(NoDataError):
        read(reply, "inflow", doubtful="drop")


def test_nested_json_takes_its_unit_and_its_name_from_its_parents():
    def nve(name, unit, value):
        observations = [
            {"time": f"2024-05-14T0{n}:00:00Z", "value": value, "correction": 0, "quality": 1} for n in (1, 2)
        ]
        return {
            "stationId": "2.3.0",
            "parameter": 1,
            "parameterNameEng": name,
            "unit": unit,
            "observations": observations,
        }

    reply = {
        "apiVersion": "1.0",
        "createdAt": "2024-06-01T00:00:00Z",
        "data": [nve("Stage", "m", 9), nve("Q", "l/s", 5)],
    }
    assert values(reply, "inflow") == [0.005, 0.005]
    with pytest.raises(NoDataError):
        read(reply | {"data": [nve("Q", "l/s", 5) | {"observations": []}]}, "inflow")

    def area(name, price):
        span = [f"2024-05-14T0{hour}:00:00Z" for hour in range(3)]
        prices = [{"price": price, "deliveryStart": span[n], "deliveryEnd": span[n + 1]} for n in range(2)]
        blocks = [{"blockStart": span[0], "averagePrice": 99}]
        return {"deliveryArea": name, "unit": "NOK/MWh", "exchangeRate": 11, "blockPrices": blocks, "prices": prices}

    assert values([area("NO1", 1), area("NO2", 2)], column="NO2", currency="NOK") == [2, 2]
    with pytest.raises(InputError, match="in NOK"):
        read([area("NO1", 1)], currency="EUR")


@pytest.mark.parametrize(
    "reply",
    [
        {"meta": {"unit": "l/s"}, "hourly": {"time": ["2024-05-14T00:00Z"], "flow": [500]}},
        [{"ts_unitsymbol": "l/s", "columns": "Timestamp,Value", "data": [["2024-05-14T00:00Z", 500]]}],
        {"unit": "l/s", "data": [{"time": "2024-05-14T00:00Z", "value": 500}]},
    ],
)
def test_json_of_no_known_publisher(reply):
    assert values(reply, "inflow") == [0.5]
