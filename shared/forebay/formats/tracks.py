"""Describes the series that a file offers, called its tracks, and chooses the wanted one among them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from forebay.arrays import Bools, Floats, Ints
from forebay.errors import InputError
from forebay.formats.cells.content import fold
from forebay.formats.cells.directions import says_drawn, without_tariff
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
_IMBALANCE = r"imbalance|ubalan|obalans|onbalans|ausgleichsenergie|rebap|ecart|desvio"
_MOST_LISTED = 60
ONE_RESOLUTION = "this is one resolution"
_UNLIKE = r"level|stage|height|wasserstand|pegel|niveau|hauteur|temp|speed|direction|exchange rate|\b(?:min|max)"


@dataclass(frozen=True)
class TrackRows:
    """These are a series' rows as the file has them: in any order, perhaps twice, NaN where blank, and in its unit."""

    start_s: Ints
    end_s: Ints
    values: Floats
    place: Callable[[int], str]
    unit: Unit | None = None
    doubtful: Bools | None = None
    issued_s: Ints | None = None
    notes: tuple[str, ...] = ()
    """The notes tell what the file says that was not used, or that changed what was read."""
    unread: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """These columns of the file play no part. A column of text comes with a few of its different cells."""
    read_at_end: bool = False
    """The file states when each interval ends, so a counter's reading is taken to be of that moment."""


@dataclass(frozen=True)
class FileTrack:
    """A track is one series that a file offers, and `load` reads its rows.

    `codes` are exact names for it. If `aside` gives a reason, the track is read only when it is asked for by name.
    """

    name: str
    load: Callable[[], TrackRows]
    unit: Unit | None = None
    codes: tuple[str, ...] = ()
    aside: str = ""
    twin: int = 0
    """This counts the columns before this one that have the same name."""
    series: tuple[str, ...] = ()
    """These are the market series that the track holds, such as `afrr_up_price`, if its document says so."""
    parts: tuple[str, ...] = ()
    """These are the names of the tracks that were joined into this one."""


def joined(parts: Sequence[TrackRows]) -> TrackRows:
    """Joins the rows of one track that come from several files or tables."""
    if len(parts) == 1:
        return parts[0]
    if len({part.unit for part in parts}) > 1:
        raise InputError("the parts of the series, in several files or tables, differ in unit or currency")
    firsts = np.cumsum([0, *(len(part.values) for part in parts)])

    def place(row: int) -> str:
        index = int(np.searchsorted(firsts, row, "right")) - 1
        return parts[index].place(row - int(firsts[index]))

    issued = [part.issued_s for part in parts if part.issued_s is not None]
    return TrackRows(
        np.concatenate([part.start_s for part in parts]),
        np.concatenate([part.end_s for part in parts]),
        np.concatenate([part.values for part in parts]),
        place,
        parts[0].unit,
        np.concatenate([np.zeros(len(p.values), np.bool_) if p.doubtful is None else p.doubtful for p in parts]),
        np.concatenate(issued) if len(issued) == len(parts) else None,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        {name: cells for part in parts for name, cells in part.unread.items()},
        parts[0].read_at_end,
    )


def choose(tracks: Sequence[FileTrack], kind: Kind, column: str | None) -> FileTrack:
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
        doubt = AmbiguousError(f"{cause}: {_listed(found)}", "column", _advised(found, kind))
        if kind == "output" and _are_tariffs(found):
            return _all_tariffs(found, doubt)
        raise doubt
    return found[0]


def _are_tariffs(tracks: Sequence[FileTrack]) -> bool:
    """Tells whether these are named as one meter's registers, such as `Injection Day` and `Injection Night`."""
    names = {track.name for track in tracks}
    return len(names) == len(tracks) and len(set(map(without_tariff, names))) == 1


def _all_tariffs(tracks: Sequence[FileTrack], doubt: AmbiguousError) -> FileTrack:
    """Joins a meter's registers into one track. Loading it raises the `doubt` if two have a value for one time."""

    def load() -> TrackRows:
        parts = [track.load() for track in tracks]
        times_s = np.concatenate([np.unique(part.start_s[~np.isnan(part.values)]) for part in parts])
        if len(np.unique(times_s)) < len(times_s):
            raise doubt
        return joined(parts)

    names = tuple(track.name for track in tracks)
    return FileTrack(" + ".join(names), load, tracks[0].unit, parts=names)


def not_chosen(tracks: Sequence[FileTrack], chosen: Sequence[FileTrack]) -> list[str]:
    """Returns the names of the file's other series."""
    read = {name for track in chosen for name in (track.name, *track.parts)}
    return [track.name for track in tracks if track.name not in read and track.aside != ONE_RESOLUTION]


def of_market_series(tracks: Sequence[FileTrack], name: str, column: str | None) -> list[FileTrack]:
    """Returns the tracks that may be this intraday or reserve series, which shares its kind with other series."""
    if any(track.series for track in tracks):
        if not (own := [track for track in tracks if name in track.series]):
            raise NoDataError(f"the document has no {name}; it has {_listed(tracks)}")
        return [track if track.aside == ONE_RESOLUTION else replace(track, aside="") for track in own]
    if column or not tracks:
        return list(tracks)
    parts = name.split("_")

    def says(track: FileTrack, word: str) -> bool:
        return bool(
            re.search(
                rf"(?<![a-z]){word}(?![a-z])", fold(re.sub(r"(?=Up|Down)|(?<=[a-z])(?=[A-Z][a-z])", " ", track.name))
            )
        )

    others = [word for word in _PRODUCT_WORDS if word not in parts]
    possible = [track for track in tracks if not any(says(track, word) for word in others)]
    if not possible:
        raise AmbiguousError(f"{_listed(tracks)} is not named like {name}", "column", "NAME")
    ways = [word for word in ("up", "down") if word in parts]
    possible = [track for track in possible if any(says(track, way) for way in ways)] or possible
    return [replace(track, aside="") if "intraday" in track.aside else track for track in possible]


def _advised(tracks: Sequence[FileTrack], kind: Kind) -> str:
    """Returns a series named like this kind, or the only one that may be of it, or else the word NAME."""
    like = "pri[cxs]|preis|precio|prezzo|cena" if kind.endswith("price") else _WORDS[kind]
    possible = [track for track in tracks if not re.search(_UNLIKE, _plain(track))]
    possible = [track for track in possible if kind != "output" or not says_drawn(track.name)]
    if own := [track for track in possible if re.search(_WORDS[kind], _plain(track))]:
        return own[0].name
    for fits in (
        lambda track: kind in ("short_price", "long_price") and re.search(_IMBALANCE, _plain(track)),
        lambda track: track.unit and track.unit.quantity != "money",
        lambda track: re.search(like, _plain(track)),
    ):
        if len(possible := list(filter(fits, possible)) or possible) == 1 and fits(possible[0]):
            return possible[0].name
    return "NAME"


def unlike(track: FileTrack, kind: Kind) -> list[str]:
    """Returns a note if a series with no unit is named like another quantity."""
    if track.unit or not re.search(_UNLIKE, _plain(track)) or re.search(_WORDS[kind], _plain(track)):
        return []
    return [f"{track.name!r} has no unit, and is not named like {kind}; it is taken to be {_wanted(kind)}"]


def _wanted(kind: Kind) -> str:
    return f"a price {OURS[kind]}" if kind.endswith("price") else f"in {OURS[kind]}"


def _plain(track: FileTrack) -> str:
    return fold(track.name).replace("_", " ")


def _bare(track: FileTrack) -> str:
    return re.sub(r" ?[(\[].*", "", fold(track.name))


def _named(tracks: Sequence[FileTrack], column: str) -> list[FileTrack]:
    part = fold(column)
    tests: list[Callable[[FileTrack], bool]] = [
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


def _likeliest(usual: list[FileTrack], fitting: list[FileTrack], kind: Kind) -> list[FileTrack]:
    """Narrows the choice when no column is named.

    It takes the column called `value`, or else the only one, or else the one named like the kind.
    """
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


def _listed(tracks: Sequence[FileTrack]) -> str:
    names = ", ".join(repr(track.name) for track in tracks[:_MOST_LISTED])
    return names + (f" and {len(tracks) - _MOST_LISTED} more" if len(tracks) > _MOST_LISTED else "")
