"""`forebay study`: run variants in parallel, and compare them in one table and chart."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from forebay.errors import InputError
from forebay.formats import read_series
from forebay.formats.case import check_coverage, load_case
from forebay.formats.yaml_models import load_model
from forebay.market.calendar import days
from forebay.seasonal import parse_years
from forebay_cli import tables
from forebay_cli.terminal import add_period, day, progress_bar
from forebay_replay.folder import staged
from forebay_study import paper_studies
from forebay_study.comparison import compare
from forebay_study.findings import PAGE, Findings
from forebay_study.replay import period
from forebay_study.variant_replays import replay_all, tasks_of
from forebay_study.variants import Study
from forebay_study.vpp_studies import READY
from forebay_study.workers import cores

_NAMES = ", ".join([*READY, "prosumer", "seasonal"])
_STACK_JOBS, _MOST_STACK_JOBS = 8, 64
"""On the stack, a study by default runs one replay for each of the usual eight partitions."""
_MAX_PROSUMER_DAYS = 31
_REPLAY_OPTIONS = ("from", "to", "prices", "stack")
_OWN_OPTIONS = {
    "outages": (*_REPLAY_OPTIONS, "seed"),
    "prosumer": ("from", "to", "days"),
    "seasonal": ("train", "test", "column", "timezone"),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("study", help=f"a YAML file of variants, or a ready study: {_NAMES}")
    parser.add_argument("case", type=Path, help="a case folder; for seasonal, a file of river flow")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the result folder")
    add_period(parser)
    parser.add_argument("--prices", choices=("forecast", "known"), help="for the variants that do not say")
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help=f"replays at a time; by default and at most one a core, or with --stack by default {_STACK_JOBS}",
    )
    parser.add_argument(
        "--stack", action="store_true", default=None, help="spread the replays over the stack's workers"
    )
    parser.add_argument_group("outages").add_argument("--seed", type=int, help="draws the days (default 0)")
    parser.add_argument_group("prosumer").add_argument("--days", type=day, nargs="+", help="in place of a period")
    seasonal = parser.add_argument_group("seasonal")
    seasonal.add_argument("--train", metavar="YEARS", help="the years to learn from, such as 1980-2007")
    seasonal.add_argument("--test", metavar="YEARS", help="the years to run the strategy in")
    seasonal.add_argument("--column", help="of the flow file")
    seasonal.add_argument("--timezone", help="of its times without a zone; by default UTC")


def run(args: Namespace) -> None:
    given = vars(args) | {"from": args.first_day, "to": args.last_day}
    for option in sorted({name for names in _OWN_OPTIONS.values() for name in names}):
        if given[option] is not None and option not in _OWN_OPTIONS.get(args.study, _REPLAY_OPTIONS):
            raise InputError(f"--{option} does not go with the study {args.study}")
    if args.jobs is not None and args.jobs < 1:
        raise InputError("--jobs must be at least 1")
    args.jobs = min(args.jobs or _STACK_JOBS, _MOST_STACK_JOBS) if args.stack else min(args.jobs or cores(), cores())
    findings = {"prosumer": _prosumer, "seasonal": _seasonal}.get(args.study, _variants)(args)
    print(findings.title, end="\n\n")
    tables.show(findings.table)
    print("", *findings.notes, f"Report: {args.out / PAGE}", sep="\n")


def _variants(args: Namespace) -> Findings:
    written = None if args.study in READY else _read_study(Path(args.study))
    case = load_case(args.case)
    first_day, last_day = period(case.portfolio, args.first_day, args.last_day)
    check_coverage(case, first_day, last_day)
    study = written or READY[args.study](case, days(first_day, last_day), args.seed or 0)
    variants = [variant.model_copy(update={"prices": variant.prices or args.prices}) for variant in study.variants]
    study = study.model_copy(update={"variants": variants})
    tasks = tasks_of(study, case, first_day, last_day)
    with staged(args.out) as folder, progress_bar(f"{len(tasks)} replays") as progress:
        totals = replay_all(tasks, folder, args.jobs, progress, bool(args.stack))
        return compare(study, case.portfolio, first_day, last_day, totals).written_to(folder)


def _prosumer(args: Namespace) -> Findings:
    if args.days and (args.first_day or args.last_day):
        raise InputError("give either --days, or --from and --to")
    case = load_case(args.case)
    chosen = sorted(set(args.days or days(*period(case.portfolio, args.first_day, args.last_day))))
    if len(chosen) > _MAX_PROSUMER_DAYS:
        raise InputError(f"the prosumer study takes at most {_MAX_PROSUMER_DAYS} days: choose them with --days")
    for one in chosen:
        check_coverage(case, one, one)
    return paper_studies.prosumer(case, chosen).written_to(args.out)


def _seasonal(args: Namespace) -> Findings:
    if not (args.train and args.test):
        raise InputError("the seasonal study needs --train and --test, such as --train 1980-2007 --test 2008-2015")
    train, test = parse_years(args.train), parse_years(args.test)
    flow = read_series(args.case, "inflow", column=args.column, timezone=args.timezone or "UTC")
    return paper_studies.seasonal(flow, args.case.name, train, test, args.jobs).written_to(args.out)


def _read_study(path: Path) -> Study:
    if not path.is_file():
        raise InputError(f"{path} is neither a file of variants nor a ready study ({_NAMES})")
    return load_model(path, Study)
