"""`forebay calibrate`: fit surfaces, delays, curves and meters to the plants' history."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pydantic import ValidationError

from forebay.errors import InputError
from forebay.formats import FileOptions
from forebay_study.calibration import calibrate_and_check
from forebay_study.calibration_report import fits_table, remarks

_OPTIONS = ("timezone", "date_order", "decimal", "encoding", "sheet")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="the case's folder")
    parser.add_argument("result", type=Path, help="a result folder, or a file with the columns of its plants.csv")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for portfolio.yaml and the report")
    parser.add_argument("--check", type=Path, metavar="LATER", help="a later history, on which to test the fit")
    for name in _OPTIONS:
        parser.add_argument(f"--{name.replace('_', '-')}", help=FileOptions.model_fields[name].description)


def run(args: Namespace) -> None:
    try:
        options = FileOptions(**{name: getattr(args, name) for name in _OPTIONS})
    except ValidationError as error:
        fault = error.errors()[0]
        flag = str(fault["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {fault['msg'].removeprefix('Value error, ')}") from None
    found, checked = calibrate_and_check(args.case, args.result, args.check, args.out, options)
    print(
        fits_table(found).to_string(index=False),
        *remarks(found, checked),
        f"Report: {args.out / 'report.html'}",
        sep="\n",
    )
