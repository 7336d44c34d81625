"""The series that a file offers, and the choice among them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import Bools, Floats, Ints
from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.units import OURS, Unit
from forebay.formats.errors import AmbiguousError, NoDataError
from forebay.portfolio.file_options import Kind

_WORDS: dict[Kind, str] = {
    "price": r"day.?ahead|spot|\bda\b|\brce\b",
    "short_price": r"short|deficit|unterdeck|negative imbalance|(?<![\w+] )- imbalance|\bcroz\b",
    "long_price": r"\blong\b|surplus|u(?:e)?berdeck|positive imbalance|\+ imbalance|\bcros\b",
    "fcr_price": r"\bfcr\b",
    "inflow": r"(?<!out)flow|discharge|debit|abfluss|zufluss|durchfluss|caudal|portata|vannf|vattenf",
    "output": r"output|generation|production",
    "frequency": r"frequen",
    "share": r"share",
}
_PRODUCT_WORDS = ["afrr", "mfrr", "fcr", "up", "down", "ida1", "ida2", "ida3", "day.?ahead", "spot"]
ONE_RESOLUTION = "this is one resolution"
_UNLIKE = r"level|stage|height|wasserstand|pegel|niveau|hauteur|temp|speed|direction|exchange rate|\b(?:min|max)"


@dataclass(frozen=True)
class Samples:
    """Rows as a file has them: in any order, perhaps twice, NaN where blank, in the file's unit."""

    start_s: Ints
    end_s: Ints
    values: Floats
    place: Callable[[int], str]
    unit: Unit | None = None
    doubtful: Bools | None = None
    issued_s: Ints | None = None
    notes: tuple[str, ...] = ()
    """What the file says that was not used, or that changed what was read."""


@dataclass(frozen=True)
class Track:
    """`aside` says why this one is read only when asked for; `codes` are exact names for it."""

    name: str
    load: Callable[[], Samples]
    unit: Unit | None = None
    codes: tuple[str, ...] = ()
    aside: str = ""
    twin: int = 0
    """How many columns before this one have its name."""
    series: tuple[str, ...] = ()
    """The series that it is, such as `afrr_up_price`, if its document says."""


def joined(parts: Sequence[Samples]) -> Samples:
    """One track from several files."""
    if len(parts) == 1:
        return parts[0]
    if len({part.unit for part in parts}) > 1:
        raise InputError("the parts of the series, in several files or tables, differ in unit or currency")
    firsts = np.cumsum([0, *(len(part.values) for part in parts)])

    def place(row: int) -> str:
        index = int(np.searchsorted(firsts, row, "right")) - 1
        return parts[index].place(row - int(firsts[index]))

    issued = [part.issued_s for part in parts if part.issued_s is not None]
    return Samples(
        np.concatenate([part.start_s for part in parts]),
        np.concatenate([part.end_s for part in parts]),
        np.concatenate([part.values for part in parts]),
        place,
        parts[0].unit,
        np.concatenate([np.zeros(len(p.values), np.bool_) if p.doubtful is None else p.doubtful for p in parts]),
        np.concatenate(issued) if len(issued) == len(parts) else None,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def choose(tracks: Sequence[Track], kind: Kind, column: str | None) -> Track:
    if not tracks:
        raise NoDataError("the file has no values")
    offered = _named(tracks, column) if column else list(tracks)
    fitting = [track for track in offered if track.unit is None or track.unit.fits(kind)]
    if not fitting:
        raise AmbiguousError(f"{kind} is {_wanted(kind)}, and {_listed(offered)} is not", "unit", "UNIT")
    usual = [track for track in fitting if not track.aside]
    if not column:
        usual = _likeliest(usual, fitting, kind)
    if len(found := usual or fitting) > 1:
        cause = f"{column!r} fits several series" if column else "the file has several series"
        raise AmbiguousError(f"{cause}: {_listed(found)}", "column", _advised(found, kind))
    return found[0]


def of_market_series(tracks: Sequence[Track], name: str, column: str | None) -> list[Track]:
    """Those that may be this series of the intraday or reserve markets, which shares its kind with others."""
    if any(track.series for track in tracks):
        if not (own := [track for track in tracks if name in track.series]):
            raise NoDataError(f"the document has no {name}; it has {_listed(tracks)}")
        return [track if track.aside == ONE_RESOLUTION else replace(track, aside="") for track in own]
    if column or not tracks:
        return list(tracks)
    parts = name.split("_")

    def says(track: Track, word: str) -> bool:
        return bool(re.search(rf"(?<![a-z]){word}(?![a-z])", fold(re.sub(r"(?=Up|Down)", " ", track.name))))

    others = [word for word in _PRODUCT_WORDS if word not in parts]
    possible = [track for track in tracks if not any(says(track, word) for word in others)]
    if not possible:
        raise AmbiguousError(f"{_listed(tracks)} is not named like {name}", "column", "NAME")
    return [replace(track, aside="") if "intraday" in track.aside else track for track in possible]


def _advised(tracks: Sequence[Track], kind: Kind) -> str:
    """A series whose name or unit shows that it is of this kind, if there is one."""
    like = "pri[cxs]|preis|precio|prezzo|cena" if kind.endswith("price") else _WORDS[kind]
    possible = [track for track in tracks if not re.search(_UNLIKE, _plain(track))]
    for fits in (
        lambda track: re.search(_WORDS[kind], _plain(track)),
        lambda track: track.unit and track.unit.quantity != "money",
        lambda track: re.search(like, _plain(track)),
    ):
        if found := next(filter(fits, possible), None):
            return found.name
    return "NAME"


def unlike(track: Track, kind: Kind) -> list[str]:
    """A note, if a series with no unit is named like something else."""
    if track.unit or not re.search(_UNLIKE, _plain(track)) or re.search(_WORDS[kind], _plain(track)):
        return []
    return [f"{track.name!r} has no unit, and is not named like {kind}; it is taken to be {_wanted(kind)}"]


def _wanted(kind: Kind) -> str:
    return f"a price {OURS[kind]}" if kind.endswith("price") else f"in {OURS[kind]}"


def _plain(track: Track) -> str:
    return fold(track.name).replace("_", " ")


def _bare(track: Track) -> str:
    return re.sub(r" ?[(\[].*", "", fold(track.name))


def _named(tracks: Sequence[Track], column: str) -> list[Track]:
    part = fold(column)
    tests: list[Callable[[Track], bool]] = [
        lambda track: part == fold(track.name),
        lambda track: part in (_bare(track), *map(fold, track.codes)),
        lambda track: part in fold(track.name),
        lambda track: set(part.split()) <= set(fold(track.name).split()),
        lambda track: all(word in fold(track.name) for word in part.split()),
    ]
    for test in tests:
        if found := [track for track in tracks if test(track)]:
            return found
    raise AmbiguousError(f"no series with values is named {column!r}; there is {_listed(tracks)}", "column", "NAME")


def _likeliest(usual: list[Track], fitting: list[Track], kind: Kind) -> list[Track]:
    """Without a name to go by: the column called `value`, else the only one, else the one named like the kind."""
    if not usual:
        raise NoDataError(f'{_listed(fitting)}: {fitting[0].aside}; --column "{fitting[0].name}" reads it anyway')
    rivals = "|".join(text for other, text in _WORDS.items() if other != kind and other.endswith("price"))
    own = [track for track in usual if re.search(_WORDS[kind], _plain(track))]
    if kind.endswith("price"):
        usual = [track for track in usual if track in own or not re.search(rivals, _plain(track))]
        if not usual:
            raise AmbiguousError(f"{_listed(fitting)} is not named like a {kind}", "column", fitting[0].name)
    usual = [track for track in usual if not unlike(track, kind)] or usual
    exact = [track for track in usual if _bare(track) in ("value", kind, "river_discharge")]
    usual = exact or [track for track in usual if "value" in map(fold, track.codes)] or usual
    own = [track for track in own if track in usual]
    return own if len(own) == 1 and not exact and all(track in own for track in usual if track.unit) else usual


def _listed(tracks: Sequence[Track]) -> str:
    names = ", ".join(repr(track.name) for track in tracks[:60])
    return names + (f" and {len(tracks) - 60} more" if len(tracks) > 60 else "")
