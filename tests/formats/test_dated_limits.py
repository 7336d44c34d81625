"""limits.csv."""

from datetime import UTC, datetime

import pytest

from forebay.errors import InputError
from forebay.formats.case import load_case, load_portfolio, save_case
from forebay.portfolio.changes import differences
from tests.replay.cases import case_of
from tests.support import plant

HEADER = "plant,limit,start,end,value\n"
SUMMER = "upper,level_min_m,2024-06-01T00:00Z,2024-09-01T00:00Z,101.25\n"


def read(folder, content):
    if not (folder / "portfolio.yaml").exists():
        save_case(case_of(plant()), folder)
    (folder / "limits.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_portfolio(folder / "portfolio.yaml")


def test_a_spreadsheets_file_reads_as_a_clean_one_and_a_saved_case_keeps_it(tmp_path):
    clean = read(tmp_path, HEADER + SUMMER)
    (limit,) = clean.plants[0].limits.values()
    assert (limit.limit, limit.start, limit.value) == ("level_min_m", datetime(2024, 6, 1, tzinfo=UTC), 101.25)
    typed = "Plant;Limit;Start;End;Value\r\nUpper;Level_min_m;2024-06-01 02:00;2024-09-01 02:00;101,25\r\n\r\n"
    assert read(tmp_path, typed.encode("utf-16")) == clean
    save_case(load_case(tmp_path), tmp_path / "copy")
    assert load_case(tmp_path / "copy").portfolio == clean


def test_an_added_row_is_the_only_change_and_may_repeat_each_year(tmp_path):
    before = read(tmp_path, HEADER + SUMMER)
    fish = "upper,spill_min_m3s,2024-04-15,2024-05-20,6,Yearly\n"
    (change,) = differences(before, read(tmp_path, f"{HEADER[:-1]},Repeats\n{fish}{SUMMER[:-1]},\n"))
    assert change.before is None and (change.after["value"], change.after["yearly"]) == (6, True)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("uper,flow_max_m3s,2024-06-01,2024-06-02,5", "line 3: unknown plant 'uper'; did you mean 'upper'"),
        ("upper,flow_max,2024-06-01,2024-06-02,5", "line 3: unknown limit 'flow_max'; did you mean 'flow_max_m3s'"),
        ("upper,flow_max_m3s,2024-06-02,2024-06-01,5", "line 3: end must be after start"),
        ("upper,flow_max_m3s,2024-06-01,2024-06-02,-5", "line 3: flow_max_m3s must be 0 or more"),
        ("upper,level_min_m,2024-06-01,2024-06-02,1012", "line 3: level_min_m 1012 is above the top level of upper"),
        (
            "upper,level_max_m,2024-08-30,2024-09-09,101",
            "line 2: this minimum of upper is above the maximum that line 3",
        ),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused_with_its_line(row, fault, tmp_path):
    with pytest.raises(InputError, match=rf"limits\.csv: {fault}"):
        read(tmp_path, HEADER + SUMMER.replace("T00:00Z", "") + row + "\n")
