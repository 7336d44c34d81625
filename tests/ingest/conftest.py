from datetime import UTC, datetime

import pytest

from forebay_ingest.live import adapters
from forebay_ingest.live.web import RequestLimits, Web
from tests.ingest.publishers import serving


class Clock:
    """Sleeping takes no time, and is noted."""

    def __init__(self):
        self.seconds, self.sleeps = 0.0, []

    def sleep(self, seconds):
        self.seconds += seconds
        self.sleeps += [seconds] * (seconds > 0)

    def web(self, **limits):
        return Web(RequestLimits(**limits), lambda: self.seconds, self.sleep)


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def publishers(monkeypatch, clock):
    """Every service's address points at the local server, whose time is 14:00 in Paris on 3 June 2024."""
    with serving(datetime(2024, 6, 3, 12, tzinfo=UTC)) as local:
        for name, value in (local.environ() | {"no_proxy": "127.0.0.1"}).items():
            monkeypatch.setenv(name, value)
        monkeypatch.delenv("FOREBAY_OPEN_METEO_TOKEN", raising=False)
        web = clock.web()
        monkeypatch.setattr(adapters, "_shared_web", lambda: web)
        yield local
