"""Results held in memory, as DataFrames."""

import io
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from forebay_replay.folder import staged, text
from forebay_study.findings import Findings
from forebay_study.notebook import plots
from forebay_study.notebook.cases import PathLike

_TIMES = ("time", "end", "submitted_at")
_WORDS = ("plant", "unit", "battery", "market", "about", "message")


class _Files:
    """A result folder's content."""

    def __init__(self, folder: Path) -> None:
        self._files = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    def save(self, path: PathLike) -> None:
        """Write the folder that the command line would have written."""
        with staged(Path(path).expanduser()) as folder:
            for name, content in self._files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)


class _Tables(_Files):
    """Each DataFrame has its file's columns, with times in UTC, and `time` again as its index, in local time."""

    def __init__(self, folder: Path, timezone: str) -> None:
        super().__init__(folder)
        self.timezone = timezone
        self.summary: dict[str, Any] = json.loads(self._files[Path("summary.json")])

    def _table(self, name: str) -> pd.DataFrame:
        content = io.BytesIO(self._files[Path(name)])
        table = pd.read_csv(content, dtype=dict.fromkeys(_WORDS, "str"), keep_default_na=False, na_values=[""])
        for column in table.columns.intersection(list(_TIMES)):
            table[column] = pd.to_datetime(table[column], utc=True, format="ISO8601")
        for column in table.columns.intersection(list(_WORDS)):
            table[column] = table[column].map(_unescaped, na_action="ignore")
        if "time" in table:
            table.index = pd.DatetimeIndex(table["time"], name="local_time").tz_convert(self.timezone)
        return table


class _Operation(_Tables):
    """What the assets did over a period."""

    @cached_property
    def plants(self) -> pd.DataFrame:
        return self._table("plants.csv")

    @cached_property
    def market(self) -> pd.DataFrame:
        return self._table("market.csv")

    @cached_property
    def batteries(self) -> pd.DataFrame:
        return self._table("batteries.csv")

    @cached_property
    def units(self) -> pd.DataFrame:
        return self._table("units.csv")

    def plot(self) -> Figure:
        """The price, sales against delivery, and what each pond and battery held."""
        return plots.of_replay(self.market, self.plants, self.batteries)


class Optimum(_Operation):
    """The best schedule in hindsight."""

    def __repr__(self) -> str:
        earned, bound = self.summary["storage_adjusted_profit"], self.summary["bound"]
        return f"<Optimum of {self.summary['from']} to {self.summary['to']}: {earned:,.2f}, bound {bound:,.2f}>"


class Replay(_Operation):
    """What happened in a replay."""

    @cached_property
    def bids(self) -> pd.DataFrame:
        return self._table("bids.csv")

    @cached_property
    def trades(self) -> pd.DataFrame:
        return self._table("trades.csv")

    @cached_property
    def statements(self) -> pd.DataFrame:
        return self._table("statements.csv")

    @cached_property
    def alarms(self) -> pd.DataFrame:
        return self._table("alarms.csv")

    def __repr__(self) -> str:
        return f"<Replay of {self.summary['from']} to {self.summary['to']}: profit {self.summary['profit']:,.2f}>"


class DayPlan(_Tables):
    """One day's bids, and the plan behind the day-ahead one."""

    @cached_property
    def bids(self) -> pd.DataFrame:
        return self._table("bids.csv")

    @cached_property
    def plants(self) -> pd.DataFrame:
        return self._table("plan.csv")

    def plot(self) -> Figure:
        """Each plant's power and level."""
        return plots.of_plan(self.plants)

    def __repr__(self) -> str:
        return f"<DayPlan for {self.summary['day']}>"


class Comparison(_Files):
    """A study's variants side by side."""

    def __init__(self, folder: Path, findings: Findings) -> None:
        super().__init__(folder)
        self.table: pd.DataFrame = findings.rows.set_index("variant")
        self.notes, self._chart = findings.notes, findings.chart

    def plot(self) -> Figure:
        """Each variant's gain over the first, and its imbalance."""
        return Figure(self._chart)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.table)} variants>"


def _unescaped(cell: str) -> str:
    """Removes the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    return cell[1:] if text(cell[1:]) == cell else cell
