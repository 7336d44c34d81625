"""Files: time series as their publishers and users save them.

A file goes through `cells`, then `tables` or `documents`, then `series`; `cases` reads a folder of them. The modules
beside those are the ways in: `case` for a whole case, `records` for a table with named columns, `forecasts` and `text`.
"""

from forebay.formats.errors import NoDataError, PublisherError
from forebay.formats.series.reading import read_ensemble, read_series
from forebay.portfolio.file_options import KINDS, FileOptions

__all__ = ["KINDS", "FileOptions", "NoDataError", "PublisherError", "read_ensemble", "read_series"]
