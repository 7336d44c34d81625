"""A portfolio through time: as a run began with it, and its dated revisions."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta

from pydantic import BaseModel, ConfigDict, Field

from forebay.portfolio.limits import LIMIT_KINDS, Limit
from forebay.portfolio.plant import Plant
from forebay.portfolio.portfolio import Portfolio
from forebay.steps import STEP, time_of

_BEYOND_ANY_PLAN = timedelta(days=366)


class Revision(BaseModel):
    model_config = ConfigDict(frozen=True)

    first_step: int = Field(description="The quarter-hour from which it holds, counted from 1970-01-01T00:00Z")
    spec: Portfolio
    series: list[str] = Field(description="The names of the series that the run is fed from then on")


class Timeline:
    """Each amendment is a list of revisions, which replaces all that was to hold from the first of them on."""

    def __init__(self, original: Revision, amendments: Iterable[Sequence[Revision]] = ()) -> None:
        self.revisions = [original]
        for revisions in amendments:
            earlier = [revision for revision in self.revisions[1:] if revision.first_step < revisions[0].first_step]
            self.revisions = [original, *earlier, *revisions]

    def amended(self, revisions: Sequence[Revision]) -> "Timeline":
        """Returns this timeline with one more amendment."""
        return Timeline(self.revisions[0], [each for each in (self.revisions[1:], revisions) if each])

    def at(self, step: int) -> Revision:
        """Returns the revision that holds in this step. The original also stands for the time before the run."""
        return self.revisions[bisect_right(self.revisions[1:], step, key=lambda revision: revision.first_step)]

    def after(self, step: int) -> list[Revision]:
        """Returns the revisions that begin after this step."""
        return [revision for revision in self.revisions[1:] if revision.first_step > step]

    def foreseen(self, revision: Revision) -> Portfolio:
        """Returns a revision's portfolio, with what later ones tighten as dated limits, so that plans meet them in
        time.
        """
        later = self.after(revision.first_step)
        if not later:
            return revision.spec
        ends = [time_of(each.first_step) for each in later[1:]] + [time_of(later[-1].first_step) + _BEYOND_ANY_PLAN]
        plants = []
        for plant in revision.spec.plants:
            limits = dict(plant.limits)
            for each, end in zip(later, ends, strict=True):
                for limit in _tightened(plant, each, end):
                    limits[f"{limit.limit} from step {each.first_step}"] = limit
                limits |= _added(plant, each)
            plants.append(plant.model_copy(update={"limits": limits}))
        return revision.spec.model_copy(update={"plants": plants})

    def retirements(self, step: int) -> dict[str, range]:
        """The steps after this one in which each of its assets is no longer in the portfolio."""
        gone: dict[str, range] = {}
        for revision in self.after(step):
            staying = {asset.name for asset in revision.spec.assets}
            for asset in self.at(step).spec.assets:
                if asset.name not in staying:
                    gone.setdefault(
                        asset.name, range(revision.first_step, revision.first_step + _BEYOND_ANY_PLAN // STEP)
                    )
        return gone


def _tightened(plant: Plant, revision: Revision, end: datetime) -> Iterator[Limit]:
    """Yields a dated limit for each bound that the revision tightens. A level is cut to today's band, which
    plans keep.
    """
    coming = next((each for each in revision.spec.plants if each.name == plant.name), plant)
    reach: dict[str, tuple[float, float]] = dict.fromkeys(LIMIT_KINDS, (0, math.inf))
    reach |= dict.fromkeys(("level_min_m", "level_max_m"), (plant.level_min_m, plant.level_max_m))
    for kind in LIMIT_KINDS:
        now, then = getattr(plant, kind), getattr(coming, kind)
        if then < now if "_max_" in kind else then > now:
            value = min(max(then, reach[kind][0]), reach[kind][1])
            yield Limit(limit=kind, start=time_of(revision.first_step), end=end, value=value)


def _added(plant: Plant, revision: Revision) -> dict[str, Limit]:
    """Returns the dated limits that a later revision sets for a plant. None begins before that revision does."""
    coming = next((each for each in revision.spec.plants if each.name == plant.name), plant)
    begins = time_of(revision.first_step)
    return {
        f"{name} from step {revision.first_step}": (
            limit if limit.yearly else limit.model_copy(update={"start": max(limit.start, begins)})
        )
        for name, limit in coming.limits.items()
        if limit != plant.limits.get(name) and (limit.yearly or limit.end > begins)
    }
