"""The model as each block sees it: the cvxpy tools, with the portfolio and the problem's layout."""

from collections.abc import Mapping

from forebay.model.builder import ModelBuilder
from forebay.model.grid import Grid
from forebay.model.solution import Expression
from forebay.problem.cascade import Cascade
from forebay.problem.goal import Layout


class BlockModel(ModelBuilder):
    """A model whose usual rows are the plants. The portfolio and the layout alone decide its constraints."""

    def __init__(self, cascade: Cascade, layout: Layout, data: Mapping[str, Expression]) -> None:
        super().__init__(Grid(layout.lengths), layout.scenarios, len(cascade.plants), data)
        self.cascade, self.layout = cascade, layout
