"""What an energy counter stands at, as far as its readings agree with the measured power."""

from statistics import median

_LEAST_POLLS = 2
_AGREEMENT = 0.05
"""Of the energy that passed. Meters agree within a percent or two, and a counter that is stuck does not come close."""


class Counter:
    """The counter less the integral of the power should stay the same. A reading that leaps is outvoted."""

    def __init__(self, resolution_mwh: float) -> None:
        self._resolution_mwh = resolution_mwh
        self._integral_mwh = self._passed_mwh = 0.0
        self._offsets_mwh: list[float] = []

    def integrate(self, power_mw: float, seconds: float) -> None:
        self._integral_mwh += power_mw * seconds / 3600
        self._passed_mwh += abs(power_mw) * seconds / 3600

    def note(self, reading_mwh: float) -> None:
        self._offsets_mwh.append(reading_mwh - self._integral_mwh)

    def restart(self) -> None:
        """At a step's end, and where the power was not measured."""
        self._offsets_mwh, self._passed_mwh = [], 0.0

    @property
    def standing_mwh(self) -> float | None:
        """By the newest of the readings since the restart that most of them agree with. None if there are none."""
        if len(offsets := self._offsets_mwh) < _LEAST_POLLS:
            return None
        middle, allowed = median(offsets), self._resolution_mwh + _AGREEMENT * self._passed_mwh
        agreeing = [offset for offset in offsets if abs(offset - middle) <= allowed]
        return agreeing[-1] + self._integral_mwh if 2 * len(agreeing) > len(offsets) else None
