"""What the typed tables cannot take is refused as bad input, which history's worker sets aside."""

from datetime import UTC, datetime

import pytest

from forebay.errors import InputError
from forebay.events import Reading
from forebay_history.projection import project
from tests.stack.samples import stamp


def test_a_series_that_runs_past_the_last_year_is_refused_before_the_database_is_asked():
    last_hour = {"time": datetime(9999, 12, 31, 23, tzinfo=UTC)}
    with pytest.raises(InputError, match="the table series cannot take this reading"):
        project(None, [Reading(**stamp("live") | last_hour, series="price", values=[50] * 8)])
