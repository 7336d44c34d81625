"""Files whose zone, currency, side, direction or totals could be misread in silence."""

import numpy as np
import pytest

from forebay.errors import InputError
from forebay.formats import FileOptions
from forebay.formats.invoices import read_invoice
from forebay.formats.meters import read_meters
from forebay.formats.series.reading import read_file
from forebay.formats.trades import read_trades
from forebay.steps import iso, time_of
from tests.formats.files import lines, read, rows

SPAN = "2024-02-05T07:00Z,2024-02-05T07:30Z"


def table(header, *cells):
    """A row for each quarter-hour from 06:00 UTC."""
    return lines(header, *(f"2024-02-05T{6 + k // 4:02}:{k % 4 * 15:02}Z,{c}" for k, c in enumerate(cells))).encode()


def trades(header, *cells):
    return lines(f"start,end,{header}", *(f"{SPAN},{row}" for row in cells)).encode()


def notes_of(content, kind="output", **options):
    return " ".join(read_file(content, kind, FileOptions(**options), None).samples.notes)


@pytest.mark.parametrize(
    ("zone", "utc"), [("CET+0100", "08"), ("EEST +03:00", "06"), ("EST-0500", "14"), ("GMT+2", "07"), ("CEST", "07")]
)
def test_a_zones_name_and_its_offset_count_once(zone, utc):
    assert rows(read(f"time,value\n2024-02-05 09:00 {zone},1"))[0][0] == f"2024-02-05 {utc}:00"
    (trade,) = read_trades(f"start,end,mw,price\n2024-02-05 09:00 {zone},2024-02-05 10:00 {zone},1,1".encode())
    assert trade.start.hour == int(utc)


def test_a_zones_name_against_its_offset_is_refused():
    with pytest.raises(InputError, match=r"line 2: .* names a zone and another offset"):
        read("time,value\n2024-02-05 09:00 CET-0100,1")


@pytest.mark.parametrize(
    ("unit", "currency"),
    [("Rp./kWh", "CHF"), ("Rappen pro kWh", "CHF"), ("ct./k Wh", "EUR"), ("Eurocent/kWh", "EUR"), ("pence/kWh", "GBP")],
)
def test_hundredths_are_converted_and_keep_their_currency(unit, currency):
    content = table(f"time,Tarif ({unit})", 8.4)
    assert read(content, currency=currency).values.tolist() == pytest.approx([84])
    with pytest.raises(InputError, match=f"the prices are in {currency}"):
        read(content, currency="SEK")


@pytest.mark.parametrize(
    "content",
    [
        table("time,price (bani/kWh)", 8),
        table("time,price (Ft./kWh)", 8),
        table("time,price,Ccy", "8,NOK"),
        table("time,price,Pénznem", "8,HUF"),
        table("time,price,Valuta", "8,GEL"),
        table("time,price (EUR/MWh),Ccy", "8,NOK"),
    ],
)
def test_prices_in_another_or_an_unknown_currency_are_refused(content):
    with pytest.raises(InputError, match=r"the prices are in|different units"):
        read(content, currency="EUR")
    assert read(content, currency="EUR", unit="EUR/MWh").values.tolist() == [8]


def test_a_price_per_kwh_names_no_currency():
    assert read(table("time,Preis/kWh", 0.08), currency="EUR").values.tolist() == [80]


@pytest.mark.parametrize("name", ["Leistung/kW", "Leistung / kW", "Energy/kWh"])
def test_a_slash_before_a_unit_of_power_makes_no_price(name):
    assert read(table(f"time,{name}", 250, 250), "output").values[0] == (1 if name.endswith("h") else 0.25)


@pytest.mark.parametrize("column", ["Ccy", "Währung", "Rahayksikkö", "currency"])
def test_a_trades_currency_counts_under_any_name(column):
    with pytest.raises(InputError, match="not in EUR/MWh"):
        read_trades(trades(f"mw,price,{column}", "2,70,", "3,800,NOK"))
    notes = []
    assert read_trades(trades(f"mw,price,{column}", "3,800,NOK"), None, "NOK", notes)[0].price == 800 and not notes


def test_an_invoices_currency_counts_under_any_name():
    with pytest.raises(InputError, match="'Ccy' says 'DKK'"):
        read_invoice(table("time,imbalance,price,Ccy", "1,600,DKK"))


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("Art", "Køb", "Salg"),
        ("Book side", "Bid", "Ask"),
        ("Irány", "Vétel", "Eladás"),
        ("T", "1", "2"),
        ("X", "Al", "Al"),
    ],
)
def test_a_column_that_may_give_the_side_is_never_passed_over(column, first, second):
    with pytest.raises(InputError, match=f"'{column}' (says|may give the side)"):
        read_trades(trades(f"mw,price,{column}", f"2,70,{first}", f"3,75,{second}"))


def test_a_trades_other_columns_are_noted():
    notes = []
    found = read_trades(trades("side,mw,price,plant,Irány", "Køb,2,70,weir,Vétel"), notes=notes)
    assert found[0].mw == -2 and notes == ["the columns 'plant', 'Irány' are not read"]
    assert read_trades(trades("mw,price,plant", "2,70,weir"), notes=notes)[0].mw == 2
    assert notes[1:] == ["the column 'plant' is not read"]


@pytest.mark.parametrize(("header", "cells"), [("Quantity (MWh)", "-3"), ("kWh", "-3000"), ("volume,unit", "-3,MWh")])
def test_a_trades_energy_is_spread_over_its_span(header, cells):
    assert read_trades(trades(f"price,{header}", f"70,{cells}"))[0].mw == -6
    with pytest.raises(InputError, match=r"line 2: .* is not a number"):
        read_trades(trades(f"price,{header}", f"70,about {cells}"))


TOTALS = [500, 550, 650, 700, 800, 850, 950]


def test_a_counter_is_asked_about_or_noted_and_can_be_read():
    with pytest.raises(InputError, match="--readings counter"):
        read(table("time,Zählerstand (kWh)", 500, 550), "output")
    content = table("time,Export (kWh)", *TOTALS)
    assert "only rise" in notes_of(content) and not notes_of(content, readings="intervals")
    with pytest.raises(InputError, match="only rise"):
        read_meters(content)
    read_as_counter = read_meters(content, FileOptions(readings="counter"))
    assert iso(time_of(read_as_counter.first_step)) == "2024-02-05T06:00:00Z"
    assert read_as_counter.injected_mw == pytest.approx([0.2, 0.4] * 3)
    assert not notes_of(table("time,Export (kW)", *TOTALS))


@pytest.mark.parametrize("heading", ["time", "end"])
def test_a_counter_that_falls_or_misses_a_reading_leaves_a_gap(heading):
    series = read(table(f"{heading},kWh", 500, 550, 0, 100, "", 300, 325), "output", readings="counter")
    assert rows(series) == [("2024-02-05 06:00", 15, 0.2), ("2024-02-05 06:30", 15, 0.4), ("2024-02-05 07:15", 15, 0.1)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Forbrug (kWh)", "50"),
        ("Net consumption (kWh)", "50"),
        ("Fogyasztás (kWh)", "50"),
        ("A+ (kWh)", "50"),
        ("1-1:1.29.0 (kWh)", "50"),
        ("Volum (kWh),Målenavn", "50,KWH 15 Forbruk"),
        ("kWh,Suunta", "50,Otto"),
    ],
)
def test_a_meter_whose_direction_is_not_known_to_be_output_must_be_named(header, cells):
    content = table(f"time,{header}", cells, cells)
    with pytest.raises(InputError, match="name it under"):
        read_meters(content)
    assert read_meters(content, minus=["kWh"]).injected_mw.tolist() == [-0.2, -0.2]


def test_rows_of_both_directions_are_not_one_meter():
    content = table("time,kWh,way", "5,Export", "5,Export", "5,Import", "5,Import")
    with pytest.raises(InputError, match="only some rows drew"):
        read_meters(content, plus=["kWh"])


def test_a_meters_import_is_not_dropped_beside_its_export():
    with pytest.raises(InputError, match="several series"):
        read_meters(table("time,Export (kWh),Import (kWh)", "5,1", "5,1"))


def test_consumption_read_as_output_is_noted():
    assert "drawn from the grid" in notes_of(table("time,Verbruik (kW)", 5, 5))


@pytest.mark.parametrize("heading", ["Til", "Tot", "Sluttid", "Hasta"])
def test_times_named_as_ends_are_ends(heading):
    assert iso(time_of(read_meters(table(f"{heading},Export (kWh)", 5, 5)).first_step)) == "2024-02-05T05:45:00Z"


def test_a_meters_unknown_heading_of_times_and_its_other_columns_are_noted():
    heading, unread = read_meters(table("Vége,Export (kWh),Import (kWh)", "5,1", "5,1"), plus=["export"]).notes
    assert "'Vége' is taken as the start" in heading and unread == "the column 'Import (kWh)' is not read"


def test_a_meter_with_a_start_an_end_and_a_time_of_registration():
    row = "2024-02-05T0{}:00+01:00;2024-02-05T0{}:00+01:00;Produksjon;1500,0;kWh;2024-02-06T04:00+01:00"
    found = read_meters(lines("Fra;Til;Målenavn;Volum;Enhet;Registrert", row.format(7, 8), row.format(8, 9)).encode())
    assert iso(time_of(found.first_step)) == "2024-02-05T06:00:00Z" and found.injected_mw.tolist() == [1.5] * 8


def test_registers_that_take_turns_by_tariff_are_one_meter():
    content = table("time,Einspeisung HT (kWh),Einspeisung NT (kWh)", ",75", ",50", "25,", "100,")
    for plus in (["HT", "NT"], ["Einspeisung"], []):
        assert read_meters(content, plus=plus).injected_mw == pytest.approx([0.3, 0.2, 0.1, 0.4])
    assert read(content, "output", column="Einspeisung").values == pytest.approx([0.3, 0.2, 0.1, 0.4])
    with pytest.raises(InputError, match="named twice"):
        read_meters(content, plus=["Einspeisung", "HT"])


def test_other_series_do_not_fill_each_others_gaps():
    with pytest.raises(InputError, match="whole reading of every meter"):
        read_meters(table("time,east (kWh),west (kWh)", ",75", "25,"), plus=["east", "west"])
    both = table("time,wind high (MW),wind low (MW)", "2,1", "2,")
    np.testing.assert_equal(read_meters(both, plus=["high", "low"]).injected_mw, [3, np.nan])
    with pytest.raises(InputError, match="several series"):
        read(both, "output")


def test_the_advice_names_the_right_column_or_none():
    content = table("time,Down Price (EUR),Imbalance Price (EUR),Up Price (EUR)", "1,2,3")
    with pytest.raises(InputError, match=r'--column "Imbalance Price \(EUR\)"'):
        read(content, "long_price")
    with pytest.raises(InputError, match="--column NAME"):
        read(content, "price")
    assert read(content, "afrr_up_energy_price").values.tolist() == [3]
    assert read(table("time,aFRR_UpPriceEUR,aFRR_DownPriceEUR", "4,5"), "afrr_down_price").values.tolist() == [5]


def test_rows_above_the_header_tell_columns_apart():
    head = ",Roof,Roof,Barn\n,Pac,Pdc,Pac\n,Mean,Mean,Mean\ntime,[kW],[kW],[kW]"
    assert read(table(head, "10,20,30"), "output", column="Barn").values.tolist() == [0.03]
    assert read(table(head, "10,20,30"), "output", column="Pdc").values.tolist() == [0.02]


def test_json_entries_under_an_object_in_a_list_take_its_unit():
    points = [{"interval_start": "2024-02-05T06:00Z", "interval_end": "2024-02-05T06:30Z", "infeed": "250.5"}]
    reply = {"Series": [{"quantity_Measurement_Unit_name": "kWh", "Period": {"Points": points}}]}
    assert rows(read(reply, "output")) == [("2024-02-05 06:00", 30, 0.501)]


@pytest.mark.parametrize("opening", ["UNA:+,? '\n", ""])
def test_edifact_is_refused_by_its_name(opening):
    message = f"{opening}UNB+UNOC:3+1:14+2:14+240205:0700+7'\nUNH+7+MSCONS:D:96A:UN'\nQTY+136:5'".encode()
    for reader in (read_meters, read_trades):
        with pytest.raises(InputError, match="an EDIFACT MSCONS message"):
            reader(message)
