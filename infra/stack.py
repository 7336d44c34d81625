"""`python -m infra.stack up|down`: the servers and every service as local processes on loopback."""

import argparse
import json
import os
import random
import secrets
import signal
import socket
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from forebay.errors import InputError, RunError
from forebay.runtime.client import StackClient
from forebay.runtime.roster import LIVE_SERVICES
from forebay.runtime.settings import StackSettings
from forebay.runtime.topics import WORKERS
from infra.processes import Process, StackError
from infra.servers import HOST, Kafka, Postgres, Redis, Server

_SERVERS = ("kafka", "postgres", "redis")
_RESTARTING = ["sh", "-c", 'while :; do "$@"; sleep 1; done', "restarting"]


class LocalStack:
    """The servers and services of one stack.

    All its files are in one folder, so several stacks can run side by side. Starting leaves alone what already runs.
    """

    def __init__(self, folder: Path, *, timescale: bool = True) -> None:
        self.folder = folder.resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        chosen = self._choices()
        ports = chosen["ports"]
        self.kafka = Kafka(self.folder, ports["kafka"], ports["controller"])
        self.postgres = Postgres(self.folder, ports["postgres"], chosen["postgres_password"], timescale=timescale)
        self.redis = Redis(self.folder, ports["redis"], chosen["redis_password"])
        self._console_port = ports["console"]
        self.environment = {
            "FOREBAY_KAFKA_SERVERS": f"{HOST}:{self.kafka.port}",
            "FOREBAY_POSTGRES_URL": self.postgres.url,
            "FOREBAY_REDIS_URL": self.redis.url,
            "FOREBAY_SESSION_TIMEOUT_S": "6",
        }
        self.settings = StackSettings.parse(self.environment)

    def start_servers(self, *servers: Server) -> None:
        servers = servers or (self.kafka, self.postgres, self.redis)
        for server in servers:
            if not server.process.running:
                server.start()
        for server in servers:
            server.process.wait_ready(server.answers)
        _write_secret(self.folder / "env", "".join(f"{key}={value}\n" for key, value in self.environment.items()))

    def start_workers(self, services: Iterable[str] = WORKERS) -> None:
        """Starts a worker for each service, and returns when each has joined its Kafka group."""
        with StackClient(self.settings) as client:
            for process in [self.start_worker(service) for service in services]:
                process.wait_ready(partial(_has_joined, client, process.name))

    def start_worker(self, service: str, copy: str = "") -> Process:
        return self.start_command(service + copy, "run", service)

    def start_live(self, cases: Iterable[Path], *options: str) -> None:
        """Starts the clock, the sources, the bridge and the gateway, and returns when each is sharing out runs."""
        arguments = {"clock": [*options, *(str(case.resolve()) for case in cases)]}
        stopped = [process for name in LIVE_SERVICES if not (process := Process(self.folder, name)).running]
        logged = {process: process.log.stat().st_size if process.log.exists() else 0 for process in stopped}
        for process in stopped:
            self.start_command(process.name, "run", process.name, *arguments.get(process.name, []))
        for process in stopped:
            process.wait_ready(partial(_is_operating, process, logged[process]))

    def start_console(self, cases: Iterable[Path], *, alone: bool = False) -> str:
        """Starts the control room, and returns what it announces.

        The announcement is taken out of the log, because the first time it holds a password. Unless the control room
        runs `alone`, it also hosts a clock, the sources and a bridge for the cases.
        """
        address, state = f"http://{HOST}:{self._console_port}/", self.folder / "console"
        if Process(self.folder, "console").running:
            return f"Control room: {address}"
        options = [
            "--stack",
            f"--port={self._console_port}",
            f"--state={state}",
            *(["--console-only"] if alone else []),
        ]
        command = [sys.executable, "-m", "forebay_cli", "serve", *options, *(str(case.resolve()) for case in cases)]
        (process := Process(self.folder, "console")).start(command, self.environment)
        before = process.log.stat().st_size
        process.wait_ready(partial(_answers, f"{address}healthz"))
        announced = process.log.read_bytes()[before:].decode()
        os.truncate(process.log, before)
        return announced.strip()

    def start_command(self, name: str, *arguments: str, environment: dict[str, str] | None = None) -> Process:
        """Starts a `forebay` command, which is started again whenever it exits."""
        process = Process(self.folder, name)
        command = [*_RESTARTING, sys.executable, "-m", "forebay_cli", *arguments]
        process.start(
            command, {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **(environment or self.environment)}
        )
        return process

    def stop_services(self, *names: str) -> None:
        everything = [path.name for path in self.folder.glob("pids/*") if path.name not in _SERVERS]
        processes = [Process(self.folder, name) for name in names or everything]
        for process in processes:
            process.signal(signal.SIGTERM)
        for process in processes:
            process.wait_stopped()

    def stop(self) -> None:
        """Stops every service and server. Their data stays for the next start."""
        (self.folder / "env").unlink(missing_ok=True)
        self.stop_services()
        for server in (self.kafka, self.postgres, self.redis):
            server.stop()

    def _choices(self) -> dict[str, Any]:
        """Returns the stack's ports and passwords, which are drawn once for its folder."""
        path = self.folder / "stack.json"
        if not path.exists():
            names = (*_SERVERS, "controller", "console")
            passwords = {f"{name}_password": secrets.token_hex(16) for name in ("postgres", "redis")}
            ports = dict(zip(names, free_ports(len(names)), strict=True))
            _write_secret(path, json.dumps({"version": 1, "ports": ports, **passwords}, indent=2))
        chosen: dict[str, Any] = json.loads(path.read_text())
        if chosen.get("version") != 1:
            raise StackError(f"{path} is of an unknown version")
        return chosen


def free_ports(count: int) -> list[int]:
    """Returns ports that nothing listens on.

    They lie below the range of outgoing connections, so none of those takes a port while its server restarts.
    """
    ports: list[int] = []
    for port in random.SystemRandom().sample(range(20_000, 32_000), 200):
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        ports.append(port)
        if len(ports) == count:
            return ports
    raise StackError("found no free ports")


def _has_joined(client: StackClient, service: str) -> bool:
    return any(health.ok for health in client.health() if health.name == service)


def _is_operating(process: Process, logged_before: int) -> bool:
    """Says whether a live service has begun to operate.

    A service that refuses its input would be restarted for ever, so it is stopped with a StackError.
    """
    lines = process.log.read_bytes()[logged_before:].decode(errors="replace").splitlines()
    if refusal := next((line for line in lines if line.startswith("forebay: ")), None):
        process.signal(signal.SIGTERM)
        raise StackError(f"{process.name} did not start: {refusal.removeprefix('forebay: ')}")
    return any('"message": "operating"' in line for line in lines)


def _answers(url: str) -> bool:
    try:
        httpx.get(url, trust_env=False)
    except httpx.TransportError:
        return False
    return True


def _write_secret(path: Path, text: str) -> None:
    path.touch(mode=0o600)
    path.write_text(text)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m infra.stack", description=__doc__)
    parser.add_argument("action", choices=["up", "down"])
    parser.add_argument("cases", nargs="*", type=Path, metavar="CASE", help="to operate live; by default a demo")
    parser.add_argument("--folder", type=Path, default=Path(".stack"), help="for data, logs and settings")
    parser.add_argument("--plain-postgres", action="store_true", help="do without TimescaleDB")
    args = parser.parse_intermixed_args()
    try:
        if args.action == "down":
            if args.folder.exists():
                LocalStack(args.folder).stop()
            print("The stack is down.")
            return 0
        stack = LocalStack(args.folder, timescale=not args.plain_postgres)
        stack.start_servers()
        stack.start_workers()
        stack.start_live(args.cases)
        print(stack.start_console(args.cases, alone=True))
    except (StackError, InputError, RunError, OSError) as error:
        print(f"stack: {error}", file=sys.stderr)
        return 1
    print(f"The stack is up. Settings: {args.folder}/env. Logs: {args.folder}/logs.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
