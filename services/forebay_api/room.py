"""All that the routes work with, and how a route asks for it."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from forebay_api.access.accounts import Account, Accounts
from forebay_api.access.throttle import Throttle
from forebay_api.desk import Desk
from forebay_api.ports import Backend
from forebay_api.replays.cases import Cases
from forebay_api.replays.queue import ReplayQueue


@dataclass(frozen=True)
class Room:
    backend: Backend
    accounts: Accounts
    throttle: Throttle
    desks: dict[str, Desk]
    cases: Cases
    replays: ReplayQueue


async def _room(request: Request) -> Room:
    room: Room = request.app.state.room
    return room


async def _who(request: Request) -> Account:
    account: Account = request.state.account
    return account


TheRoom = Annotated[Room, Depends(_room)]
Who = Annotated[Account, Depends(_who)]


async def _desk(portfolio: str, room: TheRoom) -> Desk:
    if portfolio not in room.desks:
        raise HTTPException(404, f"There is no portfolio {portfolio!r}")
    return room.desks[portfolio]


TheDesk = Annotated[Desk, Depends(_desk)]
