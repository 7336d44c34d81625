"""What an energy counter stands at, as far as its readings agree with the measured power."""

from statistics import median

_LEAST_POLLS = 2
_AGREEMENT = 0.05
"""A reading may be off by this share of the energy that passed. Meters agree within 2 %; a stuck one is far off."""


class EnergyCounter:
    """Checks an energy counter against the integral of the measured power.

    Their difference should stay the same, so a reading that leaps is outvoted by the others.
    """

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
        """Forget the readings so far. Call this at a step's end, and wherever the power was not measured."""
        self._offsets_mwh, self._passed_mwh = [], 0.0

    @property
    def standing_mwh(self) -> float | None:
        """Return the counter's value now, from the newest reading that most agree with.

        Return None if there is none.
        """
        if len(offsets := self._offsets_mwh) < _LEAST_POLLS:
            return None
        middle, allowed = median(offsets), self._resolution_mwh + _AGREEMENT * self._passed_mwh
        agreeing = [offset for offset in offsets if abs(offset - middle) <= allowed]
        return agreeing[-1] + self._integral_mwh if 2 * len(agreeing) > len(offsets) else None
