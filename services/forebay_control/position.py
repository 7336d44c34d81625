"""What control's plan leaves open against the net position, and what closing it is worth."""

import numpy as np

from forebay.planning.explaining import listed
from forebay.planning.schedule import Schedule
from forebay.planning.situation import Situation


def open_position(situation: Situation, schedule: Schedule) -> dict[str, list[float]]:
    """A plan's `open_mw` and `closing_price`, by step, as far as the day-ahead result is known.

    Within a longer period the plants are taken to follow the position, so each of its steps is open by as much.
    """
    grid = schedule.grid
    open_mw = grid.by_step(schedule.injected_mw - grid.mean(situation.sold_mw))
    steps = int(np.append(np.isnan(open_mw), True).argmax())
    # One more MWh is worth the imbalance that it saves or, where the plan is balanced, the water.
    closing_price = grid.by_step(schedule.marginal_price)[:steps]
    solved = not np.isnan(closing_price).any()
    return {"open_mw": listed(open_mw[:steps].round(6)), "closing_price": listed(closing_price) if solved else []}
