"""`forebay plan`: one day's bids and the plan behind them."""

from argparse import ArgumentParser, Namespace
from zoneinfo import ZoneInfo

from forebay.events import RunSettings
from forebay_cli.terminal import add_case, case_of, day
from forebay_study.day_plan import plan_day


def configure(parser: ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--day", type=day, required=True, help="the local day of delivery")


def run(args: Namespace) -> None:
    case = case_of(args)
    settings = RunSettings(prices=args.prices, fcr=not args.no_fcr, markets=args.markets)
    planned, spec = plan_day(case, args.day, settings, args.out), case.portfolio
    print(f"{spec.name}{' (synthetic)' * spec.synthetic}, {args.day}, local time\n")
    print("  market     from   expected price  MW at that")
    for market, start, price, mw in planned.offers:
        print(f"  {market:11}{start.astimezone(ZoneInfo(spec.timezone)):%H:%M}{price:16.2f}{mw:12.6g}")
    print(f"\nExpected revenue: {planned.expected_revenue:,.2f} {spec.market.currency}")
    for message in planned.alarms:
        print(f"Alarm: {message}")
    print(f"Bids and plan: {args.out}")
