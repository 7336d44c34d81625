"""Trades made elsewhere, revenue meters, exports and the operator's invoice, through the API."""

import csv
import io
from datetime import datetime, timedelta
from decimal import Decimal

import openpyxl
import pytest

from forebay.events import Outlook, Settled
from forebay.steps import iso
from forebay_api.uploads import MAX_TABLE_MIB
from tests.console import rooms
from tests.console.rooms import PORTFOLIO, TODAY, TOMORROW, answer, refusal
from tests.stack.running import eventually

DAY = {"from": str(TODAY), "to": str(TODAY)}
FORMULA = "=HYPERLINK(1)"


@pytest.fixture(scope="module")
def closed(tmp_path_factory, case):
    """Just after midnight, with one day stated."""
    start = datetime.fromisoformat(f"{TOMORROW}T00:20")
    with rooms.room(tmp_path_factory.mktemp("close"), case, speed=0.01, start=start) as room:
        yield room


def statement(room):
    return answer(room.viewer.get(f"{PORTFOLIO}/statements", params=DAY))[0]


def steps(room):
    return room.read(Settled)[:96]


def test_a_trade_is_booked_followed_corrected_and_withdrawn(closed):
    form = {"name": "XB/1", "start": f"{TOMORROW}T00:15", "end": f"{TOMORROW}T01:00", "mw": -2, "price": 61.5}
    answer(closed.operator.post(f"{PORTFOLIO}/trades", json=form), 201)

    def followed():
        return closed.read(Outlook)[-1].elsewhere_mw[:5]

    eventually(lambda: followed() == [-2, -2, -2, 0, 0])
    assert "already" in refusal(closed.operator.post(f"{PORTFOLIO}/trades", json=form), 409)
    moved = {key: value for key, value in form.items() if key != "name"} | {"start": f"{TOMORROW}T00:45", "mw": 3}
    answer(closed.operator.put(f"{PORTFOLIO}/trades/XB/1", json=moved))
    eventually(lambda: followed() == [0, 0, 3, 0, 0])
    (listed,) = (t for t in answer(closed.viewer.get(f"{PORTFOLIO}/trades")) if t["name"] == "XB/1")
    assert (listed["mw"], listed["by"]) == (3, "operator-script")
    answer(closed.operator.delete(f"{PORTFOLIO}/trades/XB/1"))
    eventually(lambda: followed() == [])
    refusal(closed.operator.delete(f"{PORTFOLIO}/trades/XB/1"), 404)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mw": 2000}, "more than the portfolio's range"),
        ({"mw": 0}, "needs a volume"),
        ({"start": f"{TOMORROW}T00:10"}, "on a quarter-hour"),
        ({"end": f"{TODAY}T00:00"}, "ends after its start"),
        ({"start": "2024-01-01T00:00", "end": "2024-01-01T01:00"}, "before the open books"),
        ({"start": "2052-01-01T00:00", "end": "2052-01-01T01:00"}, "after this run's end"),
    ],
)
def test_a_trade_that_cannot_be_is_refused(closed, changes, cause):
    form = {"start": f"{TOMORROW}T02:00", "end": f"{TOMORROW}T03:00", "mw": 1, "price": 50} | changes
    assert cause in refusal(closed.operator.post(f"{PORTFOLIO}/trades", json=form), 422)


def test_a_file_of_trades_reissues_the_statement_once_and_its_text_stays_text(closed):
    table = f"Id;From;To;Side;MW;Price;Counterparty\nT7;25.03.2025 10:00;25.03.2025 12:00;Sell;1,5;80;{FORMULA}\n"
    before = statement(closed)
    assert answer(closed.operator.post(f"{PORTFOLIO}/trade-files", content=table))["booked"] == 1
    eventually(lambda: statement(closed)["lines"].get("elsewhere") == "240.00")
    after = statement(closed)
    assert Decimal(after["mwh"]["imbalance"]) - Decimal(before["mwh"]["imbalance"]) == pytest.approx(-3, abs=1e-5)
    assert answer(closed.operator.post(f"{PORTFOLIO}/trade-files", content=table))["unchanged"] == 1

    book = openpyxl.load_workbook(io.BytesIO(closed.viewer.get(f"{PORTFOLIO}/settlements.xlsx", params=DAY).content))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {FORMULA, rooms.NAME} <= {cell.value for cell in cells} and all(cell.data_type != "f" for cell in cells)
    assert book["Quarter-hours"].max_row == 97 and book["Revisions"].max_row == after["revision"] + 2
    assert f"'{FORMULA}" in closed.viewer.get(f"{PORTFOLIO}/trades.csv", params=DAY).text


def test_revenue_meters_supersede_telemetry_and_every_revision_stays(closed):
    before, url = statement(closed), f"{PORTFOLIO}/meter-files"
    rows = [f"{iso(s.time + timedelta(minutes=15))},{s.injected_mw * 250 + 10:.6f},60" for s in steps(closed)]
    table = "\n".join(["time,export (kWh),import (kWh)", *rows, f"{TOMORROW}T12:00Z,1,1"])
    assert "give plus=" in refusal(closed.operator.post(url, content=table), 422)
    options = {"plus": "export", "minus": "import", "stamps": "end"}
    seen = answer(closed.operator.post(url, content=table, params=options | {"preview": True}))
    assert (seen["steps"], seen["skipped_steps"], seen["imported"]) == (96, 1, False)
    assert seen["metered_mwh"] == pytest.approx(seen["replaced_mwh"] - 4.8, abs=1e-4)
    assert "beyond" in refusal(closed.operator.post(url, content=table.replace("kWh", "MWh"), params=options), 422)
    assert statement(closed) == before

    answer(closed.operator.post(url, content=table, params=options))
    eventually(lambda: statement(closed)["metered_steps"] == 96)
    *_, old, new = answer(closed.viewer.get(f"{PORTFOLIO}/statements", params=DAY | {"revisions": True}))
    assert old == before and float(new["mwh"]["injected"]) == pytest.approx(seen["metered_mwh"], abs=1e-5)
    assert sum(map(Decimal, new["imbalance"].values())) == Decimal(new["lines"]["imbalance"])
    exported = list(csv.DictReader(io.StringIO(closed.viewer.get(f"{PORTFOLIO}/settlements.csv", params=DAY).text)))
    assert {row["measured_by"] for row in exported} == {"revenue meter"}
    assert sum(float(row["total"]) for row in exported) == pytest.approx(float(new["total"]), abs=0.03)


def test_three_differences_planted_in_an_invoice_are_found_and_no_other(closed):
    ours = steps(closed)
    rows = [
        [iso(s.time), round(s.imbalance_mw / 4, 3), s.long_price if s.imbalance_mw > 0 else s.short_price] for s in ours
    ]
    dear, late = sorted(range(1, 95), key=lambda k: -abs(rows[k][1]))[:2]
    rows[0][1] += 0.5 if ours[0].imbalance_mw > 0 else -0.5
    rows[dear][2] += 4
    del rows[late]
    table = "\n".join(["time,imbalance (MWh),price", *(f"{time},{mwh:.3f},{price:.2f}" for time, mwh, price in rows)])
    found = answer(closed.operator.post(f"{PORTFOLIO}/invoice-checks", content=table))
    expected = {iso(ours[k].time): [cause] for k, cause in {0: "volume", dear: "price", late: "not invoiced"}.items()}
    assert {row["time"]: row["causes"] for row in found["differences"]} == expected
    assert len(closed.operator.post(f"{PORTFOLIO}/invoice-checks.csv", content=table).text.splitlines()) == 4


@pytest.mark.parametrize("route", ["trade-files", "meter-files", "invoice-checks"])
def test_an_upload_is_limited_and_a_wrong_file_is_refused_by_name(closed, route):
    url = f"{PORTFOLIO}/{route}"
    assert f"{MAX_TABLE_MIB} MiB" in refusal(closed.operator.post(url, content=bytes(MAX_TABLE_MIB * 2**20 + 1)), 413)
    for content in (b"", b"\x89PNG\r\n\x1a\n\0\0", b"a,b\n1,2\n"):
        assert refusal(closed.operator.post(url, content=content), 422)


def test_an_uploads_advice_can_be_followed_and_its_other_columns_are_named(closed):
    url, hours = f"{PORTFOLIO}/meter-files", range(8, 15)
    rows = [f"2025-03-25T{hour:02}:00Z,2025-03-26T{hour:02}:00Z,{100 * hour}" for hour in hours]
    table, options = "\n".join(["Mérés,Rögzítés,export (kWh)", *rows]), {"preview": True}
    for name, value in (("time_column", "Mérés"), ("readings", "counter")):
        assert f"give {name}={value}" in refusal(closed.operator.post(url, content=table, params=options), 422)
        options[name] = value
    seen = answer(closed.operator.post(url, content=table, params=options))
    assert (seen["steps"], seen["metered_mwh"], seen["notes"]) == (24, 0.6, ["the column 'Rögzítés' is not read"])
    trade = "start,end,mw,price,plant\n2025-03-25T08:00Z,2025-03-25T09:00Z,1,50,upper"
    seen = answer(closed.operator.post(f"{PORTFOLIO}/trade-files", content=trade, params={"preview": True}))
    assert seen["notes"] == ["the column 'plant' is not read"]
