"""Raises an alarm for a unit that is measured in a forbidden zone, whoever put it there."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

from forebay.alarming.board import Condition
from forebay.portfolio import Plant
from forebay.portfolio.scada import unit_signal
from forebay_plant.field.plausibility import Asset

_LONGEST_CROSSING = timedelta(minutes=5)
_METER_ERROR_SHARE = 0.02
"""A flow within this share of the unit's largest from a zone's edge counts as outside. Both figures are assumed."""


class ZoneWatch:
    """Follows the named units of one asset, where its map has their flows."""

    def __init__(self, asset: Asset) -> None:
        self._name, self._units = asset.name, asset.named_units if isinstance(asset, Plant) else []
        self._inside_since: dict[str, datetime] = {}

    def conditions(self, present: Callable[[str], float | None], now: datetime) -> Iterator[Condition]:
        """Yields the plant's alarm if a unit has stayed in a zone for longer than a crossing takes."""
        since, texts = {}, []
        for unit in self._units:
            flow_m3s, error_m3s = present(unit_signal(unit.name, "turbine_m3s")), _METER_ERROR_SHARE * unit.flow_max_m3s
            for low_m3s, high_m3s in unit.forbidden_m3s:
                if flow_m3s is not None and low_m3s + error_m3s < flow_m3s < high_m3s - error_m3s:
                    since[unit.name] = self._inside_since.get(unit.name, now)
                    if now - since[unit.name] > _LONGEST_CROSSING:
                        texts.append(f"{unit.name} runs in its forbidden zone of {low_m3s:g} to {high_m3s:g} m³/s")
        self._inside_since = since
        if texts:
            yield Condition("forbidden_zone", self._name, f"At {self._name}, {' and '.join(texts)}", "critical")
