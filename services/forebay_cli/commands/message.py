"""`forebay message`: a system operator's document as JSON."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from forebay.errors import InputError
from forebay.formats.operators.reading import read_message


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="an IEC 62325 document, such as an activation or an acknowledgement")


def run(args: Namespace) -> None:
    try:
        message = read_message(args.file)
    except InputError as error:
        raise InputError(f"{args.file}: {error}") from None
    print(message.model_dump_json(indent=2))
