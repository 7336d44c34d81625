"""`forebay check`: every fault in a case, or what the case holds."""

from argparse import ArgumentParser, Namespace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from forebay.case import Case
from forebay.errors import InputError
from forebay.formats.case import check_case


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="the case's folder")


def run(args: Namespace) -> None:
    try:
        checked = check_case(args.case)
    except InputError as error:
        raise InputError("\n  ".join(["the case is not valid", *str(error).splitlines()])) from None
    portfolio = checked.case.portfolio
    period = f"{portfolio.period.first_day} to {portfolio.period.last_day}" if portfolio.period else "not set"
    print(f"{portfolio.name}{' (synthetic)' if portfolio.synthetic else ''}: the case is valid")
    print(f"plants: {len(portfolio.plants)}, renewables: {len(portfolio.renewables)}, ", end="")
    print(f"outages: {len(checked.case.outages)}, period: {period}")
    print(*_series_lines(checked.case), *(f"note: {note}" for note in checked.notes), sep="\n")


def _series_lines(case: Case) -> list[str]:
    """Returns a table of the case's series. It gives each one's range, which shows a wrong unit at a glance."""
    zone, width = ZoneInfo(case.portfolio.timezone), max(map(len, case.series), default=0)
    lines = [
        f"{'series':{width + 2}}{'values':>9}  {'from (local)':18}{'to':18}{'lowest':>10}{'highest':>10}  forecasts"
    ]
    for name, series in case.series.items():
        span = "".join(
            f"{datetime.fromtimestamp(int(s), zone):%Y-%m-%d %H:%M}  " for s in (series.start_s[0], series.end_s[-1])
        )
        extremes = f"{series.values.min():10.5g}{series.values.max():10.5g}"
        lines.append(f"{name:{width + 2}}{len(series):9,}  {span}{extremes}{len(case.forecasts.get(name, [])):11,}")
    return lines if case.series else []
