"""Uploading cases, replaying them and comparing the results."""

import csv
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from forebay.errors import InputError
from forebay_api.access.gate import MAX_UPLOAD_BYTES
from forebay_api.access.rights import needs
from forebay_api.access.roles import Account, Role
from forebay_api.audit_changes import changed, file_values
from forebay_api.downloads import csv_download, download, offers
from forebay_api.replays.job import Order
from forebay_api.replays.queue import Replay
from forebay_api.room import ControlRoom, TheRoom, Who

router = APIRouter(tags=["replays"])

CaseName = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")]
ResultFile = Literal[
    "report.html", "summary.json", "plants.csv", "market.csv", "bids.csv", "trades.csv", "batteries.csv"
]

_ACTORS: tuple[Role, ...] = ("trader", "dispatcher")
_ACTOR, _READER = needs(*_ACTORS, anywhere=True), needs("viewer", anywhere=True)
_REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data: blob:; frame-ancestors 'none'"
)
"""A report carries its own scripts, so it gets an origin of its own, with no cookie and no network."""


class CaseEntry(BaseModel):
    name: str
    uploaded: bool


class Comparison(BaseModel):
    a: Replay
    b: Replay
    differences: dict[str, float] = Field(description="Each figure of b, less that of a")
    like_for_like: bool = Field(description="Both have the same portfolio and days")


@router.get("/cases", **_READER)
def cases(room: TheRoom, who: Who) -> list[CaseEntry]:
    names = [name for name in (*room.cases.given, *room.cases.uploaded()) if _sees_case(room, who, name)]
    return [CaseEntry(name=name, uploaded=name not in room.cases.given) for name in names]


@router.put("/cases/{case}", status_code=201, **needs(*_ACTORS, anywhere=True, upload_mib=MAX_UPLOAD_BYTES // 2**20))
async def upload_case(room: TheRoom, who: Who, case: CaseName, request: Request) -> CaseEntry:
    """Upload a zip archive of a case folder as the body. The case's `sources` and `scada` are never contacted."""
    archive = await request.body()
    await run_in_threadpool(room.cases.add, case, archive, who.name)
    values = changed({}, file_values(archive))
    await run_in_threadpool(room.accounts.journal.add, who.name, "case_uploaded", f"Uploaded the case {case}", values)
    return CaseEntry(name=case, uploaded=True)


@router.delete("/cases/{case}", status_code=204, **_ACTOR)
def delete_case(room: TheRoom, who: Who, case: CaseName) -> None:
    _check_case(room, who, case)
    _check_acts(who, _portfolio_of(room, case), room.cases.uploader(case))
    if room.replays.needs(case):
        raise HTTPException(409, "A replay of this case has not finished")
    room.cases.remove(case)
    room.accounts.journal.add(who.name, "case_deleted", f"Deleted the case {case}")


@router.get("/replays", **_READER)
def replays(room: TheRoom, who: Who) -> list[Replay]:
    return [replay for replay in room.replays.all() if _sees(who, replay.portfolio, replay.by)]


@router.post("/replays", status_code=202, **_ACTOR)
def start_replay(room: TheRoom, who: Who, order: Order) -> Replay:
    if order.first_day and order.last_day and order.last_day < order.first_day:
        raise InputError(f"the period ends on {order.last_day}, before it starts on {order.first_day}")
    _check_case(room, who, order.case)
    _check_acts(who, portfolio := _portfolio_of(room, order.case), who.name)
    started = room.replays.add(order, room.cases.folder_of(order.case), who.name, portfolio)
    room.accounts.journal.add(who.name, "replay_started", f"Started the replay {started.id}", changed({}, vars(order)))
    return started


@router.get("/replays/{replay}", **_READER)
def replay(room: TheRoom, who: Who, replay: str) -> Replay:
    return _visible(room, who, replay)


@router.delete("/replays/{replay}", status_code=204, **_ACTOR)
def delete_replay(room: TheRoom, who: Who, replay: str) -> None:
    """Delete a replay, stopping it first if it is running."""
    found = _visible(room, who, replay)
    _check_acts(who, found.portfolio, found.by)
    room.replays.remove(replay)
    values = changed(vars(found.order), {})
    room.accounts.journal.add(who.name, "replay_deleted", f"Deleted the replay {replay}", values)


@router.get("/replays/{replay}/files/{file}", **offers("text/html", "application/json", "text/csv"), **_READER)
def replay_file(room: TheRoom, who: Who, replay: str, file: ResultFile) -> Response:
    path = room.replays.result(_visible(room, who, replay).id) / file
    if not path.exists():
        raise HTTPException(404, f"This replay has no {file}")
    if file == "report.html":
        return FileResponse(path, headers={"Content-Security-Policy": _REPORT_POLICY})
    if file == "summary.json":
        return download(file, "application/json", path.read_bytes())
    with path.open(newline="", encoding="utf-8") as rows:
        return csv_download(file, csv.reader(rows))


@router.get("/replays/{replay}/comparison/{other}", **_READER)
def compare_replays(room: TheRoom, who: Who, replay: str, other: str) -> Comparison:
    a, b = _visible(room, who, replay), _visible(room, who, other)
    if (first := a.outcome) is None or (second := b.outcome) is None:
        raise HTTPException(409, "Both replays must be done")
    if first.currency != second.currency:
        raise HTTPException(409, f"One is in {first.currency} and the other in {second.currency}")
    differences = {name: second.figures[name] - x for name, x in first.figures.items() if name in second.figures}
    alike = all(getattr(first, name) == getattr(second, name) for name in ("portfolio", "first_day", "last_day"))
    return Comparison(a=a, b=b, differences=differences, like_for_like=alike)


def _portfolio_of(room: ControlRoom, case: str) -> str | None:
    """Return the portfolio that a case belongs to. A case folder given to the server is named as its portfolio."""
    return case if room.cases.given.get(case) else None


def _sees(who: Account, portfolio: str | None, owner: str | None) -> bool:
    """Say whether an account may see a case or replay. One of no portfolio is for its owner and those who see all."""
    return who.sees(portfolio) or (portfolio is None and owner == who.name)


def _sees_case(room: ControlRoom, who: Account, case: str) -> bool:
    synthetic = case in room.cases.given and room.cases.given[case] is None
    return synthetic or _sees(who, _portfolio_of(room, case), room.cases.uploader(case))


def _check_case(room: ControlRoom, who: Account, case: str) -> None:
    if not _sees_case(room, who, case):
        raise HTTPException(404, f"There is no case {case!r}")


def _check_acts(who: Account, portfolio: str | None, owner: str | None) -> None:
    if who.roles(portfolio).isdisjoint(_ACTORS) and not (portfolio is None and owner == who.name):
        raise HTTPException(403, f"This needs the role trader or dispatcher in {portfolio or 'all portfolios'}")


def _visible(room: ControlRoom, who: Account, name: str) -> Replay:
    found = room.replays.get(name)
    if not _sees(who, found.portfolio, found.by):
        raise HTTPException(404, "There is no such replay")
    return found
