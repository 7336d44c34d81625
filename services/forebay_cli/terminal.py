"""What the commands that replay share: their options, their progress bar and their summary."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from forebay.case import Case
from forebay.errors import InputError
from forebay.formats.case import load_noted_case
from forebay.market.choice import chosen_families
from forebay.market.products import families
from forebay_replay.summary_text import headline, title


def day(text: str) -> date:
    try:
        found = date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a day such as 2024-06-10") from None
    if not 1900 <= found.year < 2200:
        raise ArgumentTypeError(f"{text} is not between the years 1900 and 2200")
    return found


def add_case(parser: ArgumentParser) -> None:
    """Adds the options for the case, the result folder and the way to bid."""
    parser.add_argument("case", type=Path, help="a case folder")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the result folder")
    parser.add_argument(
        "--prices",
        choices=("forecast", "known"),
        default="forecast",
        help="bid on forecast prices, the default, or on the real ones as if they were known",
    )
    parser.add_argument("--method", choices=("optimal", "closed-form"), help="by default the case's strategy.method")
    parser.add_argument("--no-fcr", action="store_true", help="sell no FCR")
    parser.add_argument(
        "--markets", type=_markets, metavar="LIST", help=f"of {','.join(families())}; by default all that the case has"
    )


def _markets(text: str) -> list[str]:
    try:
        return chosen_families(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def case_of(args: Namespace) -> Case:
    loaded = load_noted_case(args.case)
    for note in loaded.notes:
        print(f"note: {note}", file=sys.stderr)
    case = loaded.case
    if args.method:
        strategy = case.portfolio.strategy.model_copy(update={"method": args.method})
        case = replace(case, portfolio=case.portfolio.model_copy(update={"strategy": strategy}))
    return case


def add_period(parser: ArgumentParser) -> None:
    parser.add_argument("--from", dest="first_day", type=day, metavar="DAY", help="by default the case's first day")
    parser.add_argument("--to", dest="last_day", type=day, metavar="DAY", help="inclusive; by default the case's last")


@contextmanager
def progress_bar(doing: str) -> Iterator[Callable[[float, float], None]]:
    """Shows a progress bar on standard error, if that is a terminal. Yields the function that moves it."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task(doing, total=None)

        def show(done: float, total: float) -> None:
            progress.update(bar, completed=done, total=total, description=doing if done < total else "Reporting")

        yield show


def show_summary(summary: dict[str, Any], out: Path) -> None:
    rows = headline(summary)
    labels, figures = (max(len(row[column]) for row in rows) for column in (0, 1))
    lines = [f"  {label:<{labels}}  {figure:>{figures}} {unit}".rstrip() for label, figure, unit in rows]
    print(title(summary), "", *lines, "", f"Report: {out / 'report.html'}", sep="\n")
