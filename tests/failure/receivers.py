"""Servers on loopback that take Forebay's notifications and heartbeats."""

import json
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer


@contextmanager
def _serving(server):
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


class Webhook(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Web)
        self.received, self.status = [], 200

    def address(self, path, scheme="json"):
        return f"{scheme}://127.0.0.1:{self.server_port}/{path}"

    def at(self, path):
        """Each notification's `title`, `message` and `type`; for a heartbeat, nothing."""
        return [body for where, body in self.received if where == f"/{path}"]


class _Web(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.status
        if status == 200:
            self.server.received.append((self.path, json.loads(body or "{}")))
        self.send_response(status)
        self.end_headers()

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_):
        pass


class _Mail(StreamRequestHandler):
    """As much of SMTP as a plain delivery takes."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(each.removeprefix(b".") for each in iter(self.rfile.readline, b".\r\n"))
                self.server.received.append(message_from_bytes(text, policy=policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


def webhook():
    return _serving(Webhook())


def mailbox():
    server = ThreadingTCPServer(("127.0.0.1", 0), _Mail)
    server.received = []
    server.address = f"mailto://127.0.0.1:{server.server_address[1]}?from=forebay@example.org&to=shift@example.org"
    return _serving(server)
