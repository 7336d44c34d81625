"""`forebay run SERVICE`: one copy of a service on the stack."""

import logging
from argparse import SUPPRESS, ArgumentParser, Namespace

from forebay.errors import InputError
from forebay.runtime.client import StackClient
from forebay.runtime.logs import log_as_json
from forebay.runtime.roster import LIVE_SERVICES
from forebay.runtime.settings import StackSettings
from forebay.runtime.topics import WORKERS
from forebay_cli.arguments import add_operation, options_of

_HELP = {
    "ingest": "forecast from what is known in each round",
    "bidding": "draft and submit the bids",
    "control": "give each quarter-hour's set-points",
    "plant": "simulate the plants that are not real",
    "settlement": "clear the auctions, and settle each quarter-hour",
    "history": "record every event in PostgreSQL",
    "clock": "operate these cases: their ticks and deadlines",
    "sources": "read the live sources of every live run",
    "bridge": "read and write the plants of every live run",
    "gateway": "send every live run's orders to the markets, and bring back awards and activations",
}


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(
        metrics_host="127.0.0.1", metrics_port=0, cases=[], run=None, speed=None, start=None, plant=None
    )
    services = parser.add_subparsers(required=True, metavar="SERVICE", dest="service")
    each = {
        name: services.add_parser(name, help=_HELP[name], description=_HELP[name])
        for name in (*WORKERS, *LIVE_SERVICES)
    }
    for command in (parser, *each.values()):
        command.add_argument("--metrics-host", default=SUPPRESS, help="where to serve metrics; by default 127.0.0.1")
        command.add_argument(
            "--metrics-port", type=int, default=SUPPRESS, help="by default a free one, which `status` shows"
        )
    add_operation(each["clock"])


def run(args: Namespace) -> None:
    if not 0 <= args.metrics_port <= 65535:
        raise InputError("--metrics-port must be between 0 and 65535")
    (_worker if args.service in WORKERS else _live)(args)


def _worker(args: Namespace) -> None:
    from forebay.runtime.worker import run_worker
    from forebay_wiring.stack import open_host

    settings = StackSettings.load()
    log_as_json(args.service)
    with StackClient(settings) as client:
        run_worker(open_host(args.service, client), args.metrics_host, args.metrics_port)


def _live(args: Namespace) -> None:
    from forebay_live.duty_process import host

    options, settings = options_of(args), StackSettings.load()
    log_as_json(args.service)
    logging.getLogger("forebay_live").setLevel(logging.INFO)
    with StackClient(settings) as client:
        host(client, args.service, args.cases, options, (args.metrics_host, args.metrics_port))
