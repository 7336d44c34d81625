import json
from datetime import date

import pytest
from pydantic import BaseModel

from forebay.service import Service
from tests.support import portfolio, run_started


class Volume(BaseModel):
    m3: float


class Today(Service[Volume]):
    name, topics, state_type = "pond", ("clock",), Volume
    upgraders = (lambda state: {"litres": state["hectolitres"] * 100}, lambda state: {"m3": state["litres"] / 1000})

    def begin(self):
        return Volume(m3=0)

    def accept(self, event):
        pass

    def advance(self):
        return []


def checkpoint(version, state):
    started = run_started(portfolio(), date(2024, 6, 10)).model_dump(mode="json")
    return json.dumps({"version": version, "started": state and started, "state": state})


@pytest.mark.parametrize(("version", "state"), [(1, {"hectolitres": 70}), (2, {"litres": 7000}), (3, {"m3": 7})])
def test_a_state_of_any_earlier_version_is_upgraded_once(version, state):
    assert Today(Today(checkpoint(version, state)).checkpoint()).state.m3 == 7


def test_a_service_that_had_not_begun_needs_no_upgrade():
    assert json.loads(Today(checkpoint(1, None)).checkpoint())["version"] == 3


def test_a_newer_state_is_refused_by_name():
    with pytest.raises(ValueError, match="pond checkpoint has the unknown version 4; this Forebay reads up to 3"):
        Today(checkpoint(4, {"m3": 7}))
