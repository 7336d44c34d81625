"""Kafka, PostgreSQL and Redis, each on a loopback port with its data in one folder."""

import base64
import os
import shutil
import signal
import socket
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import psycopg
import redis

from infra import downloads
from infra.processes import Process, StackError, run

HOST = "127.0.0.1"
_NOBODY = 65534


class Server:
    name: str
    stop_signal = signal.SIGTERM

    def __init__(self, folder: Path, port: int) -> None:
        self.process, self.port, self.home = Process(folder, self.name), port, folder / self.name
        self.home.mkdir(exist_ok=True)

    def start(self) -> None:
        raise NotImplementedError

    def answers(self) -> bool:
        raise NotImplementedError

    def stop(self) -> None:
        self.process.signal(self.stop_signal)
        self.process.wait_stopped()


class Kafka(Server):
    """One KRaft node. It has a small heap and only Java's quick compiler, as it shares the machine with the solvers."""

    name = "kafka"
    _JVM = ("-Xms64m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")

    def __init__(self, folder: Path, port: int, controller_port: int) -> None:
        super().__init__(folder, port)
        self.properties: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{HOST}:{controller_port}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{HOST}:{port},CONTROLLER://{HOST}:{controller_port}",
            "log.dirs": self.home / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.coordinator.append.linger.ms": 0,
            "num.network.threads": 2,
            "num.io.threads": 2,
            "log.cleaner.dedupe.buffer.size": 8_000_000,
        }

    def start(self) -> None:
        java = [downloads.program("java", "default-jre-headless"), *self._JVM, "-cp", f"{downloads.kafka_jars()}/*"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Dorg.slf4j.simpleLogger.showDateTime=true"]
        config = _write(self.home / "server.properties", "{}={}\n", self.properties)
        if not (self.home / "data" / "meta.properties").exists():
            cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            run([*java, "kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", "--config", config])
        self.process.start([*java, "kafka.Kafka", config])

    def answers(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


class Redis(Server):
    """A Redis server that saves nothing to disk, because all that it holds can be rebuilt."""

    name = "redis"

    def __init__(self, folder: Path, port: int, password: str) -> None:
        super().__init__(folder, port)
        self._password = password
        self.url = f"redis://:{password}@{HOST}:{port}/0"

    def start(self) -> None:
        options = {"bind": HOST, "port": self.port, "requirepass": self._password, "save": '""'}
        config = _write(self.home / "redis.conf", "{} {}\n", options)
        self.process.start([downloads.program("redis-server", "redis-server"), config], cwd=self.home)

    def answers(self) -> bool:
        try:
            with redis.Redis.from_url(self.url) as client:
                return bool(client.ping())
        except redis.RedisError:
            return False


class Postgres(Server):
    """TimescaleDB where it can be had, or else the machine's PostgreSQL. A folder keeps the kind that it began with."""

    name = "postgres"
    stop_signal = signal.SIGINT

    def __init__(self, folder: Path, port: int, password: str, *, timescale: bool = True) -> None:
        super().__init__(folder, port)
        self._password, self._wants_timescale = password, timescale
        self.url = f"postgresql://forebay:{password}@{HOST}:{port}/postgres"

    def start(self) -> None:
        root = self._timescale_root()
        home = Path("/mnt") if root else self.home
        data = "timescale" if root else "plain"
        if not (self.home / data).exists():
            shutil.rmtree(self.home / "new", ignore_errors=True)
            (password := self.home / "password").write_text(self._password)
            if downloads.is_root():
                os.chown(self.home, _NOBODY, _NOBODY)
                os.chown(password, _NOBODY, _NOBODY)
            options = ["--username=forebay", f"--pwfile={home}/password", "--auth=scram-sha-256", "--encoding=UTF8"]
            run([*self._program(root, "initdb"), *options, "--locale=C", "-D", home / "new"], **self._user(root))
            password.unlink()
            (self.home / "new").rename(self.home / data)
        settings = [f"listen_addresses={HOST}", f"port={self.port}", "unix_socket_directories=", "jit=off"]
        if root:
            settings += ["shared_preload_libraries=timescaledb", "dynamic_shared_memory_type=mmap"]
        command = [*self._program(root, "postgres"), "-D", home / data, *(f"--{setting}" for setting in settings)]
        self.process.start(command, {"LC_ALL": "C"}, **self._user(root))

    def answers(self) -> bool:
        try:
            psycopg.connect(self.url, connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

    def _timescale_root(self) -> Path | None:
        if (self.home / "plain").exists() or not self._wants_timescale:
            return None
        try:
            return downloads.timescale_root()
        except (StackError, OSError) as error:
            if (self.home / "timescale").exists():
                raise StackError(f"{self.home} needs TimescaleDB: {error}") from None
            print(f"Using plain PostgreSQL, because TimescaleDB cannot be had: {error}", flush=True)
            return None

    def _program(self, root: Path | None, name: str) -> list[str | Path]:
        if root is None:
            return [downloads.postgres_programs() / name]
        # The data stays in the stack's folder, mounted where only this process sees it.
        script = f'mount --bind "$0" "$1/mnt" && exec chroot --userspec={_NOBODY}:{_NOBODY} "$@"'
        return ["unshare", "--mount", "sh", "-c", script, self.home, root, f"/usr/lib/postgresql/17/bin/{name}"]

    def _user(self, root: Path | None) -> dict[str, Any]:
        """Returns the options that start PostgreSQL as another user, because it refuses to run as root."""
        return {"user": _NOBODY, "group": _NOBODY, "cwd": "/"} if downloads.is_root() and root is None else {}


def _write(path: Path, line: str, values: Mapping[str, object]) -> Path:
    path.touch(mode=0o600)
    path.write_text("".join(line.format(*pair) for pair in values.items()))
    return path
