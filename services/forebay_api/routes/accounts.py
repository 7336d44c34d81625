"""Users, tokens and their roles. Only an administrator of all portfolios manages them."""

from typing import Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from forebay_api.access.rights import needs
from forebay_api.access.roles import Account, Grant, Role
from forebay_api.room import ControlRoom, TheRoom, Who
from forebay_api.schemas import Form

router = APIRouter(prefix="/accounts", tags=["accounts"])

_ADMINISTRATOR = needs("administrator")


class GrantForm(Form):
    role: Role
    portfolio: str | None = Field(min_length=1, max_length=80, description="Null for all portfolios")


class GrantsForm(Form):
    grants: list[GrantForm] = Field(min_length=1, max_length=2000)

    def given(self) -> list[Grant]:
        return [Grant(grant.role, grant.portfolio) for grant in self.grants]


class AccountForm(GrantsForm):
    name: str = Field(max_length=40)
    kind: Literal["user", "token"] = "user"


class Secret(BaseModel):
    secret: str = Field(description="The password or token. It is shown only this once")


@router.get("", **_ADMINISTRATOR)
def accounts(room: TheRoom) -> list[Account]:
    return room.accounts.all()


@router.post("", status_code=201, **_ADMINISTRATOR)
def add_account(room: TheRoom, who: Who, form: AccountForm) -> Secret:
    if form.kind == "token":
        return Secret(secret=room.accounts.add_token(form.name, form.given(), by=who.name))
    return Secret(secret=room.accounts.add_user(form.name, form.given(), by=who.name))


@router.put("/{account}/grants", status_code=204, **_ADMINISTRATOR)
def set_grants(room: TheRoom, who: Who, account: str, form: GrantsForm) -> None:
    """Replace all of an account's roles. Sessions that are open get the new roles at once."""
    room.accounts.set_grants(_another(room, who, account), form.given(), by=who.name)


@router.post("/{account}/password", status_code=201, **_ADMINISTRATOR)
def reset_password(room: TheRoom, who: Who, account: str) -> Secret:
    """Give a user a new password, and end the user's sessions."""
    return Secret(secret=room.accounts.set_password(_another(room, who, account), by=who.name))


@router.delete("/{account}", status_code=204, **_ADMINISTRATOR)
def remove_account(room: TheRoom, who: Who, account: str) -> None:
    room.accounts.remove(_another(room, who, account), by=who.name)


def _another(room: ControlRoom, who: Account, name: str) -> str:
    """Nobody changes their own account here, so the last administrator cannot be locked out."""
    if (found := room.accounts.find(name)) is None:
        raise HTTPException(404, f"There is no account {name!r}")
    if found.name == who.name:
        raise HTTPException(409, "Your own account is changed by another administrator, or with `forebay users`")
    return found.name
