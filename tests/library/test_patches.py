"""A text that changes a little is stored as small patches, and comes back exactly."""

import base64
import random
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forebay.runtime.checkpoint_patches import Chain, patched
from forebay_history.sqlite import SqliteHistory

NOISE = base64.b64encode(random.Random(1).randbytes(150_000)).decode()
TEXT = NOISE[:100_000] + "Rhône " * 5000 + NOISE[100_000:]
EDITS = st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 30_000), st.text(max_size=60)), max_size=5)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_any_edits_come_back_exactly_from_patches_far_smaller_than_the_text(versions):
    chain, patches = Chain(TEXT), []
    for number, edits in enumerate(versions):
        text = chain.text
        for at, removed, added in edits:
            text = text[:at] + added + text[at + removed // len(versions) :]
        chain, patch = chain.extended("run", text, f"note {number}")
        patches.append(patch)
        assert len(patch) < 5000
    assert patched(TEXT, patches) == (chain, f"note {number}")


def test_a_missing_or_damaged_patch_is_noticed():
    chain, first = Chain(TEXT).extended("run", "a" + TEXT)
    _, second = chain.extended("run", f"a{TEXT}z")
    for patches in ([second], [first, second[:-3]]):
        with pytest.raises(ValueError, match="patch"):
            patched(TEXT, patches)


def test_stored_state_is_patched_until_it_is_time_to_write_it_whole(tmp_path):
    path, text = tmp_path / "history.sqlite", NOISE[:20_000]
    with SqliteHistory(path, durable=False) as history:
        for number in range(600):
            history.write([], {"ingest": (text := f"{text[9:]}round {number}")})
    with SqliteHistory(path) as history, closing(sqlite3.connect(path)) as db:
        assert history.state("ingest") == text
        [(patches, size)] = db.execute("SELECT count(*), max(length(patch)) FROM state_patches")
        assert 0 < patches < 512 and size < 200
        with db:
            db.execute("DELETE FROM state_patches WHERE number = 2")
        assert history.state("ingest").startswith("damaged")
