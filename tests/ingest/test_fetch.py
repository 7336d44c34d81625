from datetime import UTC, date, datetime

import pytest
import yaml

from forebay.formats.case import load_case
from forebay.market.calendar import Calendar
from forebay.steps import time_of
from forebay_cli.main import main
from tests.ingest.publishers import GAUGE, TOKEN
from tests.support import plant

PERIOD = ("--from", "2024-03-30", "--to", "2024-03-31")
RIVER = ("--zone", "FR", "--gauge", GAUGE, "--history", "10", *PERIOD)


@pytest.fixture
def case(tmp_path):
    return tmp_path / "river"


@pytest.fixture
def fetch(case, publishers, capsys):
    def fetch(*options, status=0, text="", **changes):
        if not case.exists():
            case.mkdir()
            spec = {"name": "river", "timezone": "Europe/Paris", "plants": [plant(downstream="low"), plant("low")]}
            (case / "portfolio.yaml").write_text(text + yaml.safe_dump(spec | changes))
        assert main(["fetch", str(case), *options]) == status
        return "".join(capsys.readouterr())

    return fetch


def files(case):
    return {path: path.read_bytes() for path in case.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("token", "service"), [(TOKEN, "entsoe"), ("", "energy_charts")])
def test_a_zone_and_a_gauge_fill_a_case(fetch, case, publishers, monkeypatch, token, service):
    monkeypatch.setenv("FOREBAY_ENTSOE_TOKEN", token)
    said = fetch(*RIVER, "--scale", "2")
    loaded = load_case(case)
    steps = Calendar(loaded.portfolio).steps(date(2024, 3, 20), date(2024, 3, 31))
    prices = [publishers.price(time_of(step // 4 * 4)) for step in steps]
    flows = [2 * publishers.daily_flow_m3s(time_of(step).date()) for step in steps]
    assert {name: series.on_steps(steps).tolist() for name, series in loaded.series.items()} == {
        "price": prices,
        "inflow.upper": flows,
    }
    assert {name for name, _ in publishers.requests} == {service, "hubeau"}
    assert "Hub'Eau" in said and TOKEN not in said


def test_quarter_hourly_prices_stay_quarter_hourly(fetch, case, publishers):
    publishers.now = datetime(2025, 11, 1, tzinfo=UTC)
    fetch("--zone", "FR", "--from", "2025-10-01", "--to", "2025-10-01", "--history", "1")
    values = load_case(case).series["price"].values
    assert len(values) == 192
    assert values[95:98].tolist() == [110, 120, 120.25]


def test_a_modelled_flow_is_called_so(fetch, case):
    assert "modelled, not measured" in fetch("--zone", "FR", "--at", "low=-45.1,4.8", *PERIOD)
    assert load_case(case).series["inflow.low"].values[-1] == 71


def test_with_no_options_the_portfolios_sources_and_period_count(fetch, case, publishers):
    sources = [{"service": "entsoe", "series": name, "zone": "FR"} for name in ("price", "fcr_price")]
    sources.append({"service": "energy-charts", "series": "price", "zone": "FR"})
    sources.append({"service": "open-meteo", "series": "inflow.low", "latitude": 45, "longitude": 4})
    publishers.faults["entsoe"] = [(503, b"")] * 3
    said = fetch("--history", "2", sources=sources, period={"from": "2024-03-30", "to": "2024-03-31"})
    assert set(load_case(case).series) == {"price", "fcr_price"}
    assert "entsoe failed" in said and "Energy-Charts" in said


@pytest.mark.parametrize(
    "period",
    [
        "period: {to: 2020-01-02, from: '2020-01-01'}  # stays\n",
        "period:\n  from: 2020-01-01  # stays\n  to: 2020-01-02\n",
    ],
)
def test_the_period_is_set_and_comments_and_earlier_files_are_kept(fetch, case, period):
    fetch(status=2, text=period)
    (case / "series").mkdir()
    (case / "series" / "price.xml").write_text("earlier prices")
    (case / "series" / "inflow.upper.csv").write_text("earlier flows")
    before = set(files(case).values())
    fetch(*RIVER)
    assert load_case(case).portfolio.period.last_day == date(2024, 3, 31)
    assert "# stays" in (case / "portfolio.yaml").read_text()
    assert set(files(case / "replaced").values()) == before


def test_a_gap_is_named_and_filled_only_on_request(fetch, case, publishers):
    publishers.corrections["flow", date(2024, 3, 30)] = None
    assert "missing: 2024-03-30T00:00:00Z to 2024-03-31T00:00:00Z" in fetch(*RIVER, "--fill-gaps", "23", status=2)
    assert "interpolated, not measured: 2024-03-30T00:00:00Z" in fetch(*RIVER, "--fill-gaps", "24")
    flows = load_case(case).series["inflow.upper"]
    noon = int(datetime(2024, 3, 30, 12, tzinfo=UTC).timestamp())
    assert flows.between(noon, noon + 1).values == pytest.approx([60], abs=0.02)


def test_history_starts_after_its_last_gap(fetch, publishers):
    publishers.corrections["flow", date(2024, 3, 25)] = None
    assert "history starts at 2024-03-26T00:00:00Z" in fetch(*RIVER)


def test_a_failed_download_changes_nothing(fetch, case, publishers):
    fetch(*RIVER)
    before, publishers.faults["hubeau"] = files(case), [(500, b"")] * 3
    assert "inflow.upper from hubeau: the service failed" in fetch(*RIVER, "--to", "2024-04-05", status=1)
    assert files(case) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--zone", "FR"), "give --from and --to"),
        (PERIOD, "give --zone, --gauge or --at"),
        ((*RIVER, "--to", "2024-03-01"), "before it starts"),
        ((*RIVER, "--from", "9999-12-30", "--to", "9999-12-31"), "nothing is published yet"),
        ((*RIVER, "--history", "-1"), "--history takes"),
        ((*RIVER, "--scale", "nan"), "scale"),
        ((*RIVER, "--zone", "Gaul"), "unknown zone 'Gaul'"),
        ((*RIVER, "--zone", "Gaul", "--service", "energy-charts"), "not a bidding zone"),
        ((*PERIOD, "--gauge", f"middle={GAUGE}"), "one of the plants: upper, low"),
        ((*PERIOD, "--gauge", "V999999999"), "inflow.upper: nothing is published"),
        ((*PERIOD, "--at", "45"), "--at: longitude"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(fetch, case, options, cause):
    assert cause in fetch(*options, status=2)
    assert [path.name for path in case.iterdir()] == ["portfolio.yaml"]


def test_a_folder_that_is_no_case_points_to_init(tmp_path, capsys):
    assert main(["fetch", str(tmp_path), *RIVER]) == 2
    assert "forebay init" in capsys.readouterr().err


def test_options_that_were_meant_for_an_earlier_file_are_not_applied_silently(fetch):
    said = fetch(*RIVER, status=2, files={"series/inflow.upper.csv": {"unit": "l/s"}})
    assert "options under `files` in portfolio.yaml change series/inflow.upper.csv" in said
