"""Changes to a portfolio that is in operation."""

from typing import Literal

from pydantic import Field

from forebay.events.actions import Action
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import Change
from forebay.portfolio.timeline import Revision


class Amended(Action):
    """The portfolio changes, from a quarter-hour still to come. It travels with the ticks, so every service hears."""

    topic = "clock"
    kind: Literal["amended"] = "amended"
    changes: list[Change]
    revisions: list[Revision] = Field(
        min_length=1, description="The changed portfolio, then each later revision with the same changes made to it"
    )
    file: Portfolio | None = Field(None, description="portfolio.yaml as it was read, if a restart brought the change")
