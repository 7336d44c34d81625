"""How a route states who may use it: `@router.post("/edits", **needs("trader"))`.

A read under `/portfolios/{portfolio}` needs a viewer of that portfolio unless it says more. Any other route under
/api/ that states nothing is refused to everyone.
"""

from typing import Any

from fastapi import HTTPException, Request

from forebay_api.access.gate import READS
from forebay_api.access.roles import Account, Role

_FILE = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}


def needs(*roles: Role, anywhere: bool = False, upload_mib: int | None = None) -> dict[str, Any]:
    """Return the decorator arguments that open a route to any one of these roles.

    The role must be held in the portfolio that the path names, or in all portfolios if the path names none. With
    `anywhere`, holding it in any one portfolio will do, and the route must itself leave out the others. With
    `upload_mib`, the body is a file of at most that size, to be read by `await request.body()`.
    """
    stated: dict[str, Any] = {"x-roles": list(roles), "x-anywhere": anywhere}
    if upload_mib:
        stated |= {"x-upload-mib": upload_mib, "requestBody": _FILE}
    return {"openapi_extra": stated}


async def enforce(request: Request) -> None:
    """Check the route's roles before it runs. A portfolio that the account may not see is reported as missing."""
    if not request.scope["path"].startswith("/api/"):
        return
    account: Account = request.state.account
    stated = request.scope["route"].openapi_extra or {}
    portfolio = request.path_params.get("portfolio")
    if portfolio is not None and not account.sees(portfolio):
        raise no_such_portfolio(portfolio)
    roles = stated.get("x-roles", ["viewer"] if portfolio is not None and request.method in READS else [])
    if not roles:
        raise HTTPException(403, "This route states no role, so nobody may use it")
    held = account.roles_anywhere() if stated.get("x-anywhere") else account.roles(portfolio)
    if held.isdisjoint(roles):
        where = "" if stated.get("x-anywhere") else " in all portfolios" if portfolio is None else f" in {portfolio}"
        raise HTTPException(403, f"This needs the role {' or '.join(roles)}{where}")
    if "x-upload-mib" in stated:
        request.state.body_limit = stated["x-upload-mib"] * 2**20


def no_such_portfolio(name: str) -> HTTPException:
    return HTTPException(404, f"There is no portfolio {name!r}")
