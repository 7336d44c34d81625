"""Writing a result folder, so that an interruption leaves the earlier result whole."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from forebay.errors import InputError

_STAGING = ".writing-"


def prepare(folder: Path) -> None:
    """Make the folder, and find out now, not after a long run, if it cannot be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryDirectory(prefix=_STAGING, dir=folder).cleanup()
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot write results to {folder}: {cause}") from None


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A place to write. Only if the block succeeds do its files replace those in `folder`; no other file changes."""
    prepare(folder)
    with TemporaryDirectory(prefix=_STAGING, dir=folder) as temporary:
        staging = Path(temporary)
        yield staging
        moves = [(path, folder / path.relative_to(staging)) for path in sorted(staging.rglob("*")) if path.is_file()]
        for _, target in moves:
            if target.is_dir():
                raise InputError(f"cannot write {target}: it is a folder")
            target.parent.mkdir(parents=True, exist_ok=True)
        try:
            _move(moves)
        except KeyboardInterrupt:
            _move(moves)
            raise


def _move(moves: list[tuple[Path, Path]]) -> None:
    for source, target in moves:
        if source.exists():
            source.replace(target)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def number(value: float) -> str:
    """Formats a number to nine decimals: six digits of a 1 kW plant's megawatts, and none of the solver's noise."""
    return f"{value:z.9f}".rstrip("0").rstrip(".")


def text(cell: str) -> str:
    """What a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
