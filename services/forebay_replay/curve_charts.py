"""The report's charts of each plant's curves, with where it ran, as the data that page/report.js draws."""

import html
from collections import defaultdict
from collections.abc import Mapping
from itertools import cycle

import numpy as np

from forebay import hydraulics
from forebay.arrays import Floats
from forebay.events import Telemetry
from forebay.portfolio import Plant
from forebay_replay.charts import BLUE, GREEN, GREY, INK, ORANGE, Chart
from forebay_replay.outcome import ReplayOutcome
from forebay_replay.summary_text import decimals

_SAMPLES = 201
_DOTS_ACROSS = 200
"""Points that fall in the same cell of a square of this many cells are drawn once, so a year stays small."""


UnitPoints = Mapping[tuple[str, str], set[tuple[float, float]]]
"""This has each flow and power at which a unit ran, by the names of its plant and itself."""


def curve_charts(outcome: ReplayOutcome) -> list[list[Chart]]:
    """Returns the charts of each plant. One whose power is simply in proportion to its flow has no chart of that."""
    plants, ran = outcome.run.portfolio.plants, defaultdict[tuple[str, str], set[tuple[float, float]]](set)
    for telemetry in outcome.read(Telemetry) if any(plant.named_units for plant in plants) else ():
        for name, reading in telemetry.plants.items() if telemetry.step in outcome.steps else ():
            for unit, own in reading.units.items():
                ran[name, unit].add((own.turbine_m3s, own.power_mw))
    return [_of_plant(outcome, row, ran) for row in range(len(plants))]


def _of_plant(outcome: ReplayOutcome, row: int, ran: UnitPoints) -> list[Chart]:
    portfolio, readings = outcome.run.portfolio, outcome.plants
    plant, own = portfolio.plants[row], {name: values[row] for name, values in readings.items()}
    names = [each.name for each in portfolio.plants]
    below_m = readings["level_m"][names.index(plant.downstream)] if plant.downstream else np.nan * own["level_m"]
    charts = [_power(plant, own, below_m)] if plant.has_curves or plant.units else []
    if len(plant.named_units) > 1:
        head_m = hydraulics.head_m(plant, own["level_m"], below_m, own["turbine_m3s"])
        charts.append(_units(plant, float(np.average(head_m, weights=own["turbine_m3s"] + 1e-9)), ran))
    if plant.head and plant.head.tailwater_curve:
        charts.append(_tailwater(plant, own["turbine_m3s"] + own["spill_m3s"] - own.get("gate_m3s", 0), below_m))
    if plant.flow_max_by_level:
        levels_m = np.linspace(plant.level_min_m, plant.level_max_m, _SAMPLES)
        limit = _curve("Limit", levels_m, hydraulics.intake_limit_m3s(plant, levels_m), INK)
        lines = [limit, _dots(np.append(plant.level_start_m, own["level_m"][:-1]), own["turbine_m3s"])]
        charts.append(_chart("Turbine flow against the level", "m³/s", "Level at the start of the step, m", lines))
    if plant.curve:
        charts.append(_volume(plant, own["level_m"]))
    return charts


def _power(plant: Plant, own: Mapping[str, Floats], below_m: Floats) -> Chart:
    """Draws the power at the levels that gave the most head and the least. Flows that no units pass are shaded."""
    heads_m, lines = hydraulics.head_m(plant, own["level_m"], below_m), []
    steps = {"At the highest head": (heads_m.argmax(), INK), "At the lowest": (heads_m.argmin(), GREY)}
    for name, (step, colour) in steps.items() if plant.head else [("Curve", (0, INK))]:
        flows_m3s = np.linspace(0, float(hydraulics.turbine_limit_m3s(plant, heads_m[step])), _SAMPLES)
        head_m = hydraulics.head_m(plant, own["level_m"][step], below_m[step], flows_m3s + plant.spill_min_m3s)
        power_mw = np.minimum(hydraulics.turbine_mw(plant, flows_m3s, head_m), plant.power_max_mw)
        lines.append(_curve(name, flows_m3s, power_mw, colour))
    generating = ~(own["pump_m3s"] > 0)
    lines.append(_dots(own["turbine_m3s"][generating], own["power_mw"][generating]))
    across = "Turbine flow, m³/s" + " (shaded where no units can run)" * bool(gaps_m3s := _gaps_m3s(plant))
    return _chart("Power against flow", "MW", across, lines) | {"barred": gaps_m3s}


def _units(plant: Plant, head_m: float, ran: UnitPoints) -> Chart:
    """Draws each unit's curve as if it ran alone at its usual head. A forbidden zone is a break in it."""
    lines = []
    for unit, colour in zip(plant.named_units, cycle((BLUE, ORANGE, GREEN, INK, GREY))):
        curve: Chart = _curve(html.escape(unit.name), np.zeros(0), np.zeros(0), colour)
        for low_m3s, high_m3s in unit.ranges_m3s:
            flows_m3s = np.linspace(low_m3s, high_m3s, _SAMPLES // 4)
            alone_m3s = np.outer(flows_m3s, [each is unit for each in plant.named_units])
            curve["x"] += [*_listed(flows_m3s), None]
            curve["values"] += [*_listed(hydraulics.units_mw(plant, alone_m3s, head_m).sum(axis=1)), None]
        flows_m3s, power_mw = np.reshape(sorted(ran[plant.name, unit.name]), (-1, 2)).T
        lines += [curve, _dots(flows_m3s, power_mw) | {"name": curve["name"], "colour": colour, "unlisted": True}]
    return _chart("Each unit's power, and where it ran", "MW", "The unit's flow, m³/s", lines)


def _gaps_m3s(plant: Plant) -> list[tuple[float, float]]:
    """Returns the stretches of flow at which no set of the plant's units can run."""
    spans_m3s = []
    if plant.named_units:
        station = hydraulics.station_of(plant)
        spans_m3s = [station.span_m3s(mode) for mode in station.modes()]
    elif units := plant.equal_units:
        spans_m3s = [(n * units.flow_min_m3s, n * plant.flow_max_m3s / units.count) for n in range(units.count + 1)]
    gaps, reached = [], 0.0
    for low, high in sorted(spans_m3s):
        if low > reached:
            gaps.append((reached, low))
        reached = max(reached, high)
    return gaps


def _tailwater(plant: Plant, outflow_m3s: Floats, below_m: Floats) -> Chart:
    flows_m3s = np.linspace(0, max(plant.flow_max_m3s, outflow_m3s.max()), _SAMPLES)
    ponds_m = {"Curve": (np.nan, INK)}
    if plant.downstream:
        ponds_m = {"Pond below at its highest": (below_m.max(), INK), "At its lowest": (below_m.min(), GREY)}
    lines = [
        _curve(name, flows_m3s, hydraulics.tailwater_m(plant, level_m, flows_m3s), colour)
        for name, (level_m, colour) in ponds_m.items()
    ]
    lines.append(_dots(outflow_m3s, hydraulics.tailwater_m(plant, below_m, outflow_m3s)))
    return _chart("Tailwater against outflow", "m", "Turbines and spill, m³/s", lines)


def _volume(plant: Plant, level_m: Floats) -> Chart:
    def thousands_m3(levels_m: Floats) -> Floats:
        return np.asarray(hydraulics.volume_m3(plant, levels_m) / 1000)

    band_m = np.linspace(plant.level_min_m, plant.level_max_m, _SAMPLES)
    lines = [_curve("Curve", thousands_m3(band_m), band_m, INK), _dots(thousands_m3(level_m), level_m)]
    return _chart("Level against volume", "m", "Volume above the bottom level, 1,000 m³", lines)


def _chart(title: str, unit: str, across: str, lines: list[Chart]) -> Chart:
    return {"title": title, "unit": unit, "across": across, "lines": lines}


def _curve(name: str, x: Floats, y: Floats, colour: str) -> Chart:
    return {"name": name, "colour": colour, "x": _listed(x), "values": _listed(y), "sloped": True}


def _dots(x: Floats, y: Floats) -> Chart:
    points = np.column_stack([x, y])[np.isfinite(x + y)]
    if len(points):
        cells = (_DOTS_ACROSS * points / np.maximum(np.ptp(points, axis=0), 1e-9)).round()
        points = points[np.unique(cells, axis=0, return_index=True)[1]]
    return _curve("Where it ran", points[:, 0], points[:, 1], ORANGE) | {"dotted": True}


def _listed(values: Floats) -> list[float]:
    listed: list[float] = (values.round(decimals(np.abs(values).max(initial=0), 6, 9)) + 0.0).tolist()
    return listed
