"""Wrote `version-2/stored.tar.xz`. Run it with the release's own checkout as the working folder and on the path.

All data is invented. The valley is a training, in one process and on the stack, stopped at 11:05 on its second day
after the same morning's work. Each earlier archive was written by this file as it stood in the archive's commit.
"""

import hashlib
import json
import os
import re
import shutil
import sqlite3
import sys
import tarfile
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import psycopg

from forebay.case import Outage
from forebay.events import EVENT_TYPES, Bid, EventsRetried, Notified, RunEnded, RunFailed, Samples, Setpoint, encode
from forebay.formats.case import save_case
from forebay.runtime.checkpoints import Checkpoints, Lease, as_json, connect_redis
from forebay_api.access.roles import Grant
from forebay_history.postgres_checkpoints import PostgresCheckpoints
from forebay_history.postgres_database import Database
from forebay_history.sqlite import SqliteHistory
from forebay_replay.synthetic import synthetic_case
from forebay_replay.synthetic_markets import intraday_series, reserve_series
from forebay_wiring.services import HANDLERS
from infra.stack import LocalStack
from tests.console import rooms
from tests.console.rooms import answer
from tests.released.stored import PASSWORD, VALLEY
from tests.stack.running import eventually
from tests.support import plant, portfolio

NOW = datetime.fromisoformat("2025-03-26T11:05+01:00")
STATEMENTS = "statements?from=2025-03-25&to=2025-03-26"
SHOWN = (STATEMENTS, "outages", "limits", "amendments", "trades?from=2025-03-25&to=2025-03-28", "alarms", "audit")
SHOWN += ("auctions/2025-03-27/energy", "auctions/2025-03-26/ida3", "auctions/2025-03-27/afrr_up")
SHOWN += ("auctions/2025-03-27/mfrr_down",)


def since(series, start):
    """A short past keeps the checkpoints, and so the archive, small."""
    kept = series.start_s >= start.timestamp()
    return replace(series, start_s=series.start_s[kept], end_s=series.end_s[kept], values=series.values[kept])


def write_case(folder):
    invented, first_day = synthetic_case(5, date(2025, 3, 25), 4), date(2025, 3, 25)
    battery = {"name": "yard", "power_mw": 4, "energy_mwh": 8, "start_mwh": 4, "efficiency": 0.88, "wear_per_mwh": 5}
    spec = portfolio(
        plant("upper", downstream="lower", delay_minutes=40, fcr_max_mw=2),
        plant("lower", flow_min_m3s=5),
        name="valley",
        synthetic=True,
        period={"from": first_day, "to": date(2025, 3, 28)},
        renewables=[{"name": "ridge", "capacity_mw": 10}],
        batteries=[battery | {"afrr_max_mw": 2, "mfrr_max_mw": 2}],
        market={"intraday": {"max_mw": 3}, "reserves": {"afrr": {}, "mfrr": {}}},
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
    series |= intraday_series(5, spec, price) | reserve_series(5, price)
    series = {name: since(each, NOW - timedelta(days=9)) for name, each in series.items()}
    trip = Outage("lower", NOW - timedelta(hours=20, minutes=5), NOW - timedelta(hours=17, minutes=5), 0.5)
    folder.mkdir()
    save_case(replace(invented, portfolio=spec, series=series, forecasts={}, outages=[trip]), folder)


def small_case(name):
    """Returns the zip archive of a case with one plant."""
    invented = synthetic_case(6, date(2025, 3, 25), 2)
    period, strategy = {"from": date(2025, 3, 25), "to": date(2025, 3, 26)}, {"horizon_hours": 12, "scenarios": 1}
    spec = portfolio(plant("mill"), name=name, synthetic=True, period=period, strategy=strategy)
    price, river = (since(invented.series[key], NOW - timedelta(days=4)) for key in ("price", "inflow.upper-gorge"))
    series = {"price": price, "inflow.mill": replace(river, values=(river.values / 4).round(1))}
    with tempfile.TemporaryDirectory() as folder:
        save_case(replace(invented, portfolio=spec, series=series, forecasts={}, outages=[]), Path(folder))
        return rooms.zipped(Path(folder))


def change_the_fleet(room):
    """Adds the brook and the weir through the API, and retires the weir."""
    for name in ("brook", "weir"):
        answer(room.administrator.put(f"/api/v1/cases/{name}", content=small_case(name)), 201)
        answer(room.administrator.post("/api/v1/portfolios", json={"case": name}), 202)
    eventually(lambda: len(answer(room.viewer.get("/api/v1/portfolios"))) == 3)
    rooms.until_running(room.viewer)
    assert room.administrator.delete("/api/v1/portfolios/weir").status_code == 204


def steady(probe):
    """Returns what the probe gives once it has stopped changing, for the workers answer an action in their own time."""
    before, now = None, probe()
    while before != now:
        time.sleep(10)
        before, now = now, probe()
    return now


def rehearse(state, case, **where):
    """Runs the valley up to the morning's work. The restart after it lets the checkpoints be written whole again."""
    with rooms.room(state, case, speed=0.01, start=NOW, **where) as room:
        eventually(lambda: answer(room.viewer.get(f"{VALLEY}/auctions/2025-03-27/energy"))["status"] == "draft", 600)
        eventually(lambda: answer(room.viewer.get(f"{VALLEY}/{STATEMENTS}")), 600)
        steady(lambda: room.read(Setpoint))


def write_checkpoints_whole(stack):
    """A worker does so every other day. The patches of a whole rehearsal would double the archive."""
    with closing(Database(stack.postgres.url)) as database, connect_redis(stack.redis.url) as cache:
        checkpoints = Checkpoints(cache, PostgresCheckpoints(database))
        for row in database.transact(lambda db: db.execute("SELECT service, partition, log_id FROM leases").fetchall()):
            found = checkpoints.claim(lease := Lease(*row), stack.settings.partitions)
            assert checkpoints.save_durably(lease, as_json(found))


def work(room):
    """Returns what the control room showed afterwards."""
    post, put, energy = room.operator.post, room.operator.put, f"{VALLEY}/auctions/2025-03-27/energy"

    def get(path):
        return answer(room.administrator.get(path))

    answer(put(f"{VALLEY}/auctions/2025-03-25/energy/trades", json={"sold_mw": [12] * 24}))
    answer(put(f"{VALLEY}/auctions/2025-03-26/fcr/trades", json={"sold_mw": [2] * 6}))
    outage = {"plant": "upper", "unavailable_share": 0.9, "end": "2025-03-26T15:00", "comment": "Bearing"}
    answer(post(f"{VALLEY}/outages", json=outage), 201)
    answer(put(f"{VALLEY}/plants/lower/manual", json={"turbine_m3s": 42, "expires_at": "2025-03-26T14:00"}))
    hour = {"start": "2025-03-26T13:00", "end": "2025-03-26T14:00"}
    answer(post(f"{VALLEY}/limits", json={"plant": "lower", "limit": "spill_min_m3s", "value": 7, **hour}), 201)
    answer(post(f"{VALLEY}/trades", json={"name": "T-1", "mw": 1.5, "price": 80, "counterparty": "Mill", **hour}), 201)
    derating = {"settings": [{"path": ["plants", "lower", "power_max_mw"], "value": 9}], "comment": "Worn runner"}
    answer(room.administrator.post(f"{VALLEY}/amendments", json=derating | {"effective_at": hour["start"]}), 201)
    meters = "time,export (kWh)\n" + "".join(f"2025-03-25 06:{minute:02},2750\n" for minute in range(0, 60, 15))
    answer(post(f"{VALLEY}/meter-files", content=meters))
    eventually(lambda: get(f"{VALLEY}/state")["setpoint"]["plants"]["lower"]["manual"])

    drafted = steady(lambda: room.read(Bid, superseded=True))
    revision = max(bid.revision for bid in drafted if (bid.market, bid.day) == ("energy", date(2025, 3, 27)))
    answer(post(f"{energy}/redraft", json={"revision": revision}), 201)
    eventually(lambda: len(room.read(Bid, superseded=True)) > len(drafted))
    curve = {"start": "2025-03-27T08:00", "points": [[-500, 3.3], [4000, 3.3]]}
    answer(post(f"{energy}/edits", json={"revision": revision + 1, "curves": [curve]}), 201)
    answer(post(f"{energy}/approval", json={"revision": revision + 2, "accept_shortfalls": True}), 201)

    first, *_, last = eventually(lambda: get(f"{VALLEY}/alarms?state=active"))
    answer(post(f"{VALLEY}/alarms/acknowledgements", json={"alarm": first["id"]}), 201)
    answer(post(f"{VALLEY}/alarms/shelvings", json={"alarm": last["id"], "minutes": 120, "comment": "Known"}), 201)
    change_the_fleet(room)
    return steady(lambda: {path: get(f"{VALLEY}/{path}") for path in SHOWN})


def invented_events():
    """Returns those kinds that a training without faults, addresses or a plant link never sends."""
    stamp = {"run": "other", "portfolio": "valley", "time": NOW, "known_at": NOW}
    return [
        RunEnded(**stamp),
        RunFailed(**stamp, service="control", reason="invented"),
        EventsRetried(**stamp, action="1", by="night-shift", service="control", discard=True),
        Notified(**stamp, alarm="invented", stage="escalated", address="0123456789abcdef"),
        Samples(**stamp, seconds=[0, 2.5], values={"upper": {"level_m": [101.2, None]}}),
    ]


def freeze_state(out):
    rehearse(out / "state", out / "case")
    with rooms.room(out / "state", out / "case", speed=0.01, start=NOW) as room:
        shown = work(room)
        room.accounts.add_user("night-shift", "operator", PASSWORD)
        room.accounts.add_user("brook-trader", [Grant("trader", "brook")], PASSWORD)
        shown["token"] = room.accounts.add_token("reports", "viewer")
        shown["routes"] = sorted(f"{m} {path}" for path, each in room.app.openapi()["paths"].items() for m in each)
        order = {"case": "valley", "first_day": "2025-03-25", "last_day": "2025-03-25", "controller": "schedule"}
        replay = answer(room.operator.post("/api/v1/replays", json=order), 202)["id"]
        eventually(lambda: answer(room.viewer.get(f"/api/v1/replays/{replay}"))["outcome"], 300)
        (out / "journal.json").write_text(json.dumps(answer(room.administrator.get("/api/v1/audit"))))
        events = invented_events()
        events += [room.read(kind)[-1] for kind in EVENT_TYPES.values() if kind not in map(type, invented_events())]
    (out / "events.jsonl").write_text("".join(encode(event) + "\n" for event in events))
    with SqliteHistory(out / "state" / "history.sqlite") as history:
        texts = {name: history.state(f"training/valley/{name}") for name in HANDLERS}
    digests = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}
    (out / "checkpoints.json").write_text(json.dumps(digests))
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
        rehearse(scratch / "console", out / "case", stack=True)
        stack.stop_services()
        write_checkpoints_whole(stack)
        stack.start_workers()
        with rooms.room(scratch / "console", out / "case", stack=True, speed=0.01, start=NOW) as room:
            (out / "stack.json").write_text(json.dumps(work(room)))
        stack.stop_services()
        shutil.copytree("services/forebay_history/postgres_migrations", out / "postgres")
        with psycopg.connect(stack.postgres.url) as connection:
            tables = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall()
            for (table,) in tables:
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
        with tarfile.open(archive, "w:xz", preset=9) as packed:
            for path in sorted(out.iterdir()):
                packed.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1])
