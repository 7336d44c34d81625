"""Follows the named units of one plant from poll to poll: which of them run, and how often each starts."""

from collections import Counter
from collections.abc import Mapping

from forebay.events import UnitReading
from forebay.portfolio import Unit
from forebay.portfolio.scada import unit_signal


class UnitMeter:
    """Counts the starts of the units that a map has readings for."""

    def __init__(self, units: list[Unit], last: Mapping[str, UnitReading]) -> None:
        self.units = units
        self._runs = {unit.name: last[unit.name].runs(unit) for unit in units if unit.name in last}
        """A unit is missing until its first good reading, which is no start."""
        self._starts: Counter[str] = Counter()

    def note(self, believed: Mapping[str, float]) -> None:
        """Add the good readings of one poll."""
        for unit in self.units:
            if (flow_m3s := believed.get(unit_signal(unit.name, "turbine_m3s"))) is None:
                continue
            # A running unit stops only at half the flow at which it starts, so that noise is not counted as starts.
            ran = self._runs.get(unit.name)
            runs = UnitReading(turbine_m3s=flow_m3s * (2 if ran else 1), power_mw=0).runs(unit)
            self._starts[unit.name] += runs and ran is False
            self._runs[unit.name] = runs

    def close_step(self) -> tuple[dict[str, int], int]:
        """Return each unit's starts in the step that ends, and how many units run at its end."""
        starts, self._starts = self._starts, Counter()
        return {unit.name: starts[unit.name] for unit in self.units}, sum(self._runs.values())
