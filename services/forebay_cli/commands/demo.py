"""`forebay demo`: replay a week of a synthetic case."""

from argparse import ArgumentParser, Namespace
from datetime import date
from pathlib import Path

from forebay.errors import InputError
from forebay.events import RunSettings
from forebay.formats.case import load_case, save_case
from forebay_cli.terminal import progress_bar, show_summary
from forebay_replay.folder import staged
from forebay_replay.synthetic_markets import demo_case
from forebay_study.replay import replay

_FIRST_DAY = date(2025, 6, 2)
_MAX_DAYS = 366


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("forebay-demo"), metavar="DIR", help="by default %(default)s")
    parser.add_argument("--seed", type=int, default=1, help="of the weather and the prices")
    parser.add_argument("--days", type=int, default=7, help="by default %(default)s")


def run(args: Namespace) -> None:
    if args.seed < 0 or not 1 <= args.days <= _MAX_DAYS:
        raise InputError(f"--seed must not be negative, and --days must be from 1 to {_MAX_DAYS}")
    with staged(args.out) as folder, progress_bar("Replaying") as progress:
        save_case(demo_case(args.seed, _FIRST_DAY, args.days), folder / "synthetic-case")
        summary = replay(load_case(folder / "synthetic-case"), folder, RunSettings(), progress=progress)
    show_summary(summary, args.out.resolve())
    print(f"Case:   {args.out.resolve() / 'synthetic-case'} (each demo rewrites it: copy it to try changes)")
