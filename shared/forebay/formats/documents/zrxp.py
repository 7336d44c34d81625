"""Reads WISKI's ZRXP, in which each series has lines of keys such as `#TZUTC+1|*|CUNITm³/s|*|`, and then its values."""

import re
from dataclasses import dataclass, field

from forebay.formats.cells.content import check_table_size
from forebay.formats.cells.grids import Row
from forebay.formats.tables.table import TextTable

_MARK = re.compile(r"\|\*\||;\*;")
_NAMING = ("SANR", "SNAME", "CNAME", "TSNAME", "TSPATH", "REXCHANGE")
_KEY = re.compile(rf"({'|'.join(_NAMING)}|ZRXPVERSION|TZ|CUNIT|RINVAL|LAYOUT)(.*)")
_USED = ("timestamp", "issued_at", "time", "value", "status")
_NO_VALUE = "-777"


@dataclass
class _Block:
    keys: dict[str, str]
    rows: list[Row] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)


def is_zrxp(text: str) -> bool:
    return any(line.startswith("#") and _MARK.search(line) for line in text[:2000].lstrip().split("\n")[:5])


def zrxp_tables(text: str) -> list[TextTable]:
    """Returns a table for each block of values.

    Keys after some values go on with the same series, unless they name another.
    """
    check_table_size(text.count("\n"), 0)
    blocks = [_Block({})]
    for number, line in enumerate(text.split("\n"), 1):
        block, line = blocks[-1], line.strip()
        if not line.startswith("#"):
            if line:
                block.rows.append(tuple(cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)))
                block.numbers.append(number)
        elif not line.startswith("##"):
            matches = (_KEY.fullmatch(part.strip("# ")) for part in _MARK.split(line))
            keys = {match[1]: match[2].strip() for match in matches if match and match[2].strip() not in ("", "*")}
            if block.rows:
                blocks.append(block := _Block(dict(block.keys)))
            if keys.keys() & {*_NAMING, "ZRXPVERSION"} and len(blocks) > 1 and block.keys == blocks[-2].keys:
                block.keys = {key: value for key, value in block.keys.items() if key == "TZ"}
            block.keys |= keys
    return [_table(block) for block in blocks if block.rows]


def _table(block: _Block) -> TextTable:
    keys = block.keys
    names = [name.strip().lower() for name in keys.get("LAYOUT", "(timestamp,value,status)").strip("()").split(",")]
    # In a forecast's layout, `timestamp` is when it was made and `forecast` is the time that it is for.
    names = [{"timestamp": "issued_at", "forecast": "time"}.get(n, n) if "forecast" in names else n for n in names]
    about = {"station": " ".join(keys[key] for key in _NAMING[:2] if key in keys), "unit code": keys.get("CUNIT", "")}
    about["series"] = " ".join(keys[key] for key in _NAMING[2:] if key in keys)
    kept = [at for at, name in enumerate(names) if name in _USED]
    rows = [(*(row[at] if at < len(row) else "" for at in kept), *about.values()) for row in block.rows]
    above: list[Row] = [("missing value", keys.get("RINVAL", _NO_VALUE))]
    above += [("time zone", keys["TZ"])] if "TZ" in keys else []
    return TextTable([*(names[at] for at in kept), *about], rows, block.numbers, separator=",", above=above)
