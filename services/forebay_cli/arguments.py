"""What `serve` and `users` share."""

import os
from argparse import ArgumentParser
from pathlib import Path


def add_state(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--state",
        type=Path,
        default=Path(os.environ.get("FOREBAY_STATE") or ".forebay"),
        metavar="DIR",
        help="the server's folder of accounts, history and replays; by default FOREBAY_STATE, or .forebay",
    )
