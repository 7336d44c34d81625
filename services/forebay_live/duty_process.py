"""The clock, the sources, the bridge or the gateway as a process of its own."""

import logging
import signal
import socket
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server

from prometheus_client import make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

from forebay.errors import InputError
from forebay.runtime.client import StackClient
from forebay_live.backend import programmes
from forebay_live.runs.programme import Options
from forebay_live.stack_runtime import on_stack

logger = logging.getLogger(__name__)


class _Quiet(WSGIRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


class _Ipv6Server(ThreadingWSGIServer):
    address_family = socket.AF_INET6


def host(client: StackClient, service: str, cases: Sequence[Path], options: Options, at: tuple[str, int]) -> None:
    """Runs one live service until SIGTERM or SIGINT. It serves /metrics and /healthz `at` a host and port."""
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    try:
        server = make_server(
            *at, _app(lambda: "starting"), _Ipv6Server if ":" in at[0] else ThreadingWSGIServer, _Quiet
        )
    except OSError as error:
        raise InputError(f"cannot serve metrics on {at[0]}, port {at[1]}: {error.strerror}") from None
    address = f"{socket.gethostname() if at[0] in ('0.0.0.0', '::') else at[0]}:{server.server_port}"
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    logger.info("serving metrics", extra={"address": address})
    with on_stack(client, [service], options, address) as operation:
        operation.start(programmes(cases, options, operation.history) if service == "clock" else ())
        server.set_app(_app(operation.duties.fault))
        logger.info("operating")
        stopping.wait()


def _app(fault: Callable[[], str | None]) -> Callable[..., Iterable[bytes]]:
    metrics = make_wsgi_app()

    def app(request: dict[str, Any], respond: Callable[..., object]) -> Iterable[bytes]:
        if request["PATH_INFO"] != "/healthz":
            page: Iterable[bytes] = metrics(request, respond)
            return page
        found = fault()
        respond("503 Service Unavailable" if found else "200 OK", [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{found or 'ok'}\n".encode()]

    return app
