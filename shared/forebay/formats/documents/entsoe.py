"""Reads ENTSO-E's market documents: auction, imbalance and reserve prices, generation, and acknowledgements."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from math import isfinite
from typing import Any

import numpy as np
from lxml import etree

from forebay.arrays import Bools, Floats, Ints
from forebay.errors import InputError
from forebay.formats.cells.content import check_table_size
from forebay.formats.errors import AmbiguousError, NoDataError, PublisherError, quoted
from forebay.formats.tables.columns import stated_unit
from forebay.formats.tracks import ONE_RESOLUTION, FileTrack, TrackRows
from forebay.portfolio.file_options import FileOptions, Kind

Element = Any
_AMOUNTS: dict[Kind, str] = {
    "price": "price.amount",
    "short_price": "imbalance_Price.amount",
    "long_price": "imbalance_Price.amount",
    "fcr_price": "procurement_Price.amount",
    "output": "quantity",
}
_TYPES: dict[str, tuple[Kind, ...]] = {
    "A44": ("price",),
    "A69": ("output",),
    "A75": ("output",),
    "A81": ("fcr_price",),
    "A84": ("price",),
    "A85": ("short_price", "long_price"),
}
_RESERVES = {"A51": "afrr", "A47": "mfrr", "A96": "afrr", "A97": "mfrr"}
"""A capacity price names its reserve by the process type, and an energy price by the business type."""
_WAYS = {"A01": ("up",), "A02": ("down",), "A03": ("up", "down")}
_OTHER_SIDE = {"short_price": "A04", "long_price": "A05"}
_PRODUCTION = {"B11": "Hydro Run-of-river", "B16": "Solar", "B18": "Wind Offshore", "B19": "Wind Onshore"}
_UNITS = {"MAW": "MW", "KWT": "kW"}
_TAKEN_AS_HOURLY = (
    "the prices are taken as per MW and hour. Some operators publish them per quarter-hour, four times lower: "
    "compare one with the operator's, and give the unit {0}/h or {0}/15min"
)
_FIRST_QUARTER_HOUR_AUCTION_S = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class _Period:
    """Slot n starts at start_s + n interval_s. Of two periods for one time, the higher `edition` holds."""

    start_s: int
    interval_s: int
    values: Floats
    edition: tuple[bool, str, int]
    place: str

    @property
    def end_s(self) -> int:
        return self.start_s + self.interval_s * len(self.values)


@dataclass(frozen=True)
class _Label:
    codes: tuple[str, ...]
    unit: str
    aside: str
    series: tuple[str, ...]


def parse_xml(text: str) -> Element:
    if re.search(r"(?i)<!doctype html|<html", text[:2000]):
        raise InputError("this is a web page, not data; the download may have failed")
    if "<!DOCTYPE" in text:
        raise InputError("the XML declares a DOCTYPE or entities, which are refused")
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, no_network=True, remove_comments=True, remove_blank_text=True
    )
    try:
        return etree.fromstring(text.lstrip().encode(), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"line {error.lineno}: not valid XML: {error.msg}") from None


def _name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _fields(element: Element) -> dict[str, str]:
    """Returns the text of each child, or of that child's first child, by its local name."""
    return {_name(child): ((child[0] if len(child) else child).text or "").strip() for child in element}


def document_tracks(documents: dict[str, Element], kind: Kind, options: FileOptions) -> list[FileTrack]:
    """Returns the one set of series that all these documents give. They are keyed by their names in a zip."""
    periods: dict[_Label, list[_Period]] = defaultdict(list)
    refusals, slots = [], 0
    for file, root in documents.items():
        if _name(root) == "Acknowledgement_MarketDocument":
            refusals.append("; ".join(_fields(reason).get("text", "") for reason in root.iterfind("{*}Reason")))
            continue
        for label, period in _periods(root, f"{file}: " if file else "", kind):
            periods[label].append(period)
            check_table_size(slots := slots + len(period.values), 0)
    for reason in refusals:
        if not reason.startswith("No matching data"):
            raise PublisherError("ENTSO-E", reason)
    if refusals and not periods:
        raise NoDataError(f"ENTSO-E has no data: {refusals[0]}")
    return [track for label, group in periods.items() for track in _tracks(label, group, kind, options)]


def _periods(root: Element, file: str, kind: Kind) -> Iterator[tuple[_Label, _Period]]:
    head = _fields(root)
    kinds = _TYPES.get(head.get("type", ""))
    if not kinds or not _name(root).endswith("_MarketDocument"):
        raise InputError(f"{file}{_name(root)} {head.get('type', '')} is not a supported ENTSO-E document")
    if kind not in kinds:
        raise InputError(f"{file}this {head['type']} document holds {' and '.join(kinds)}, not {kind}")
    amount = "activation_Price.amount" if head["type"] == "A84" else _AMOUNTS[kind]
    revision = head.get("revisionNumber", "")[:9]
    edition = (
        head.get("docStatus") == "A02",
        head.get("createdDateTime", ""),
        int(revision) if revision.isdecimal() else 0,
    )
    for series in root.iterfind("{*}TimeSeries"):
        about = head | _fields(series)
        if about.get("cancelledTS") == "A01":
            continue
        for period in series.iterfind("{*}Period"):
            start_s, interval_s, count = _span(period, file)
            for category, points in _points(period, amount, count, file).items():
                if category != _OTHER_SIDE.get(kind):
                    values = _on_slots(points, count, holds=about.get("curveType") == "A03")
                    place = f"{file}the period at line {period.sourceline}"
                    yield _label(about, category, kind), _Period(start_s, interval_s, values, edition, place)


def _label(about: dict[str, str], category: str, kind: Kind) -> _Label:
    """Returns what tells this series from others, and why it is not the one that is usually meant, if it is not."""
    areas = ("in_Domain", "inBiddingZone_Domain", "outBiddingZone_Domain", "area_Domain", "controlArea_Domain")
    codes = [next((about[f"{area}.mRID"] for area in areas if f"{area}.mRID" in about), "")]
    aside, series = "", [str(kind)]
    ways = _WAYS.get(about.get("flowDirection.direction", ""), ())
    product = about.get("standard_MarketProduct.marketProductType", "")
    if about.get("type") == "A84":
        reserve = _RESERVES.get(about.get("businessType", ""), about.get("businessType", ""))
        codes += [reserve, *ways, about.get("mktPSRType.psrType", ""), category, product and f"standard {product}"]
        aside, series = "this is balancing energy", [f"{reserve}_{way}_energy_price" for way in ways] or ["other"]
    elif kind == "price":
        sequence = about.get("classificationSequence_AttributeInstanceComponent.position", "")
        if sequence not in ("", "1"):
            codes, aside = [*codes, f"sequence {sequence}"], "this is a day's second auction"
        if about.get("contract_MarketAgreement.type", "A01") != "A01":
            codes, aside, series = [*codes, "intraday"], "this is from the intraday market", [f"ida{sequence}_price"]
    elif kind == "output":
        codes += [about.get("MktPSRType", ""), _PRODUCTION.get(about.get("MktPSRType", ""), "")]
        codes += [{"A40": "intraday", "A18": "current"}.get(about.get("process.processType", ""), "")]
        if "outBiddingZone_Domain.mRID" in about:
            codes, aside = [*codes, "consumption"], "this is consumption"
    elif kind == "fcr_price":
        codes += ways if len(ways) == 1 else ()
        codes += [about.get("mktPSRType.psrType", ""), about.get("type_MarketAgreement.type", ""), category]
        if about.get("process.processType", "A52") != "A52":
            codes, aside = [*codes, about["process.processType"]], "this is another reserve than FCR"
            codes += [product and f"standard {product}"]
            series = [f"{_RESERVES.get(about['process.processType'])}_{way}_price" for way in ways] or ["other"]
    currency = about.get("currency_Unit.name", "currency")
    measure = next((text for name, text in about.items() if re.match(r"(?:price|quantity)_Measure", name)), "")
    units = {"output": _UNITS.get(measure, measure or "MW"), "fcr_price": f"{currency}/MW"}
    energy = about.get("price_Measure_Unit.name") or about.get("price_Measurement_Unit.name") or "MWh"
    return _Label(tuple(filter(None, codes)), units.get(kind, f"{currency}/{energy}"), aside, tuple(series))


def _span(period: Element, file: str) -> tuple[int, int, int]:
    """Returns a period's start, its resolution in seconds and its number of slots."""
    place = f"{file}line {period.sourceline}"
    resolution = (period.findtext("{*}resolution") or "").strip()
    parts = re.fullmatch(r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,5})S)?)?", resolution)
    interval_s = sum(int(n or 0) * s for n, s in zip(parts.groups(), (86400, 3600, 60, 1), strict=True)) if parts else 0
    if not interval_s:
        raise InputError(f"{place}: the resolution {quoted(resolution)} is not supported")
    try:
        start, end = (
            datetime.fromisoformat(period.findtext(f"{{*}}timeInterval/{{*}}{n}", "").strip()) for n in ("start", "end")
        )
    except ValueError as error:
        raise InputError(f"{place}: the period's start or end is not a time: {error}") from None
    if start.tzinfo is None or end.tzinfo is None or end <= start:
        raise InputError(f"{place}: the period needs a start before its end, both with a zone")
    length_s = int((end - start).total_seconds())
    count = max(1, round(length_s / interval_s))
    check_table_size(count, 0)
    if count > 1 and length_s % interval_s:
        raise InputError(f"{place}: the period is not a whole number of {resolution}")
    return int(start.timestamp()), length_s // count, count


def _points(period: Element, amount: str, count: int, file: str) -> dict[str, dict[int, float]]:
    """Returns a period's values by price category and position. A point without an amount is unpublished."""
    prefix = period.tag.removesuffix("Period")
    position_tag, amount_tag, category_tag = (
        prefix + name for name in ("position", amount, "imbalance_Price.category")
    )
    points: dict[str, dict[int, float]] = defaultdict(dict)
    for point in period.iterchildren(prefix + "Point"):
        texts = {child.tag: child.text for child in point}
        try:
            position, text = int(texts.get(position_tag) or ""), texts.get(amount_tag)
            value = float(text) if text else np.nan
            if text and not isfinite(value):
                raise ValueError(text)
        except ValueError as error:
            raise InputError(
                f"{file}line {point.sourceline}: the position or amount is not a number: {error}"
            ) from None
        known = points[(texts.get(category_tag) or "").strip()]
        if not 1 <= position <= count:
            raise InputError(
                f"{file}line {point.sourceline}: position {position} is outside the period's {count} slots"
            )
        if known.setdefault(position, value) != value and text:
            raise InputError(f"{file}line {point.sourceline}: position {position} has two values")
    return points


def _on_slots(points: dict[int, float], count: int, *, holds: bool) -> Floats:
    """Lays the points out on the period's slots. In an A03 curve, a value `holds` until the next point or the end."""
    values, slots = np.full(count, np.nan), np.array(list(points)) - 1
    values[slots] = list(points.values())
    if not holds:
        return values
    latest = np.zeros(count, np.int64)
    latest[slots] = slots
    return values[np.maximum.accumulate(latest)]


def _tracks(label: _Label, periods: list[_Period], kind: Kind, options: FileOptions) -> Iterator[FileTrack]:
    """Yields the series as it is usually meant. If it has several resolutions, each of those follows alone."""
    name = " ".join(label.codes) or kind
    unit = stated_unit(f"({label.unit})", kind, options)

    def load(chosen: Sequence[_Period]) -> TrackRows:
        if kind == "fcr_price" and options.unit is None and any(period.interval_s != 3600 for period in chosen):
            cause = "the document does not say whether a price is for an hour, a quarter-hour or a whole interval"
            raise AmbiguousError(cause, "unit", f"{label.unit}/h", f"{label.unit}/15min", label.unit)
        start_s = np.concatenate([p.start_s + p.interval_s * np.arange(len(p.values)) for p in chosen])
        source = np.repeat(np.arange(len(chosen)), [len(period.values) for period in chosen])
        end_s = start_s + np.array([period.interval_s for period in chosen])[source]
        values = np.concatenate([period.values for period in chosen])
        rows = np.flatnonzero(
            ~_superseded(chosen, label.series == ("price",), start_s, end_s, source, ~np.isnan(values))
        )
        notes = (_TAKEN_AS_HOURLY.format(label.unit),) if kind == "fcr_price" and options.unit is None else ()

        def place(row: int) -> str:
            return chosen[int(source[rows[row]])].place

        return TrackRows(start_s[rows], end_s[rows], values[rows], place, unit, notes=notes)

    yield FileTrack(
        f"{name} ({label.unit})", partial(load, periods), unit, label.codes, label.aside, series=label.series
    )
    if len(intervals := {period.interval_s for period in periods}) > 1:
        for interval_s in sorted(intervals):
            code, alone = f"PT{interval_s // 60}M", [period for period in periods if period.interval_s == interval_s]
            named = f"{name} {code} ({label.unit})"
            yield FileTrack(named, partial(load, alone), unit, (code,), ONE_RESOLUTION, series=label.series)


def _superseded(
    periods: Sequence[_Period], is_day_ahead: bool, start_s: Ints, end_s: Ints, source: Ints, filled: Bools
) -> Bools:
    """Marks the slots that a later edition or a better resolution covers.

    The finer resolution is the better, unless the coupled auction was hourly.
    """

    def rank(period: _Period) -> tuple[bool, tuple[bool, str, int], int]:
        hourly_auction = is_day_ahead and period.start_s < _FIRST_QUARTER_HOUR_AUCTION_S and period.interval_s == 3600
        return hourly_auction, period.edition, -period.interval_s

    levels = {level: n for n, level in enumerate(sorted(set(map(rank, periods))))}
    level = np.array([levels[rank(period)] for period in periods])[source]
    edges = np.unique(np.concatenate([start_s, end_s]))
    first, stop = np.searchsorted(edges, start_s), np.searchsorted(edges, end_s)
    lengths = (stop - first)[filled]
    check_table_size(0, int(lengths.sum()))
    pieces = np.repeat(first[filled] - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    best = np.full(len(edges), -1)
    np.maximum.at(best, pieces, np.repeat(level[filled], lengths))
    covered: Bools = np.maximum.reduceat(best, np.column_stack([first, stop]).ravel())[::2] > level
    return covered
