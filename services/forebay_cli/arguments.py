"""The options that the commands of live operation share."""

import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from forebay.errors import InputError

if TYPE_CHECKING:
    from forebay_live.runs.programme import Options

_FASTEST = 10_000


def add_state(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--state",
        type=Path,
        default=Path(os.environ.get("FOREBAY_STATE") or ".forebay"),
        metavar="DIR",
        help="the server's folder of accounts, history and replays; by default FOREBAY_STATE, or .forebay",
    )


def add_operation(parser: ArgumentParser) -> None:
    """Adds the options that say which cases to operate, and how."""
    parser.add_argument("cases", nargs="*", type=Path, metavar="CASE", help="without one, a synthetic demo")
    parser.add_argument("--speed", type=float, help="train on recorded data, this many times faster than life")
    parser.add_argument("--start", type=moment, metavar="TIME", help="train from this local time: 2024-06-10T10:30")
    parser.add_argument(
        "--plant",
        choices=["simulator", "modbus"],
        help="modbus means real controllers, OPC UA too; it is the default with scada maps, except in a training",
    )
    parser.add_argument(
        "--market-simulator", action="store_true", help="train with the market links, at FOREBAY_TRAINING_ addresses"
    )
    parser.add_argument("--run", metavar="NAME", help="begin or resume another run, with its own books")


def options_of(args: Namespace) -> "Options":
    from forebay_live.runs.programme import Options  # a worker has no use for all that this imports

    if args.speed is not None and not 0.1 <= args.speed <= _FASTEST:
        raise InputError(f"--speed must be from 0.1 to {_FASTEST}")
    if args.run is not None and not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", args.run):
        raise InputError("--run takes 1 to 40 letters, digits, - and _")
    return Options(args.run, args.speed, args.start, args.plant, getattr(args, "market_simulator", False))


def moment(text: str) -> datetime:
    try:
        found = datetime.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a time such as 2024-06-10T10:30") from None
    if not 1971 <= found.year <= 2199:
        raise ArgumentTypeError(f"{text} is not between the years 1971 and 2199")
    return found.replace(microsecond=0)
