"""Adds named units and a shared grid connection to a draw, with the promises that go with them."""

from dataclasses import replace

import numpy as np

from forebay.events import GateClosed, Telemetry
from forebay.portfolio import Portfolio

CLOSE = 0.002
"""Readings may miss a limit by this share of the unit's flow, or of the connection's."""


def with_stations(draw, seed):
    """A generator of its own leaves the rest of a seed's draw as it is."""
    rng, spec = np.random.default_rng([seed, 2]), draw.case.portfolio
    fields = spec.model_dump(by_alias=True)
    plain = [plant for plant in fields["plants"] if not (plant["pump"] or plant["units"] or plant["flow_min_m3s"])]
    for plant in plain[:1] * (rng.random() < 0.25):
        # Each unit yields what the plant does for its flow, so the plant's range stays what `Known` says.
        if all(news.asset != plant["name"] or news.key.startswith("level") for news in draw.news):
            plant["units"] = [_unit(plant, "big", 0.6, [[0.25, 0.35]]), _unit(plant, "small", 0.4, [])]
    if rng.random() < 0.25:
        export_mw = round(spec.capacity_mw * rng.uniform(0.75, 0.9), 1)
        fields["connections"] = [{"name": "line", "assets": [a.name for a in spec.assets], "export_max_mw": export_mw}]
    return replace(draw, case=replace(draw.case, portfolio=Portfolio.model_validate(fields)))


def _unit(plant, name, share, zones):
    flow_m3s, power_mw = plant["flow_max_m3s"], plant["power_max_mw"]
    return {
        "name": name,
        "flow_min_m3s": 0.1 * flow_m3s,
        "flow_max_m3s": share * flow_m3s,
        "forbidden_m3s": (np.reshape(zones, (-1, 2)) * flow_m3s).tolist(),
        "power_curve": [[part * flow_m3s, part * power_mw] for part in (0.1, share)],
        "start_cost": 10,
    }


def zones_or_connections_broken(days):
    spec, first = days.draw.case.portfolio, days.draw.steps.start
    for step, read in days.newest(Telemetry).items():
        real = read.without_sensor_faults()
        for plant in spec.plants:
            for unit in plant.units if isinstance(plant.units, list) else ():
                flow_m3s, close_m3s = real.plants[plant.name].units[unit.name].turbine_m3s, CLOSE * unit.flow_max_m3s
                for low, high in [(0, unit.flow_min_m3s), *unit.forbidden_m3s]:
                    if low + close_m3s < flow_m3s < high - close_m3s:
                        yield f"{unit.name} ran at {flow_m3s:.1f} m³/s in step {step - first}"
                        return
        injected_mw = sum(each.power_mw for each in (*real.plants.values(), *real.batteries.values()))
        for line in spec.connections:
            if injected_mw + sum(real.renewable_mw.values()) > (1 + CLOSE) * line.export_max_mw:
                yield f"the connection was overloaded in step {step - first}"
                return
    for line in spec.connections:
        for gate in days.of(GateClosed):
            most_mw = max((curve.points[-1][1] for curve in gate.curves), default=0)
            if gate.market == "energy" and most_mw > line.export_max_mw + 0.051:
                yield f"the energy bid for {gate.day} offers {most_mw} MW through a connection of {line.export_max_mw}"
