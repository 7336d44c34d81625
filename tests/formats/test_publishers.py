"""Each publisher's layouts, with invented values."""

import json
from datetime import date

import pytest

from forebay.errors import InputError
from forebay.formats import NoDataError, PublisherError, read_ensemble
from tests.formats.files import document, lines, read, rows, time_series, workbook, zipped

HOUR = ("2026-01-05T00:00", "2026-01-05T01:00")
SECOND = "<classificationSequence_AttributeInstanceComponent.position>2</classificationSequence_AttributeInstanceComponent.position>"  # noqa: E501


def values(*args, **options):
    return read(*args, **options).values.tolist()


def test_an_a03_value_holds_to_the_periods_end_and_an_a01_value_does_not():
    assert values(document("A44", time_series(*HOUR, "PT15M", {1: 5, 3: -2}))) == [5, 5, -2, -2]
    assert values(document("A44", time_series(*HOUR, "PT15M", {1: 5, 3: -2}, curve="A01"))) == [5, -2]


def test_a_second_auction_is_read_only_when_asked_for():
    first, second = time_series(*HOUR, "PT60M", {1: 5}), time_series(*HOUR, "PT60M", {1: 9}, about=SECOND)
    assert values(document("A44", second, first, first)) == [5]
    assert values(document("A44", second, first), column="sequence 2") == [9]
    with pytest.raises(NoDataError, match="second auction"):
        read(document("A44", second))


@pytest.mark.parametrize(("year", "expected"), [("2024", [5]), ("2026", [1, 1, 1, 9])])
def test_of_two_resolutions_the_coupled_auctions_is_taken(year, expected):
    span = [time.replace("2026", year) for time in HOUR]
    both = document("A44", time_series(*span, "PT15M", {1: 1, 4: 9}), time_series(*span, "PT60M", {1: 5}))
    assert values(both) == expected
    assert values(both, column="PT60M") == [5]


def imbalance(status, long, short):
    sides = {"A04": long, "A05": short}
    series = [time_series(*HOUR, "PT30M", p, amount="imbalance_Price.amount", category=c) for c, p in sides.items()]
    return document("A85", *series, head=f"<docStatus><value>{status}</value></docStatus>")


def test_final_imbalance_prices_supersede_intermediate_ones_on_each_side():
    archive = zipped(a=imbalance("A02", {2: 10}, {2: 20}), b=imbalance("A01", {1: 1}, {1: 2}))
    assert (values(archive, "long_price"), values(archive, "short_price")) == ([1, 10], [2, 20])
    with pytest.raises(InputError, match="A85 document holds short_price and long_price, not price"):
        read(archive)


def test_generation_is_chosen_by_code_or_by_name():
    types = {"B16": 3, "B19": 7}
    about = "<MktPSRType><psrType>{}</psrType></MktPSRType>".format
    xml = document(
        "A69", *(time_series(*HOUR, "PT60M", {1: v}, amount="quantity", about=about(c)) for c, v in types.items())
    )
    assert (values(xml, "output", column="B19"), values(xml, "output", column="solar")) == ([7], [3])
    with pytest.raises(InputError, match="--column"):
        read(xml, "output")


def test_an_fcr_price_that_is_not_hourly_needs_its_unit():
    xml = document("A81", time_series(HOUR[0], "2026-01-05T04:00", "PT4H", {1: 20}, amount="procurement_Price.amount"))
    with pytest.raises(InputError, match="--unit"):
        read(xml, "fcr_price")
    assert (values(xml, "fcr_price", unit="EUR/MW"), values(xml, "fcr_price", unit="EUR/MW/h")) == ([5], [20])


def test_no_data_is_told_from_a_refusal():
    reply = "<Acknowledgement_MarketDocument><Reason><text>{}</text></Reason></Acknowledgement_MarketDocument>".format
    with pytest.raises(NoDataError, match="No matching data found for X"):
        read(reply("No matching data found for X"))
    with pytest.raises(PublisherError) as refusal:
        read(reply("Too long a period"))
    assert refusal.value.reason == "Too long a period"


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (time_series(*HOUR, "PT15M", {5: 1}), "line 3: position 5 is outside"),
        (time_series(*HOUR, "PT15M", {1: "NaN"}), "line 3: .* not a number"),
        (time_series(*HOUR, "P1M", {1: 1}), "'P1M' is not supported"),
        (time_series(*HOUR, "PT60M", {1: 1}) + time_series(*HOUR, "PT60M", {1: 2}), "two values"),
        ("<TimeSeries>", "not valid XML"),
    ],
)
def test_a_broken_document_is_refused(series, message):
    with pytest.raises(InputError, match=message):
        read(document("A44", series))


def test_entsoes_old_csv_has_a_blank_skipped_hour_and_unpublished_rows():
    cells = {"01:00 - 31.03.2024 02:00": 1, "02:00 - 31.03.2024 03:00": "", "03:00 - 31.03.2024 04:00": 3}
    cells["04:00 - 31.03.2024 05:00"] = "n/e"
    body = (f'"31.03.2024 {span}","{price}","PLN"' for span, price in cells.items())
    series = read(lines('"MTU (CET/CEST)","Day-ahead Price [Currency/MWh]","Currency","BZN|PL"', *body), currency="PLN")
    assert rows(series) == [("2024-03-31 00:00", 60, 1), ("2024-03-31 01:00", 60, 3)]


def test_entsoes_new_csv_interleaves_auctions_or_production_types():
    span = "01/02/2026 00:00:00 - 01/02/2026 00:15:00"
    header = "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (UTC),Intraday Price (EUR/MWh)"
    prices = lines(header, f"{span},BZN|AT,Sequence Sequence 2,9,,", f"{span},BZN|AT,Sequence Sequence 1,5,,")
    assert rows(read(prices)) == [("2026-02-01 00:00", 15, 5)]
    output = lines("MTU (UTC),Area,Production Type,Generation (MW)", f"{span},FR,Solar,1", f"{span},FR,Wind Onshore,2")
    assert values(output, "output", column="B19") == [2]


def test_entsoes_old_generation_csv_has_its_zone_in_each_row():
    table = lines("Area,MTU,Solar - Actual Aggregated [MW]", "FR,01.07.2020 12:00 - 01.07.2020 13:00 (CET/CEST),5")
    assert rows(read(table, "output")) == [("2020-07-01 10:00", 60, 5)]


def test_entsoes_imbalance_csv_has_the_long_price_under_plus():
    header = (
        "Imbalance settlement period (UTC),+ Imbalance Price [EUR/MWh] - SCA|AT,- Imbalance Price [EUR/MWh] - SCA|AT"
    )
    table = lines(header, "01.01.2024 00:00 - 01.01.2024 00:15,10,20")
    assert (values(table, "long_price"), values(table, "short_price")) == ([10], [20])


@pytest.mark.parametrize(
    "table",
    [
        lines("Datum von;Datum bis;Wind [MWh] Originalauflösungen", "01.07.2024 23:45;02.07.2024 00:00;1.250"),
        lines("Datum;Anfang;Ende;Wind [MWh] Originalauflösungen", "01.07.2024;23:45;00:00;1.250"),
        lines("Start date;End date;Wind [MWh] Original resolutions", "Jul 1, 2024 11:45 PM;Jul 2, 2024 12:00 AM;1,250"),
        lines("Date;Start;End;Wind [MWh] Original resolutions", "Jul 1, 2024;11:45 PM;12:00 AM;1,250"),
    ],
)
def test_smard_fixes_the_zone_and_the_thousands_mark_in_both_languages(table):
    assert rows(read(table, "output", timezone="UTC")) == [("2024-07-01 21:45", 15, 5000)]


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("20231029", [1, 2, "2A", *range(3, 25)], "2023-10-28 22:00"),
        ("2023-10-29", range(1, 26), "2023-10-28 22:00"),
        ("20230326", [1, *range(3, 25)], "2023-03-25 23:00"),
        ("20230326", [1, 2, *range(4, 25)], "2023-03-25 23:00"),
        ("20230326", range(1, 24), "2023-03-25 23:00"),
    ],
)
def test_pse_numbers_the_hours_of_long_and_short_days(day, hours, first):
    table = lines("Data;Godzina;RCE", *(f"{day};{hour};{n},5" for n, hour in enumerate(hours)))
    series = read(table, currency="PLN")
    assert rows(series)[0] == (first, 60, 0.5)
    assert (series.start_s[1:] == series.end_s[:-1]).all()
    assert series.values.tolist() == [n + 0.5 for n in range(len(hours))]
    with pytest.raises(InputError, match="in PLN"):
        read(table, currency="EUR")


def test_pses_api_stamps_the_end_of_an_interval():
    records = [{"rce_pln": n, "dtime_utc": f"2025-10-25 22:{15 * n}:00", "business_date": "2025-10-26"} for n in (1, 2)]
    assert rows(read({"value": records})) == [("2025-10-25 22:00", 15, 1), ("2025-10-25 22:15", 15, 2)]


def test_an_fcr_blocks_price_is_spread_over_its_real_hours():
    header = ["DATE_FROM", "DATE_TO", "TENDER_NUMBER", "PRODUCTNAME", "FR_DEMAND_[MW]"]
    day = date(2021, 3, 28)
    blocks = [(1, "NEGPOS_00_04", 12), (2, "NEGPOS_00_04", 99), (1, "NEGPOS_20_24", "10,4")]
    sheet = [[*header, "FR_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"], *([day, day, n, p, 500, v] for n, p, v in blocks)]
    series = read(workbook(S=sheet), "fcr_price", column="France")
    assert rows(series) == [("2021-03-27 23:00", 180, 4), ("2021-03-28 18:00", 240, 2.6)]


def test_eco2mix_has_half_hours_in_a_grid_of_96_rows():
    clocks = {"01:00": 1, "01:15": "", "01:30": 2, "01:45": "", "02:00": 2, "02:30": 2, "03:00": 3, "03:15": "ND"}
    body = (f"France\tDonnées définitives\t2023-03-26\t{clock}\t50\t{mw}\t9\t" for clock, mw in clocks.items())
    text = lines("Périmètre\tNature\tDate\tHeures\tConsommation\tEolien\tEolien offshore", *body, "RTE ne pourra être")
    series = read(zipped(**{"eco.xls": text.encode("cp1252")}), "output", column="éolien")
    assert rows(series) == [("2023-03-26 00:00", 30, 1), ("2023-03-26 00:30", 30, 2), ("2023-03-26 01:00", 30, 3)]


def test_nord_pool_in_json_and_csv():
    entry = {"deliveryStart": f"{HOUR[0]}Z", "deliveryEnd": f"{HOUR[1]}Z", "entryPerArea": {"SE3": 1.234, "FI": 2}}
    reply = {"multiAreaEntries": [entry], "currency": "SEK"}
    assert rows(read(reply, column="se3", currency="SEK")) == [("2026-01-05 00:00", 60, 1.234)]
    header = "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)"
    assert rows(read(lines(header, "01.07.2025 00:00:00;01.07.2025 01:00:00;3.5"))) == [("2025-06-30 22:00", 60, 3.5)]


def test_energy_charts_in_json_and_csv():
    reply = {"unix_seconds": [1767571200, 1767572100, 1767573000], "price": [1, 2.5, None], "unit": "No Unit"}
    assert rows(read(reply, currency="EUR")) == [("2026-01-05 00:00", 15, 1), ("2026-01-05 00:15", 15, 2.5)]
    with pytest.raises(InputError, match="differ in length"):
        read(reply | {"price": [1]})
    units = ',Power (MW),"Price (EUR/MWh, EUR/tCO2)"'
    assert values(lines("Date (GMT+1),Solar,Day Ahead Auction (DE-LU)", units, "2026-01-05T01:00+01:00,9,4")) == [4]


def observation(minute, result, **changes):
    fields = {
        "code_site": "V4010010",
        "code_station": "V401001002",
        "grandeur_hydro": "Q",
        "code_qualification_obs": 16,
    }
    return fields | {"date_obs": f"2026-01-05T00:{minute}:00Z", "resultat_obs": result} | changes


def test_hubeau_gives_litres_newest_first_with_twins_and_heights():
    data = [observation(20, 3000.0, code_qualification_obs=12), observation(15, 2500.0)]
    data += [observation(15, 2501.0, code_station=None), observation(15, 800.0, grandeur_hydro="H")]
    assert rows(read({"data": data}, "inflow")) == [("2026-01-05 00:15", 5, 2.5), ("2026-01-05 00:20", 5, 3)]
    assert values({"data": data}, "inflow", doubtful="drop") == [2.5]
    with pytest.raises(InputError, match="--column"):
        read({"data": [*data, observation(15, 1.0, code_station="V401001003")]}, "inflow")
    with pytest.raises(NoDataError):
        read({"count": 0, "data": []}, "inflow")


def test_hydroportail_states_its_unit_and_flags():
    header = '"Date (TU)","Valeur (en l/s)","Statut","Qualification","Méthode","Continuité"'
    table = lines(header, '2026-01-05T00:00:00.000Z,"1500","16",20,8,0', '2026-01-05T01:00:00.000Z,"9","4",12,8,0')
    assert values(table, "inflow") == [1.5, 0.009]
    assert values(table, "inflow", doubtful="drop") == [1.5]
    with pytest.raises(InputError, match="inflow is in m³/s"):
        read(table.replace("l/s", "m"), "inflow")


def test_smhi_states_its_unit_above_the_table_and_marks_rejected_values():
    body = ["2020-05-01;20.125;G;;Tidsperiod (fr.o.m.) = 1946-11-01", "2020-05-02;99.0;R", "2020-05-03;3.0;O"]
    table = lines(
        "Parameternamn;Enhet", "Vattenföring;m³/s", "", "Datum (svensk sommartid);Vattenföring;Kvalitet;;", *body
    )
    assert values(table, "inflow", timezone="UTC") == [20.125, 3]
    with pytest.raises(InputError, match="inflow is in m³/s"):
        read(table.replace("m³/s", "cm"), "inflow", timezone="UTC")


def test_open_meteo_has_its_own_offset_and_members():
    daily = {"time": ["2026-01-05", "2026-01-06"], "river_discharge_member02": [5, 6], "river_discharge": [1, 2]}
    reply = {
        "utc_offset_seconds": 3600,
        "daily": daily | {"river_discharge_member01": [3, 4], "river_discharge_max": [9, 9]},
    }
    expected = [("2026-01-04 23:00", 1440, 1), ("2026-01-05 23:00", 1440, 2)]
    assert rows(read(reply, "inflow")) == expected
    assert values(reply, "inflow", column="member02") == [5, 6]
    assert [member.values[0] for member in read_ensemble(json.dumps(reply).encode())] == [1, 3, 5]
    above = ["latitude,longitude,utc_offset_seconds,timezone", "45.1,4.8,3600,Europe/Paris", ""]
    assert (
        rows(read(lines(*above, "time,river_discharge (m³/s)", "2026-01-05,1", "2026-01-06,2"), "inflow")) == expected
    )
    with pytest.raises(PublisherError, match="Latitude must be"):
        read({"error": True, "reason": "Latitude must be in range"}, "inflow")
