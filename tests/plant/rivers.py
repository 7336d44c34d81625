"""Drives the simulator, and draws random rivers for it."""

from hypothesis import strategies as st

from forebay.events import Nature, PlantOrder
from forebay.steps import time_of
from forebay_plant.simulator import Simulator, starting_ponds
from tests.support import portfolio


def nature(step=0, inflow=None, output=None, **fields):
    stamp = {"run": "test", "portfolio": "test", "time": time_of(step), "known_at": time_of(step + 1)}
    return Nature(**stamp, inflow_m3s=inflow or {}, output_mw=output or {}, **fields)


class River:
    def __init__(self, *plants, **inflow):
        self.spec, self.inflow = portfolio(*plants), inflow
        self.simulator, self.ponds = Simulator(self.spec), starting_ponds(self.spec, inflow)

    def step(self, share=None, frequency_hz=(), **orders):
        """An order is a turbine flow, or a dict of its fields."""
        fields = {name: o if isinstance(o, dict) else {"turbine_m3s": o} for name, o in orders.items()}
        happened = nature(0, self.inflow, available_share=share or {}, frequency_hz=frequency_hz)
        return self.simulator.step(
            self.ponds, happened, {name: PlantOrder(**{"turbine_m3s": 0} | order) for name, order in fields.items()}
        )

    def upper(self, order, **conditions):
        return self.step(upper=order, **conditions)["upper"]


@st.composite
def forests(draw):
    """Up to five plants of 1 kW to 1 GW, with any of the features. Each is 100 m above the next."""
    size, plants = draw(st.sampled_from([0.001, 1, 1000])), []
    for n in range(draw(st.integers(1, 5))):
        flow, bottom_m = size * draw(st.floats(0.5, 2)), 100 * (n + 1)
        below = draw(st.sampled_from([*range(n), *range(n), None]))
        plant = {
            "name": f"p{n}",
            "downstream": None if below is None else f"p{below}",
            "delay_minutes": draw(st.sampled_from([0, 0, 5, 15, 37.5, 60])),
            "level_min_m": bottom_m,
            "level_max_m": bottom_m + 2,
            "level_start_m": bottom_m + draw(st.sampled_from([-0.5, 0, 0.3, 1, 2, 2.5])),
            "flow_max_m3s": flow,
            "power_max_mw": flow * 0.85,
            "spill_min_m3s": flow * draw(st.sampled_from([0, 0.05])),
            "ramp_m3s_per_hour": draw(st.sampled_from([None, flow])),
            "fcr_max_mw": flow * 0.1,
        }
        surface_m2 = flow * 900 * draw(st.sampled_from([0.2, 1, 20]))
        table = [(bottom_m - 1, 0), (bottom_m + 1, surface_m2), (bottom_m + 3, 4 * surface_m2)]
        law = {"level0_m": bottom_m - 1, "a": surface_m2**-0.5, "b": 0.5}
        plant |= draw(st.sampled_from([{"surface_m2": surface_m2}, {"curve": {"table": table}}, {"curve": law}]))
        if draw(st.booleans()):
            tailwater_m = bottom_m - 100 if below != n - 1 else None
            plant["head"] = {"nominal_m": 100, "friction_m": 3, "tailwater_m": tailwater_m}
        if draw(st.booleans()):
            plant["pump"] = {"flow_max_m3s": flow} | ({} if "head" in plant else {"power_max_mw": flow})
        else:
            plant["flow_min_m3s"] = flow * draw(st.sampled_from([0, 0.1]))
        if draw(st.booleans()):
            plant["units"] = {"count": 3, "flow_min_m3s": flow * draw(st.sampled_from([0.1, 0.3]))}
        plants.append(plant)
    return plants
