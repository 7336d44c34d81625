"""The interface that each kind of asset implements for planning. A new kind starts here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from forebay.arrays import Bools, Floats
from forebay.model.solution import Solution, Solve
from forebay.portfolio.reserves import Way
from forebay.problem.cascade import Cascade
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation

if TYPE_CHECKING:  # the safe rule must work without cvxpy
    from forebay.problem.block_inputs import BlockInputs
    from forebay.problem.block_model import BlockModel


@dataclass(frozen=True)
class Rows:
    """What each asset of a block gives: expressions over scenario, asset and period, in the units of `Supply`."""

    names: Sequence[str]
    power: Any
    held: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Supply:
    """What a block gives the markets: expressions over scenario and period, as shares of the portfolio's capacity."""

    power: Any
    held: Mapping[str, Any] = field(default_factory=dict)
    """What the block holds of each reserve, by the reserve's name."""
    rows: Rows | None = None
    """The same for each of its assets, which the grid connections need."""


@dataclass(frozen=True, eq=False)
class Guidance:
    """What the safe rule knows of the assets in one step, beyond the situation."""

    scheduled_m3s: Floats
    """Each plant's planned flow. It is negative for pumping, and NaN where a plant is to pass on what arrives."""
    sees: Bools
    """False for a plant with no trusted reading."""
    battery_room_mw: Mapping[Way, Floats] = field(default_factory=dict)
    """The most that the grid connections let each battery give (up) and take (down), with its reserves called."""


class AssetKind(ABC):
    """All of a portfolio's assets of one kind. `read` and `follow` add their part to a schedule."""

    @abstractmethod
    def is_in(self, cascade: Cascade) -> bool:
        """Whether the problem needs this kind's block."""

    @abstractmethod
    def prepare(self, inputs: BlockInputs) -> None:
        """Writes the block's data, without using the solver."""

    @abstractmethod
    def constrain(self, model: BlockModel) -> Supply:
        """State the block's variables and constraints, from that data."""

    def refine(self, inputs: BlockInputs, solve: Solve, solution: Solution) -> Solution:
        """Solve again until the rules that are not linear hold too."""
        return solution

    @abstractmethod
    def read(self, inputs: BlockInputs, solution: Solution, schedule: Schedule) -> Schedule:
        """Returns the schedule with this kind's part of the solution added, in physical units."""

    @abstractmethod
    def follow(self, cascade: Cascade, situation: Situation, guidance: Guidance, step: Schedule) -> Schedule:
        """The safe rule for one step: deliver and hold what the kinds before this one left undone in `step`."""
