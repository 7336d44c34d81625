import os

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

MARKED_BY_FIXTURE = {"servers": "server", "plain": "server", "browser": "browser", "page": "browser", "morning": "slow"}
"""A test that uses one of these fixtures gets its marker. A test that starts a server or browser by itself says so."""

SLOW = (
    "activation/test_services.py",
    "assets/test_balancing_days.py",
    "assets/test_battery_outages.py",
    "assets/test_call_water.py",
    "assets/test_reserve_services.py",
    "console/",
    "counterparts/test_command.py",
    "counterparts/test_drills.py",
    "crossed/",
    "estimation/test_calibrate.py",
    "estimation/test_estimator.py",
    "estimation/test_faulty_sensors_in_operation.py",
    "estimation/test_truth.py",
    "failure/",
    "formats/test_samples.py",
    "grid/test_replays.py",
    "ingest/test_fetch.py",
    "ingest/test_guides.py",
    "live/test_duties.py",
    "live/test_hangs.py",
    "live/test_kept_plans.py",
    "notebook/",
    "papers/test_prosumer_study.py",
    "papers/test_pumped_cascade.py",
    "papers/test_replays.py",
    "papers/test_seasonal",
    "papers/test_water_values.py",
    "planning/test_limits.py",
    "planning/test_published_week.py",
    "planning/test_random_rivers.py",
    "plant/test_links.py",
    "plant/test_live_day.py",
    "plant/test_opcua.py",
    "released/test_stored.py",
    "replay/test_announced_outages.py",
    "replay/test_audit.py",
    "replay/test_declared_reserve.py",
    "replay/test_far_upstream.py",
    "replay/test_hard_days.py",
    "replay/test_honesty.py",
    "replay/test_markets.py",
    "replay/test_nordic_reserves.py",
    "replay/test_report.py",
    "replay/test_results.py",
    "replay/test_second_core.py",
    "services/test_amended_runs.py",
    "services/test_intraday_bids.py",
    "services/test_late_results.py",
    "services/test_plan_command.py",
    "services/test_river_by_river.py",
    "services/test_steady_control.py",
    "services/test_week.py",
    "stations/test_replays.py",
    "study/test_command.py",
)
"""Long replays, live rooms and drills, by how their ids begin. `@pytest.mark.slow` marks a single test."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the tests that `make quick` leaves out, and groups the tests for several processes.

    Each file stays in one process. So do all tests of the shared stack, which start first.
    """
    items.sort(key=lambda item: "servers" not in item.fixturenames)
    for item in items:
        file = item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group("stack" if "servers" in item.fixturenames else file))
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        for fixture in MARKED_BY_FIXTURE.keys() & set(item.fixturenames).difference(parameters):
            item.add_marker(MARKED_BY_FIXTURE[fixture])
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker("slow")
