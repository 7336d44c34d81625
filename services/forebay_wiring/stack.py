"""Wires the stack's adapters together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from forebay.history import History
from forebay.runtime.checkpoints import Checkpoints, connect_redis
from forebay.runtime.client import StackClient
from forebay.runtime.handler_host import HandlerHost
from forebay.runtime.host import Host
from forebay.runtime.leases import Leases
from forebay.runtime.settings import StackSettings
from forebay_history.live_view import HistoryWithLiveView
from forebay_history.postgres_checkpoints import PostgresCheckpoints
from forebay_history.postgres_database import Database
from forebay_history.postgres_leases import PostgresLeases
from forebay_history.recorder import Recorder
from forebay_wiring.services import handler


def open_history(settings: StackSettings) -> History:
    cache = connect_redis(settings.redis_url.get_secret_value())
    return HistoryWithLiveView(settings.postgres_url.get_secret_value(), cache)


def open_database(settings: StackSettings) -> Database:
    return Database(settings.postgres_url.get_secret_value())


@contextmanager
def open_leases(settings: StackSettings, service: str, address: str) -> Iterator[Leases]:
    """Yields one copy's leases. They have connections of their own, so that no slow query delays a renewal."""
    with (
        closing(open_database(settings)) as database,
        connect_redis(settings.redis_url.get_secret_value()) as witness,
        closing(Leases(service, address, settings.lease_s, PostgresLeases(database), witness)) as leases,
    ):
        yield leases


def open_checkpoints(settings: StackSettings) -> Checkpoints:
    durable = PostgresCheckpoints(open_database(settings))
    return Checkpoints(connect_redis(settings.redis_url.get_secret_value()), durable)


def open_host(service: str, client: StackClient) -> Host:
    checkpoints = open_checkpoints(client.settings)
    if service == "history":
        return Recorder(open_history(client.settings), client, checkpoints)
    return HandlerHost(handler(service), client, checkpoints)
