"""Uploading cases, replaying them and comparing the results."""

import csv
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from forebay.errors import InputError
from forebay_api.downloads import csv_download, download, offers
from forebay_api.replays.job import Order
from forebay_api.replays.queue import Replay
from forebay_api.room import TheRoom, Who

router = APIRouter(tags=["replays"])

CaseName = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")]
ResultFile = Literal["report.html", "summary.json", "plants.csv", "market.csv", "bids.csv"]

_ZIP = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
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


@router.get("/cases")
def cases(room: TheRoom) -> list[CaseEntry]:
    names = [*room.cases.given, *room.cases.uploaded()]
    return [CaseEntry(name=name, uploaded=name not in room.cases.given) for name in names]


@router.put("/cases/{case}", status_code=201, openapi_extra={"requestBody": _ZIP})
async def upload_case(room: TheRoom, case: CaseName, request: Request) -> CaseEntry:
    """The body is a zip archive of a case folder. Its `sources` and `scada` are never contacted."""
    await run_in_threadpool(room.cases.add, case, await request.body())
    return CaseEntry(name=case, uploaded=True)


@router.delete("/cases/{case}", status_code=204)
def delete_case(room: TheRoom, case: CaseName) -> None:
    if room.replays.needs(case):
        raise HTTPException(409, "A replay of this case has not finished")
    room.cases.remove(case)


@router.get("/replays")
def replays(room: TheRoom) -> list[Replay]:
    return room.replays.all()


@router.post("/replays", status_code=202)
def start_replay(room: TheRoom, who: Who, order: Order) -> Replay:
    if order.first_day and order.last_day and order.last_day < order.first_day:
        raise InputError(f"the period ends on {order.last_day}, before it starts on {order.first_day}")
    return room.replays.add(order, room.cases.folder_of(order.case), who.name)


@router.get("/replays/{replay}")
def replay(room: TheRoom, replay: str) -> Replay:
    return room.replays.get(replay)


@router.delete("/replays/{replay}", status_code=204)
def delete_replay(room: TheRoom, replay: str) -> None:
    """Stops it if it is running."""
    room.replays.remove(replay)


@router.get("/replays/{replay}/files/{file}", **offers("text/html", "application/json", "text/csv"))
def replay_file(room: TheRoom, replay: str, file: ResultFile) -> Response:
    path = room.replays.result(replay) / file
    if file == "report.html":
        return FileResponse(path, headers={"Content-Security-Policy": _REPORT_POLICY})
    if file == "summary.json":
        return download(file, "application/json", path.read_bytes())
    with path.open(newline="", encoding="utf-8") as rows:
        return csv_download(file, csv.reader(rows))


@router.get("/replays/{replay}/comparison/{other}")
def compare_replays(room: TheRoom, replay: str, other: str) -> Comparison:
    a, b = room.replays.get(replay), room.replays.get(other)
    if (first := a.outcome) is None or (second := b.outcome) is None:
        raise HTTPException(409, "Both replays must be done")
    if first.currency != second.currency:
        raise HTTPException(409, f"One is in {first.currency} and the other in {second.currency}")
    differences = {name: second.figures[name] - x for name, x in first.figures.items() if name in second.figures}
    alike = all(getattr(first, name) == getattr(second, name) for name in ("portfolio", "first_day", "last_day"))
    return Comparison(a=a, b=b, differences=differences, like_for_like=alike)
