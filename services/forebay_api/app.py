"""Puts the control room together: the API, the pages and the gate before them."""

import logging
import pkgutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles

from forebay.errors import InputError, RunError
from forebay_api import login, routes
from forebay_api.access import rights
from forebay_api.access.accounts import Accounts
from forebay_api.access.gate import API, COOKIE, Gate
from forebay_api.access.throttle import Throttle
from forebay_api.desk import Desks
from forebay_api.ports import Backend
from forebay_api.replays.cases import Cases
from forebay_api.replays.queue import ReplayQueue
from forebay_api.room import ControlRoom
from forebay_api.schemas import Problem

logger = logging.getLogger(__name__)

_HERE = Path(__file__).parent
_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer"},
    "session": {"type": "apiKey", "in": "cookie", "name": COOKIE},
}


def create_app(backend: Backend, accounts: Accounts, folder: Path) -> FastAPI:
    """Build the control room's web application. Uploaded cases and replays are kept in `folder`."""
    cases = Cases(folder / "cases", backend.cases, backend.replay_command)
    queue = ReplayQueue(folder / "replays", backend.replay_command)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        queue.close()

    app = FastAPI(
        title="Forebay",
        version=version("forebay"),
        description="The control room's API. Times are ISO 8601 with an offset; a day is the portfolio's local day.",
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        dependencies=[Depends(rights.enforce)],
        responses={"4XX": {"model": Problem}, 503: {"model": Problem}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.room = ControlRoom(backend, accounts, Throttle(), Desks(backend), cases, queue)
    app.add_middleware(Gate, accounts=accounts)
    app.include_router(login.router)
    for module in pkgutil.iter_modules(routes.__path__, f"{routes.__name__}."):
        if router := getattr(import_module(module.name), "router", None):
            app.include_router(router, prefix=API)
    _add_pages(app)
    for kind in (RequestValidationError, InputError, RunError):
        app.add_exception_handler(kind, _refusal)
    description = app.openapi()
    description["components"]["securitySchemes"] = _SCHEMES
    description["security"] = [{name: []} for name in _SCHEMES]
    return app


def _add_pages(app: FastAPI) -> None:
    @app.get("/healthz", tags=["session"], openapi_extra={"security": []})
    async def healthz() -> dict[str, str]:
        """Say only that the server answers."""
        return {"status": "ok"}

    @app.get("/", include_in_schema=False)
    async def console(request: Request) -> Response:
        return FileResponse(_HERE / "pages/console.html") if request.state.account else RedirectResponse("/login", 303)

    @app.get("/login", include_in_schema=False)
    async def login_page() -> Response:
        return FileResponse(_HERE / "pages/login.html")

    app.mount("/static", StaticFiles(directory=_HERE / "static"))


async def _refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, RunError):
        logger.warning("%s", error)
        return JSONResponse({"detail": str(error)}, 503)
    detail = "; ".join(map(_fault, error.errors()[:5])) if isinstance(error, RequestValidationError) else str(error)
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, 422)


def _fault(fault: dict[str, Any]) -> str:
    """Describe what is wrong with a request without repeating its input, which may be a password."""
    return f"{'.'.join(map(str, fault['loc'][1:] or fault['loc']))}: {fault['msg']}"
