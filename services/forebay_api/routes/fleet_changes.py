"""Adding a portfolio to live operation, and retiring one. The others go on untouched."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from forebay.errors import InputError
from forebay_api.access.rights import needs
from forebay_api.audit_changes import changed
from forebay_api.ports import FleetPort
from forebay_api.room import ControlRoom, TheDesk, TheRoom, Who
from forebay_api.schemas import Form

router = APIRouter(tags=["portfolios"])


class Addition(Form):
    case: str = Field(max_length=80, description="One of `GET /cases`")


class Added(BaseModel):
    portfolio: str


@router.post("/portfolios", status_code=202, **needs("administrator"))
def add_portfolio(room: TheRoom, who: Who, addition: Addition) -> Added:
    """Put a case into live operation. From now on its `sources` and `scada` are contacted.

    The portfolio is listed once a clock has opened its run. One that was retired resumes with its books.
    """
    if (folder := room.cases.folder_of(addition.case)) is None:
        raise InputError("the synthetic case has no files: upload a case, and add that")
    name = _fleet(room).add(folder)
    values = changed({}, {"case": addition.case})
    room.accounts.journal.add(who.name, "portfolio_added", f"Added the portfolio {name}", values)
    return Added(portfolio=name)


@router.delete("/portfolios/{portfolio}", status_code=204, **needs("administrator"))
def retire_portfolio(room: TheRoom, who: Who, desk: TheDesk) -> None:
    """Retire a portfolio. It is no longer bid or controlled, whatever it has sold.

    Its plants return to local control, and its history stays. It stays retired through restarts, until it is added
    again.
    """
    name = desk.portfolio.name
    _fleet(room).retire(name)
    room.accounts.journal.add(who.name, "portfolio_retired", f"Retired the portfolio {name}")


def _fleet(room: ControlRoom) -> FleetPort:
    if room.backend.fleet is None:
        raise HTTPException(409, "This server's portfolios are fixed")
    return room.backend.fleet
