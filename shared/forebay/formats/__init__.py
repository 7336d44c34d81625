"""Files: time series as their publishers and users save them. `forebay.formats.case` reads whole cases."""

from forebay.formats._reading import read_ensemble, read_series
from forebay.formats.errors import NoDataError, PublisherError
from forebay.formats.options import KINDS, FileOptions

__all__ = ["KINDS", "FileOptions", "NoDataError", "PublisherError", "read_ensemble", "read_series"]
