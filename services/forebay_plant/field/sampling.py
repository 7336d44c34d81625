"""Keeps the link's own readings for the trends, between the quarter-hours' means."""

from datetime import datetime

from forebay.events.lookback import Samples
from forebay.run import Address

_SPACING_S = 5
_BATCH_S = 30
_SHOWN = (
    "level_m",
    "turbine_m3s",
    "spill_m3s",
    "pump_m3s",
    "power_mw",
    "inflow_m3s",
    "available_mw",
    "energy_mwh",
    "stored_mwh",
)
_DIGITS = 7


class Sampler:
    def __init__(self, address: Address) -> None:
        self._address = address
        self._polls: list[tuple[datetime, dict[str, dict[str, float]]]] = []
        self._newest: datetime | None = None

    def note(self, now: datetime, believed: dict[str, dict[str, float]]) -> list[Samples]:
        """Add a poll's good readings, given by asset and signal. Return a batch when one is full."""
        if self._newest and (now - self._newest).total_seconds() < _SPACING_S:
            return []
        self._newest = now
        self._polls.append((now, believed))
        first = self._polls[0][0].replace(microsecond=0)
        if (now - first).total_seconds() < _BATCH_S:
            return []
        polls, self._polls = self._polls, []
        values: dict[str, dict[str, list[float | None]]] = {}
        for k, (_, assets) in enumerate(polls):
            for asset, readings in assets.items():
                for signal in readings.keys() & _SHOWN:
                    column = values.setdefault(asset, {}).setdefault(signal, [None] * len(polls))
                    column[k] = float(f"{readings[signal]:.{_DIGITS}g}")
        seconds = [round((time - first).total_seconds(), 1) for time, _ in polls]
        return [Samples(**self._address, time=first, known_at=now, seconds=seconds, values=values)] if values else []
