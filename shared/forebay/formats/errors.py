"""Defines the errors of reading a file, and helps to word them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from forebay.errors import InputError

T = TypeVar("T")
_SHOWN = 5
_LONGEST_QUOTE = 80


class NoDataError(InputError):
    """The file is sound, but nothing is published in it."""


class PublisherError(InputError):
    """The file is a publisher's refusal of a request."""

    def __init__(self, publisher: str, reason: str) -> None:
        super().__init__(f"{publisher} refused the request: {reason}")
        self.reason = reason


class AmbiguousError(InputError):
    """The file can be read in several ways, and an option settles which.

    The message spells that option as `forebay read` does.
    """

    def __init__(self, cause: str, option: str, *examples: str) -> None:
        flags = (f"--{option.replace('_', '-')} " + (f'"{text}"' if " " in text else text) for text in examples)
        self.advice = f"give {' or '.join(flags)}"
        super().__init__(f"{cause}; {self.advice}")
        self.cause, self.option, self.examples = cause, option, examples


def first_few(items: Sequence[T], describe: Callable[[T], str]) -> list[str]:
    """Describes the first few faults of one sort and counts the rest, so that they do not flood the screen."""
    more = [f"and {len(items) - _SHOWN:,} more like that"] if len(items) > _SHOWN else []
    return [describe(item) for item in items[:_SHOWN]] + more


def refuse(items: Sequence[T], describe: Callable[[T], str]) -> None:
    if items:
        raise InputError("\n".join(first_few(items, describe)))


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def not_read(names: Iterable[str]) -> list[str]:
    """Returns a note that names the columns which play no part, or no note if there are none."""
    listed = first_few(list(dict.fromkeys(names)), quoted)
    if len(listed) == 1:
        return [f"the column {listed[0]} is not read"]
    return [f"the columns {', '.join(listed)} are not read"] if listed else []


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put the place before each line of an InputError's message."""
    try:
        yield
    except InputError as error:
        if place:
            error.args = ("\n".join(f"{place}: {line}" for line in str(error).splitlines()),)
        raise


@contextmanager
def noting(place: str, notes: list[str]) -> Iterator[list[str]]:
    """Does what `naming` does, and gives the block a list for its notes, which then go into `notes` after the place."""
    own: list[str] = []
    with naming(place):
        yield own
    notes += [f"{place}: {note}" for note in own]


class Faults:
    def __init__(self) -> None:
        self.errors: list[InputError] = []

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Go on after an InputError in this block."""
        try:
            yield
        except InputError as error:
            self.errors.append(error)


@contextmanager
def gathered() -> Iterator[Faults]:
    """Collects the faults of several columns, and raises them together when the block ends."""
    yield (faults := Faults())
    if len(faults.errors) == 1:
        raise faults.errors[0]
    if faults.errors:
        raise InputError("\n".join(dict.fromkeys(map(str, faults.errors))))
