"""Binds the general solver in `forebay.model.solver` to Forebay's model of a portfolio."""

from functools import partial

from forebay.model.solution import Solution as Solution
from forebay.model.solution import SolveError as SolveError
from forebay.model.solver import Data as Data
from forebay.model.solver import ReusableSolver
from forebay.planning.model import Model
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Layout


class Solver(ReusableSolver):
    """Solves all problems of one portfolio that have this layout."""

    def __init__(self, cascade: Cascade, layout: Layout, data: Data) -> None:
        super().__init__(partial(Model, cascade, layout), data, shared=("energy", *layout.reserves))
