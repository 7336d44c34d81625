"""A large portfolio's plan is improved river by river. Here four lone plants count as large."""

from dataclasses import replace

import pytest
from pytest import approx

from forebay.planning.solver import Solver
from forebay.run import Run
from forebay_control.controller import Controller
from tests.planning.situations import problem
from tests.services.harness import DAY
from tests.support import plant, portfolio, run_started

HOURS = 8
WIND = [{"name": "wind", "capacity_mw": 20}]


@pytest.fixture
def whole_solves(monkeypatch):
    monkeypatch.setattr("forebay.model.solver._POOLED_COLUMNS", 0)
    calls, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *given, **named: calls.append(1) or solve(*given, **named))
    return calls


def two_steps(*, live=False, river_by_river=True, **news):
    """24 MW and 2 MW of FCR are sold. Then the wind falls from 8 to 6 MW. Returns both schedules."""
    plants = [plant(f"river-{k}", fcr_max_mw=2) for k in range(4)]
    spec = portfolio(*plants, renewables=WIND, strategy={"horizon_hours": 4, "river_by_river": river_by_river})
    run = Run(run_started(spec, DAY, live=live))
    controller, step = Controller(run), run.first_step
    _, _, before = problem(spec, [50] * HOURS, [40] * 4, renewable=(8,), sold_mw=[24], fcr_sold_mw=[2])
    first = controller.decide(step, controller.grid(step), before)
    after = before.after(1, first.river_at(controller.cascade, before.river, 1))
    calmer = replace(after.courses[0], renewable_mw=after.courses[0].renewable_mw - 2)
    after = replace(after, courses=[calmer], **{name: change(after) for name, change in news.items()})
    return first, controller.decide(step + 1, controller.grid(step + 1), after)


def test_the_rivers_share_a_change_of_wind_and_still_deliver_all_that_was_sold(whole_solves):
    first, second = two_steps()
    assert len(whole_solves) == 1
    assert first.shares["energy"].sum(axis=0) * 60 == approx(first.power_mw.sum(axis=0))
    assert second.injected_mw[1:] == approx(24) and second.fcr_mw.sum(axis=0)[1:] == approx(2)
    assert second.power_mw[:, 1] - first.power_mw[:, 1] == approx([0.5] * 4)


@pytest.mark.parametrize("settings", [{"live": True}, {"river_by_river": False}])
def test_live_or_when_told_so_control_always_solves_the_whole(whole_solves, settings):
    assert two_steps(**settings)[1].injected_mw[1:] == approx(24) and len(whole_solves) == 2


@pytest.mark.parametrize(
    "news",
    [
        {"sold_mw": lambda now: now.sold_mw + 1},
        {"available_share": lambda now: now.available_share * [[0.5], [1], [1], [1]]},
    ],
)
def test_a_new_position_or_an_outage_brings_a_whole_solve(whole_solves, news):
    two_steps(**news)
    assert len(whole_solves) == 2


def test_a_reserve_moves_to_another_river_when_its_own_runs_dry(whole_solves):
    """The one river that keeps its water has its turn first, before it can know."""

    def drained(now):
        now.courses[0].inflow_m3s[:3] = 0
        return replace(now.river, volume_m3=now.river.volume_m3 * [0, 0, 0, 1])

    first, second = two_steps(river=drained)
    assert first.fcr_mw[3, 1] == approx(0) and second.fcr_mw[3, 1:] == approx(2) and len(whole_solves) == 2
