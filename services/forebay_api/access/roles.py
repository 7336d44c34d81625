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
    """None means that the role is held in every portfolio, present and future."""

    def __str__(self) -> str:
        return f"{self.role} of {'all portfolios' if self.portfolio is None else self.portfolio}"


@dataclass(frozen=True)
class Account:
    name: str
    kind: Literal["user", "token"]
    role: Literal["viewer", "operator"]
    """This is `operator` if the account may change anything anywhere. Its actual rights are in `grants`."""
    grants: tuple[Grant, ...] = ()

    def roles(self, portfolio: str | None) -> set[Role]:
        """Return the roles held in this portfolio. For None, return those that are held in all portfolios at once."""
        held = [grant.role for grant in self.grants if grant.portfolio in (None, portfolio)]
        return {role for each in held for role in _INCLUDES[each]}

    def roles_anywhere(self) -> set[Role]:
        return {role for grant in self.grants for role in _INCLUDES[grant.role]}

    def sees(self, portfolio: str | None) -> bool:
        return "viewer" in self.roles(portfolio)
