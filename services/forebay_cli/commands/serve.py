"""`forebay serve`: live operation, with the control room's console and API."""

import logging
import os
import signal
import socket
import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing

import uvicorn

from forebay.errors import InputError
from forebay_api.access.accounts import Accounts
from forebay_api.app import create_app
from forebay_api.ports import Backend
from forebay_cli.arguments import add_operation, add_state, options_of
from forebay_live.backend import open_backend
from forebay_live.notify.addresses import Addresses


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="by default %(default)s")
    parser.add_argument("--port", type=int, default=8000, help="by default %(default)s; 0 takes a free one")
    add_state(parser)
    parser.add_argument("--stack", action="store_true", help="use the stack's workers and history")
    parser.add_argument(
        "--console-only",
        action="store_true",
        help="with --stack: leave the clock, the sources, the bridge and the gateway to `forebay run`",
    )
    add_operation(parser)


def run(args: Namespace) -> None:
    options = options_of(args)
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    with (
        _listen(args.host, args.port) as listener,
        open_backend(args.state, args.cases, options, stack=args.stack, console_only=args.console_only) as backend,
        closing(Accounts(args.state)) as accounts,
    ):
        app = create_app(backend, accounts, args.state)
        _announce(args, listener.getsockname()[1], backend, accounts.first_credential())
        config = uvicorn.Config(
            app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=5
        )
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        uvicorn.Server(config).run([listener])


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
        plants = "simulated plants" if started.settings.plant == "simulator" else "plants by their scada maps"
        lines.append(f"Portfolio:    {name}{' (synthetic)' if started.spec.synthetic else ''}, {plants}, {time}")
    if unheard := _unheard(args, backend):
        lines.append(f"Alarms:       nobody is notified for {', '.join(unheard)}; see FOREBAY_NOTIFY_CRITICAL")
    if credential:
        lines += [f"User:         {credential[0]}", f"Password:     {credential[1]}", "It is shown only this once."]
    else:
        lines.append("To add a user or reset a password, see `forebay users --help`.")
    print(*lines, sep="\n", flush=True)


def _unheard(args: Namespace, backend: Backend) -> list[str]:
    """Returns the portfolios whose alarms go to no address. With --console-only, another process has the addresses."""
    if args.console_only:
        return []
    addresses = Addresses(os.environ)
    return [name for name in backend.runs if not addresses.of(name, "warning", "critical")]
