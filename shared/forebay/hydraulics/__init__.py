"""A plant's characteristic curves: level, volume, head, power and flow limits.

These are its parameters in usable form. The optimiser and the simulator each have their own water balance.
Every function takes numbers or arrays.
"""

from forebay.hydraulics.loading import Loading, Station, station_of
from forebay.hydraulics.machines import (
    least_jump_m3s,
    mw_per_m3s,
    mwh_per_m3,
    pump_limit_m3s,
    pump_mw,
    turbine_limit_m3s,
    turbine_mw,
    yields_mw_per_m3s,
)
from forebay.hydraulics.pieces import is_station
from forebay.hydraulics.ponds import (
    capacity_m3,
    head_m,
    intake_limit_m3s,
    level_m,
    nominal_head_m,
    tailwater_m,
    volume_m3,
)
from forebay.hydraulics.tables import Quantity
from forebay.hydraulics.travel import delay_steps, longest_delay_steps
from forebay.hydraulics.units import MW_PER_M3S_AND_M, bends_m3s, units_mw

__all__ = [
    "MW_PER_M3S_AND_M",
    "Loading",
    "Quantity",
    "Station",
    "bends_m3s",
    "capacity_m3",
    "delay_steps",
    "head_m",
    "intake_limit_m3s",
    "is_station",
    "least_jump_m3s",
    "level_m",
    "longest_delay_steps",
    "mw_per_m3s",
    "mwh_per_m3",
    "nominal_head_m",
    "pump_limit_m3s",
    "pump_mw",
    "station_of",
    "tailwater_m",
    "turbine_limit_m3s",
    "turbine_mw",
    "units_mw",
    "volume_m3",
    "yields_mw_per_m3s",
]
