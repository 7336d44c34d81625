"""`forebay seasonal`: test the seasonal strategy on a river's history, or derive a reservoir's water values."""

from argparse import ArgumentParser, Namespace
from datetime import UTC
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ValidationError
from rich.console import Console
from rich.progress import track

from forebay.errors import InputError
from forebay.formats import read_series
from forebay.formats.case import load_case
from forebay.seasonal import ForecastReach, SeasonalPlant, backtest, parse_years, water_values
from forebay.series import Series
from forebay_cli import seasonal_results, tables

M = TypeVar("M", bound=BaseModel)
_SETTINGS = SeasonalPlant.model_fields | ForecastReach.model_fields


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("flow", type=Path, help="the river's flow, in any file that `forebay read` takes")
    parser.add_argument("--train", required=True, metavar="YEARS", help="the years to learn from, such as 1980-2007")
    parser.add_argument("--test", metavar="YEARS", help="the years to run the strategy in")
    parser.add_argument("--out", type=Path, help="the result folder; for water values a file, by default in the case")
    parser.add_argument("--prices", type=Path, metavar="FILE", help="per MWh; by default 1 per kWh, or the case's own")
    parser.add_argument("--column", help="of the flow file")
    parser.add_argument("--price-column", metavar="COLUMN", help="of the price file")
    parser.add_argument("--timezone", help="of the days, and of times without a zone; by default UTC, or the case's")
    values = parser.add_argument_group("water values, in place of --test")
    values.add_argument("--case", type=Path, help="the case's folder")
    values.add_argument("--plant", metavar="NAME", help="the case's plant whose pond the flow reaches")
    settings = parser.add_argument_group("the plant and the forecast, with --test")
    for name, field in _SETTINGS.items():
        metavar = "dam|run-of-river" if name == "kind" else "N"
        settings.add_argument(_option(name), metavar=metavar, help=f"{field.description} (default {field.default})")


def run(args: Namespace) -> None:
    if args.case or args.plant:
        if not (args.case and args.plant):
            raise InputError("water values need both --case and --plant")
        if given := [name for name in ("test", *_SETTINGS) if getattr(args, name) is not None]:
            raise InputError(f"{_option(given[0])} does not go with --case, whose portfolio describes the plant")
        _derive_water_values(args)
    elif args.test and args.out:
        _test_strategy(args)
    else:
        raise InputError("give --test and --out to run the strategy, or --case and --plant for water values")


def _test_strategy(args: Namespace) -> None:
    train, test = parse_years(args.train), parse_years(args.test)
    plant, foresight = _from_options(SeasonalPlant, args), _from_options(ForecastReach, args)
    try:
        zone = ZoneInfo(args.timezone) if args.timezone else UTC
    except (ZoneInfoNotFoundError, ValueError):
        raise InputError(f"unknown time zone {args.timezone!r}; use a name such as Europe/Oslo") from None
    flow, price = _read(args, args.timezone or "UTC")
    years, console = backtest(flow, train, test, plant, foresight, price, zone), Console(stderr=True)
    args.out.mkdir(parents=True, exist_ok=True)
    results = list(track(years, "Years", len(test), console=console, transient=True, disable=not console.is_terminal))

    notes = [
        f"The strategy earns {seasonal_results.mean_share(results):.2%} of hindsight on average in {args.test}, "
        f"trained on {args.train} of {args.flow.name}.",
        f"The {plant.kind} plant is a model, and its {foresight.forecast_days}-day forecast is perfect. Profits are "
        f"at {f'the prices of {args.prices.name}' if args.prices else '1 per kWh'}, and count the water left.",
    ]
    if train[-1] > test[0]:
        notes.append("Training years come after test years, so this could not have been run at the time.")
    settings: dict[str, Any] = {"train": [train[0], train[-1]], "test": [test[0], test[-1]]}
    settings |= {"plant": plant.model_dump(), **foresight.model_dump()}
    tables.write(args.out, seasonal_results.files(results, settings, notes))
    tables.show(seasonal_results.by_year(results))
    print("", *notes, f"Report: {args.out / 'report.html'}", sep="\n")


def _derive_water_values(args: Namespace) -> None:
    train, case = parse_years(args.train), load_case(args.case)
    flow, price = _read(args, args.timezone or case.portfolio.timezone)
    if price is None and (price := case.series.get("price")) is None:
        raise InputError("the case has no price series: give --prices")
    values = water_values(case.portfolio, args.plant, flow, price, train)
    path = args.out or args.case
    if path.is_dir() or path.suffix.lower() != ".csv":
        path /= f"water-values.{args.plant}.csv"
    tables.write(path.parent, {path.name: seasonal_results.water_values_csv(values)})
    half_full = [row[len(row) // 2] for row in values.per_mwh]
    print(
        f"Half full, {args.plant}'s water is worth {min(half_full):.1f} to {max(half_full):.1f} "
        f"{case.portfolio.market.currency}/MWh through the year. Wrote {path}\n"
        f"With that file in the case's folder, add to the plant in portfolio.yaml:  water_values: {path.name}"
    )
    if not args.prices:
        print("The prices are the case's, from before its period. Give --prices with a year or more for their seasons.")


def _read(args: Namespace, timezone: str) -> tuple[Series, Series | None]:
    flow = read_series(args.flow, "inflow", column=args.column, timezone=timezone)
    return flow, read_series(args.prices, "price", column=args.price_column, timezone=timezone) if args.prices else None


def _from_options(model: type[M], args: Namespace) -> M:
    try:
        return model.model_validate({k: v for k, v in vars(args).items() if k in model.model_fields and v is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"{_option(str(name))}: " for name in fault["loc"])
        raise InputError(place + fault["msg"].removeprefix("Value error, ")) from None


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")
