"""Cases for a notebook. One built from pandas objects passes the same checks as one in a folder."""

import json
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import yaml

from forebay.case import Case
from forebay.errors import InputError
from forebay.formats import case as folders
from forebay.formats.cases.portfolio_text import stated_keys
from forebay.portfolio import Portfolio

PathLike = str | os.PathLike[str]


def load_case(path: PathLike) -> Case:
    """Read a case folder. Raises InputError with every fault in it, and warns of what is allowed but unlikely."""
    return _loaded(Path(path).expanduser())


def save_case(case: Case, path: PathLike) -> None:
    """Write a case folder, for the command line and the control room."""
    folders.save_case(case, Path(path).expanduser())


def build_case(
    portfolio: Mapping[str, Any] | Portfolio,
    series: "Mapping[str, pd.Series[Any]] | pd.DataFrame",
    forecasts: Mapping[str, pd.DataFrame] | None = None,
    *,
    outages: pd.DataFrame | None = None,
    limits: pd.DataFrame | None = None,
) -> Case:
    """`portfolio` has the keys of portfolio.yaml, and each of `series` an index of zoned times, at any resolution.

    A forecast has the columns issued_at, time and value. `outages` and `limits` have those of their files.
    """
    if isinstance(series, pd.Series):
        raise InputError('give the series by name, as a DataFrame or a dict such as {"price": prices}')
    files = {f"series/{_plain(name)}.csv": _series_table(str(name), values) for name, values in series.items()}
    files |= {f"forecasts/{_plain(name)}.csv": table for name, table in (forecasts or {}).items()}
    files |= {name: table for name, table in (("outages.csv", outages), ("limits.csv", limits)) if table is not None}
    with TemporaryDirectory(prefix="forebay-") as scratch:
        folder = Path(scratch)
        (folder / "portfolio.yaml").write_text(_as_yaml(portfolio), encoding="utf-8")
        for name, table in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            _with_offsets(name, table).to_csv(folder / name, index=False)
        return _loaded(folder, hide=f"{folder}{os.sep}")


def _loaded(folder: Path, hide: str = "") -> Case:
    try:
        checked = folders.load_noted_case(folder)
    except InputError as error:
        raise InputError(_shown(str(error), hide)) from None
    for note in checked.notes:
        warnings.warn(_shown(note, hide), stacklevel=3)
    return checked.case


def _shown(message: str, hide: str) -> str:
    """The user of `build_case` has seen neither its folder nor the lines of its portfolio.yaml."""
    return re.sub(r"portfolio\.yaml: line \d+:", "portfolio:", message.replace(hide, "")) if hide else message


def _plain(name: object) -> str:
    if not isinstance(name, str) or not name or {"/", "\\", "\0"} & set(name) or name.startswith("."):
        raise InputError(f"{name!r} is not the name of a series, such as price or inflow.weir")
    return name


def _series_table(name: str, values: object) -> pd.DataFrame:
    """A DataFrame's hourly column beside a quarter-hourly one has NaN between its values."""
    if not isinstance(values, pd.Series) or not isinstance(values.index, pd.DatetimeIndex):
        raise InputError(f"{name}: give a pandas Series whose index is a DatetimeIndex")
    known = values.dropna()
    return pd.DataFrame({"time": known.index, "value": known.to_numpy()})


def _with_offsets(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if any(table.index.names):
        table = table.reset_index()
    spelled = {}
    for column in table.select_dtypes(["datetime", "datetimetz"]):
        if table[column].dt.tz is None:
            raise InputError(f"{name.removesuffix('.csv')}: {column} has no time zone; give it one with tz_localize")
        spelled[str(column)] = table[column].dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return table.assign(**spelled)


def _as_yaml(portfolio: Mapping[str, Any] | Portfolio) -> str:
    """NumPy's numbers become plain ones, and dates text."""
    if isinstance(portfolio, Portfolio):
        portfolio = stated_keys(portfolio)
    plain = json.dumps(
        dict(portfolio), default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value)
    )
    return yaml.safe_dump(json.loads(plain), sort_keys=False, allow_unicode=True)
