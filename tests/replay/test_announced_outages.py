"""Outages that are announced, of one unit, or of a farm: in files, replays, hindsight and studies."""

from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest
from pytest import approx

from forebay.case import Outage
from forebay.errors import InputError
from forebay.events import OutageReport, RunSettings
from forebay.formats.case import load_case, save_case
from forebay.market.calendar import Calendar
from forebay.planning.hindsight import hindsight_profit
from forebay.steps import time_of
from forebay_replay.recording import Recording
from forebay_study.notebook.cases import build_case
from forebay_study.replay import replay
from forebay_study.variants import Variant, parts
from tests.grid.stations import WIND
from tests.plant.test_unit_signals import UNITS
from tests.replay.cases import DAY, Result, case_of
from tests.support import plant, portfolio

STEPS = Calendar(portfolio()).steps(DAY)


def at(hour):
    return time_of(STEPS.start) + timedelta(hours=hour)


def station(*outages, **changes):
    series = {"price": 60, "inflow.upper": 120, "output.wind": 8}
    case = case_of(plant(units=UNITS, level_start_m=102), renewables=[WIND], series=series, **changes)
    return replace(case, outages=list(outages))


def test_the_optional_columns_are_read_saved_and_taken_from_a_data_frame(tmp_path):
    case = station(Outage("upper", at(8), at(12), 1, "big", at(-40)), Outage("wind", at(1), at(2), 0.5))
    save_case(case, tmp_path)
    assert load_case(tmp_path).outages == case.outages
    typed = (
        "Plant;Unit;Start;End;Unavailable_share;Announced at\r\n"
        "upper;Big;2024-06-11 08:00+02:00;2024-06-11 12:00+02:00;100 %;2024-06-09 08:00+02:00\r\n"
        "wind;;2024-06-11 01:00+02:00;2024-06-11 02:00+02:00;0,5;\r\n"
    )
    (tmp_path / "outages.csv").write_bytes(typed.encode("utf-16"))
    assert load_case(tmp_path).outages == case.outages
    (tmp_path / "outages.csv").write_text(typed.replace("Big", "G3"))
    with pytest.raises(InputError, match="line 2: upper has no unit 'G3'; expected one of big, small"):
        load_case(tmp_path)
    series = pd.DataFrame({"price": 60.0, "output.wind": 8.0}, pd.date_range(at(-72), at(72), freq="h"))
    assert build_case(case.portfolio, series, outages=pd.DataFrame(case.outages)).outages == case.outages


@pytest.mark.parametrize(
    ("announced", "news"),
    [
        (None, [(8, None), (12, 12)]),
        (2, [(2, 12)]),
        (8, [(8, 12)]),
        (9, [(8, None), (9, 12)]),
        (20, [(8, None), (12, 12)]),
    ],
)
def test_an_outage_and_its_end_are_told_when_they_become_known(announced, news):
    case = station(Outage("upper", at(8), at(12), 1, "big", announced and at(announced)))
    recording = Recording(case, "test", RunSettings(), DAY, DAY)
    told = [(step, e) for step in recording.rounds for e in recording.round(step) if isinstance(e, OutageReport)]
    assert [(time_of(step), e.end, e.unit) for step, e in told] == [(at(h), end and at(end), "big") for h, end in news]


@pytest.mark.parametrize(("announced", "sold_mw"), [(-30, 2 + 3), (-11, 10 + 8)])
def test_only_what_is_announced_before_the_gate_is_kept_out_of_the_bid(tmp_path, announced, sold_mw):
    """The river overflows. The outages leave 2 MW of water, from the small unit, and 3 MW of wind."""
    out = [
        Outage("upper", at(8), at(12), 1, "big", at(announced)),
        Outage("wind", at(8), at(12), 0.75, None, at(announced)),
    ]
    replay(station(*out), tmp_path, RunSettings())
    market, big = Result.of(tmp_path).market, pd.read_csv(tmp_path / "units.csv").query("unit == 'big'")
    assert market.sold_mw.tolist() == approx([18] * 32 + [sold_mw] * 16 + [18] * 48)
    assert market.injected_mw.tolist() == approx([18] * 32 + [5] * 16 + [18] * 48)
    assert big.turbine_m3s.tolist() == approx([80] * 32 + [0] * 16 + [80] * 48)


def test_hindsight_loses_what_the_outages_take():
    out = station(Outage("upper", at(8), at(12), 1, "big"), Outage("wind", at(0), at(2), 0.75))
    assert hindsight_profit(out, STEPS, fcr=False) == approx(60 * (18 * 24 - 8 * 4 - 5 * 2))


def test_a_study_adds_such_outages_in_local_time():
    added = {"plant": "upper", "start": "2024-06-11T08:00", "end": "2024-06-11T12:00", "unavailable_share": 1}
    outages = [added | {"unit": "big", "announced_at": "2024-06-10T08:00"}, added | {"plant": "wind"}]
    halves = parts(station(), Variant(name="works", outages=outages, apart=True))
    assert halves["hydro"].outages == [Outage("upper", at(8), at(12), 1, "big", at(-16))]
    assert halves["renewables"].outages == [Outage("wind", at(8), at(12), 1)]
    with pytest.raises(InputError, match="upper has no named unit 'G3'"):
        parts(station(), Variant(name="works", outages=[added | {"unit": "G3"}]))
