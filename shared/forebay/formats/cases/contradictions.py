"""Finds where a plant's description contradicts itself. Such a plant still runs, by the tighter of the two figures."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from forebay import hydraulics
from forebay.formats.yaml_lines import Keys
from forebay.portfolio import NamedUnits, Plant, Portfolio, Unit
from forebay.portfolio.tables import curves_of

Note = tuple[Keys, str]

_ROUNDING = 0.02
"""Figures that differ by less than this share agree."""
_FAR = 0.15
"""A rating and what the turbines give may differ by this share, as heads vary and generators have a margin."""
_BEST_EFFICIENCY = 0.97
"""No turbine with its generator does better than this."""
_SAMPLES = 101
_NO_RATING_MW = 1e9


def contradictions(portfolio: Portfolio) -> Iterator[Note]:
    """Yields each contradiction with the keys of portfolio.yaml at which it stands."""
    for index, plant in enumerate(portfolio.plants):
        heads_m = _heads_m(portfolio, plant)
        notes = [*_of_rating(plant, heads_m[1]), *_of_levels(plant, heads_m[0]), *_of_all_units(plant)]
        notes += _of_curve(plant.power_curve, plant.flow_max_m3s)
        for number, unit in enumerate(plant.named_units):
            own = [
                *_of_unit(plant, unit),
                *_of_hill_chart(unit, heads_m),
                *_of_curve(unit.power_curve, unit.flow_max_m3s),
            ]
            notes += [(("units", number, *keys), text) for keys, text in own]
        yield from ((("plants", index, *keys), text) for keys, text in notes)


def _heads_m(portfolio: Portfolio, plant: Plant) -> tuple[float, float]:
    """Returns the lowest and the highest head at full flow that the bands of levels allow."""
    below = portfolio.plant(plant.downstream or plant.name)
    lowest_m = hydraulics.head_m(plant, plant.level_min_m, below.level_max_m, plant.flow_max_m3s)
    return float(lowest_m), float(hydraulics.head_m(plant, plant.level_max_m, below.level_min_m, plant.flow_max_m3s))


def _of_rating(plant: Plant, highest_head_m: float) -> Iterator[Note]:
    rating_mw, stated = plant.power_max_mw, f"power_max_mw is {plant.power_max_mw:g}"
    if not (plant.head or plant.power_curve or {bool(unit.power_curve) for unit in plant.named_units} == {True}):
        return  # the rating itself says what a cubic metre yields
    unrated = plant.model_copy(update={"power_max_mw": _NO_RATING_MW})

    def most_mw(head_m: float) -> float:
        flows_m3s = np.linspace(0, float(hydraulics.turbine_limit_m3s(unrated, head_m)), _SAMPLES)
        return float(np.max(hydraulics.turbine_mw(unrated, flows_m3s, head_m)))

    nominal_m = hydraulics.nominal_head_m(plant)
    if (given_mw := most_mw(nominal_m)) > rating_mw * (1 + (_FAR if plant.head else _ROUNDING)):
        yield ("power_max_mw",), f"{stated}, but the turbines give up to {given_mw:.4g} MW; the rating caps them"
    elif (given_mw := most_mw(max(highest_head_m, nominal_m))) < rating_mw * (1 - _FAR):
        yield ("power_max_mw",), f"{stated}, but the turbines never give more than {given_mw:.4g} MW"


def _of_curve(rows: list[tuple[float, float]] | None, flow_max_m3s: float) -> Iterator[Note]:
    for (flow_m3s, power_mw), (further_m3s, further_mw) in pairwise(rows or []):
        if further_mw < power_mw * (1 - _ROUNDING) and flow_m3s < flow_max_m3s:
            yield ("power_curve",), f"the power falls as the flow rises from {flow_m3s:g} to {further_m3s:g} m³/s"
            return


def _of_levels(plant: Plant, lowest_head_m: float) -> Iterator[Note]:
    if plant.head and (rows := plant.head.tailwater_curve):
        if lowest_head_m <= 0:
            yield ("head", "tailwater_curve"), "at full flow the tailwater reaches level_min_m, which leaves no head"
        if (last_m3s := max(row[-2] for row in rows)) < plant.flow_max_m3s * (1 - _FAR):
            beyond = f"beyond that, up to flow_max_m3s ({plant.flow_max_m3s:g}), its last slope is assumed"
            yield ("head", "tailwater_curve"), f"the table ends at {last_m3s:g} m³/s; {beyond}"
    if plant.flow_max_by_level:
        limits_m3s = hydraulics.intake_limit_m3s(plant, np.linspace(plant.level_min_m, plant.level_max_m, _SAMPLES))
        if limits_m3s.max() < plant.flow_max_m3s * (1 - _ROUNDING):
            stated = f"flow_max_m3s is {plant.flow_max_m3s:g}"
            yield ("flow_max_by_level",), f"it allows at most {limits_m3s.max():.4g} m³/s in the band, but {stated}"
        if limits_m3s.min() < plant.flow_min_m3s:
            stated = f"flow_min_m3s is {plant.flow_min_m3s:g}"
            yield ("flow_max_by_level",), f"it allows only {limits_m3s.min():.4g} m³/s at some level, but {stated}"


def _of_all_units(plant: Plant) -> Iterator[Note]:
    if not (units := plant.named_units):
        return
    for key in ("flow_max_m3s", "power_max_mw", "fcr_max_mw", "afrr_max_mw", "mfrr_max_mw"):
        own, whole = [getattr(unit, key) for unit in units], getattr(plant, key)
        if None not in own and sum(own) < whole * (1 - _ROUNDING):
            yield (key,), f"it is {whole:g}, but the units' add up to only {sum(own):g}"
        elif any(own) and not whole:
            yield ("units",), f"a unit has {key}, but the plant has none, so none is sold"
    station = hydraulics.station_of(plant)
    spans_m3s = [station.span_m3s(mode) for mode in station.modes()]
    if not any(low <= plant.flow_min_m3s <= high for low, high in spans_m3s):
        above = [low for low, _ in spans_m3s if low > plant.flow_min_m3s]
        instead = f"the least above it is {min(above):g}" if above else "they cannot pass that much"
        yield ("flow_min_m3s",), f"no units can run at {plant.flow_min_m3s:g} m³/s; {instead}"


def _of_unit(plant: Plant, unit: Unit) -> Iterator[Note]:
    for key in ("flow_max_m3s", "power_max_mw"):
        if (own := getattr(unit, key) or 0) > getattr(plant, key) * (1 + _ROUNDING):
            yield (key,), f"it is {own:g}, but the whole plant's is only {getattr(plant, key):g}"
    for start, end in unit.forbidden_m3s:
        if end <= unit.flow_min_m3s or start >= unit.flow_max_m3s:
            span = f"{unit.flow_min_m3s:g} to {unit.flow_max_m3s:g} m³/s"
            yield ("forbidden_m3s",), f"the zone from {start:g} to {end:g} is outside the unit's {span}; is it in MW?"

    flows_m3s = np.linspace(unit.ranges_m3s[0][0], unit.ranges_m3s[-1][1], _SAMPLES)[1:]
    alone = np.outer(flows_m3s, [each is unit for each in plant.named_units])
    if plant.head or unit.power_curve:
        unrated = [each.model_copy(update={"power_max_mw": None}) for each in plant.named_units]
        free = plant.model_copy(update={"power_max_mw": _NO_RATING_MW, "units": NamedUnits(unrated)})
        powers_mw = hydraulics.units_mw(free, alone, hydraulics.nominal_head_m(plant)).sum(axis=1)
        if unit.power_max_mw and abs(powers_mw.max() / unit.power_max_mw - 1) > _FAR:
            yield ("power_max_mw",), f"it is {unit.power_max_mw:g}, but its turbine gives {powers_mw.max():.4g} MW"
        if plant.head:
            best = (powers_mw / flows_m3s).max() / hydraulics.MW_PER_M3S_AND_M / plant.head.nominal_m
            if best > _BEST_EFFICIENCY:
                yield (), f"at the nominal head this unit would be {best:.0%} efficient, which no turbine is"


def _of_hill_chart(unit: Unit, heads_m: tuple[float, float]) -> Iterator[Note]:
    if not isinstance(unit.efficiency, list):
        return
    flows_m3s, beyond = [row[-2] for row in unit.efficiency], "beyond the table, its edge is assumed"
    low_m3s, high_m3s, slack_m3s = unit.ranges_m3s[0][0], unit.ranges_m3s[-1][1], _FAR * unit.flow_max_m3s
    if min(flows_m3s) > low_m3s + slack_m3s or max(flows_m3s) < high_m3s - slack_m3s:
        runs = f"the unit runs from {low_m3s:g} to {high_m3s:g}"
        yield ("efficiency",), f"it covers {min(flows_m3s):g} to {max(flows_m3s):g} m³/s, but {runs}; {beyond}"
    charted_m = list(curves_of(unit.efficiency))
    if len(charted_m) > 1 and (charted_m[0] > heads_m[0] * (1 + _FAR) or charted_m[-1] < heads_m[1] * (1 - _FAR)):
        real = f"the levels give {heads_m[0]:.4g} to {heads_m[1]:.4g}"
        yield ("efficiency",), f"it covers heads of {charted_m[0]:g} to {charted_m[-1]:g} m, but {real}; {beyond}"
