"""`forebay scada`: read a register map once, or serve it from simulated plants."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from threading import Event as Flag

from forebay.case import Case
from forebay.errors import InputError
from forebay.events import Nature, RunSettings
from forebay.formats.case import check_coverage, load_case, load_portfolio
from forebay.market.calendar import Calendar
from forebay.portfolio import Portfolio
from forebay.portfolio.scada import Controller
from forebay_plant.modbus.link import Link, LinkError
from forebay_plant.modbus.screening import Asset, Screen, mapped, possible_ranges
from forebay_plant.modbus.server import serving
from forebay_plant.modbus.site import Site
from forebay_replay.recording import Recording


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    for name, summary, action in (
        ("read", "print every reading once; nothing is written", _read),
        ("simulate", "serve the maps on loopback, with simulated plants behind them", _simulate),
    ):
        command = actions.add_parser(name, help=summary, description=summary)
        command.add_argument("case", type=Path, metavar="CASE", help="a case folder whose plants have scada maps")
        command.set_defaults(action=action)


def run(args: Namespace) -> int:
    return int(args.action(args.case))


def _read(folder: Path) -> int:
    """Exits with 1 if a controller does not answer, or a value is impossible."""
    sound = [_show(asset, scada) for asset, scada in _maps(load_portfolio(folder / "portfolio.yaml"))]
    return 0 if all(sound) else 1


def _show(asset: Asset, scada: Controller) -> bool:
    print(_heading(asset, scada), flush=True)
    try:
        with closing(Link(scada)) as link:
            values = link.read()
    except LinkError as error:
        print(f"forebay: {asset.name}: {error}", file=sys.stderr)
        return False
    qualities, ranges = Screen(asset, scada).judge(0, values), possible_ranges(asset, scada)
    for signal, sensor in scada.sensors.items():
        line = f"  {signal:<13} {sensor.table:<7} {sensor.address:>5} {sensor.type:<7} {values[signal]:>13.7g}"
        if qualities.get(signal) == "impossible":
            line += f"  impossible; expected {ranges[signal][0]:g} to {ranges[signal][1]:g}"
        print(line)
    return "impossible" not in qualities.values()


def _simulate(folder: Path) -> int:
    case, clock = load_case(folder), partial(datetime.now, UTC)
    maps, now = _maps(case.portfolio), clock()
    with serving(case.portfolio, Site(case.portfolio, _looped(case, now), now.timestamp()), clock):
        print(*(_heading(*entry) for entry in maps), "Serving simulated plants; Ctrl-C stops.", sep="\n", flush=True)
        with suppress(KeyboardInterrupt):
            Flag().wait()
    return 0


def _looped(case: Case, now: datetime) -> Callable[[int], Nature]:
    """The case's period over and over, with today as its first day."""
    period, calendar = case.portfolio.period, Calendar(case.portfolio)
    if period is None:
        raise InputError("portfolio.yaml needs a period, whose inflows and output the simulator plays")
    check_coverage(case, period.first_day, period.last_day)
    recording = Recording(case, "simulated", RunSettings(), period.first_day, period.last_day)
    steps = calendar.steps(period.first_day, period.last_day)
    midnight = calendar.steps(now.astimezone(calendar.zone).date()).start

    def nature(step: int) -> Nature:
        return next(e for e in recording.round(steps[(step - midnight) % len(steps)] + 1) if isinstance(e, Nature))

    return nature


def _maps(portfolio: Portfolio) -> list[tuple[Asset, Controller]]:
    if not (maps := mapped(portfolio)):
        raise InputError("nothing in portfolio.yaml has a scada map; docs/scada.md shows one")
    return maps


def _heading(asset: Asset, scada: Controller) -> str:
    mode = "writing enabled" if scada.write else "advisory"
    return f"{asset.name} at {scada.host}:{scada.port}, unit {scada.unit} ({mode})"
