"""`forebay optimum`: the best schedule in hindsight, and how far it is from a bound."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from forebay.errors import InputError
from forebay.planning.optimum.search import Terms
from forebay_cli.terminal import add_period, case_of
from forebay_replay.summary_text import decimals
from forebay_study.optimum import write_optimum


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a case folder")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the result folder")
    add_period(parser)
    parser.add_argument(
        "--end-level",
        type=_end_level,
        action="append",
        default=[],
        metavar="PLANT=M",
        help="the level at which a pond must end; give it once for each",
    )
    parser.add_argument("--hourly", action="store_true", help="change flows only on the hour, which is quicker")
    parser.add_argument("--from-rest", action="store_true", help="begin with every unit standing still")
    parser.add_argument("--no-fcr", action="store_true", help="sell no FCR")
    parser.set_defaults(method=None)


def _end_level(text: str) -> tuple[str, float]:
    name, _, level_m = text.rpartition("=")
    try:
        if name:
            return name, float(level_m)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a plant and its level in metres, such as upper=412.5")


def run(args: Namespace) -> None:
    if len(levels_m := dict(args.end_level)) < len(set(args.end_level)):
        raise InputError("--end-level gives a plant two different levels")
    terms = Terms(levels_m, hourly=args.hourly, from_rest=args.from_rest, fcr=not args.no_fcr)
    summary = write_optimum(case_of(args), args.out, terms, args.first_day, args.last_day)
    name = summary["case"] + " (synthetic)" * summary["synthetic"]
    print(f"{name}, {summary['from']} to {summary['to']}, in hindsight\n")
    places = decimals(abs(summary["bound"]), 5, 6)
    for label, key in (
        ("Profit", "profit"),
        ("Storage-adjusted profit", "storage_adjusted_profit"),
        ("Bound", "bound"),
    ):
        print(f"  {label:25}{summary[key]:16,.{places}f} {summary['currency']}")
    if summary["gap"] is not None:
        print(f"  {'Below the bound':25}{100 * summary['gap']:16.3f} %")
    print(*(f"Note: {note}." for note in summary["notes"]), f"\nSchedule: {args.out / 'plants.csv'}", sep="\n")
