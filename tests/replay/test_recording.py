"""When a recording lets each thing be known, and the synthetic case."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from forebay.case import Forecast
from forebay.events import OutageReport, Reading, RunSettings
from forebay.market.calendar import Calendar
from forebay.steps import time_of
from forebay_replay.recording import Recording
from forebay_replay.synthetic import synthetic_case
from tests.replay.cases import DAY, case_of
from tests.support import plant

CASE = case_of(
    plant(fcr_max_mw=2),
    series={"inflow.upper": lambda hours: 500 + hours, "fcr_price": 9, "short_price": 70, "long_price": 50},
    outages=[("upper", 5.1, 7, 0.5)],
)
CALENDAR = Calendar(CASE.portfolio)
STEPS = CALENDAR.steps(DAY)


def feeds(case=CASE, **settings):
    """Each round's feed events, by its local day of the month and time."""
    recording, found = Recording(case, "test", RunSettings(**settings), DAY, DAY), defaultdict(list)
    for step in recording.rounds:
        when = f"{time_of(step).astimezone(CALENDAR.zone):%d %H:%M}"
        found[when] += [event for event in recording.round(step) if event.topic == "feeds"]
    return found


def readings(found, wanted):
    return [(at, e) for at, events in found.items() for e in events if isinstance(e, Reading) and wanted(e)]


def test_a_days_prices_come_whole_with_each_auctions_results():
    found = readings(feeds(), lambda e: e.series in ("price", "fcr_price") and e.step + len(e.values) > STEPS.start)
    assert [(at, e.series, e.step, len(e.values)) for at, e in found[:2]] == [
        ("10 08:30", "fcr_price", STEPS.start, 96),
        ("10 13:00", "price", STEPS.start, 96),
    ]


def test_measurements_and_imbalance_prices_come_at_the_end_of_their_quarter_hour():
    found = {event.series: (event.step, event.values) for event in feeds()["11 01:15"]}
    step = STEPS.start + 4
    assert found == {"inflow.upper": (step, [501]), "short_price": (step, [70]), "long_price": (step, [50])}


def test_a_forecast_comes_in_the_first_round_after_its_issue():
    issued = Forecast(time_of(STEPS.start) + timedelta(minutes=61), CASE.series["inflow.upper"])
    found = readings(feeds(replace(CASE, forecasts={"inflow.upper": [issued]})), lambda e: e.role == "forecast")
    assert [at for at, _ in found] == ["11 01:15"]


def test_an_outage_is_reported_at_its_start_and_its_end_only_when_it_comes():
    found = [(at, e.end) for at, events in feeds().items() for e in events if isinstance(e, OutageReport)]
    assert found == [("11 05:15", None), ("11 07:00", CASE.outages[0].end)]


def test_known_prices_add_a_preview_of_the_traded_day_and_nothing_else():
    known = feeds(prices="known")
    previews = [(at, e.series, e.step) for at, e in readings(known, lambda e: e.role == "preview")]
    assert previews == [("10 07:45", "fcr_price", STEPS.start), ("10 07:45", "price", STEPS.start)]
    assert readings(known, lambda e: e.role != "preview") == readings(feeds(), lambda e: True)


def test_the_synthetic_case_is_labelled_and_depends_on_its_seed_but_not_on_its_length():
    short, long, other = (synthetic_case(seed, date(2024, 10, 26), days) for seed, days in ((1, 2), (1, 9), (2, 2)))
    assert short.portfolio.synthetic
    for name, series in short.series.items():
        assert np.array_equal(series.values, long.series[name].values[: len(series)])
        assert not np.array_equal(series.values, other.series[name].values)
    for name, issues in short.forecasts.items():
        assert np.array_equal(issues[-1].series.values, long.forecasts[name][len(issues) - 1].series.values)


def test_a_synthetic_year_has_no_gap_and_keeps_within_the_plants_capacities():
    case = synthetic_case(5, date(2027, 1, 1), 365)
    steps = Calendar(case.portfolio).steps(date(2026, 12, 1), date(2027, 12, 31))
    assert not any(np.isnan(series.on_steps(steps)).any() for series in case.series.values())
    for renewable in case.portfolio.renewables:
        output_mw = case.series[f"output.{renewable.name}"].values
        assert output_mw.min() >= 0 and 0.1 < output_mw.mean() / renewable.capacity_mw < 0.45
        assert output_mw.max() <= renewable.capacity_mw
    assert case.series["price"].values.min() < 0 < case.series["fcr_price"].values.min()
