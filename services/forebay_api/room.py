"""All that the routes work with, and how a route asks for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from forebay_api.access.accounts import Account, Accounts
from forebay_api.access.rights import no_such_portfolio
from forebay_api.access.throttle import Throttle
from forebay_api.desk import PortfolioDesk
from forebay_api.ports import Backend
from forebay_api.replays.cases import Cases
from forebay_api.replays.queue import ReplayQueue

_FEW_PORTFOLIOS = 10
_SUMMARY_LIFE_S = 8


@dataclass(frozen=True)
class ControlRoom:
    backend: Backend
    accounts: Accounts
    throttle: Throttle
    desks: Mapping[str, PortfolioDesk]
    cases: Cases
    replays: ReplayQueue

    @property
    def summary_life_s(self) -> float:
        """Return how long a portfolio's summary is reused. In a large fleet, it is read once for all who watch."""
        return _SUMMARY_LIFE_S if len(self.desks) > _FEW_PORTFOLIOS else 0

    def desks_of(self, account: Account) -> dict[str, PortfolioDesk]:
        """Return the desks of the portfolios that this account may see."""
        return {name: desk for name in self.desks if account.sees(name) and (desk := self.desks.get(name))}


async def _room(request: Request) -> ControlRoom:
    room: ControlRoom = request.app.state.room
    return room


async def _who(request: Request) -> Account:
    account: Account = request.state.account
    return account


TheRoom = Annotated[ControlRoom, Depends(_room)]
Who = Annotated[Account, Depends(_who)]


async def _desk(portfolio: str, room: TheRoom) -> PortfolioDesk:
    if (desk := room.desks.get(portfolio)) is None:
        raise no_such_portfolio(portfolio)
    return desk


TheDesk = Annotated[PortfolioDesk, Depends(_desk)]
