import numpy as np
import pytest
from pytest import approx

from forebay import hydraulics
from tests.support import plant, portfolio


@pytest.mark.parametrize(
    ("pond", "at_101_m3"),
    [
        ({}, 1_800_000),
        ({"surface_m2": None, "curve": {"level0_m": 98, "a": 0.01, "b": 0.5}}, 300**2 - 200**2),
        ({"surface_m2": None, "curve": {"table": [[99, 0], [100.5, 300], [102, 900]]}}, 300),
    ],
)
def test_level_and_volume_are_inverse_also_outside_the_band(pond, at_101_m3):
    pond_plant, levels = portfolio(plant(**pond)).plants[0], np.array([98.5, 100, 101, 102, 103])
    assert hydraulics.volume_m3(pond_plant, 101) == approx(at_101_m3)
    assert hydraulics.level_m(pond_plant, hydraulics.volume_m3(pond_plant, levels)) == approx(levels)


def test_head_sets_power_and_flow_limits():
    head = {"nominal_m": 10, "tailwater_m": 90, "friction_m": 1, "efficiency": 0.9}
    pump = {"flow_max_m3s": 50, "efficiency": 0.8, "friction_m": 2, "flow_loss_m3s_per_m": 4}
    machine = portfolio(plant(head=head, pump=pump)).plants[0]
    assert hydraulics.turbine_mw(machine, 50, 10) == approx(9.81e-3 * 0.9 * 50 * 9.75)
    assert hydraulics.pump_mw(machine, 50, 10) == approx(9.81e-3 * 50 * 12 / 0.8)
    assert hydraulics.turbine_limit_m3s(machine, 6.4) == approx(80)
    assert hydraulics.turbine_mw(machine, hydraulics.turbine_limit_m3s(machine, 20), 20) == approx(10)
    assert hydraulics.pump_limit_m3s(machine, 12) == approx(42)
