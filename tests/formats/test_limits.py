"""Files that would take too much memory or time are refused."""

import io
import zipfile

import openpyxl
import pytest

from forebay.errors import InputError
from forebay.formats import read_series
from forebay.formats.case import load_portfolio
from tests.formats.files import document, lines, read, time_series, zipped


def test_a_large_file_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(InputError, match="limit is 100 MB"):
        read_series(tmp_path / "large.csv", "price")


def test_a_zips_contents_count_together():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in "ab":
            archive.writestr(name, bytes(50_000_001))
    with pytest.raises(InputError, match="contents are too large"):
        read(data.getvalue())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(**{str(n): "" for n in range(1001)}), "too many files"),
        (zipped(inner=zipped(a="time,value")), "inside a zip"),
        (zipped(a="time,value\n" * 50)[:-30], "damaged"),
        (document("A44", time_series("2000-01-01T00:00", "2100-01-01T00:00", "PT1M", {1: 1})), "too much data"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'.encode("utf-16"), "entities"),
        ("x" + "\n" * 3_000_001, "too much data"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=["members", "nesting", "cut zip", "endless period", "entities", "rows", "deep JSON"],
)
def test_a_small_file_cannot_ask_for_much(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_one_far_cell_does_not_fill_the_memory():
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(data)
    with pytest.raises(InputError, match="too much data"):
        read(data.getvalue())


def test_yaml_aliases_cannot_multiply_without_end(tmp_path):
    levels = (f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]" for n in range(12))
    (tmp_path / "portfolio.yaml").write_text(lines("k0: &k0 [x]", *levels))
    with pytest.raises(InputError, match="too large"):
        load_portfolio(tmp_path / "portfolio.yaml")
