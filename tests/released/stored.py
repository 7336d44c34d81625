"""What each release stored, as `freeze.py` had it written."""

import json
import tarfile
from pathlib import Path

RELEASES = {number: Path(__file__).parent / f"version-{number}" for number in (1, 2)}
VALLEY = "/api/v1/portfolios/valley"
PASSWORD = "an invented password"


def unpack(release, folder):
    with tarfile.open(RELEASES[release] / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def shown(folder, name):
    """What that version's control room answered, by path."""
    return json.loads((folder / f"{name}.json").read_text())


def lacks(old, new, path=""):
    """Where `new` does not say all that `old` did. It may say more."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [fault for key in old for fault in lacks(old[key], new.get(key, "absent"), f"{path}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [fault for n, pair in enumerate(zip(old, new, strict=True)) for fault in lacks(*pair, f"{path}[{n}]")]
    return [] if old == new else [f"{path}: {old!r:.80} became {new!r:.80}"]
