"""Wrote `version-1/stored.tar.xz`. Run it with the release's own checkout as the working folder and on the path.

All data is invented. Both runs are trainings, stopped at 11:05 on their second day after the same morning's work.
"""

import json
import os
import re
import shutil
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import psycopg

from forebay.case import Outage
from forebay.events import EVENT_TYPES, RunEnded, RunFailed, encode
from forebay.formats.case import save_case
from forebay_replay.synthetic import synthetic_case
from infra.stack import LocalStack
from tests.console import rooms
from tests.console.rooms import answer
from tests.stack.running import eventually
from tests.support import plant, portfolio

NOW = datetime.fromisoformat("2025-03-26T11:05+01:00")
VALLEY = "/api/v1/portfolios/valley"
PASSWORD = "an invented password"
TABLES = ("migrations", "events", "newest", "leases", "checkpoints")


def write_case(folder):
    invented, first_day = synthetic_case(5, date(2025, 3, 25), 4), date(2025, 3, 25)
    spec = portfolio(
        plant("upper", downstream="lower", delay_minutes=40, fcr_max_mw=2),
        plant("lower", flow_min_m3s=5),
        name="valley",
        synthetic=True,
        period={"from": first_day, "to": date(2025, 3, 28)},
        renewables=[{"name": "ridge", "capacity_mw": 10}],
        strategy={"horizon_hours": 12, "scenarios": 2},
    )
    price, river, wind = (invented.series[name] for name in ("price", "inflow.upper-gorge", "output.ridge-wind"))
    series = {
        "price": price,
        "fcr_price": invented.series["fcr_price"],
        "short_price": replace(price, values=(price.values + 30).round(2)),
        "long_price": replace(price, values=(price.values - 25).round(2)),
        "inflow.upper": replace(river, values=(river.values / 4).round(1)),
        "output.ridge": replace(wind, values=(10 * wind.values / wind.values.max()).round(1)),
    }
    trip = Outage("lower", NOW - timedelta(hours=20, minutes=5), NOW - timedelta(hours=17, minutes=5), 0.5)
    folder.mkdir()
    save_case(replace(invented, portfolio=spec, series=series, forecasts={}, outages=[trip]), folder)


def work(room):
    """Returns what the control room showed afterwards."""
    post, put, energy = room.operator.post, room.operator.put, f"{VALLEY}/auctions/2025-03-27/energy"

    def get(path):
        return answer(room.viewer.get(path))

    eventually(lambda: get(energy)["status"] == "draft" and get(f"{VALLEY}/statements?from=2025-03-25&to=2025-03-26"))
    curve = {"start": "2025-03-27T08:00", "points": [[-500, 3.3], [4000, 3.3]]}
    answer(post(f"{energy}/edits", json={"revision": 0, "curves": [curve]}), 201)
    answer(post(f"{energy}/approval", json={"revision": 1}), 201)
    answer(put(f"{VALLEY}/auctions/2025-03-25/energy/trades", json={"sold_mw": [12] * 24}))
    answer(put(f"{VALLEY}/auctions/2025-03-26/fcr/trades", json={"sold_mw": [2] * 6}))
    outage = {"plant": "upper", "unavailable_share": 0.9, "end": "2025-03-26T15:00", "comment": "Bearing"}
    answer(post(f"{VALLEY}/outages", json=outage), 201)
    answer(put(f"{VALLEY}/plants/lower/manual", json={"turbine_m3s": 42, "expires_at": "2025-03-26T14:00"}))
    eventually(lambda: get(f"{VALLEY}/state")["setpoint"]["plants"]["lower"]["manual"])
    eventually(lambda: get(f"{VALLEY}/statements?from=2025-03-25&to=2025-03-26")[0]["revision"])
    alarm = eventually(lambda: [alarm for alarm in get(f"{VALLEY}/alarms") if not alarm["cleared_at"]])[0]
    answer(post(f"{VALLEY}/alarms/acknowledgements", json={"alarm": alarm["id"]}), 201)
    paths = ("auctions/2025-03-27/energy", "statements?from=2025-03-25&to=2025-03-26", "outages", "alarms", "audit")
    return {path: get(f"{VALLEY}/{path}") for path in paths}


def freeze_state(out):
    with rooms.room(out / "state", out / "case", speed=0.01, start=NOW) as room:
        shown = work(room)
        room.accounts.add_user("night-shift", "operator", PASSWORD)
        shown["token"] = room.accounts.add_token("reports", "viewer")
        shown["routes"] = sorted(f"{m} {path}" for path, each in room.app.openapi()["paths"].items() for m in each)
        order = {"case": "valley", "first_day": "2025-03-25", "last_day": "2025-03-25", "controller": "schedule"}
        replay = answer(room.operator.post("/api/v1/replays", json=order), 202)["id"]
        eventually(lambda: answer(room.viewer.get(f"/api/v1/replays/{replay}"))["outcome"], 300)
        events = [room.read(kind)[-1] for kind in EVENT_TYPES.values() if kind not in (RunEnded, RunFailed)]
    stamp = {"run": "other", "portfolio": "valley", "time": NOW, "known_at": NOW}
    events += [RunEnded(**stamp), RunFailed(**stamp, service="control", reason="invented")]
    (out / "events.jsonl").write_text("".join(encode(event) + "\n" for event in events))
    job = out / "state" / "replays" / replay / "job.json"
    job.write_text(job.read_text().replace(f"{out}/", ""))
    (out / "state.json").write_text(json.dumps(shown))
    with closing(sqlite3.connect(out / "state" / "history.sqlite")) as database:
        database.execute("VACUUM")


def freeze_stack(out, scratch):
    stack = LocalStack(scratch / "stack")
    os.environ.update(stack.environment)
    try:
        stack.start_servers()
        stack.start_workers()
        with rooms.room(scratch / "console", out / "case", stack=True, speed=0.01, start=NOW) as room:
            (out / "stack.json").write_text(json.dumps(work(room)))
        stack.stop_services()
        shutil.copytree("services/forebay_history/postgres_migrations", out / "postgres")
        with psycopg.connect(stack.postgres.url) as connection:
            for table in TABLES:
                with connection.cursor().copy(f"COPY (SELECT * FROM {table}) TO STDOUT") as rows:
                    (out / "postgres" / f"{table}.copy").write_bytes(b"".join(rows))
    finally:
        stack.stop()


def without_libraries(page):
    """A report carries its charting library, which is not ours to keep."""
    return re.sub(r"(?s)<script.*?</script>", lambda script: script[0] if len(script[0]) < 1e6 else "", page)


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main(archive):
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o755)
        (out := Path(scratch, "stored")).mkdir()
        write_case(out / "case")
        freeze_state(out)
        replayed = rooms.forebay("replay", out / "case", "--to", "2025-03-25", "--out", out / "result")
        assert replayed.returncode == 0, replayed.stderr
        freeze_stack(out, Path(scratch))
        for report in out.rglob("report.html"):
            report.write_text(without_libraries(report.read_text()))
        with tarfile.open(archive, "w:xz") as packed:
            for path in sorted(out.iterdir()):
                packed.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1])
