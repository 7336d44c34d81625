"""Stores a text that changes a little at a time: whole now and then, and in between as patches.

A checkpoint is megabytes of past series and open books, of which a round changes a few kilobytes.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel

_PROBE = 48
"""This many equal characters count as a match. That is more than a field's name and the start of its value."""
_NEAR = 4096
_WINDOW_PER_SKIPPED = 64
_MOST_PIECES = 4000
_LONGEST_CHAINS = range(256, 512)
"""A text is stored whole after this many patches, which is about two days of rounds.

Each text has its own number in the range, so that a fleet is not rewritten all in one round.
"""
_SMALL = 1024

Piece = tuple[int, int] | str
"""A piece of the new text is either a span of the old text, or new characters."""


class _Patch(BaseModel):
    version: Literal[1] = 1
    pieces: list[Piece]
    crc: int
    """This is the checksum of the text that the patch makes."""
    note: str = ""


@dataclass(frozen=True)
class Chain:
    """What a store holds of one text: the text as it now stands, and the patches since it was written whole."""

    text: str
    patches: int = 0
    patch_bytes: int = 0

    def extended(self, name: str, text: str, note: str = "") -> tuple["Chain", bytes | None]:
        """Returns the chain with this text at its end, and the patch to store. No patch means: store the text whole."""
        longest = _LONGEST_CHAINS[zlib.crc32(name.encode()) % len(_LONGEST_CHAINS)]
        if len(text) < _SMALL or self.patches >= longest or self.patch_bytes > 4 * len(text):
            return Chain(text), None
        patch = _Patch(pieces=list(_pieces(self.text, text)), crc=_crc(text), note=note)
        packed = zlib.compress(patch.model_dump_json().encode(), 1)
        return Chain(text, self.patches + 1, self.patch_bytes + len(packed)), packed


def patched(text: str, patches: Sequence[bytes]) -> tuple[Chain, str]:
    """Applies the patches to a text, and returns the chain and the last patch's note.

    Raises ValueError if a patch is damaged, missing, or of an unknown version.
    """
    patch = None
    for packed in patches:
        try:
            patch = _Patch.model_validate_json(zlib.decompress(packed))
        except zlib.error as error:
            raise ValueError(f"a patch is damaged: {error}") from None
        text = "".join(piece if isinstance(piece, str) else text[piece[0] : piece[1]] for piece in patch.pieces)
    if patch and patch.crc != _crc(text):
        raise ValueError("the patches do not fit their text")
    return Chain(text, len(patches), sum(map(len, patches))), patch.note if patch else ""


def _pieces(old: str, new: str) -> Iterator[Piece]:
    """Yields the pieces that make the new text. The cost grows with the number of edits, and hardly with the length."""
    at_old = at_new = 0
    for _ in range(_MOST_PIECES):
        if same := _same_length(old, at_old, new, at_new):
            yield at_old, at_old + same
        at_old, at_new = at_old + same, at_new + same
        if (match := _next_match(old, at_old, new, at_new)) is None:
            break
        yield new[at_new : match[1]]
        at_old, at_new = match
    yield new[at_new:]


def _same_length(old: str, at_old: int, new: str, at_new: int) -> int:
    """Counts the characters in which both texts agree from here, by strides that first double and then halve."""
    same, stride, growing = 0, 64, True
    while stride:
        part = old[at_old + same : at_old + same + stride]
        if len(part) == stride and new.startswith(part, at_new + same):
            same += stride
        else:
            growing = False
        stride = stride * 2 if growing else stride // 2
    return same


def _next_match(old: str, at_old: int, new: str, at_new: int) -> tuple[int, int] | None:
    """Returns where the texts agree again. The longer it searches, the wider it looks and the more it skips."""
    skipped = 0
    while len(probe := new[at_new + skipped : at_new + skipped + _PROBE]) == _PROBE:
        if old.startswith(probe, at_old + skipped):  # overwritten in place
            return at_old + skipped, at_new + skipped
        window = _NEAR + _WINDOW_PER_SKIPPED * skipped
        for start, stop in ((at_old, at_old + window), (max(at_old - window, 0), at_old + _PROBE)):
            if (found := old.find(probe, start, stop)) >= 0:
                return found, at_new + skipped
        skipped += _PROBE // 2 + skipped // 4
    return None


def _crc(text: str) -> int:
    return zlib.crc32(text.encode())
