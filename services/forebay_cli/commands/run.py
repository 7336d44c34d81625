"""`forebay run SERVICE`: one copy of a service on the stack."""

import argparse

from forebay.errors import InputError
from forebay.runtime.client import StackClient
from forebay.runtime.logs import log_as_json
from forebay.runtime.settings import StackSettings
from forebay.runtime.topics import WORKERS
from forebay.runtime.worker import run_worker
from forebay_wiring.stack import open_host


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("service", choices=WORKERS)
    parser.add_argument("--metrics-host", default="127.0.0.1", help="where to serve Prometheus metrics")
    parser.add_argument("--metrics-port", type=int, default=0, help="by default a free one, which `status` shows")


def run(args: argparse.Namespace) -> None:
    if not 0 <= args.metrics_port <= 65535:
        raise InputError("--metrics-port must be between 0 and 65535")
    settings = StackSettings.load()
    log_as_json(args.service)
    with StackClient(settings) as client:
        run_worker(open_host(args.service, client), args.metrics_host, args.metrics_port)
