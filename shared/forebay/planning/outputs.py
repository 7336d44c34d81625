"""Turns a solution back into physical units."""

from forebay.assets.kinds import kinds_in
from forebay.model.solution import Solution
from forebay.planning import energy_market, reserve_markets
from forebay.planning.inputs import Inputs
from forebay.problem.schedule import Schedule


def read_schedule(inputs: Inputs, solution: Solution) -> Schedule:
    schedule = Schedule.idle(inputs.cascade, inputs.grid, inputs.price.mean(axis=0))
    for read in (energy_market.read, reserve_markets.read, *(kind.read for kind in kinds_in(inputs.cascade))):
        schedule = read(inputs, solution, schedule)
    return schedule
