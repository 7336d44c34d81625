"""Wires the stack's adapters together."""

from forebay.history import History
from forebay.runtime.checkpoints import Checkpoints, connect_redis
from forebay.runtime.client import StackClient
from forebay.runtime.handler_host import HandlerHost
from forebay.runtime.host import Host
from forebay.runtime.settings import StackSettings
from forebay_history.live_view import HistoryWithLiveView
from forebay_history.postgres_checkpoints import PostgresCheckpoints
from forebay_history.postgres_database import Database
from forebay_history.recorder import Recorder
from forebay_wiring.services import handler


def open_history(settings: StackSettings) -> History:
    cache = connect_redis(settings.redis_url.get_secret_value())
    return HistoryWithLiveView(settings.postgres_url.get_secret_value(), cache)


def open_checkpoints(settings: StackSettings) -> Checkpoints:
    durable = PostgresCheckpoints(Database(settings.postgres_url.get_secret_value()))
    return Checkpoints(connect_redis(settings.redis_url.get_secret_value()), durable)


def open_host(service: str, client: StackClient) -> Host:
    checkpoints = open_checkpoints(client.settings)
    if service == "history":
        return Recorder(open_history(client.settings), client, checkpoints)
    return HandlerHost(handler(service), client, checkpoints)
