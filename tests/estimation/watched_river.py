"""An invented river, run by a simple rule from the estimator's volumes. It needs no solver, so a day takes a moment."""

from dataclasses import dataclass, field

import numpy as np

from forebay import hydraulics
from forebay.capability.bands import Bands
from forebay.estimation.estimator import Estimator
from forebay.events import Future, Nature, Outlook, PlantOrder, Telemetry
from forebay.portfolio.truth import Reality, real_portfolio
from forebay.run import Run
from forebay.steps import time_of
from forebay_plant.amended_river import refitted_ponds
from forebay_plant.faulty_sensors import misread
from forebay_plant.order_echo import with_orders
from forebay_plant.simulator import Simulator, starting_ponds
from tests.replay.cases import DAY
from tests.support import plant, portfolio, run_started


def two_plants(**changes):
    upper = plant(**{"downstream": "lower", "delay_minutes": 40, "spill_min_m3s": 2} | changes)
    return portfolio(upper, plant("lower"))


def calm(hours):
    return 45 + 3 * np.sin(hours / 30)


def flood(hours):
    return 45 + 160 * np.exp(-(((hours - 34) / 5) ** 2))


@dataclass
class Watched:
    run: Run
    estimator: Estimator = field(default_factory=Estimator)
    told: list = field(default_factory=list)
    """Each step's telemetry and the outlook after it."""
    raised: dict = field(default_factory=dict)
    """The hour at which each plant's sensor was first distrusted."""
    off_m: list = field(default_factory=list)
    """In each round, the level that upper was run from, less the real one."""
    doubt_m3: list = field(default_factory=list)

    def hour(self, step):
        return (step - self.run.first_step) / 4


def watched(
    *faults,
    hours=48,
    spec=None,
    inflow=calm,
    orders="swing",
    tick_m=0,
    noise=0,
    seed=0,
    amendments=lambda run: [],
    **truth,
):
    """`orders` is "swing", "none" for local control, "unknown" for an advised plant, or a steady flow.

    `tick_m` is the level sensors' step, and `noise` the meters' relative error.
    """
    spec, reality, rng = spec or two_plants(), Reality(sensors=list(faults), **truth), np.random.default_rng(seed)
    run, real = Run(run_started(spec, DAY)), real_portfolio(spec, reality.plants)
    run = Run(run.opening, amendments(run))
    seen, simulator, stuck_at = Watched(run), Simulator(real), {}
    ponds = starting_ponds(real, {"upper": inflow(0), "lower": 6})
    fills = {each.name: 0.5 for each in spec.plants}
    for step in range(run.first_step, run.first_step + 4 * hours):
        if run.at(step) is not run:
            run, before = run.at(step), real
            spec, real = run.portfolio, real_portfolio(run.portfolio, reality.plants)
            ponds, simulator = refitted_ponds(ponds, before, real), Simulator(real)
        stamp = {**run.address, "time": time_of(step), "known_at": time_of(step + 1)}
        inflows = {"upper": float(inflow(seen.hour(step))), "lower": 6.0}
        if (step - run.first_step) % 6 == 0:
            swings = dict(zip(fills, rng.uniform(-35, 35, len(fills)), strict=True))
        flows = {name: 45 + swings[name] + 100 * (fill - 0.5) for name, fill in fills.items()}
        flows = flows if isinstance(orders, str) else dict.fromkeys(flows, orders)
        given = {
            name: PlantOrder(turbine_m3s=np.clip(flow, 0, 100)) for name, flow in flows.items() if orders != "none"
        }
        readings = simulator.step(ponds, Nature(**stamp, inflow_m3s=inflows, output_mw={}), given)
        real_m = readings["upper"].level_m
        for name, reading in readings.items():
            level_m = reading.level_m + reality.level_error_m(name, step + 1000 * seed)
            read = {key: getattr(reading, key) * rng.normal(1, noise) for key in ("turbine_m3s", "power_mw")}
            read["level_m"] = round(level_m / tick_m) * tick_m if tick_m else level_m
            readings[name] = reading.model_copy(update=read)
        readings = with_orders(spec, readings, {} if orders == "unknown" else given)
        telemetry = Telemetry(**stamp, plants=readings, renewable_mw={})
        telemetry, stuck_at = misread(telemetry, spec, [f for f in faults if step in f.steps], stuck_at)

        gauges = {name: reality.gauges.get(f"inflow.{name}") for name in inflows}
        read = {n: [inflows[n] * (g.scale if g else 1)] for n, g in gauges.items() if not (g and g.missing)}
        expected = Future(price=[50], inflow_m3s=read, output_mw={})
        outlook = Outlook(**stamp | {"time": time_of(step + 1)}, expected=expected, recent_inflow_m3s=read)
        seen.told.append((telemetry, outlook))
        estimator = seen.estimator
        estimator.record.note_telemetry(telemetry)
        estimator.learn(run.at(step + 1), outlook, step + 1)
        assert estimator.failure is None
        for each in estimator.sensors.open:
            seen.raised.setdefault((each.plant, each.sensor), seen.hour(step + 1))
        for each in estimator.portfolio(run).plants:
            level_m = telemetry.plants[each.name].level_m
            volume_m3 = estimator.volume_m3(each, Bands(each, spec.timezone), level_m, step + 1)
            fills[each.name] = volume_m3 / hydraulics.capacity_m3(each)
            if each.name == "upper":
                seen.off_m.append(hydraulics.level_m(each, volume_m3) - real_m)
                seen.doubt_m3.append(estimator.doubt_m3(each))
    return seen
