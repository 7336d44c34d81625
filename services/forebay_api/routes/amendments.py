"""Changes to a portfolio in operation: checked, shown as a difference, and then made from a quarter-hour to come."""

import math
from datetime import datetime

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field, JsonValue

from forebay.amendments import consequences, revise
from forebay.errors import InputError
from forebay.events import Amended
from forebay.formats.cases.portfolio_text import MAX_CHARACTERS, definition_of, portfolio_defined
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import Change, differences
from forebay.portfolio.changes import changed as with_changes
from forebay.portfolio.sources import FolderSource
from forebay.portfolio.timeline import Revision
from forebay.steps import STEP_S, step_of, time_of
from forebay_api.access.rights import needs
from forebay_api.access.roles import Account
from forebay_api.audit_changes import changed
from forebay_api.consequences import Consequences, Proposal
from forebay_api.desk import PortfolioDesk
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm, Form, Moment

router = APIRouter(prefix="/portfolios/{portfolio}/amendments", tags=["amendments"])


class Setting(Form):
    path: list[str] = Field(min_length=1, max_length=8, description='Such as ["plants", "weir", "level_max_m"]')
    value: JsonValue = Field(description="Null retires an asset, or returns a key to its default")


class AmendmentForm(ActionForm):
    definition: str | None = Field(None, max_length=MAX_CHARACTERS, description="All of portfolio.yaml, as it is to be")
    settings: list[Setting] = Field(default_factory=list, max_length=200, description="Or single values")
    effective_at: Moment | None = Field(None, description="By default the next quarter-hour")
    based_on: str | None = Field(None, description="From the definition; refused if another amendment has come since")


class Definition(BaseModel):
    definition: str = Field(description="portfolio.yaml, without the dated limits, which have their own routes")
    effective_at: datetime
    based_on: str


class Difference(BaseModel):
    effective_at: datetime
    changes: list[Change]
    notes: list[str] = Field(description="What follows from it that may surprise")
    consequences: Consequences | None = Field(None, description="For sales, bids and ponds. `notes` has its warnings")


class Amendment(BaseModel):
    made_at: datetime
    by: str
    comment: str
    effective_at: datetime
    pending: bool
    changes: list[Change]


@router.get("", **needs("administrator"))
def amendments(desk: TheDesk) -> list[Amendment]:
    """List the portfolio's amendments, newest first."""
    return [_shown(desk, amendment) for amendment in reversed(desk.run.amendments)]


@router.get("/definition", **needs("administrator"))
def definition(desk: TheDesk, at: Moment | None = None) -> Definition:
    """Return the portfolio as it stands at this time, by default the next quarter-hour."""
    step = step_of(desk.absolute(at)) if at else step_of(desk.clock().now) + 1
    text = definition_of(desk.run.portfolio_at(step))
    return Definition(definition=text, effective_at=time_of(step), based_on=_newest(desk))


@router.post("/check", **needs("administrator"))
def check_amendment(desk: TheDesk, who: Who, form: AmendmentForm) -> Difference:
    """Show what an amendment would change, without making it."""
    now = desk.clock().now
    changes, revisions = _worked_out(desk, who, form, now)
    found = Proposal(desk, now, revisions).consequences() if changes else None
    notes = consequences(desk.run, revisions[0]) + (found.warnings if found else [])
    return Difference(effective_at=time_of(revisions[0].first_step), changes=changes, notes=notes, consequences=found)


@router.post("", status_code=201, **needs("administrator"))
def amend(desk: TheDesk, who: Who, form: AmendmentForm) -> Amendment:
    """Amend the portfolio. Positions, outages, manual orders, learning and the books carry on."""
    with desk.acting() as now:
        changes, revisions = _worked_out(desk, who, form, now)
        if not changes:
            raise InputError("this changes nothing")
        what = f"Amended the portfolio from {desk.local(time_of(revisions[0].first_step))}"
        values = changed(*({".".join(c.path): getattr(c, side) for c in changes} for side in ("before", "after")))
        values += Proposal(desk, now, revisions).audited()
        fields = {"changes": changes, "revisions": revisions, "comment": form.comment}
        return _shown(desk, desk.act(Amended, now, who.name, what, values, **fields))


def _worked_out(
    desk: PortfolioDesk, who: Account, form: AmendmentForm, now: datetime
) -> tuple[list[Change], list[Revision]]:
    step = step_of(now) + 1
    if form.effective_at:
        if (wanted := math.ceil(desk.absolute(form.effective_at).timestamp() / STEP_S)) < step:
            raise InputError(f"an amendment cannot begin before the next quarter-hour, {desk.local(time_of(step))}")
        step = wanted
    if form.based_on is not None and form.based_on != _newest(desk):
        raise HTTPException(409, "The portfolio was amended since you opened it: open it again")
    if (form.definition is None) == (not form.settings):
        raise InputError("give either definition or settings")
    before = desk.run.portfolio_at(step)
    settings = [Change(path=tuple(setting.path), after=setting.value) for setting in form.settings]
    text = definition_of(with_changes(before, settings)) if settings else str(form.definition)
    after = portfolio_defined(text, before)
    if "administrator" not in who.roles(None) and (added := _reach(after) - _reach(before)):
        raise HTTPException(403, f"Only an administrator of all portfolios may set {min(added)[0]}")
    changes = differences(before, after)
    return changes, revise(desk.run, changes, step)


def _reach(spec: Portfolio) -> set[tuple[str, str]]:
    """Return what a portfolio uses of the shared watched folder and plant network, as (name, value) pairs."""
    files = {("a source's files", source.files) for source in spec.sources if isinstance(source, FolderSource)}
    return files | {(f"the scada map of {a.name}", a.scada.model_dump_json()) for a in spec.assets if a.scada}


def _newest(desk: PortfolioDesk) -> str:
    return next((amendment.action for amendment in reversed(desk.run.amendments)), "")


def _shown(desk: PortfolioDesk, amendment: Amended) -> Amendment:
    effective_at = time_of(amendment.revisions[0].first_step)
    return Amendment(
        made_at=amendment.known_at,
        by=amendment.by,
        comment=amendment.comment,
        effective_at=effective_at,
        pending=effective_at > desk.clock().now,
        changes=amendment.changes,
    )
