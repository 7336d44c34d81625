"""Finds the servers' programs, and fetches those that are missing into a cache outside the checkout."""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from infra.processes import StackError, run

_KAFKA_POM = Path(__file__).with_name("kafka-pom.xml")


def is_root() -> bool:
    return os.geteuid() == 0


def program(name: str, package: str) -> str:
    """Returns the path of a program on the PATH, and first installs its Debian package if it is missing."""
    if not shutil.which(name):
        _install(package, name)
    return shutil.which(name) or name


def kafka_jars() -> Path:
    def fetch(folder: Path) -> None:
        goal = ["dependency:copy-dependencies", f"-DoutputDirectory={folder}"]
        run([program("mvn", "maven"), "--batch-mode", "--quiet", "--file", _KAFKA_POM, *goal])

    return _cached(f"kafka-{hashlib.sha256(_KAFKA_POM.read_bytes()).hexdigest()[:12]}", "Apache Kafka", fetch)


def timescale_root() -> Path:
    """Returns a minimal Debian 13 in which chroot runs TimescaleDB. No earlier Debian packages it."""
    if not is_root():
        raise StackError("installing it takes root")
    run(["unshare", "--mount", "true"])

    def fetch(folder: Path) -> None:
        debootstrap = program("debootstrap", "debootstrap")
        # In its own mount namespace, so that an interrupted install leaves nothing mounted in the cache.
        options = ["--variant=minbase", "--include=postgresql-17-timescaledb"]
        run(["unshare", "--mount", debootstrap, *options, "trixie", folder])

    return _cached("timescaledb-17", "TimescaleDB", fetch)


def postgres_programs() -> Path:
    """Returns the folder that holds the programs of the machine's own PostgreSQL."""

    def find() -> Path | None:
        found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        return Path(found).resolve().parent if found else None

    if not find():
        _install("postgresql", "initdb")
    return find() or Path()


def _install(package: str, name: str) -> None:
    if not is_root() or not shutil.which("apt-get"):
        raise StackError(f"{name} is missing: install it (on Debian, the package {package})")
    print(f"Installing {package}", flush=True)
    apt = ["apt-get", "--yes", "--option=DPkg::Lock::Timeout=300"]
    run([*apt, "update"])
    run([*apt, "install", "--no-install-recommends", package], env={**os.environ, "DEBIAN_FRONTEND": "noninteractive"})


def _cached(name: str, title: str, fetch: Callable[[Path], None]) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "forebay"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / name).exists():
            print(f"Fetching {title} into {cache}, once", flush=True)
            shutil.rmtree(partial := cache / f"{name}.partial", ignore_errors=True)
            fetch(partial)
            partial.rename(cache / name)
    return cache / name
