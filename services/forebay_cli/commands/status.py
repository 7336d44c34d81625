"""`forebay status`: the servers, and each service's health and lag. Exits with 1 unless all are well."""

import argparse
import json
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from typing import Any

import redis

from forebay.errors import RunError
from forebay.runtime.checkpoints import connect_redis
from forebay.runtime.client import StackClient
from forebay.runtime.settings import StackSettings
from forebay_history.postgres_database import Database
from forebay_wiring.health import live_health


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for scripts")


def run(args: argparse.Namespace) -> int:
    settings = StackSettings.load()
    services: list[dict[str, Any]] = []

    def kafka() -> str:
        with StackClient(settings) as client:
            services.extend(asdict(health) for health in client.health())
            return f"{settings.kafka_servers}, {client.partitions} partitions, {client.dead_letters()} dead letters"

    def postgres() -> str:
        with closing(Database(settings.postgres_url.get_secret_value())) as database:
            services.extend(asdict(health) for health in live_health(database))
            return database.describe()

    def cache() -> str:
        with connect_redis(settings.redis_url.get_secret_value()) as client:
            info: Any = client.info()
        return f"Redis {info['redis_version']}, {info['used_memory_human']} in use"

    servers = [_probe("kafka", kafka), _probe("postgres", postgres), _probe("redis", cache)]
    print(json.dumps({"servers": servers, "services": services}, indent=2) if args.json else _table(servers, services))
    return 0 if all(part["ok"] for part in servers + services) else 1


def _probe(name: str, describe: Callable[[], str]) -> dict[str, Any]:
    try:
        return {"name": name, "ok": True, "detail": describe()}
    except (RunError, redis.RedisError) as error:
        return {"name": name, "ok": False, "detail": str(error)}


def _table(servers: list[dict[str, Any]], services: list[dict[str, Any]]) -> str:
    lines = [f"{'server':12}{'health':9}detail"]
    lines += [f"{server['name']:12}{'ok' if server['ok'] else 'DOWN':9}{server['detail']}" for server in servers]
    if services:
        lines += ["", f"{'service':12}{'health':9}{'lag':>7}  workers (metrics address)"]
    for service in services:
        health = "ok" if service["ok"] else "joining" if service["workers"] else "DOWN"
        lines.append(f"{service['name']:12}{health:9}{service['lag']:>7}  {' '.join(service['workers'])}")
    return "\n".join(lines)
