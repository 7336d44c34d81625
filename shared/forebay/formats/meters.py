"""Revenue-meter readings, as the net power of the whole portfolio in each quarter-hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forebay.arrays import Floats
from forebay.errors import InputError
from forebay.formats.errors import AmbiguousError
from forebay.formats.options import FileOptions
from forebay.formats.series.reading import read_file
from forebay.series import Series
from forebay.steps import STEP_S

_LONGEST_READING_S = 3600
_LONGEST_DAYS = 400


@dataclass(frozen=True)
class MeterReadings:
    first_step: int
    injected_mw: Floats
    """NaN in a step that any of the meters lacks."""

    @property
    def steps(self) -> range:
        return range(self.first_step, self.first_step + len(self.injected_mw))


def read_meters(
    source: Path | bytes, options: FileOptions | None = None, *, plus: Sequence[str] = (), minus: Sequence[str] = ()
) -> MeterReadings:
    """The file's one series; or the columns in `plus`, which feed the grid, less those in `minus`, which draw from it.

    The unit must be stated, in the file or the options: MW and MWh differ by a factor of four, and both are usual.
    """
    options = options or FileOptions()
    if len({*plus, *minus}) < len(plus) + len(minus):
        raise InputError("a meter's column is named twice")
    fed: Sequence[str | None] = [*plus] or [options.column]
    signs = [*((column, 1) for column in fed), *((column, -1) for column in minus)]
    meters = [(sign, _read(source, options.model_copy(update={"column": column}))) for column, sign in signs]
    if any(sign < 0 and (series.values < 0).any() for sign, series in meters):
        raise InputError("a column under minus has negative values; if those are what was drawn, name it under plus")
    first = min(int(series.start_s[0]) for _, series in meters) // STEP_S
    steps = range(first, -(-max(int(series.end_s[-1]) for _, series in meters) // STEP_S))
    if len(steps) * STEP_S > _LONGEST_DAYS * 86400:
        raise InputError(f"the readings span more than {_LONGEST_DAYS} days")
    injected_mw = np.sum([sign * series.on_steps(steps) for sign, series in meters], axis=0)
    if np.isnan(injected_mw).all():
        raise InputError("no quarter-hour has a whole reading of every meter")
    return MeterReadings(first, injected_mw)


def _read(source: Path | bytes, options: FileOptions) -> Series:
    reading = read_file(source, "output", options, None)
    if reading.samples.unit is None:
        raise AmbiguousError("the readings state no unit", "unit", "MWh", "kWh", "MW")
    if (reading.series.end_s - reading.series.start_s).max() > _LONGEST_READING_S:
        raise InputError("a reading covers more than an hour; settlement needs quarter-hours, or at most hours")
    return reading.series
