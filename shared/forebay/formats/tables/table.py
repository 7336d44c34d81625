"""Holds a table of text cells, and tells what its columns' names say."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from forebay.formats.cells.content import fold
from forebay.formats.cells.grids import Row
from forebay.formats.cells.stamps import spelling

RANGE_MARK = " - "
_TIME_WORD = re.compile(
    r"\b(?:time|date|dat[aou]\b|datum|dato|zeit|tid|day\b(?! ahead)|jour|tag\b|fecha|doba|mtu|isp|utc|period|interval"
    r"|start|begin|from\b|fra\b|til\b|end\b|"
    r"unix|epoch|ts\b|horodat|issued|aika|czas|dtime|hour|stunde|heure|hora\b|yyyy)"
)
ZONE_KEY = (
    r"(?:time ?zone|zeitzone|zeitbezug|tz|fuseau(?: horaire)?|tidszon|tidssone|zona horaria|utc offset|time reference)"
    r"(?: (?:cd|code|name|von|bis|from|to|start|end))?"
)
UNIT_KEY = (
    r"(?:ts |eng |parameter ?|mess|mass|(?:quantity )?measure(?:ment)? )?"
    r"(?:units?|einheit|unite|enhet|unidad|unita|uom)"
    r"(?: ?(?:of measure(?:ment)?|name|symbol|code))?"
)
CURRENCY_KEY = (
    r"(?:price )?(?:currency|ccy|curr?|wahrung|valuta|valuutta|devise|moneda|moeda|waluta)(?: code| unit name)?"
)


@dataclass(frozen=True)
class TextTable:
    """A table has named columns, and every row is at least as wide as `names`.

    `above` holds the rows before the header. `around` holds the file's first titles and its notes, which speak for a
    table whose own titles are silent.
    """

    names: list[str]
    rows: list[Row]
    numbers: list[int]
    noun: str = "line"
    separator: str = ""
    above: list[Row] = field(default_factory=list)
    around: list[Row] = field(default_factory=list)

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def place(self, row: int) -> str:
        return f"{self.noun} {self.numbers[row]}"

    def find(self, pattern: str) -> list[int]:
        """Returns the columns whose names, as plain words, have this pattern."""
        return [index for index, name in enumerate(self.names) if re.search(pattern, words(name))]

    def only(self, rows: Sequence[int]) -> "TextTable":
        return replace(self, rows=[self.rows[row] for row in rows], numbers=[self.numbers[row] for row in rows])

    def with_columns(self, columns: dict[str, list[str]], keep: Iterable[int]) -> "TextTable":
        columns = columns | {self.names[index]: self.column(index) for index in keep}
        return replace(self, names=list(columns), rows=list(zip(*columns.values(), strict=True)))


def words(name: str) -> str:
    """Spells a name as plain words, so that `deliveryStart`, `Delivery start` and `DELIVERY_START` are the same."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|UTC)|[_-]", " ", name))


def names_time(name: str) -> bool:
    plain = words(name)
    return bool(_TIME_WORD.search(plain)) and not name.startswith("#") and not re.fullmatch(ZONE_KEY, plain.strip(" :"))


def is_stamp(cell: str, *, named: bool) -> bool:
    """Tells whether a cell is a time. A bare number counts only in a column that is `named` as one of times."""
    match = spelling(cell.partition(RANGE_MARK)[0])
    return match is not None and (named or not re.fullmatch(r"0+(?:[.,]0+)?", match.string))
