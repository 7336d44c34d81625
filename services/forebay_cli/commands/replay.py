"""`forebay replay`: bid, control, simulate and settle a period."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from forebay.events import RunSettings
from forebay.formats.case import load_case
from forebay_cli.replaying import replay
from forebay_cli.terminal import add_period, progress_bar, show_summary


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a case folder")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the result folder")
    add_period(parser)
    parser.add_argument("--controller", choices=("empc", "rtmpc", "schedule"), default="empc", help="by default empc")
    parser.add_argument(
        "--prices", choices=("forecast", "known"), default="forecast", help="known: the bidder sees the auctions early"
    )
    parser.add_argument("--method", choices=("optimal", "closed-form"), help="by default the case's strategy.method")
    parser.add_argument("--no-fcr", action="store_true", help="sell energy only")
    parser.add_argument("--stack", action="store_true", help="run on the stack's workers, not in this process")


def run(args: Namespace) -> None:
    case = load_case(args.case)
    if args.method:
        strategy = case.portfolio.strategy.model_copy(update={"method": args.method})
        case = replace(case, portfolio=case.portfolio.model_copy(update={"strategy": strategy}))
    settings = RunSettings(controller=args.controller, prices=args.prices, fcr=not args.no_fcr)
    with progress_bar("Replaying") as progress:
        summary = replay(case, args.out, settings, args.first_day, args.last_day, progress, args.stack)
    show_summary(summary, args.out)
