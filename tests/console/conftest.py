import shutil

import pytest

from tests.console import rooms
from tests.console.browsing import browser, page

__all__ = ["browser", "page"]


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    return rooms.write_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="session")
def morning(tmp_path_factory, case):
    """The state of a training that was stopped at 11:05, with the draft for tomorrow's energy open."""
    state = tmp_path_factory.mktemp("morning")
    with rooms.room(state, case, speed=0.1, start=rooms.BEFORE_THE_GATE):
        pass
    return state


@pytest.fixture
def state(tmp_path, morning):
    return shutil.copytree(morning, tmp_path / "state")


@pytest.fixture
def room(state, case):
    with rooms.room(state, case, speed=0.1) as opened:
        yield opened
