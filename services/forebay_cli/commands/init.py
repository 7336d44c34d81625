"""`forebay init`: a commented starter case with synthetic series."""

import shlex
from argparse import ArgumentParser, Namespace
from importlib.resources import as_file, files
from pathlib import Path

from forebay.case import Case
from forebay.errors import InputError
from forebay.formats.case import load_portfolio, save_case
from forebay_replay.synthetic import synthetic_case

_NOTICE = "These series are synthetic: `forebay init` invented them. Remove this note once they are replaced.\n"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "case", type=Path, nargs="?", default=Path("my-river"), help="a new or empty folder; by default %(default)s"
    )


def run(args: Namespace) -> None:
    folder: Path = args.case
    if folder.exists() and (not folder.is_dir() or any(not path.name.startswith(".") for path in folder.iterdir())):
        raise InputError(f"{folder} already exists and is not an empty folder; nothing was changed")
    with as_file(files(__package__) / "starter.yaml") as starter:
        portfolio, commented = load_portfolio(starter), starter.read_bytes()
    assert portfolio.period is not None
    first_day, last_day = portfolio.period.first_day, portfolio.period.last_day
    invented = synthetic_case(1, first_day, (last_day - first_day).days + 1).series
    save_case(Case(portfolio, {"price": invented["price"], "inflow.weir": invented["inflow.upper-gorge"]}), folder)
    (folder / "portfolio.yaml").write_bytes(commented)
    (folder / "series" / "README.txt").write_text(_NOTICE, encoding="utf-8")
    name = shlex.quote(str(folder))
    print(
        f"Wrote a starter case to {folder}. Its plant, prices and river are synthetic.",
        f"Describe your plants in {folder / 'portfolio.yaml'}, and put your files in {folder / 'series'}, or:",
        f"  forebay fetch {name} --zone FR --gauge CODE --from DAY --to DAY",
        "Then, or now:",
        f"  forebay check {name}",
        f"  forebay replay {name} --out result",
        sep="\n",
    )
