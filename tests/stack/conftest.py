from uuid import uuid4

import pytest

from forebay.runtime.client import StackClient
from forebay_wiring.stack import open_history
from infra.stack import LocalStack
from tests.stack.running import start_servers
from tests.stack.secure_listener import add_secure_listener


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    stack = LocalStack(tmp_path_factory.mktemp("stack") / ".stack")
    stack.secure_environment = add_secure_listener(stack)
    try:
        start_servers(stack)
        yield stack
    finally:
        stack.stop()


@pytest.fixture
def stack(servers, monkeypatch):
    """With every worker running, and its settings exported."""
    servers.start_servers()
    servers.start_workers()
    for name, value in servers.environment.items():
        monkeypatch.setenv(name, value)
    return servers


@pytest.fixture
def client(servers):
    with StackClient(servers.settings) as client:
        yield client


@pytest.fixture
def history(servers):
    history = open_history(servers.settings)
    yield history
    history.close()


@pytest.fixture
def run_id():
    return f"test-{uuid4().hex[:8]}"
