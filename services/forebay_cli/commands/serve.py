"""`forebay serve`: live operation, with the control room's console and API."""

import logging
import re
import signal
import socket
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import closing
from datetime import datetime
from pathlib import Path

import uvicorn

from forebay.errors import InputError
from forebay_api.access.accounts import Accounts
from forebay_api.app import create_app
from forebay_api.ports import Backend
from forebay_cli.arguments import add_state
from forebay_live.backend import open_backend
from forebay_live.programme import Options

_FASTEST = 10_000


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("cases", nargs="*", type=Path, metavar="CASE", help="without one, a synthetic demo")
    parser.add_argument("--host", default="127.0.0.1", help="by default %(default)s")
    parser.add_argument("--port", type=int, default=8000, help="by default %(default)s; 0 takes a free one")
    add_state(parser)
    parser.add_argument("--stack", action="store_true", help="use the stack's workers and history")
    parser.add_argument("--speed", type=float, help="train on recorded data, this many times faster than life")
    parser.add_argument("--start", type=_moment, metavar="TIME", help="train from this local time: 2024-06-10T10:30")
    parser.add_argument(
        "--plant",
        choices=["simulator", "modbus"],
        help="by default modbus where plants have a scada map, and in training the simulator",
    )
    parser.add_argument("--run", metavar="NAME", help="keep another run beside the usual one")


def run(args: Namespace) -> None:
    if args.speed is not None and not 0.1 <= args.speed <= _FASTEST:
        raise InputError(f"--speed must be from 0.1 to {_FASTEST}")
    if args.run is not None and not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", args.run):
        raise InputError("--run takes 1 to 40 letters, digits, - and _")
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    options = Options(args.run, args.speed, args.start, args.plant)
    with (
        _listen(args.host, args.port) as listener,
        open_backend(args.state, args.cases, options, stack=args.stack) as backend,
        closing(Accounts(args.state)) as accounts,
    ):
        app = create_app(backend, accounts, args.state)
        _announce(args, listener.getsockname()[1], backend, accounts.first_credential())
        config = uvicorn.Config(
            app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=5
        )
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        uvicorn.Server(config).run([listener])


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a time such as 2024-06-10T10:30") from None
    if not 1971 <= moment.year <= 2199:
        raise ArgumentTypeError(f"{text} is not between the years 1971 and 2199")
    return moment.replace(microsecond=0)


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host}, port {port}: {error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _announce(args: Namespace, port: int, backend: Backend, credential: tuple[str, str] | None) -> None:
    lines = [f"Control room: http://{f'[{args.host}]' if ':' in args.host else args.host}:{port}/"]
    for name, live in backend.runs.items():
        clock, started = live.clock(), live.started
        time = f"training at speed {clock.speed:g}" if clock.training else "on the wall clock"
        plants = "simulated plants" if started.settings.plant == "simulator" else "plants over Modbus"
        lines.append(f"Portfolio:    {name}{' (synthetic)' * started.spec.synthetic}, {plants}, {time}")
    if credential:
        lines += [f"User:         {credential[0]}", f"Password:     {credential[1]}", "It is shown only this once."]
    else:
        lines.append("To add a user or reset a password, see `forebay users --help`.")
    print(*lines, sep="\n", flush=True)
