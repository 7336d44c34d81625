"""Reads the columns in which a gauge, a meter or a historian says how good each value is."""

import re
from collections import Counter
from typing import Literal

import numpy as np

from forebay.arrays import Bools
from forebay.formats.cells.numbers import is_blank
from forebay.formats.errors import quoted
from forebay.formats.tables.table import TextTable, words

Verdict = Literal["good", "doubtful", "rejected", "unknown"]

_GRADES = r"^(?:code )?(?:qualification|kvalitet|quality|qualite|flag)\b"
_VALIDITY = r"^(?:is )?(?:valid|validity|validite|gultig|gultigkeit)$"
QUALITY = (
    rf"{_GRADES}|{_VALIDITY}|status(?: code)?$"
    r"|\b(?:quality|qualitat|qualifiers?|flags?|qc|state|statut|questionable|correction)(?: code)?$"
)
_WORDS: dict[Verdict, str] = {
    "rejected": r"(?:bad|invalid|missing|rejected|ungultig|fehlt|lucke|comm fail|not connected|cancel|storn|deleted).*",
    "doubtful": r".*\b(?:douteuse|doubtful|suspect|uncertain|questionable|unreliable|zweifelhaft|unsicher|poor"
    r"|ice|eis|eqp|equipment|error|fault|failure)\b.*|uncertain.*",
    "good": r"(?:good|ok|valid|approved|final|bonne|gepruft|geprueft|freigegeben|gut|checked|normal"
    r"|measured|malt)\b.*|[ag]|20",
}
_GRADE_CODES: dict[str, Verdict] = {"12": "doubtful", "16": "good", "r": "rejected", "error": "rejected"}
"""Hub'Eau and Hydroportail write 12 for doubtful and 16 for unqualified. SMHI writes R, for red."""
_SAMPLE_ROWS = 200
_OPC_GOOD, _OPC_UNCERTAIN = 192, 64


def quality_columns(table: TextTable) -> list[int]:
    """Finds the columns of quality flags. A measurement such as `Battery state` is not one, nor are federal states."""

    def holds_flags(index: int) -> bool:
        name, cells = words(table.names[index]), {row[index] for row in table.rows[:_SAMPLE_ROWS]}
        if any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in cells):
            return False
        return name != "state" or set(_verdicts(name, cells).values()) != {"unknown"}

    return list(filter(holds_flags, table.find(QUALITY)))


def judged(table: TextTable, columns: list[int], filled: Bools) -> tuple[Bools, Bools, list[str]]:
    """Returns the rows whose values are rejected, the rows that are doubtful, and notes on flags that are unknown."""
    rejected, doubtful = np.zeros((2, len(table.rows)), np.bool_)
    notes = []
    for index in columns:
        cells = table.column(index)
        verdicts = _verdicts(words(table.names[index]), set(cells))
        if set(verdicts.values()) == {"good"}:
            continue
        each = np.array([verdicts[cell] for cell in cells])
        rejected |= each == "rejected"
        doubtful |= each == "doubtful"
        if unknown := Counter(cells[row] for row in np.flatnonzero((each == "unknown") & filled)):
            counts = ", ".join(f"{quoted(cell)} on {count:,}" for cell, count in unknown.most_common(4))
            notes.append(f"values are used whatever {quoted(table.names[index])} says: {counts}")
    return rejected, doubtful, notes


def _verdicts(name: str, cells: set[str]) -> dict[str, Verdict]:
    is_opc = str(_OPC_GOOD) in cells

    def verdict(cell: str) -> Verdict:
        text = words(cell)
        if is_blank(cell) or (name, text) == ("correction", "0"):
            return "good"
        if re.search(_VALIDITY, name) and re.fullmatch(r"\d+|true|false|yes|no", text):
            return "good" if text in ("1", "true", "yes") else "rejected"
        if name == "questionable":
            return "doubtful" if text in ("1", "true", "yes") else "good"
        if is_opc and re.fullmatch(r"\d{1,3}", text):
            return "good" if int(text) >= _OPC_GOOD else "doubtful" if int(text) >= _OPC_UNCERTAIN else "rejected"
        if re.search(_GRADES, name) and text in _GRADE_CODES:
            return _GRADE_CODES[text]
        return next((verdict for verdict, pattern in _WORDS.items() if re.fullmatch(pattern, text)), "unknown")

    return {cell: verdict(cell) for cell in cells}
