"""Tables of trades, revenue meters and invoices."""

import numpy as np
import pytest

from forebay.books.invoice_check import InvoiceLine, reconcile
from forebay.errors import InputError
from forebay.formats.invoices import read_invoice
from forebay.formats.meters import read_meters
from forebay.formats.trades import read_trades
from forebay.portfolio.file_options import FileOptions
from tests.settlement.test_service import Desk

PARIS = FileOptions(timezone="Europe/Paris")
TRADES = b"start,end,mw,price\n2025-03-20T09:00Z,2025-03-20T10:00Z,-1.5,80.25\n"


def test_an_exchanges_export_reads_as_the_plain_table():
    table = "Trades\n\nDelivery start;Delivery end;Buy/Sell;Volume (kW);Price (ct/kWh)\n"
    table += "20.03.2025 10:00;20.03.2025 11:00;BUY;1500;8,0250\n"
    assert read_trades(table.encode("utf-16"), PARIS) == read_trades(TRADES)


@pytest.mark.parametrize(("column", "cells"), [(b"Kauf/Verkauf", b"1.5,80.25,Kauf"), (b"Type", b"-1.5,80.25,Buy")])
def test_a_purchase_is_one_under_other_headers(column, cells):
    assert read_trades(TRADES.replace(b"price", b"price," + column).replace(b"-1.5,80.25", cells)) == read_trades(
        TRADES
    )


def test_two_rows_alike_are_two_trades_whose_names_last():
    twice = read_trades(TRADES + TRADES.splitlines(keepends=True)[1])
    assert len({trade.name for trade in twice}) == 2 and twice[:1] == read_trades(TRADES)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TRADES.replace(b",mw,", b",volume (m3/s),"), "not in MW"),
        (TRADES.replace(b"price", b"price (NOK/MWh)"), "not in EUR/MWh"),
        (TRADES.replace(b"09:00", b"09:05"), "line 2: a trade starts and ends on a quarter-hour"),
        (TRADES.replace(b"price", b"price,side").replace(b"25\n", b"25,sell\n"), "line 2: a negative volume"),
        (TRADES.replace(b"price", b"price,Type").replace(b"-1.5,80.25", b"1.5,80,Buy"), "line 2: 'Type' says 'Buy'"),
        (TRADES.replace(b"price", b"price,State").replace(b"25\n", b"25,CNCL\n"), "line 2: this row is flagged"),
    ],
)
def test_a_trade_in_doubt_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        read_trades(table)


def test_meters_are_netted_and_a_step_that_one_lacks_is_left_out():
    table = b"time,north (kWh),south (kWh),pumps (kWh)\n2025-03-20 10:00,250,500,125\n2025-03-20 10:15,250,,0\n"
    table += b"2025-03-20 10:30,0,0,1000\n2025-03-20 10:45,0,0,0\n"
    read = read_meters(table, PARIS, plus=["north", "south"], minus=["pumps"])
    np.testing.assert_equal(read.injected_mw, [2.5, np.nan, -4, 0])


def test_a_meter_of_what_was_drawn_is_never_taken_for_output_or_counted_twice():
    table = b"time,Import (kWh)\n2025-03-20T10:00Z,250\n2025-03-20T10:15Z,500\n"
    assert read_meters(table, minus=["import"]).injected_mw.tolist() == [-1, -2]
    assert read_meters(table, plus=["import"]).injected_mw.tolist() == [1, 2]
    with pytest.raises(InputError, match="name it under minus"):
        read_meters(table)
    with pytest.raises(InputError, match="named twice"):
        read_meters(table, plus=["import", "Import (kWh)"])


def test_readings_without_a_unit_are_not_guessed():
    table = b"time,value\n2025-03-20T10:00Z,1\n2025-03-20T10:15Z,2\n"
    with pytest.raises(InputError, match="no unit"):
        read_meters(table)
    assert read_meters(table, FileOptions(unit="MWh")).injected_mw.tolist() == [4, 8]


@pytest.mark.parametrize(
    ("table", "signs"),
    [
        ("time,imbalance,price,amount\n{},-0.5,80,-40", {}),
        ("time,imbalance (MW),price,amount\n{},-2,80,-40", {}),
        ("From;Long (kWh);Short (kWh);Price (EUR/MWh);Amount (EUR)\n{};;500;80,0;-40,0", {}),
        ("time,volume,direction,price,amount\n{},0.5,Short,80,-40", {}),
        ("time,volume,direction,price,amount\n{},-0.5,up,80,-40", {}),
        ("time,imbalance_mwh,long_price,short_price,imbalance_amount,total\n{},-0.5,30,80,-40,900", {}),
        ("time,volume,price,amount\n{},0.5,80,40", {"positive_volume": "short", "positive_amount": "debit"}),
    ],
)
def test_invoices_of_several_shapes_say_the_same(table, signs):
    (line,) = read_invoice(table.format("1970-01-02T00:00Z").encode(), **signs)
    assert line == InvoiceLine(96, -0.5, 80, -40)


def test_the_hour_that_repeats_is_told_apart_by_the_order_of_the_rows():
    times = ["01:45", *[f"02:{minute:02}" for minute in range(0, 60, 15)] * 2, "03:00"]
    lines = read_invoice(("time,imbalance\n" + "".join(f"2025-10-26 {time},1\n" for time in times)).encode(), PARIS)
    assert [line.step - lines[0].step for line in lines] == list(range(10))


def test_each_cause_of_a_difference_is_named_and_rounding_is_none():
    desk = Desk()
    ours = [event for event in desk.send(*desk.whole_day(mw=5.0012)) if event.kind == "settled"][:6]
    figures = [
        (0.25, 30, 7.51),
        (0.3, 30, 9),
        (0.25, 31, 7.75),
        (0.25, 30, 9),
        (0.25, None, 9),
        (-0.25, 50, None),
        (1, 9, 9),
    ]
    found = reconcile(ours, [InvoiceLine(desk.first + k, *row) for k, row in enumerate(figures)])
    causes = [row.causes for row in found.differences]
    assert causes == [["volume"], ["price"], ["amount"], ["price"], ["volume"], ["not settled"]]
    of_signs, of_columns = reconcile(ours, [InvoiceLine(step.step, -0.25) for step in ours]).notes
    assert "sign" in of_signs and "only volumes" in of_columns and not found.notes


def test_an_hourly_invoice_is_refused_though_it_skips_an_hour():
    with pytest.raises(InputError, match="60 minutes apart"):
        read_invoice(b"time,imbalance\n" + b"".join(b"2025-03-20T0%d:00Z,1\n" % hour for hour in (0, 1, 2, 4, 5)))
