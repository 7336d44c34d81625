"""Reads JSON as a table. Energy-Charts, Nord Pool, Open-Meteo, SMARD, SMHI and USGS each have a layout of their own."""

import json
from typing import Any

from forebay.errors import InputError
from forebay.formats.cells.content import check_table_size
from forebay.formats.cells.grids import cell_text
from forebay.formats.documents.nested import dated_records
from forebay.formats.errors import NoDataError, PublisherError
from forebay.formats.tables.publishers import time_named
from forebay.formats.tables.table import TextTable

Columns = dict[str, list[Any]]


def json_table(text: str) -> TextTable:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or has an endless number") from None
    try:
        columns = _columns(document)
        lengths = {name: len(values) for name, values in columns.items()}
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        problem = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"the JSON is not laid out as its publisher's is: {problem}") from None
    count = max(lengths.values(), default=0)
    if len(set(lengths.values())) > 1:
        raise InputError(f"the lists differ in length: {', '.join(f'{name} has {n}' for name, n in lengths.items())}")
    if not count:
        raise NoDataError("the reply has no data")
    check_table_size(count, count * len(columns))
    rows = list(zip(*(map(cell_text, values) for values in columns.values()), strict=True))
    return TextTable(list(columns), rows, list(range(1, count + 1)), "entry")


def _columns(document: Any) -> Columns:
    if isinstance(document, list):
        return _columns_of_list(document)
    if (known := _known_reply(document)) is not None:
        return known
    if records := dated_records(document):
        return _records(records)
    for key in ("data", "value", "features", "records"):
        if isinstance(entries := document.get(key), list):
            return _records([entry for entry in entries if [] not in entry.values()])
    raise InputError(f"this JSON has no list of dated values; its keys are {', '.join(list(document)[:10])}")


def _columns_of_list(entries: list[Any]) -> Columns:
    """Reads a list of Nord Pool's days, of Open-Meteo's places, or of any records."""
    if entries and _is_nord_pool(entries[0]):
        return _nord_pool(entries)
    if entries and "utc_offset_seconds" in entries[0]:
        return _open_meteo(entries)
    return _records(dated_records(entries) or entries)


def _known_reply(document: dict[str, Any]) -> Columns | None:
    """Reads a reply whose keys show its publisher, and returns None for any other."""
    if document.get("error") is True:
        raise PublisherError("Open-Meteo", str(document.get("reason")))
    if "daily" in document:
        return _open_meteo([document])
    if _is_nord_pool(document):
        return _nord_pool([document])
    if "unix_seconds" in document:
        return _energy_charts(document)
    if "meta_data" in document and "series" in document:  # SMARD
        return {"time": [pair[0] for pair in document["series"]], "value": [pair[1] for pair in document["series"]]}
    if "parameter" in document and "station" in document:  # SMHI
        columns = _records(document["value"] or [])
        return {f"value ({document['parameter']['unit']})" if n == "value" else n: v for n, v in columns.items()}
    if isinstance(document.get("value"), dict) and "timeSeries" in document["value"]:
        return _records([record for series in document["value"]["timeSeries"] for record in _waterml(series)])
    return None


def _is_nord_pool(day: dict[str, Any]) -> bool:
    return "multiAreaEntries" in day or "multiIndexEntries" in day


def _records(records: list[dict[str, Any]]) -> Columns:
    names = dict.fromkeys(name for record in records for name, _ in record.items())
    check_table_size(len(records), len(records) * len(names))
    return {name: [record.get(name) for record in records] for name in names}


def _energy_charts(document: dict[str, Any]) -> Columns:
    """Reads a reply of Energy-Charts. Its `unit` is not always filled in, and prices are then in EUR/MWh."""
    columns = {"unix_seconds": document["unix_seconds"] or []}
    if "price" in document:
        unit = str(document.get("unit"))
        return columns | {f"price ({unit if 'wh' in unit.lower() else 'EUR/MWh'})": document["price"] or []}
    if "production_types" in document:
        return columns | {f"{kind['name']} (MW)": kind["data"] for kind in document["production_types"]}
    if "forecast_values" in document:
        return columns | {f"{document.get('production_type', 'forecast')} (MW)": document["forecast_values"]}
    return columns | {"value": document["data"]}


def _nord_pool(days: list[dict[str, Any]]) -> Columns:
    return _records(
        [
            {"start": entry["deliveryStart"], "end": entry["deliveryEnd"]}
            | {f"{area} ({day['currency']}/MWh)": price for area, price in entry["entryPerArea"].items()}
            for day in days
            for entry in day.get("multiAreaEntries") or day.get("multiIndexEntries") or []
        ]
    )


def _waterml(series: dict[str, Any]) -> list[dict[str, Any]]:
    """Reads a series in USGS's older JSON. Its daily values have no offset, but the site states its zone."""
    site, variable = series["sourceInfo"], series["variable"]
    zones = site.get("timeZoneInfo", {})
    used = ["defaultTimeZone", "daylightSavingsTimeZone"][: 2 if zones.get("siteUsesDaylightSavingsTime") else 1]
    about = {
        "time zone": "/".join(zones[key]["zoneAbbreviation"] for key in used if key in zones),
        "station": site["siteCode"][0]["value"],
        "unit code": variable["unit"]["unitCode"],
    }
    codes = series.get("name", "").split(":")[2:] or [variable["variableCode"][0]["value"]]
    records = []
    for part in series["values"]:
        method = [str(part["method"][0]["methodID"])] if len(series["values"]) > 1 else []
        for entry in part["value"]:
            value = None if entry["value"] is None else float(entry["value"])
            records.append(
                {"time": entry["dateTime"], "value": None if value == variable.get("noDataValue") else value}
                | {"qualifiers": " ".join(entry.get("qualifiers") or []), **about, "series": " ".join(codes + method)}
            )
    return records


def _open_meteo(places: list[dict[str, Any]]) -> Columns:
    """Reads a reply of Open-Meteo. With several places, each column is named by its coordinates."""
    if len({(place["utc_offset_seconds"], *place["daily"]["time"]) for place in places}) > 1:
        raise InputError("the places have different days or time zones; ask for one place at a time")
    columns = {time_named(int(places[0]["utc_offset_seconds"])): places[0]["daily"]["time"]}
    for place in places:
        where = f" at {place['latitude']},{place['longitude']}" if len(places) > 1 else ""
        for name, values in place["daily"].items():
            if name != "time":
                columns[f"{name} ({place.get('daily_units', {}).get(name, 'm³/s')}){where}"] = values
    return columns
