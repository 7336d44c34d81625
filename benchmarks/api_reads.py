"""API reads by 20 viewers, with a day of history and then with a year of it. Synthetic data.

python -m benchmarks.api_reads [--days 365] [--seconds 20]

The year is one day of the demo's events, repeated, with 20 alarms and their acknowledgements added to each day.
"""

import argparse
import asyncio
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from forebay import events
from forebay.events import Alarm, AlarmAcknowledged, Event, OutageDeclared, RunStarted
from forebay.market.calendar import DAY, Calendar
from forebay.steps import time_of
from forebay_api.access.accounts import Accounts
from forebay_history.sqlite import SqliteHistory

VIEWERS = 20
REFRESH_S = 1.5
TODAY = date(2025, 6, 4)
RUN, PORTFOLIO = "training", "synthetic-valley"
_URL = f"/api/v1/portfolios/{PORTFOLIO}"
_YEAR = f"from={TODAY - 365 * DAY}&to={TODAY}"
EVERY_REFRESH = {"portfolios": "/api/v1/portfolios", "state": f"{_URL}/state"}
PAGES = {
    "day": f"{_URL}/days/{TODAY - DAY}",
    "plan": f"{_URL}/plan",
    "bid": f"{_URL}/auctions/{TODAY + DAY}/energy",
    "outages": f"{_URL}/outages",
    "alarms of a week": f"{_URL}/alarms",
    "statements of a year": f"{_URL}/statements?{_YEAR}",
    "audit of a month": f"{_URL}/audit",
}


def add_history(state: Path, days: int) -> int:
    with SqliteHistory(state / "history.sqlite") as history:
        [started] = history.runs()
        calendar, yesterday = Calendar(started.spec), TODAY - DAY
        start = time_of(calendar.steps(yesterday).start)
        kinds = [kind for kind in events.EVENT_TYPES.values() if not kind.transient and kind is not RunStarted]
        day = [e for kind in kinds for e in history.read(RUN, PORTFOLIO, kind, start, start + DAY, superseded=True)]
        day += _busy_shift(started, start)
        for back in range(1, days):
            shift = time_of(calendar.steps(yesterday - back * DAY).start) - start
            history.write(_moved(event, shift, back * DAY) for event in day)
    return len(day) * days


def _busy_shift(started: RunStarted, start: Any) -> Iterator[Event]:
    for k in range(20):
        time = start + timedelta(hours=k)
        stamp: dict[str, Any] = {"run": RUN, "portfolio": PORTFOLIO, "time": time, "known_at": time}
        alarm = Alarm(**stamp, service="control", code=f"invented-{k}", severity="warning", message="Invented")
        yield from (alarm, alarm.model_copy(update={"active": False, "revision": 1}))
        yield AlarmAcknowledged(**stamp, action="", by="benchmark", alarm=alarm.id)
    span = {"plant": started.spec.plants[0].name, "start": time, "end": time + timedelta(hours=1)}
    yield OutageDeclared(**stamp, **span, action="", by="benchmark", outage="", unavailable_share=1)


def _moved(event: Event, shift: timedelta, days_back: timedelta) -> Event:
    fields = vars(event)
    changes = {name: fields[name] + shift for name in ("time", "known_at", "start", "end") if name in fields}
    changes |= {name: fields[name] - days_back for name in ("day", "first_day", "last_day") if name in fields}
    changes |= {name: str(changes["time"].timestamp()) for name in ("action", "outage") if name in fields}
    return event.model_copy(update=changes)


async def watch(url: str, token: str, seconds: float) -> dict[str, list[float]]:
    """Each viewer does more than a console: at every refresh it turns to another page, and remembers nothing."""
    taken: dict[str, list[float]] = defaultdict(list)
    began, pages = time.monotonic(), list(PAGES.items())

    async def viewer(number: int, client: httpx.AsyncClient) -> None:
        for turn in range(int(seconds / REFRESH_S)):
            await asyncio.sleep(began + (turn + number / VIEWERS) * REFRESH_S - time.monotonic())
            for name, path in [*EVERY_REFRESH.items(), pages[(number + turn) % len(pages)]]:
                asked = time.perf_counter()
                (await client.get(path)).raise_for_status()
                taken[name].append(1000 * (time.perf_counter() - asked))

    headers = {"Authorization": f"Bearer {token}"}
    async with httpx.AsyncClient(base_url=url, headers=headers, timeout=60, trust_env=False) as client:
        while (await client.get("/api/v1/portfolios")).json()[0]["clock"]["phase"] != "running":
            await asyncio.sleep(0.5)
        began = time.monotonic()
        await asyncio.gather(*(viewer(number, client) for number in range(VIEWERS)))
    return {**taken, "all": [ms for each in taken.values() for ms in each]}


def measure(state: Path, token: str, seconds: float) -> dict[str, list[float]]:
    command = [sys.executable, "-m", "forebay_cli", "serve", "--port", "0", "--state", str(state)]
    with subprocess.Popen([*command, "--start", f"{TODAY}T23:01"], stdout=subprocess.PIPE, text=True) as server:
        try:
            return asyncio.run(watch(re.findall(r"http\S+", server.stdout.readline())[0], token, seconds))
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--seconds", type=float, default=20)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, closing(Accounts(state := Path(folder))) as accounts:
        token = accounts.add_token("benchmark", "viewer")
        short = measure(state, token, args.seconds)
        count = add_history(state, args.days)
        long = measure(state, token, args.seconds)
        print(f"{args.days} days: {count:,} events, {(state / 'history.sqlite').stat().st_size / 1e6:.0f} MB")
    print(f"{'read':<22}{'count':>6}{'p50 ms':>9}{'p95 ms':>9}{'p95 with a day':>16}{'ratio':>7}")
    for name, taken in long.items():
        (p50, p95), before = np.percentile(taken, [50, 95]), np.percentile(short[name], 95)
        print(f"{name:<22}{len(taken):>6}{p50:>9.1f}{p95:>9.1f}{before:>16.1f}{p95 / before:>7.1f}")


if __name__ == "__main__":
    main()
