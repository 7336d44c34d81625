"""`forebay replay`: bid, control, simulate and settle a period."""

import gc
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from functools import cache

from forebay.events import RunSettings
from forebay_cli.terminal import add_case, add_period, case_of, progress_bar, show_summary
from forebay_study.replay import replay


def configure(parser: ArgumentParser) -> None:
    add_case(parser)
    add_period(parser)
    parser.add_argument(
        "--controller",
        choices=("empc", "rtmpc", "schedule"),
        default="empc",
        help="empc, the default, earns the most it can; rtmpc tracks the sale; schedule follows the bid's plan",
    )
    parser.add_argument("--stack", action="store_true", help="run on the stack's workers, not in this process")


def run(args: Namespace) -> None:
    case = case_of(args)
    settings = RunSettings(controller=args.controller, prices=args.prices, fcr=not args.no_fcr, markets=args.markets)
    gc.freeze()  # the imports and the case stay to the end, so no collection need look through them
    with ExitStack() as shown:
        # The bar keeps a thread, so it opens only once the replay has forked.
        bar = cache(lambda: shown.enter_context(progress_bar("Replaying")))
        summary = replay(
            case,
            args.out,
            settings,
            args.first_day,
            args.last_day,
            lambda *done: bar()(*done),
            args.stack,
            forking=True,
        )
    show_summary(summary, args.out)
