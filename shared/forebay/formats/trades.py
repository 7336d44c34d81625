"""Reads and writes trades made elsewhere: `start,end,mw,price`, and optionally side, id, counterparty and traded_at."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.directions import SIDE_SIGNS
from forebay.formats.errors import gathered, not_read, quoted, refuse
from forebay.formats.records import Records, read_records
from forebay.formats.tables.table import words
from forebay.market.trades import Trade
from forebay.portfolio.file_options import FileOptions
from forebay.steps import iso

FILE_NAME = "trades-elsewhere.csv"
"""A case's folder keeps its trades under this name. A result folder's trades.csv is another table."""

_REQUIRED = (
    "start|from|delivery start|delivery from|time",
    "end|to|delivery end|delivery to",
    "mw|kw|volume|quantity|volume mw|quantity mw|mwh|kwh|volume mwh|quantity mwh",
    "price|price per mwh|price eur mwh",
)
_OPTIONAL = (
    "side|direction|buy/sell|buy sell|b/s|order side|trade side|kauf/verkauf|achat/vente",
    "id|trade|trade id|name|reference",
    "counterparty|venue",
    "traded_at|trade time|execution time",
)
_STRAY_SIGNS = SIDE_SIGNS | {"ask": 1, "offer": 1, "bid": -1}
_SIDE_NAME = r"\b(?:side|dir|direction|buy|sell|buyer|seller|bid|ask|sign|richtung|retning|sens)\b"
_NO_SIDE_NAME = (
    r"\b(?:area|zone|product|contract|market|exchange|portfolio|book|account|trader|user|by|plant|asset|comment|note"
    r"|remark|state|status|revision|version|fee|id|no|nr|number)s?\b"
)
"""A column with such a name is known to say something else than the side."""
_SIDE_LIKE = re.compile(r"[^\d]{1,20}|[+-]?[012]")
_MOST_SIDE_WORDS = 3
_STATE_COLUMN = r"\b(?:state|status)$"
_UNDONE = r"cncl|(?:recalled|withdrawn|void|annul).*"
"""These states undo a trade, as do the words that reject a value in any table, such as `cancelled`."""


def read_trades(
    source: Path | bytes,
    options: FileOptions | None = None,
    currency: str = "EUR",
    notes: list[str] | None = None,
    *,
    per: str = "MWh",
) -> list[Trade]:
    """Reads trades, and adds a note on the columns that are not read to `notes`.

    Sales are positive, unless a column gives the side. A row without an id is named after its content. Prices
    are `per` MWh, or per MW/h for a reserve.
    """
    records = read_records(source, _REQUIRED, optional=_OPTIONAL, options=options)
    with gathered() as faults:
        with faults.kept():
            starts, ends = ([datetime.fromtimestamp(s, UTC) for s in each] for each in records.spans("start", "end"))
        with faults.kept():
            volumes, is_energy = _volumes(records)
            volumes = _signed(records, volumes)
        with faults.kept():
            prices = records.numbers("price", unit=f"{currency}/{per}").tolist()
        with faults.kept():
            traded_at = _traded_at(records)
        with faults.kept():
            _refuse_undone(records)
    if not records.has("side"):
        _refuse_unknown_sides(records, volumes)
    if is_energy:
        volumes = volumes / [(end - start) / timedelta(hours=1) for start, end in zip(starts, ends, strict=True)]
    if notes is not None:
        notes += not_read(records.unread())
    trades, alike, problems = dict[str, Trade](), Counter[str](), dict[int, str]()
    rows = zip(
        _words(records, "id"),
        starts,
        ends,
        volumes.tolist(),
        prices,
        _words(records, "counterparty"),
        traded_at,
        strict=True,
    )
    for row, (name, start, end, mw, price, counterparty, time) in enumerate(rows):
        content = f"{iso(start)} {iso(end)} {mw:.6f} {price:.6f} {counterparty}"
        alike[content] += 1
        name = name or sha256(f"{content} {alike[content]}".encode()).hexdigest()[:12]
        try:
            trade = Trade(
                name=name, start=start, end=end, mw=mw, price=price, counterparty=counterparty, traded_at=time
            )
        except ValidationError as error:
            problems[row] = first_reason(error)
            continue
        if trades.setdefault(trade.identity, trade) != trade:
            problems[row] = f"the trade {quoted(name)} is already given for this time, with other figures"
    refuse(list(problems), lambda row: f"{records.place(row)}: {problems[row]}")
    return list(trades.values())


def first_reason(error: ValidationError) -> str:
    fault = error.errors(include_input=False)[0]
    return ": ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])


def trades_text(trades: Iterable[Trade]) -> str:
    """Writes trades as CSV, from which `read_trades` gives the same back."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["start", "end", "mw", "price", "id", "counterparty", "traded_at"])
    for t in trades:
        writer.writerow(
            [iso(t.start), iso(t.end), t.mw, t.price, t.name, t.counterparty, t.traded_at and iso(t.traded_at)]
        )
    return text.getvalue()


def _words(records: Records, column: str) -> list[str]:
    """Returns a column's cells, each on one line and with single plain spaces."""
    return [re.sub(r"[\s\x00-\x1f\x7f]+", " ", cell).strip() for cell in records.texts(column)]


def _volumes(records: Records) -> tuple[Floats, bool]:
    """Returns the volumes in MW, or in MWh for the whole of each trade, and whether they are MWh."""
    is_energy = not records.is_in("mw", "MW") and records.is_in("mw", "MWh")
    return records.numbers("mw", unit="MWh" if is_energy else "MW"), is_energy


def _signed(records: Records, mw: Floats) -> Floats:
    if not records.has("side"):
        _refuse_unread_sides(records, mw)
        return mw
    signs = np.array([SIDE_SIGNS[side] for side in records.choices("side", list(SIDE_SIGNS))])
    if (mw < 0).any() and not np.array_equal(np.sign(mw), signs * (mw != 0)):
        raise InputError(f"{records.place(int(np.argmax(mw < 0)))}: a negative volume beside a side; give one of them")
    return np.asarray(signs * np.abs(mw) + 0.0)


def _refuse_unread_sides(records: Records, mw: Floats) -> None:
    """Refuses sides in a column of another name that contradict the volumes' signs.

    Such a column is not taken for our side, as it may be the counterparty's.
    """
    for name, cells in records.unread().items():
        if against := [row for row, cell in enumerate(cells) if _STRAY_SIGNS.get(fold(cell), 0) * mw[row] < 0]:
            raise InputError(
                f"{records.place(against[0])}: {quoted(name)} says {quoted(cells[against[0]])}, against the volume's "
                "sign; name that column side if it is ours, or remove it"
            )


def _refuse_unknown_sides(records: Records, mw: Floats) -> None:
    """Refuses to take every row for a sale while an unread column may give the side in words that we do not know."""
    if (mw < 0).any():
        return
    for name, cells in records.unread().items():
        said = list(dict.fromkeys(filter(None, cells)))
        if all(fold(cell) in _STRAY_SIGNS for cell in said):
            continue
        looks_so = len(said) <= _MOST_SIDE_WORDS and all(map(_SIDE_LIKE.fullmatch, said))
        if re.search(_SIDE_NAME, words(name)) or (looks_so and not re.search(_NO_SIDE_NAME, words(name))):
            raise InputError(
                f"{quoted(name)} may give the side ({', '.join(map(quoted, said[:_MOST_SIDE_WORDS]))}), and without it "
                "every row is a sale; add a column side that says buy or sell"
            )


def _refuse_undone(records: Records) -> None:
    for index in records.table.find(_STATE_COLUMN):
        cells = records.table.column(index)
        if undone := [row for row, cell in enumerate(cells) if re.fullmatch(_UNDONE, fold(cell))]:
            said = quoted(cells[undone[0]])
            raise InputError(f"{records.place(undone[0])}: this row is flagged {said}; correct or remove it")


def _traded_at(records: Records) -> list[datetime | None]:
    given = [row for row, cell in enumerate(records.texts("traded_at")) if cell]
    times = dict(zip(given, records.only(given).times("traded_at").tolist(), strict=True))
    return [datetime.fromtimestamp(times[row], UTC) if row in times else None for row in range(len(records))]
