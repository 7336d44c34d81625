"""A portfolio changes while it runs, through the API or by a restart with an edited file."""

from datetime import timedelta

import pytest
import yaml

from forebay.errors import InputError
from forebay.events import Amended, Statement, Telemetry
from tests.console.rooms import (
    BEFORE_THE_GATE,
    MARKUP,
    NAME,
    PORTFOLIO,
    TODAY,
    answer,
    client_of,
    refusal,
    room,
    write_case,
)
from tests.plant.maps import free_port, plant_map
from tests.stack.running import eventually

ROUTE = f"{PORTFOLIO}/amendments"
LOWER_TOP = {"path": ["plants", "upper", "level_max_m"], "value": 101.5}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("amended")
    with room(folder / "state", write_case(folder / "case"), start=BEFORE_THE_GATE, speed=0.1) as opened:
        yield opened


def edit(case, change):
    spec = yaml.safe_load((case / "portfolio.yaml").read_text())
    change(spec)
    (case / "portfolio.yaml").write_text(yaml.safe_dump(spec))


def test_an_edit_is_checked_shown_made_and_audited(running):
    admin = running.administrator
    opened = answer(admin.get(f"{ROUTE}/definition"))
    form = {"definition": opened["definition"].replace("scenarios: 1", "scenarios: 2"), "based_on": opened["based_on"]}
    difference = answer(admin.post(f"{ROUTE}/check", json=form))
    assert difference["changes"] == [{"path": ["strategy", "scenarios"], "before": 1, "after": 2}]
    assert running.read(Amended) == []
    made = answer(admin.post(ROUTE, json=form | {"comment": "More futures"}), 201)
    assert (made["pending"], made["effective_at"]) == (True, "2025-03-25T10:15:00Z")
    assert answer(admin.get(ROUTE))[0] == made
    assert "strategy.scenarios" in admin.get(f"{PORTFOLIO}/audit").text
    assert "amended since you opened it" in refusal(admin.post(ROUTE, json=form), 409)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ({"settings": [{"path": ["timezone"], "value": "UTC"}]}, "timezone cannot change"),
        ({"settings": [LOWER_TOP | {"value": 99}]}, "level_min_m must be below level_max_m"),
        ({"settings": [{"path": ["plants", MARKUP], "value": None}]}, "downstream names an unknown plant"),
        ({"settings": [{"path": ["plants", "nowhere", "level_max_m"], "value": 1}]}, "there is no plants.nowhere"),
        ({"settings": [{"path": ["strategy", "horizon"], "value": 1}]}, "strategy.horizon"),
        ({"settings": [{"path": ["renewables", "w"], "value": {"name": "w", "capacity_mw": 5}}]}, "no output.w"),
        ({"settings": [LOWER_TOP], "effective_at": "2025-03-25T11:00"}, "before the next quarter-hour"),
        ({"settings": [LOWER_TOP | {"value": 102}]}, "changes nothing"),
        ({"definition": "name: x\ntimezone: ["}, "line 2"),
        ({}, "either definition or settings"),
    ],
)
def test_a_bad_amendment_is_refused_with_its_cause(running, form, cause):
    said = refusal(running.administrator.post(ROUTE, json=form), 422)
    assert cause in said and "/tmp" not in said


def test_the_administrator_of_one_portfolio_cannot_point_it_at_anothers_files_or_controllers(running):
    local = client_of(running, "local", ("administrator", NAME))
    files = {"path": ["sources"], "value": [{"service": "folder", "series": "price", "files": "theirs/*.csv"}]}
    controller = {"path": ["plants", MARKUP, "scada"], "value": plant_map(free_port())}
    for setting, named in ((files, "a source's files"), (controller, f"the scada map of {MARKUP}")):
        for route in (ROUTE, f"{ROUTE}/check"):
            assert named in refusal(local.post(route, json={"settings": [setting]}), 403)
        assert answer(running.administrator.post(f"{ROUTE}/check", json={"settings": [setting]}))["changes"]
    assert answer(local.post(f"{ROUTE}/check", json={"settings": [LOWER_TOP]}))["changes"]


def test_a_restart_with_an_edited_file_amends_the_run_and_keeps_its_books(tmp_path):
    case, state = write_case(tmp_path / "case"), tmp_path / "state"
    with room(state, case, start=BEFORE_THE_GATE + timedelta(days=1), speed=0.1) as first:
        answer(first.administrator.post(ROUTE, json={"settings": [LOWER_TOP]}), 201)
        books = eventually(lambda: [s for s in first.read(Statement) if s.span == "day"])
    edit(case, lambda spec: spec.setdefault("market", {}).update(party_eic="11XEXAMPLE-----A"))
    edit(case, lambda spec: spec["plants"].append(spec["plants"][1] | {"name": "mill"}))
    with room(state, case, speed=3000) as second:
        eventually(lambda: "mill" in second.read(Telemetry)[-1].plants)
        from_file = second.read(Amended)[-1]
        spec = from_file.revisions[0].spec
        assert [str(change) for change in from_file.changes] == [
            "market.party_eic: from not set to 11XEXAMPLE-----A",
            "plants.mill: added",
        ]
        assert spec.plant("upper").level_max_m == 101.5, "the file must not undo the console's amendment"
        assert books[0].first_day == TODAY and books[0] in second.read(Statement)
    with room(state, case, speed=0.1) as third:
        assert len(third.read(Amended)) == 2
    edit(case, lambda spec: spec.update(timezone="Europe/Berlin"))
    with pytest.raises(InputError, match="timezone cannot change"), room(state, case, speed=0.1):
        pass
