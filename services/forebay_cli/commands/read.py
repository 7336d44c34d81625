"""`forebay read`: any supported file as time,value."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Literal, get_args, get_origin

from forebay.formats import KINDS, FileOptions
from forebay.formats.text import series_text


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="text, a workbook, JSON, XML or a zip; known by its content")
    kinds = f"{', '.join(KINDS)}; or a market's series, such as ida1_price or afrr_up_price"
    parser.add_argument("--kind", required=True, metavar="KIND", help=kinds)
    parser.add_argument("--currency", type=str.upper, metavar="CODE", help="refuse prices in any other")
    for name, field in FileOptions.model_fields.items():
        literals = [t for t in (field.annotation, *get_args(field.annotation)) if get_origin(t) is Literal]
        choices = get_args(literals[0]) if literals else None
        parser.add_argument(f"--{name.replace('_', '-')}", choices=choices, help=field.description)


def run(args: Namespace) -> None:
    options = {name: getattr(args, name) for name in FileOptions.model_fields}
    text, notes = series_text(args.file, args.kind, currency=args.currency, **options)
    sys.stdout.write(text)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
