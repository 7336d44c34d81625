"""Publishers' own files, each with its known result."""

import csv
import shlex

import pytest

from forebay_cli.main import main
from tests.support import ROOT, reference


def expected(folder):
    path = ROOT.parent / "shared" / folder / "expected.csv"
    rows = csv.DictReader(path.read_text("utf-8").splitlines()) if path.exists() else [{"file": "absent"}]
    return [row | {"folder": folder} for row in rows]


@pytest.mark.parametrize("row", expected("samples") + expected("more-samples"), ids=lambda row: row["file"])
def test_a_publishers_file_gives_its_known_result(row, capsys):
    status = main(["read", str(reference(row["folder"]) / row["file"]), *shlex.split(row["options"])])
    out, err = capsys.readouterr()
    if row["rows"] == "0":
        assert (status, out) == (2, "")
        assert "No matching data found for Data item" in err
        return
    assert status == 0, err
    header, *lines = csv.reader(out.splitlines())
    times = [time for time, _ in lines]
    assert header == ["time", "value"]
    assert (len(times), times[0], times[-1]) == (int(row["rows"]), row["first"], row["last"])
    assert times == sorted(set(times))
    assert sum(float(value) for _, value in lines) == pytest.approx(float(row["sum"]), abs=1e-4)
    assert "gap" not in err or row["folder"] == "more-samples"
