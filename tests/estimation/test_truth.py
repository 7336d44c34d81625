"""truth.yaml: the river differs from the portfolio, and only the simulator and the scoring know how."""

from dataclasses import replace

import numpy as np
import pytest

from forebay.case import Forecast
from forebay.errors import InputError
from forebay.events import Nature, Reading, RunSettings, Telemetry, encode
from forebay.formats.case import load_case, save_case
from forebay.portfolio.truth import Reality
from forebay.steps import time_of
from forebay_replay.recording import Recording
from forebay_study.replay import replay
from forebay_wiring.services import HANDLERS, handler
from tests.replay.cases import DAY, Result, _check_money, _check_water, case_of
from tests.river import operated, sensor_fault
from tests.support import plant

REALITY = Reality.model_validate(
    {
        "plants": {"upper": {"surface_m2": 1_234_567, "delay_minutes": 71, "power_max_mw": 9.4321}},
        "gauges": {"inflow.upper": {"scale": 1.2}, "inflow.lower": {"missing": True}},
        "level_noise_m": 0.01,
        "sensors": [
            sensor_fault("upper", "power", "scale", 2, 9, 1.3),
            sensor_fault("lower", "level", "stuck", 3, 12),
            sensor_fault("lower", "flow", "offset", 15, 18, -6),
        ],
    }
)
SPAN = "reading: level, start: 2024-06-11T02:00Z, end: 2024-06-11T04:00Z"


def river():
    plants = plant(downstream="lower", delay_minutes=30), plant("lower")
    case = case_of(*plants, series={"inflow.upper": 40, "inflow.lower": 7})
    forecasts = {name: [Forecast(time_of(0), case.series[name])] for name in REALITY.gauges}
    return replace(case, forecasts=forecasts, reality=REALITY)


def test_the_services_get_the_gauges_readings_and_nothing_of_the_real_river():
    recording = Recording(river(), "test", RunSettings(), DAY, DAY)
    events = [recording.started, *(event for step in recording.rounds for event in recording.round(step))]
    assert [name for name in HANDLERS if Nature.topic in handler(name).topics] == ["plant"]
    heard = " ".join(encode(event) for event in events if not isinstance(event, Nature))
    assert not any(secret in heard for secret in ("1234567", "9.4321", "inflow.lower", "noise", "scale"))
    inflows = [event for event in events if isinstance(event, Reading) and event.series == "inflow.upper"]
    assert {event.role for event in inflows} == {"actual", "forecast"}
    assert {value for event in inflows for value in event.values} - {None} == {48}
    assert all(event.inflow_m3s == {"upper": 40, "lower": 7} for event in events if isinstance(event, Nature))


def test_results_are_of_the_real_river_without_noise_or_sensor_faults(tmp_path):
    case = river()
    replay(case, tmp_path, RunSettings())
    result = Result.of(tmp_path)
    steps = Recording(case, "test", RunSettings(), DAY, DAY).rounds[-97:-1]
    series = {name: values.on_steps(steps) for name, values in case.series.items()}
    real = case.real()
    assert real.portfolio.plant("upper").delay_minutes == 71
    _check_money(real, series, result, _check_water(real, series, result))
    told = replay(replace(real, reality=Reality()), tmp_path / "told", RunSettings())
    assert result.summary["hindsight_profit"] == told["hindsight_profit"]


def test_a_faulty_sensor_reads_as_the_truth_says_and_only_in_its_span():
    faults = [
        sensor_fault("upper", "level", "stuck", 1, 2),
        sensor_fault("upper", "flow", "drift", 1, 2, 4),
        sensor_fault("upper", "power", "offset", 1, 2, -0.5),
        sensor_fault("lower", "level", "scale", 1, 2, 1.5),
        sensor_fault("lower", "flow", "stuck", 1, 2, 70),
    ]
    operation = operated(replace(river(), reality=Reality(sensors=faults)), controller="schedule")
    telemetry = [event for event in operation.events if isinstance(event, Telemetry)]
    assert [k for k, event in enumerate(telemetry) if event.simulated_truth] == [4, 5, 6, 7]
    upper, lower = (operation.plants[name][4:8] for name in ("upper", "lower"))

    def read(name, field):
        return pytest.approx([getattr(event.plants[name], field) for event in telemetry[4:8]])

    assert upper.level_m.nunique() == 4 and read("upper", "level_m") == [upper.level_m[4]] * 4
    assert read("upper", "turbine_m3s") == list(upper.turbine_m3s + np.array([1, 2, 3, 4]))
    assert read("upper", "power_mw") == list(upper.power_mw - 0.5)
    assert read("lower", "level_m") == list(100 + 1.5 * (lower.level_m - 100))
    assert read("lower", "turbine_m3s") == [70] * 4


def test_bids_and_orders_owe_nothing_to_the_truth_beside_a_faulty_reading():
    def stripped(event):
        return event.model_copy(update={"simulated_truth": {}}) if isinstance(event, Telemetry) else event

    assert operated(river(), stripped).events == operated(river()).events


def test_level_noise_is_seeded_and_has_the_given_spread():
    errors = np.array([[REALITY.level_error_m(name, step) for step in range(4000)] for name in ("a", "a", "b")])
    assert (errors[0] == errors[1]).all() and abs(np.corrcoef(errors[1:])[0, 1]) < 0.05
    assert errors.std() == pytest.approx(0.01, rel=0.03) and abs(errors.mean()) < 4e-4


def test_a_saved_case_keeps_its_truth(tmp_path):
    save_case(replace(river(), forecasts={}), tmp_path)
    assert load_case(tmp_path).reality == REALITY


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("plants:\n  uper: {surface_m2: 5}", "line 2: plants.uper: unknown plant; did you mean 'upper'"),
        ("plants:\n  upper: {surface: 5}", "line 2: plants.upper.surface: unknown key"),
        ("gauges:\n  price: {scale: 2}", "gauges.price: the case has no such inflow series"),
        (f"sensors:\n- {{plant: uper, fault: stuck, {SPAN}}}", "line 2: sensors.1..plant: unknown plant; did you"),
        (f"sensors:\n- {{plant: upper, fault: drift, {SPAN}}}", "line 2: .*the fault drift needs an amount"),
        ("level_noise_m: -1", "line 1: level_noise_m: should be greater than or equal to 0"),
    ],
)
def test_a_fault_in_the_truth_is_named(text, fault, tmp_path):
    save_case(replace(river(), forecasts={}), tmp_path)
    (tmp_path / "truth.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"truth\.yaml: .*{fault}"):
        load_case(tmp_path)
