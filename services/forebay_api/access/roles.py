"""What each role may do, and where an account holds it."""

from dataclasses import dataclass
from typing import Literal, get_args

Role = Literal["viewer", "trader", "dispatcher", "operator", "administrator"]
ROLES: tuple[Role, ...] = get_args(Role)

_INCLUDES: dict[Role, set[Role]] = {
    "viewer": {"viewer"},
    "trader": {"viewer", "trader"},
    "dispatcher": {"viewer", "dispatcher"},
    "operator": {"viewer", "trader", "dispatcher", "operator"},
    "administrator": set(ROLES),
}


@dataclass(frozen=True)
class Grant:
    role: Role
    portfolio: str | None = None
    """None for every portfolio, present and future."""

    def __str__(self) -> str:
        return f"{self.role} of {'all portfolios' if self.portfolio is None else self.portfolio}"


@dataclass(frozen=True)
class Account:
    name: str
    kind: Literal["user", "token"]
    role: Literal["viewer", "operator"]
    """`operator` if the account may change anything anywhere. Its rights are its grants."""
    grants: tuple[Grant, ...] = ()

    def roles(self, portfolio: str | None) -> set[Role]:
        """In this portfolio; for None, those that it holds in all portfolios at once."""
        held = [grant.role for grant in self.grants if grant.portfolio in (None, portfolio)]
        return {role for each in held for role in _INCLUDES[each]}

    def roles_anywhere(self) -> set[Role]:
        return {role for grant in self.grants for role in _INCLUDES[grant.role]}

    def sees(self, portfolio: str | None) -> bool:
        return "viewer" in self.roles(portfolio)
