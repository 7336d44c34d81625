"""The `forebay` command. Only the chosen command's module is imported, so that each starts quickly."""

import argparse
import codecs
import io
import os
import sys
from importlib import import_module
from importlib.metadata import version

from forebay.errors import InputError, RunError

COMMANDS = {
    "demo": "replay a week of a synthetic case",
    "init": "write a commented starter case",
    "fetch": "fill a case with public prices and river flows",
    "read": "print any supported file as time,value",
    "message": "print a system operator's document as JSON",
    "check": "validate a case",
    "plan": "plan and bid one day",
    "replay": "bid, control, simulate and settle a period",
    "optimum": "find the best schedule of a period in hindsight",
    "study": "replay variants of a case and compare them",
    "calibrate": "fit surfaces, delays, curves and meters to the plants' history",
    "seasonal": "run the seasonal strategy, or derive water values",
    "serve": "operate portfolios live, and open the control room",
    "users": "manage the control room's users and tokens",
    "scada": "read or simulate the plants' controllers, over Modbus or OPC UA",
    "market-simulator": "play the exchange and the system operator for a training",
    "run": "run one copy of a service on the stack",
    "status": "show the health and lag of the stack's services",
}


def _print_any_name() -> None:
    """Sets up the output streams so that any name can be printed.

    Where the locale is plain ASCII, as under cron, they write UTF-8. Elsewhere they escape what cannot be shown.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else stream.encoding, errors="backslashreplace")


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    _print_any_name()
    parser = argparse.ArgumentParser(
        prog="forebay",
        description="Trade and run hydro cascades with wind, solar and batteries.",
        epilog="Start with `forebay demo`, then `forebay init`. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"forebay {version('forebay')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if argv[:1] == [name]:
            module = import_module(f"forebay_cli.commands.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run_command=module.run)
    args = parser.parse_args(argv)
    try:
        return int(args.run_command(args) or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        print(f"forebay: {error}", file=sys.stderr)
        return 2
    except RunError as error:
        print(f"forebay: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("forebay: interrupted", file=sys.stderr)
        return 130
