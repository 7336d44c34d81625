"""Live operation through Modbus on an accelerated clock, with the link cut for an hour."""

from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import date

import pytest
from pytest import approx

from forebay.events import Alarm, Nature, RunSettings, Setpoint, Settled, Statement
from forebay.formats.case import load_case, save_case
from forebay.portfolio import Portfolio
from forebay.steps import time_of
from forebay_live.backend import open_backend
from forebay_live.runs.programme import Options
from forebay_plant.drivers.modbus.server import serving
from forebay_replay.recording import Recording
from tests.plant.maps import Cable, WatchedSite, farm_map, free_port, moved, plant_map
from tests.stack.running import eventually, running_stack
from tests.support import ROOT

DAY = date(2024, 6, 11)
SPEED = 900
# A second of a busy machine is a quarter-hour of this clock, so readings may be older than at a real plant.
TIMING = {"write": True, "poll_s": 30, "stale_s": 600, "timeout_s": 10}


def mapped_case(port):
    case = load_case(ROOT / "examples" / "river-cascade")
    content = case.portfolio.model_dump(by_alias=True) | {"period": {"from": DAY, "to": DAY}}
    for unit, plant in enumerate(content["plants"], 1):
        more = ["spill_m3s", "fcr_mw", "energy_mwh", "life_counter"]
        plant["scada"] = plant_map(port, unit, more, ["fcr_mw"], **TIMING)
    content["renewables"][0]["scada"] = farm_map(port, more=["available_mw", "energy_mwh", "life_counter"], **TIMING)
    return replace(case, portfolio=Portfolio.model_validate(content))


def operate(folder, hours, *, stack):
    """The last hours of the day. Returns the history by kind, the plants, and the steps in which the link was cut."""
    port, live = free_port(), []
    recording = Recording(mapped_case(port), "plants", RunSettings(), DAY, DAY)
    first = recording.rounds[-1] - 4 * hours
    cut = range(first + 2 * hours, first + 2 * hours + 4)

    def now():
        return live[0].clock().now if live else time_of(first)

    def weather(step):
        return next(e for e in recording.round(min(step + 1, recording.rounds[-1])) if isinstance(e, Nature))

    with ExitStack() as exits:
        cable = Cable(port, lambda: "cut" if time_of(cut.start) <= now() < time_of(cut.stop) else "whole")
        case = mapped_case(exits.enter_context(closing(cable)).port)
        save_case(case, folder / "case")
        site = WatchedSite(case.portfolio, weather, time_of(first).timestamp(), 600)
        exits.enter_context(serving(moved(case.portfolio, port), site, now))
        options = Options(speed=SPEED, start=time_of(first), plant="modbus")
        backend = exits.enter_context(open_backend(folder / "state", [folder / "case"], options, stack=stack))
        live += backend.runs.values()
        key = live[0].started.run, live[0].started.portfolio
        eventually(lambda: backend.history.latest(*key, Statement), timeout_s=60 + 20 * hours)
        kinds = {Alarm: True, Setpoint: True, Settled: False, Statement: False}
        return {kind: list(backend.history.read(*key, kind, superseded=old)) for kind, old in kinds.items()}, site, cut


def assert_the_gap_was_survived(history, site, cut, hours):
    names = ("upper-lock", "lower-lock", "ridge-wind")
    for name in names:
        raised, cleared = (alarm for alarm in history[Alarm] if (alarm.code, alarm.about) == ("link_lost", name))
        assert raised.active and raised.step in cut[:2] and not cleared.active and cleared.step >= cut.stop

    ordered = {setpoint.expires_at.timestamp() for setpoint in history[Setpoint]}
    handed = [(values["expires_at"], now_s) for name, values, now_s in site.handed if name == "upper-lock"]
    expiries = [expires_s for expires_s, _ in handed]
    unreachable = {time_of(step + 1).timestamp() for step in cut}
    assert unreachable <= ordered and not unreachable & set(expiries)
    assert expiries == sorted(expiries) and len(set(expiries)) >= 0.9 * (4 * hours - 4) - 1
    # At this speed a request's moment on the wire can be minutes; the clock then stands at the round's deadline.
    assert all(now_s <= expires_s + 120 for expires_s, now_s in handed)

    settled, day = history[Settled], next(s for s in history[Statement] if s.span == "day")
    estimated = {s.step for s in settled if s.estimated}
    assert len(settled) == 4 * hours and set(cut) <= estimated and len(estimated) <= 6 + hours // 4
    assert day.estimated_steps == len(estimated)
    fallbacks = {s.step for s in history[Setpoint] if s.fallback}
    assert {step + 1 for step in cut} <= fallbacks and len(fallbacks) <= len(estimated) + 2

    end_s = time_of(settled[-1].step + 1).timestamp()
    true_mwh = sum(site.readings(name, end_s)["energy_mwh"] for name in names)
    assert sum(s.injected_mw for s in settled) / 4 == approx(true_mwh, rel=0.02)


def test_an_evening_embedded_survives_an_hour_without_the_link(tmp_path):
    assert_the_gap_was_survived(*operate(tmp_path, 4, stack=False), hours=4)


@pytest.mark.server
def test_a_day_on_the_stack_survives_an_hour_without_the_link(tmp_path, monkeypatch):
    with running_stack(tmp_path / ".stack") as stack:
        for name, value in stack.environment.items():
            monkeypatch.setenv(name, value)
        assert_the_gap_was_survived(*operate(tmp_path, 24, stack=True), hours=24)
