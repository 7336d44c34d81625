"""Applies learned or calibrated surfaces, delays and power to a portfolio."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from forebay.portfolio.base import Positive, Strict
from forebay.portfolio.plant import Head, Plant, VolumeCurve
from forebay.portfolio.portfolio import Portfolio
from forebay.portfolio.units import NamedUnits, Unit

LONGEST_DELAY_MINUTES = 72 * 60


class Correction(Strict):
    """Says how one plant differs from the portfolio. Each scale is a multiple of the portfolio's value."""

    surface_scale: Positive = 1
    delay_minutes: float | None = Field(None, ge=0, le=LONGEST_DELAY_MINUTES)
    power_scale: Positive = 1


def corrected(portfolio: Portfolio, corrections: Mapping[str, Correction]) -> Portfolio:
    plants = [corrected_plant(plant, corrections.get(plant.name, Correction())) for plant in portfolio.plants]
    return portfolio.model_copy(update={"plants": plants})


def learned_portfolio(portfolio: Portfolio, corrections: Mapping[str, Correction]) -> Portfolio:
    """Return the corrected portfolio, with no rating above the stated one."""
    plants = [learned_plant(plant, corrections.get(plant.name, Correction())) for plant in portfolio.plants]
    return portfolio.model_copy(update={"plants": plants})


def learned_plant(plant: Plant, correction: Correction) -> Plant:
    """Return the corrected plant within its rating.

    A plant that gives more for a cubic metre reaches its rating at a smaller flow, which is then its largest. One with
    curves needs nothing more, since its correction changes them and not the rating.
    """
    if plant.has_curves or correction.power_scale <= 1:
        return corrected_plant(plant, correction)
    needed_m3s = [plant.flow_max_m3s / correction.power_scale, plant.flow_min_m3s]
    needed_m3s += [limit.value for limit in plant.limits.values() if limit.limit == "flow_min_m3s"]
    if plant.named_units:  # their own flows stay as they are, and the rating caps their power
        return corrected_plant(plant, correction.model_copy(update={"power_scale": 1}))
    if plant.units:
        needed_m3s.append(plant.units.flow_min_m3s * plant.units.count)
    if plant.pump and plant.pump.power_max_mw:  # a cubic metre never yields more than it took to pump
        needed_m3s.append(plant.power_max_mw * plant.pump.flow_max_m3s / plant.pump.power_max_mw)
    rated = corrected_plant(plant, correction.model_copy(update={"power_scale": 1}))
    return rated.model_copy(update={"flow_max_m3s": min(max(needed_m3s), plant.flow_max_m3s)})


def corrected_plant(plant: Plant, correction: Correction) -> Plant:
    """Return the corrected plant. A curve's volumes scale with the surface, and efficiencies with the power."""
    changes: dict[str, Any] = {}
    if correction.surface_scale != 1 and plant.curve:
        changes["curve"] = _wider(plant.curve, correction.surface_scale)
    elif correction.surface_scale != 1 and plant.surface_m2:
        changes["surface_m2"] = plant.surface_m2 * correction.surface_scale
    if correction.delay_minutes is not None:
        changes["delay_minutes"] = correction.delay_minutes
    if correction.power_scale != 1 and plant.has_curves:
        changes |= scaled_curves(plant, correction.power_scale)
    elif correction.power_scale != 1:
        changes["power_max_mw"] = plant.power_max_mw * correction.power_scale
    return plant.model_copy(update=changes)


def scaled_curves(plant: Plant, scale: float) -> dict[str, Any]:
    """Return the changes of a plant that make its curves, and those of its units, give this many times the power."""

    def stronger(unit: Unit) -> Unit:
        curve, efficiency = unit.power_curve, unit.efficiency
        if isinstance(efficiency, list):
            efficiency = [[*row[:-1], min(row[-1] * scale, 1)] for row in efficiency]
        elif efficiency:
            efficiency = min(efficiency * scale, 1)
        return unit.model_copy(update={"power_curve": curve and _scaled(curve, scale), "efficiency": efficiency})

    return {
        "head": plant.head and _more_efficient(plant.head, scale),
        "power_curve": plant.power_curve and _scaled(plant.power_curve, scale),
        "units": NamedUnits([stronger(unit) for unit in plant.named_units]) if plant.named_units else plant.units,
    }


def _scaled(curve: list[tuple[float, float]], scale: float) -> list[tuple[float, float]]:
    return [(flow_m3s, power_mw * scale) for flow_m3s, power_mw in curve]


def _wider(curve: VolumeCurve, scale: float) -> VolumeCurve:
    if curve.table:
        return curve.model_copy(update={"table": [(level_m, volume_m3 * scale) for level_m, volume_m3 in curve.table]})
    assert curve.a and curve.b
    return curve.model_copy(update={"a": curve.a / scale**curve.b, "volume0_m3": curve.volume0_m3 * scale})


def _more_efficient(head: Head, scale: float) -> Head:
    if isinstance(head.efficiency, list):
        rows = [(share, min(efficiency * scale, 1)) for share, efficiency in head.efficiency]
        return head.model_copy(update={"efficiency": rows})
    return head.model_copy(update={"efficiency": min(head.efficiency * scale, 1)})
