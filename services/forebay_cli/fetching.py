"""Downloads a period's series and saves them in a case."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import yaml

from forebay.arrays import Floats
from forebay.errors import InputError, RunError
from forebay.forecasting.track import fill
from forebay.formats.case import check_coverage, load_case
from forebay.market.calendar import DAY, Calendar
from forebay.portfolio import Period, Portfolio
from forebay.portfolio.market_series import has_gaps
from forebay.portfolio.sources import Source
from forebay.steps import STEP_H, STEPS_PER_HOUR, iso, step_of, time_of
from forebay_cli import tables
from forebay_ingest.live import Refused, SourceError, open_feed
from forebay_ingest.live.feed import Feed, is_known_ahead
from forebay_ingest.live.plausibility import SourceScreen


@dataclass
class Fetched:
    first: int
    values: Floats
    """There is a value for each step from `first`. It is NaN where no source has one."""
    notes: list[str] = field(default_factory=list)
    failure: Exception | None = None


def fetch(
    portfolio: Portfolio, sources: list[Source], period: Period, history_days: int, fill_hours: float, now: datetime
) -> dict[str, Fetched]:
    """Downloads each series. As in live operation, its later sources fill the gaps of its earlier ones."""
    calendar, fetched = Calendar(portfolio), dict[str, Fetched]()
    wanted = calendar.steps(period.first_day, period.last_day)
    steps = calendar.steps(period.first_day - history_days * DAY, period.last_day)
    for feed in [open_feed(source, portfolio) for source in sources]:
        series = fetched.setdefault(feed.source.series, Fetched(steps.start, np.full(len(steps), np.nan)))
        if np.isnan(series.values).any():
            _fill_from(feed, series, steps, now)
    for name, series in fetched.items():
        if name.startswith("inflow."):
            _interpolate(series, fill_hours)
        missing = np.isnan(series.values[wanted.start - steps.start :])
        if series.failure and missing.any():
            raise series.failure
        if missing.all():
            raise InputError(f"{name}: nothing is published from {period.first_day} to {period.last_day}")
        if not has_gaps(name):
            _keep_unbroken_history(series, wanted.start)
    return fetched


def _fill_from(feed: Feed[Any], series: Fetched, steps: range, now: datetime) -> None:
    """Fills the gaps of a series from one source. If the source fails, that is noted, as a later one may stand in."""
    name, service = feed.source.series, feed.source.service
    print(f"Fetching {name} from {service} ...", file=sys.stderr)
    try:
        screen = SourceScreen(feed)
        values = screen.passed(steps, feed.read(steps, now))[0]
    except SourceError as error:
        kind = InputError if isinstance(error, Refused) else RunError
        series.failure = kind(f"{name} from {service}: {error}")
        series.notes.append(f"{service} failed: {error}")
        return
    if feed.faults:
        raise InputError(f"{name} from {service}: {feed.faults[0]}")
    series.notes += [remark for _, remark in screen.remarks(steps.start)]
    if not is_known_ahead(name):
        values[max(step_of(now) - steps.start, 0) :] = np.nan
    if (np.isnan(series.values) & ~np.isnan(values)).any():
        series.notes.append(f"data: {feed.credit}")
    series.values = fill(series.values, values)


def _gaps(values: Floats) -> list[range]:
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).tolist()
    return [range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _interpolate(series: Fetched, longest_h: float) -> None:
    values = series.values
    for gap in _gaps(values):
        if gap.start > 0 and gap.stop < len(values) and len(gap) * STEP_H <= longest_h:
            values[gap.start - 1 : gap.stop + 1] = np.linspace(values[gap.start - 1], values[gap.stop], len(gap) + 2)
            series.notes.append(f"interpolated, not measured: {_span(series, gap)}")


def _keep_unbroken_history(series: Fetched, period_start: int) -> None:
    if gaps := _gaps(series.values[: period_start - series.first]):
        series.first, series.values = series.first + gaps[-1].stop, series.values[gaps[-1].stop :]
        series.notes.append(f"its history starts at {iso(time_of(series.first))}, as the step before is missing")
    for gap in _gaps(series.values):
        series.notes.append(f"missing: {_span(series, gap)}")


def _span(series: Fetched, gap: range) -> str:
    return f"{iso(time_of(series.first + gap.start))} to {iso(time_of(series.first + gap.stop))}"


def save(case: Path, fetched: dict[str, Fetched], portfolio: Portfolio, period: Period, now: datetime) -> Iterator[str]:
    """Writes the series and the period into the case, and yields a line for each thing done.

    Any file that it replaces is first copied to a new folder under `replaced`.
    """
    files = {f"{name}.csv": _csv(series) for name, series in fetched.items()}
    names = {name.casefold() for name in fetched}
    earlier = [path for path in sorted(case.glob("series/*")) if path.is_file() and path.stem.casefold() in names]
    spec = None if period == portfolio.period else _with_period((case / "portfolio.yaml").read_bytes(), period)
    if replaced := earlier + [case / "portfolio.yaml"] * bool(spec):
        (case / "replaced").mkdir(exist_ok=True)
        backup = Path(mkdtemp(prefix=f"{now:%Y%m%dT%H%M%SZ}-", dir=case / "replaced"))
        for path in replaced:
            (backup / path.name).write_bytes(path.read_bytes())
        yield f"Kept the earlier {', '.join(path.name for path in replaced)} in {backup}"
    tables.write(case / "series", files)
    for path in earlier:
        if not any(path.samefile(case / "series" / name) for name in files):
            path.unlink()
    for name, series in fetched.items():
        yield f"Wrote {case / 'series' / name}.csv, {_span(series, range(len(series.values)))}"
        yield from (f"  {note}" for note in series.notes)
    if spec:
        tables.write(case, {"portfolio.yaml": spec})
        yield f"Set the period in portfolio.yaml to {period.first_day} to {period.last_day}"
    elif period != portfolio.period:
        yield f"Set the period in portfolio.yaml yourself, or give --from {period.first_day} --to {period.last_day}"


def check_saved(folder: Path, fetched: dict[str, Fetched], period: Period) -> None:
    """Checks that the case reads the saved series as they were fetched, and covers the period.

    A reading option that was meant for an earlier file, such as a scale, would change the new file's meaning.
    """
    case = load_case(folder)
    for name, series in fetched.items():
        read = case.series[name].on_steps(range(series.first, series.first + len(series.values)))
        known = ~np.isnan(series.values)
        if not np.allclose(read[known], series.values[known], rtol=1e-8, atol=0):
            raise InputError(f"the options under `files` in portfolio.yaml change series/{name}.csv; remove them")
    check_coverage(case, period.first_day, period.last_day)


def _csv(series: Fetched) -> str:
    """Returns a series as CSV. The rows are hourly if no value changes within an hour, and else quarter-hourly."""
    values, hourly = series.values, series.values[::STEPS_PER_HOUR]
    stride = STEPS_PER_HOUR if np.array_equal(np.repeat(hourly, STEPS_PER_HOUR), values, equal_nan=True) else 1
    rows = [(series.first + k, values[k]) for k in range(0, len(values), stride) if not np.isnan(values[k])]
    return "time,value\n" + "".join(f"{iso(time_of(step))},{value:.10g}\n" for step, value in rows)


def _with_period(spec: bytes, period: Period) -> str | None:
    """Returns portfolio.yaml with the period set and its comments kept, or None if it cannot be edited safely."""
    days = {"from": period.first_day, "to": period.last_day}
    try:
        text = spec.decode()
        before = yaml.safe_load(text)
        root = yaml.compose(text, yaml.SafeLoader)
        nodes = [value for key, value in (root.value if root else []) if key.value == "period"]
        if not nodes:
            text = f"{text.rstrip()}\nperiod:\n  from: {period.first_day}\n  to: {period.last_day}\n"
        for key, value in reversed(nodes[0].value if nodes else []):
            text = f"{text[: value.start_mark.index]}{days[key.value]}{text[value.end_mark.index :]}"
        return text if yaml.safe_load(text) == before | {"period": days} else None
    except (ValueError, KeyError, yaml.YAMLError):
        return None
