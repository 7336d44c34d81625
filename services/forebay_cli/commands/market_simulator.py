"""`forebay market-simulator`: play the exchange and the system operator for a training."""

import logging
import os
import re
import shlex
import signal
import sys
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx

from forebay.errors import InputError
from forebay.formats.case import load_case
from forebay_cli.arguments import moment
from forebay_market_simulator.faults import Fault
from forebay_market_simulator.simulator import MarketSimulator
from forebay_market_simulator.training_clock import TrainingClock

_TURN_S = 0.1
_FAULT = re.compile(r"(?P<action>\w+):(?P<target>\w+)(?::(?P<count>\d{1,6}))?(?:@(?P<after>.+))?")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the training's case, with market.links")
    parser.add_argument("folder", type=Path, metavar="DIR", help="for the ECP folders, and the file `environment`")
    parser.add_argument(
        "--follow",
        default="http://127.0.0.1:8000",
        metavar="URL",
        help="the training's control room, read with FOREBAY_TOKEN; by default %(default)s",
    )
    parser.add_argument("--port", type=int, default=0, help="of the exchange, on loopback; by default a free one")
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="ACTION:TARGET[:COUNT][@TIME]",
        help="such as lose:order:2@2024-06-10T11:00, in local time; may be repeated",
    )


def run(args: Namespace) -> None:
    case = load_case(args.case)
    zone = ZoneInfo(case.portfolio.timezone)
    faults = [_fault(text, zone) for text in args.fault]
    if not (token := os.environ.get("FOREBAY_TOKEN")):
        raise InputError("set FOREBAY_TOKEN to a viewer's token, from `forebay users token`, to read the clock with")
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    logging.getLogger("forebay_market_simulator").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with httpx.Client(base_url=args.follow, headers={"Authorization": f"Bearer {token}"}, trust_env=False) as room:
        simulator = MarketSimulator(case, args.folder, TrainingClock(room, case.portfolio.name), faults)
        with simulator.open(args.port) as environment, suppress(KeyboardInterrupt, SystemExit):
            _write(args.folder / "environment", environment)
            print(f"Start the training with the variables in {args.folder / 'environment'}. Ctrl-C stops.", flush=True)
            while True:
                simulator.advance()
                time.sleep(_TURN_S)
    print("day,line,amount")
    for day, lines in simulator.books.by_day(zone).items():
        print(*(f"{day},{line},{amount}" for line, amount in lines.items()), sep="\n")


def _fault(text: str, zone: ZoneInfo) -> Fault:
    if not (found := _FAULT.fullmatch(text)):
        raise InputError(f"--fault {text!r} is not ACTION:TARGET[:COUNT][@TIME], such as lose:order")
    try:
        after = moment(found["after"]) if found["after"] else None
    except ArgumentTypeError as error:
        raise InputError(f"--fault: {error}") from None
    after = after and after.replace(tzinfo=after.tzinfo or zone)
    return Fault(found["action"], found["target"], int(found["count"] or 1), after)


def _write(path: Path, environment: dict[str, str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o600)
    path.write_text("".join(f"export {name}={shlex.quote(value)}\n" for name, value in environment.items()), "utf-8")
