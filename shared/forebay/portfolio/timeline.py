"""A portfolio through time: as a run began with it, and its dated revisions."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence

from pydantic import BaseModel, ConfigDict, Field

from forebay.portfolio.portfolio import Portfolio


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

    def at(self, step: int) -> Revision:
        """The original also stands for the time before the run."""
        return self.revisions[bisect_right(self.revisions[1:], step, key=lambda revision: revision.first_step)]

    def after(self, step: int) -> list[Revision]:
        """Those still to come."""
        return [revision for revision in self.revisions[1:] if revision.first_step > step]
