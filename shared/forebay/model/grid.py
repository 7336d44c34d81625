"""The time grid of a plan: its horizon cut into periods of whole steps, short ones first and long ones later."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from forebay.arrays import Floats, Ints
from forebay.steps import STEP_H

NEXT_DAY = (8, 8, 8, 12, 12, 16, 16, 12)
"""The periods that a bid looks past its day's end: 23 hours, as the shortest day has."""


@dataclass(frozen=True)
class Grid:
    """The periods of a plan, each with its length in steps.

    `elapsed` counts leading one-step periods that are already past. They stay in the problem, empty, so that each of
    the others keeps its place from one solve to the next.
    """

    lengths: tuple[int, ...]
    elapsed: int = 0

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def steps(self) -> int:
        """How many steps lie ahead."""
        return sum(self.lengths) - self.elapsed

    @cached_property
    def hours(self) -> Floats:
        return np.array(self.lengths) * STEP_H

    @cached_property
    def starts(self) -> Ints:
        """The first step of each period ahead, counted from now."""
        return np.cumsum((0, *self.lengths[self.elapsed : -1]), dtype=np.int64)

    @cached_property
    def _step_shares(self) -> Floats:
        return STEP_H / self.hours

    def mean(self, by_step: Floats) -> Floats:
        """Each period's mean along the last axis; 0 in those that are past."""
        return self._reduce(np.add, by_step) * self._step_shares

    def highest(self, by_step: Floats) -> Floats:
        return self._reduce(np.maximum, by_step)

    def lowest(self, by_step: Floats) -> Floats:
        """Returns each period's least value along the last axis, and 0 for those that are past."""
        return self._reduce(np.minimum, by_step)

    def _reduce(self, how: np.ufunc, by_step: Floats) -> Floats:
        by_period = np.zeros((*by_step.shape[:-1], len(self.lengths)))
        by_period[..., self.elapsed :] = how.reduceat(by_step[..., : self.steps], self.starts, axis=-1)
        return by_period

    def by_step(self, by_period: Floats) -> Floats:
        return np.repeat(by_period, self.lengths, axis=-1)[..., self.elapsed :]


@lru_cache(maxsize=512)
def travel(lengths: tuple[int, ...], whole_steps: int, part: float) -> sp.csr_array:
    """Returns a matrix whose entry (i, j) is the share of the water released in period j that arrives in period i."""
    period = np.repeat(np.arange(len(lengths)), lengths)
    shares = sp.csr_array((len(lengths), len(lengths)))
    for delay, share in ((whole_steps, 1 - part), (whole_steps + 1, part)):
        source = period[: max(len(period) - delay, 0)]
        shares += sp.csr_array((share / np.array(lengths)[source], (period[delay:], source)), shares.shape)
    shares.eliminate_zeros()
    return shares


def cut(steps: int, length: int) -> list[int]:
    """Periods of this length that fill these steps; the first takes what is left over."""
    whole, rest = divmod(max(steps, 0), length)
    return [rest] * bool(rest) + [length] * whole
