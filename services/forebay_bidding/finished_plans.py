"""Refuses to build a bid on a plan whose search ran out of time."""

from forebay.model.solution import SolveError
from forebay.problem.schedule import Schedule


def finished(plan: Schedule) -> Schedule:
    """Raises SolveError for a search that ran out of time: its plan may leave every unit off."""
    if plan.stopped_early:
        raise SolveError("the solver ran out of time")
    return plan
