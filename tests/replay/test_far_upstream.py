"""Water that takes longer to come than control sees in single steps."""

import numpy as np

from tests.replay.cases import case_of, replayed
from tests.support import plant


def test_a_small_pond_keeps_its_minimum_flow_while_the_lake_above_waits_for_dear_hours(tmp_path):
    lake = plant("lake", surface_m2=4e6, downstream="mill", delay_minutes=100)
    mill = plant("mill", surface_m2=70_000, flow_min_m3s=12, spill_min_m3s=2, power_max_mw=14)
    series = {"inflow.lake": 30, "price": lambda hours: np.where(hours % 8 < 2, 140.0, 30.0)}
    result = replayed(case_of(lake, mill, series=series), tmp_path)
    assert result.plants["lake"].turbine_m3s.min() == 0
    assert result.plants["mill"].turbine_m3s.min() > 12 - 1e-6
