"""The process in which the control room checks an uploaded case, or replays one."""

import csv
import os
import sys
from collections import defaultdict
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from forebay.case import Case
from forebay.errors import InputError, RunError
from forebay.events import RunSettings
from forebay.formats.case import load_case
from forebay.market.calendar import DAY
from forebay_api.replays.job import LONGEST_DAYS, Order, Outcome, Progress, ReplayJob
from forebay_replay.synthetic_markets import demo_case

_SYNTHETIC_START, _SYNTHETIC_DAYS = date(2025, 6, 2), 7


def _replay(folder: Path) -> None:
    from forebay_study.replay import period, replay

    if (job := ReplayJob.load(folder)) is None:
        raise InputError("the replay was deleted")
    order, server = job.order, os.getppid()
    case = load_case(job.case_folder) if job.case_folder else _synthetic(order)
    days = period(case.portfolio, order.first_day, order.last_day)
    _check_length(*days)

    def progress(done: int, total: int) -> None:
        if os.getppid() != server:
            raise RunError("the server has stopped")
        if done % 8 == 0:
            Progress(share=done / total).save(folder)

    settings = RunSettings(controller=order.controller, prices=order.prices, fcr=order.fcr)
    summary = replay(case, folder / "result", settings, *days, progress)
    Outcome(
        portfolio=case.portfolio.name,
        synthetic=case.portfolio.synthetic,
        currency=case.portfolio.market.currency,
        first_day=days[0],
        last_day=days[1],
        figures={name: value for name, value in summary.items() if isinstance(value, float)},
        daily_profit=_daily_profit(folder / "result/market.csv", ZoneInfo(case.portfolio.timezone)),
    ).save(folder)


def _synthetic(order: Order) -> Case:
    span = (_SYNTHETIC_DAYS - 1) * DAY
    first_day = order.first_day or (order.last_day - span if order.last_day else _SYNTHETIC_START)
    last_day = order.last_day or first_day + span
    _check_length(first_day, last_day)
    return demo_case(1, first_day, (last_day - first_day).days + 1)


def _check_length(first_day: date, last_day: date) -> None:
    if (last_day - first_day).days >= LONGEST_DAYS:
        raise InputError(f"the console replays at most {LONGEST_DAYS} days; `forebay replay` takes longer periods")


def _daily_profit(market_csv: Path, zone: ZoneInfo) -> dict[date, float]:
    profit: dict[date, float] = defaultdict(float)
    with market_csv.open(newline="", encoding="utf-8") as rows:
        for row in csv.DictReader(rows):
            day = datetime.fromisoformat(row["time"]).astimezone(zone).date()
            profit[day] += sum(float(value) for column, value in row.items() if column.endswith("_revenue"))
    return profit


def _main(verb: str, folder: str) -> int:
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        if verb == "check":
            load_case(Path(folder))
        else:
            _replay(Path(folder))
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
