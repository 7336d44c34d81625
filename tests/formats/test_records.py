"""Tables with named columns, and the package's earlier module names."""

import pytest

from forebay.errors import InputError
from forebay.formats import FileOptions
from forebay.formats.records import read_records

OSLO = FileOptions(timezone="Europe/Oslo")
NOON_S = 1718445600  # 2024-06-15 12:00 in Oslo


def test_columns_are_found_under_any_of_their_names_and_units_are_converted():
    text = "Trades\n\nPLANT;From;To;Volume (kW)\nØVRE;15.06.2024 12:00;15.06.2024 13:00;1.500,5\n;;;\nTotal;;;1.500,5\n"
    records = read_records(
        text.encode("utf-16"), ["plant", "start|from", "end|to", "mw|volume"], optional=["note"], options=OSLO
    )
    assert records.choices("plant", ["øvre", "nedre"]) == ["øvre"]
    assert [times.tolist() for times in records.spans("start", "end")] == [[NOON_S], [NOON_S + 3600]]
    assert records.numbers("mw", unit="MW").tolist() == [1.5005]
    assert records.texts("note") == [""]


@pytest.mark.parametrize(("header", "unit"), [("x (MWh)", "MW"), ("x (NOK/MWh)", "EUR/MWh"), ("x (cm)", "m")])
def test_another_quantity_or_currency_is_refused(header, unit):
    with pytest.raises(InputError, match=f"is not in {unit}"):
        read_records(f"{header},y\n1,2\n".encode(), ["x"]).numbers("x", unit=unit)


def test_the_order_of_a_series_settles_a_repeated_hour():
    rows = [f"{meter},2024-10-27 {hour:02}:00" for hour in (1, 2, 2, 3) for meter in "ab"]
    records = read_records("\n".join(["meter,time", *rows]).encode(), ["meter", "time"], options=OSLO)
    time_s = records.times("time", series_by=["meter"])
    assert ((time_s - time_s[0]) // 3600).tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    with pytest.raises(InputError, match="line 4: the clocks skip or repeat"):
        records.times("time")
