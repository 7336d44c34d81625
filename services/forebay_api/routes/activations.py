"""The system operator's activation orders: listing them, and entering, changing and withdrawing them by hand."""

import secrets
from datetime import datetime, timedelta
from typing import Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from forebay.delivery.activations import HALF_RAMP, Activations, HeardOrder
from forebay.errors import InputError
from forebay.events import ActivationAnswered, ActivationEntered, ActivationOrder
from forebay.market.calendar import DAY, Market
from forebay.market.products import PRODUCTS
from forebay.steps import STEP, step_of, time_of
from forebay_api.access.rights import needs
from forebay_api.audit_changes import changed
from forebay_api.deliverability import activations_since
from forebay_api.desk import PortfolioDesk
from forebay_api.room import TheDesk, Who
from forebay_api.schemas import ActionForm, Comment, Moment

router = APIRouter(prefix="/portfolios/{portfolio}", tags=["activations"])

_MINUTE = timedelta(minutes=1)
_LONGEST = timedelta(hours=4)
_FURTHEST_AHEAD = timedelta(hours=3)
_FURTHEST_MOVE = timedelta(hours=1)
"""An order's start moves no further than this in one change, so that settlement finds its earlier revision."""


class ActivationChange(ActionForm):
    mw: float = Field(gt=0)
    start: Moment | None = Field(None, description="By default in time for a whole ramp; in a change, as it was")
    end: Moment | None = Field(None, description="By default as the Nordic rules have it; in a change, as it was")


class ActivationForm(ActivationChange):
    market: str = Field(max_length=80, description="`mfrr_up` or `mfrr_down`")


class ShownActivation(BaseModel):
    """An order as it stands. One that is withdrawn has 0 MW."""

    id: str
    market: Market
    type: Literal["scheduled", "direct"]
    mw: float
    start: datetime
    end: datetime
    known_at: datetime
    has_document: bool
    by: str | None = Field(description="The dispatcher who entered or last changed it")
    gives_way: bool = Field(description="It is an entry, and does not count where a document covers the same minutes")
    available: bool | None = Field(description="The answer. Null until there is one")
    reason: str = Field(description="Why it is unavailable")
    answer_sent: bool = Field(description="The gateway has sent the answer to the operator")


@router.get("/activations")
def activations(desk: TheDesk) -> list[ShownActivation]:
    """List the activation orders that are coming, in force or from the last 24 hours, the latest first."""
    since = desk.clock().now - DAY
    known = activations_since(desk, since)
    entered_by = {event.action: event.by for event in desk.read(ActivationEntered, since - DAY)}
    answers = sorted(desk.read(ActivationAnswered, since - _LONGEST), key=lambda answer: answer.sent)
    answer_to = {(answer.order_id, answer.revision): answer for answer in answers}

    def shown(heard: HeardOrder) -> ShownActivation:
        answer = answer_to.get((heard.order.id, heard.order.revision))
        return ShownActivation(
            **heard.order.model_dump(include={"id", "market", "type", "mw", "start", "end"}),
            known_at=heard.known_at,
            has_document=known.has_document(heard.order),
            by=entered_by.get(heard.action),
            gives_way=bool(known.covering(heard)),
            available=answer.available if answer else None,
            reason=answer.reason if answer else "",
            answer_sent=bool(answer and answer.sent),
        )

    return [shown(heard) for heard in reversed(known.standing()) if heard.order.end > since]


@router.post("/activations", status_code=201, **needs("dispatcher"))
def enter_activation(desk: TheDesk, who: Who, form: ActivationForm) -> ActivationEntered:
    """Enter an order that came by telephone. The assets ramp from five minutes before its start, or at once.

    An order that starts on a quarter-hour lasts for it by default. Any other lasts through the following one.
    """
    with desk.acting() as now:
        if form.market not in (markets := [name for name in desk.run.markets if PRODUCTS[name].is_ordered]):
            raise InputError(
                f"this portfolio takes orders for {' and '.join(markets) or 'no product'}, not {form.market!r}"
            )
        start = (
            desk.absolute(form.start) if form.start else (now + HALF_RAMP + _MINUTE).replace(second=0, microsecond=0)
        )
        is_scheduled = start == time_of(step_of(start))
        usual_end = time_of(step_of(start)) + STEP * (1 if is_scheduled else 2)
        order = ActivationOrder(
            id=secrets.token_hex(6),
            market=form.market,
            direction="up" if PRODUCTS[form.market].call_sign > 0 else "down",
            mw=form.mw,
            start=start,
            end=desk.absolute(form.end, later=True) if form.end else usual_end,
            type="scheduled" if is_scheduled else "direct",
        )
        known = activations_since(desk, now - DAY)
        _check(desk, now, order)
        _refuse_overlap(desk, known, order)
        return _enter(desk, now, who.name, "Entered", None, order, form.comment)


@router.put("/activations/{order:path}", **needs("dispatcher"))
def change_activation(desk: TheDesk, who: Who, order: str, form: ActivationChange) -> ActivationEntered:
    """Change an order's power or times. The change of a document stands until the operator revises that."""
    with desk.acting() as now:
        known, before = _find(desk, now, order)
        start = desk.absolute(form.start) if form.start else before.start
        end = desk.absolute(form.end, later=True) if form.end else before.end
        if abs(start - before.start) > _FURTHEST_MOVE:
            raise InputError("an order's start moves by at most an hour; withdraw it, and enter another")
        if (form.mw, start, end) == (before.mw, before.start, before.end):
            raise HTTPException(409, "The order already stands so")
        _check(desk, now, after := _revised(known, before, mw=form.mw, start=start, end=end))
        if not known.has_document(before):
            _refuse_overlap(desk, known, after, documents=False)
        return _enter(desk, now, who.name, "Changed", before, after, form.comment)


@router.delete("/activations/{order:path}", **needs("dispatcher"))
def withdraw_activation(desk: TheDesk, who: Who, order: str, comment: Comment = "") -> ActivationEntered:
    """Withdraw an order as if it had never been given. To stop one early, change its end."""
    with desk.acting() as now:
        known, before = _find(desk, now, order)
        if not before.mw:
            raise HTTPException(409, "The order is already withdrawn")
        return _enter(desk, now, who.name, "Withdrew", before, _revised(known, before, mw=0.0), comment)


def _find(desk: PortfolioDesk, now: datetime, order: str) -> tuple[Activations, ActivationOrder]:
    known = activations_since(desk, now - DAY)
    if (found := next((heard.order for heard in known.standing() if heard.order.id == order), None)) is None:
        raise HTTPException(404, "There is no such activation order in the last 24 hours")
    return known, found


def _revised(known: Activations, order: ActivationOrder, **changes: object) -> ActivationOrder:
    """Return the changed order. A document keeps its revision, since only the operator counts those."""
    return order.model_copy(update=changes | {"revision": order.revision + (not known.has_document(order))})


def _check(desk: PortfolioDesk, now: datetime, order: ActivationOrder) -> None:
    if not _MINUTE <= order.end - order.start <= _LONGEST:
        raise InputError(f"the order must end from a minute to four hours after its start, {desk.local(order.start)}")
    if not now - DAY <= order.start <= now + _FURTHEST_AHEAD or not desk.run.controls(step_of(order.start)):
        raise InputError(f"the order must start in this run, from a day before to three hours after {desk.local(now)}")
    if order.mw > (capacity_mw := desk.portfolio.capacity_mw):
        raise InputError(f"{order.mw:g} MW is more than the portfolio's capacity of {capacity_mw:g} MW")


def _refuse_overlap(desk: PortfolioDesk, known: Activations, order: ActivationOrder, *, documents: bool = True) -> None:
    """Refuse what may be an order that is already known, as when two dispatchers enter one call."""
    for other in (heard.order for heard in known.standing(order.market) if heard.order.id != order.id):
        overlaps = other.mw and other.start < order.end and order.start < other.end
        if overlaps and (documents or not known.has_document(other)):
            span = f"from {desk.local(other.start)} to {desk.local(other.end)}"
            raise HTTPException(409, f"There is already an order for {other.mw:g} MW {span}. Change that one instead")


def _enter(
    desk: PortfolioDesk,
    now: datetime,
    by: str,
    verb: str,
    before: ActivationOrder | None,
    after: ActivationOrder,
    comment: str,
) -> ActivationEntered:
    def values(order: ActivationOrder | None) -> dict[str, object]:
        return {"MW": order.mw, "from": desk.local(order.start), "until": desk.local(order.end)} if order else {}

    what = f"{verb} the {PRODUCTS[after.market].title} activation from {desk.local(after.start)}"
    return desk.act(
        ActivationEntered, now, by, what, changed(values(before), values(after)), comment=comment, order=after
    )
