"""`forebay fetch`: fill a case's series from public services."""

import os
from argparse import ArgumentParser, Namespace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from forebay.errors import InputError
from forebay.formats.case import load_portfolio
from forebay.portfolio import Period, Portfolio
from forebay.portfolio.sources import Source
from forebay_cli import fetching

_MAX_DAYS = 366 * 20
_GAUGES = "a gauge of Hub'Eau (V720001002), NVE (62.5.0) or USGS (USGS-01646500); may be repeated"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a folder with a portfolio.yaml, as `forebay init` writes it")
    parser.add_argument("--from", dest="first_day", type=day, metavar="DAY", help="by default the case's period")
    parser.add_argument("--to", dest="last_day", type=day, metavar="DAY", help="inclusive")
    parser.add_argument("--zone", help="the bidding zone whose day-ahead prices to fetch, such as FR")
    parser.add_argument(
        "--service",
        choices=["entsoe", "energy-charts"],
        help="for --zone; by default entsoe if FOREBAY_ENTSOE_TOKEN is set, else energy-charts",
    )
    many: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--gauge", **many, metavar="[PLANT=]CODE", help=_GAUGES)
    parser.add_argument("--at", **many, metavar="[PLANT=]LAT,LON", help="with no gauge: Open-Meteo's modelled flow")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the flows of --gauge and --at")
    parser.add_argument(
        "--history",
        type=int,
        default=120,
        metavar="DAYS",
        help="earlier days, for the forecasts to learn from; by default 120",
    )
    parser.add_argument(
        "--fill-gaps", type=float, default=0, metavar="HOURS", help="interpolate flows over gaps up to this long"
    )
    parser.epilog = "With no --zone, --gauge or --at, it fetches from the `sources` in portfolio.yaml."


def day(text: str) -> date:
    return date.fromisoformat(text)


def run(args: Namespace) -> None:
    path = args.case / "portfolio.yaml"
    if not path.is_file():
        raise InputError(f"{path} does not exist; `forebay init {args.case}` writes one")
    portfolio, now = load_portfolio(path), datetime.now(UTC)
    period = _period(args, portfolio, now)
    if not (0 <= args.history <= _MAX_DAYS and 0 <= args.fill_gaps <= 24 * 31):
        raise InputError(f"--history takes 0 to {_MAX_DAYS} days, and --fill-gaps 0 to {24 * 31} hours")
    sources = _from_options(args, portfolio) or [s for s in portfolio.sources if s.role == "actual"]
    if not sources:
        raise InputError("give --zone, --gauge or --at, or list the sources of measured values in portfolio.yaml")

    fetched = fetching.fetch(portfolio, sources, period, args.history, args.fill_gaps, now)
    print(*fetching.save(args.case, fetched, portfolio, period, now), sep="\n")
    try:
        fetching.check_saved(args.case, fetched, period)
    except InputError as error:
        raise InputError(f"the series are saved, but the case cannot be replayed yet: {error}") from None
    print(f"Next: forebay replay {args.case} --out result")


def _period(args: Namespace, portfolio: Portfolio, now: datetime) -> Period:
    given = portfolio.period
    first_day, last_day = args.first_day or (given and given.first_day), args.last_day or (given and given.last_day)
    if not (first_day and last_day):
        raise InputError("give --from and --to, or a period in portfolio.yaml")
    if last_day < first_day:
        raise InputError(f"the period ends on {last_day}, before it starts on {first_day}")
    if first_day.year < 1900 or (last_day - first_day).days >= _MAX_DAYS:
        raise InputError(f"a period starts after 1900 and has at most {_MAX_DAYS} days")
    if (last_day - now.date()).days > 2:
        raise InputError(f"the period ends on {last_day}, for which nothing is published yet")
    return Period.model_validate({"from": first_day, "to": last_day})


def _from_options(args: Namespace, portfolio: Portfolio) -> list[Source]:
    sources = []
    if args.zone:
        service = args.service or ("entsoe" if os.environ.get("FOREBAY_ENTSOE_TOKEN") else "energy-charts")
        sources.append(_source("--zone", service=service, series="price", zone=args.zone))
    for given in args.gauge:
        series, code = _inflow("--gauge", given, portfolio)
        sources.append(_source("--gauge", service=_gauge_service(code), series=series, gauge=code, scale=args.scale))
    for given in args.at:
        series, place = _inflow("--at", given, portfolio)
        latitude, _, longitude = place.partition(",")
        where = {"latitude": latitude, "longitude": longitude}
        sources.append(_source("--at", service="open-meteo", series=series, **where, scale=args.scale))
    return sources


def _gauge_service(code: str) -> str:
    """Tells a gauge's service from the form of its code: V720001002, 62.5.0 or USGS-01646500."""
    return "usgs" if code.upper().startswith("USGS") else "nve" if "." in code else "hubeau"


def _inflow(option: str, given: str, portfolio: Portfolio) -> tuple[str, str]:
    """Splits `[PLANT=]VALUE` into an inflow series and the value. The default plant is the top of the cascade."""
    plant, _, value = given.rpartition("=")
    names = [p.name for p in portfolio.plants]
    tops = [name for name in names if not portfolio.upstream_of(name)]
    if plant not in names and (plant or len(tops) != 1):
        raise InputError(f"{option} {given}: write {option} PLANT={value}, with one of the plants: {', '.join(names)}")
    return f"inflow.{plant or tops[0]}", value


def _source(option: str, **fields: object) -> Source:
    try:
        return TypeAdapter[Source](Source).validate_python(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"{name}: " for name in fault["loc"][1:])
        raise InputError(f"{option}: {place}{fault['msg'].removeprefix('Value error, ')}") from None
