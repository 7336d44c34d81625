"""How much of each kind of series a run is given at its start, alike in a replay and in live operation."""

LEARNT_DAYS = {"price": 130, "inflow": 3 * 366, "output": 366}
