"""Reads live series from a watched folder, into which other systems drop files."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from forebay.arrays import Floats
from forebay.case import Forecast
from forebay.errors import InputError
from forebay.formats import FileOptions, NoDataError
from forebay.formats.errors import AmbiguousError
from forebay.formats.forecasts import read_forecasts
from forebay.formats.series.reading import checked, kind_of, read_file
from forebay.portfolio import Portfolio
from forebay.portfolio.sources import FolderSource
from forebay.series import Series
from forebay.steps import time_of
from forebay_ingest.live.feed import Feed, SourceError, overlay

_LOG = logging.getLogger(__name__)
_MAX_FILES = 5000
_SETTLE_S = 5
"""A file that changed more recently may be half written."""
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")


class _File(NamedTuple):
    """One version of a file. Versions sort by the time of their last change."""

    modified_ns: int
    path: Path
    size: int


class FolderFeed(Feed[FolderSource]):
    credit = "your own files"
    every_minutes = 1

    def __init__(self, source: FolderSource, portfolio: Portfolio, environ: Mapping[str, str]) -> None:
        super().__init__(source, portfolio)
        if not (root := environ.get("FOREBAY_WATCHED_FOLDER")):
            raise InputError("a folder source needs the environment variable FOREBAY_WATCHED_FOLDER")
        self._root = Path(root).resolve()
        self._contents: dict[_File, list[Forecast]] = {}
        self._doubts: dict[Path, Series] = {}

    def read(self, steps: range, now: datetime) -> Floats:
        """Returns the files' values for these steps. Where files overlap, the one that was modified last counts."""
        earlier = {file.path: file for file in self._contents}
        contents, self.faults = dict[_File, list[Forecast]](), []
        for file in self._files():
            if file in self._contents:
                contents[file] = self._contents[file]
                continue
            try:
                if abs(time.time() - file.modified_ns / 1e9) >= _SETTLE_S:
                    contents[file] = self._load(file.path)
                    continue
            except (InputError, OSError) as error:
                self.faults.append(self._fault(file.path, error))
            # Until a changed file can be read, it says what it said before; else an older file would show through.
            if before := earlier.get(file.path):
                contents[before] = self._contents[before]
        self._contents = contents
        self._doubts = {file.path: self._doubts[file.path] for file in contents if file.path in self._doubts}
        self.doubtful = list(self._doubts.values())
        issues = (issue for file in sorted(contents) for issue in contents[file])
        return overlay((issue.series for issue in issues if issue.issued_at <= now), steps)

    def _files(self) -> list[_File]:
        if not self._root.is_dir():
            raise SourceError("FOREBAY_WATCHED_FOLDER is not a folder")
        found = []
        for path in self._root.glob(self.source.files):
            if path.name.startswith((".", "~$")) or path.suffix.lower() in _UNFINISHED or not path.is_file():
                continue
            try:
                status = path.stat()
            except FileNotFoundError:
                continue
            found.append(_File(status.st_mtime_ns, path, status.st_size))
            if len(found) > _MAX_FILES:
                raise SourceError(f"more than {_MAX_FILES} files match {self.source.files}; move the old ones away")
        return found

    def _load(self, path: Path) -> list[Forecast]:
        """A file without an `issued_at` column is one issue, which counts at once."""
        source, currency = self.source, self.portfolio.market.currency
        options = source.model_dump(include=set(FileOptions.model_fields))
        if not path.resolve().is_relative_to(self._root):
            raise InputError("it is a link to a file outside the watched folder")
        if source.role == "forecast":
            with suppress(InputError):
                return read_forecasts(path, source.kind, currency=currency, **options)
        try:
            reading = read_file(path, kind_of(source.series), checked(options), currency, source.series)
        except NoDataError:
            return []
        for note in reading.samples.notes:
            _LOG.warning("%s: %s", path.relative_to(self._root), note)
        self._doubts[path] = reading.doubtful_part
        return [Forecast(time_of(0), reading.series)]

    def _fault(self, path: Path, error: Exception) -> str:
        name = str(path.relative_to(self._root))
        message = str(error).replace(str(path), name)
        if isinstance(error, AmbiguousError):
            message = f"{error.cause}; give the source `{error.option}: {error.examples[0]}`"
        message = message if name in message else f"{name}: {message}"
        return message.encode(errors="replace").decode()  # a file's name need not be UTF-8, and an alarm's text must
