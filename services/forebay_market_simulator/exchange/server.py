"""Serves the simulated exchange over HTTP, on loopback."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from forebay.errors import InputError
from forebay_market_simulator.exchange.api import Reply, Request

MOST_BYTES = 8_000_000
_PATIENCE_S = 10


@contextmanager
def serving(handle: Callable[[Request], Reply | None], port: int = 0) -> Iterator[str]:
    """Serves until the block ends, and gives the server's address. Port 0 takes a free one."""

    class Handler(BaseHTTPRequestHandler):
        timeout, disable_nagle_algorithm = _PATIENCE_S, True

        def answer(self) -> None:
            length = self.headers.get("Content-Length", "0")
            if not length.isdecimal() or int(length) > MOST_BYTES:
                self.send_error(413, f"A request has at most {MOST_BYTES} bytes")
                return
            authorization = self.headers.get("Authorization", "")
            if reply := handle(Request(self.command, self.path, authorization, self.rfile.read(int(length)))):
                self.send_response(reply.status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(reply.body)))
                self.end_headers()
                self.wfile.write(reply.body)

        do_GET = do_POST = do_PATCH = answer

        def log_message(self, format: str, *args: Any) -> None:
            """Logs nothing, because the simulator reports refusals itself."""

    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on port {port}: {error}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), name="exchange", daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
