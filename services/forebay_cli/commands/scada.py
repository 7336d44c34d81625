"""`forebay scada`: read a map once, serve it from simulated plants, or make keys for OPC UA."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Event as Flag

from forebay.case import Case
from forebay.errors import InputError
from forebay.events import Nature, RunSettings
from forebay.formats.case import check_coverage, load_case, load_portfolio
from forebay.market.calendar import Calendar
from forebay.portfolio import Portfolio
from forebay.portfolio.scada import ControllerMap
from forebay_cli.arguments import moment
from forebay_plant.drivers import LinkError, connect, driver_part, mapped, serving
from forebay_plant.field.plausibility import Asset, PollScreen, possible_ranges
from forebay_plant.simulated_site import Site
from forebay_replay.recording import Recording


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION", dest="action")
    read = actions.add_parser("read", help="print every reading once; nothing is written")
    simulate = actions.add_parser("simulate", help="serve the maps on loopback, with simulated plants behind them")
    for action in (read, simulate):
        action.add_argument("case", type=Path, metavar="CASE", help="a case folder whose plants have scada maps")
    simulate.add_argument(
        "--start", type=moment, metavar="TIME", help="set the clock as for a training: 2024-06-10T10:30, local"
    )
    keys = actions.add_parser("keys", help="make a certificate and key for OPC UA, and print its fingerprint")
    keys.add_argument("folder", type=Path, metavar="DIR", help="keys that are already there are kept")


def run(args: Namespace) -> int:
    if args.action == "keys":
        print(f"certificate_sha256: {driver_part('opcua', 'identity').create_keys(args.folder)}")
        return 0
    return _read(args.case) if args.action == "read" else _simulate(args.case, args.start)


def _read(folder: Path) -> int:
    """Prints every reading once. Returns 1 if a controller is silent, or a value is impossible or flagged."""
    sound = [_show(asset, scada) for asset, scada in _maps(load_portfolio(folder / "portfolio.yaml"))]
    return 0 if all(sound) else 1


def _show(asset: Asset, scada: ControllerMap) -> bool:
    print(_heading(asset, scada), flush=True)
    try:
        with closing(connect(scada)) as link:
            values = link.read()
    except LinkError as error:
        print(f"forebay: {asset.name}: {error}", file=sys.stderr)
        return False
    qualities, ranges = PollScreen(asset, scada).judge(0, values), possible_ranges(asset, scada)
    for signal, sensor in sorted(scada.sensors.items(), key=lambda entry: (entry[1].table, entry[1].address)):
        place = sensor.node or f"{sensor.table:<7} {sensor.address:>5} {sensor.type:<7}"
        line = f"  {signal:<13} {place} {values[signal]:>13.7g}"
        if signal in link.flagged:
            line += f"  {link.flagged[signal]}, by its status code or its type"
        elif qualities.get(signal) == "impossible":
            line += f"  impossible; expected {ranges[signal][0]:g} to {ranges[signal][1]:g}"
        print(line)
    return "impossible" not in qualities.values() and not link.flagged


def _simulate(folder: Path, start: datetime | None) -> int:
    case = load_case(folder)
    maps, clock = _maps(case.portfolio), _clock(case.portfolio, start)
    with serving(case.portfolio, Site(case.portfolio, _looped(case), clock().timestamp()), clock):
        print(*(_heading(*entry) for entry in maps), "Serving simulated plants; Ctrl-C stops.", sep="\n", flush=True)
        with suppress(KeyboardInterrupt):
            Flag().wait()
    return 0


def _clock(portfolio: Portfolio, start: datetime | None) -> Callable[[], datetime]:
    shift = timedelta()
    if start is not None:
        shift = start.replace(tzinfo=start.tzinfo or Calendar(portfolio).zone) - datetime.now(UTC)
    return lambda: datetime.now(UTC) + shift


def _looped(case: Case) -> Callable[[int], Nature]:
    """Returns the inflows and output for any step, by repeating the case's period before and after itself."""
    period, calendar = case.portfolio.period, Calendar(case.portfolio)
    if period is None:
        raise InputError("portfolio.yaml needs a period, whose inflows and output the simulator plays")
    check_coverage(case, period.first_day, period.last_day)
    recording = Recording(case, "simulated", RunSettings(), period.first_day, period.last_day)
    steps = calendar.steps(period.first_day, period.last_day)

    def nature(step: int) -> Nature:
        return next(e for e in recording.round(steps[(step - steps.start) % len(steps)] + 1) if isinstance(e, Nature))

    return nature


def _maps(portfolio: Portfolio) -> list[tuple[Asset, ControllerMap]]:
    if not (maps := mapped(portfolio)):
        raise InputError("nothing in portfolio.yaml has a scada map; docs/guides/scada.md shows one")
    return maps


def _heading(asset: Asset, scada: ControllerMap) -> str:
    mode = "writing enabled" if scada.write else "advisory"
    address = scada.url if scada.protocol == "opcua" else f"{scada.host}:{scada.port}, unit {scada.unit}"
    return f"{asset.name} at {address} ({mode})"
