"""A table as the body of a request, with the options for reading it in the query."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request

from forebay.errors import InputError
from forebay.formats.errors import AmbiguousError
from forebay.formats.series.reading import checked
from forebay.portfolio.file_options import FileOptions
from forebay_api.access.rights import needs
from forebay_api.access.roles import Role
from forebay_api.room import TheDesk

MAX_TABLE_MIB = 10
Word = Annotated[str | None, Query(max_length=100)]


def takes_table(*roles: Role) -> dict[str, Any]:
    """Return the decorator arguments for a route whose body is a table, open to these roles."""
    return needs(*roles, upload_mib=MAX_TABLE_MIB)


async def _content(request: Request) -> bytes:
    return await request.body()


def _options(
    desk: TheDesk,
    timezone: Annotated[str | None, Query(max_length=100, description="By default the portfolio's")] = None,
    stamps: Literal["start", "end"] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: Word = None,
    sheet: Word = None,
) -> FileOptions:
    given = {"stamps": stamps, "date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    return checked({"timezone": timezone or desk.portfolio.timezone, **given})


Content = Annotated[bytes, Depends(_content)]
Options = Annotated[FileOptions, Depends(_options)]


@contextmanager
def advising(**parameters: str) -> Iterator[None]:
    """Spell the option that settles a doubt as this route's parameter, not as a flag of the command line."""
    try:
        yield
    except AmbiguousError as error:
        name = parameters.get(error.option, error.option)
        advice = "give " + " or ".join(f"{name}={example}" for example in error.examples)
        raise InputError(str(error).replace(error.advice, advice)) from None
