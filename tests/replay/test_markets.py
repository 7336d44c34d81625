"""Every market through a replay: nothing known too early, in any zone; the money; and a product of one's own."""

import random
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from forebay.events import Bid, GateClosed, Position, Reading, RunSettings, Settled, Statement
from forebay.formats.case import load_case, save_case
from forebay.market.products import PRODUCTS, register
from forebay.market.trades import Trade
from forebay.portfolio.market_series import MARKET_SERIES
from forebay.series import Series
from forebay.steps import STEP, time_of
from forebay_replay.recording import Recording
from forebay_study.replay import replay
from tests.replay.cases import DAY, case_of
from tests.replay.market_cases import all_markets, with_depth
from tests.replay.night_block import NightBlock
from tests.replay.test_honesty import play
from tests.support import plant

BRUSSELS = ZoneInfo("Europe/Brussels")
SPRING, AUTUMN = date(2025, 3, 30), date(2025, 10, 26)
GATES = {"energy": "12:00", "fcr": "08:00", "ida1": "15:00", "ida2": "22:00", "ida3": "10:00"}
RESULTS = {"price": "13:00", "fcr_price": "08:30", "ida1_price": "15:30", "ida2_price": "22:30", "ida3_price": "10:30"}
RESULTS |= {f"{reserve}_{way}_price": "09:15" for reserve in ("afrr", "mfrr") for way in ("up", "down")}
RESULTS |= {name.replace("_price", "_volume"): clock for name, clock in RESULTS.items() if name != "price"}
ZONES_AND_DAYS = [("Europe/Helsinki", SPRING), ("Europe/Lisbon", AUTUMN)]


def brussels(day, clock):
    return datetime.combine(day, time.fromisoformat(clock), BRUSSELS)


def known_from(name, start, timezone):
    """When the value of a series for the quarter-hour at `start` is out: from the exchanges' clocks, not Forebay's."""
    if name not in RESULTS:
        return start + STEP
    day = start.astimezone(ZoneInfo(timezone) if name.startswith("fcr_") else BRUSSELS).date()
    return brussels(day - timedelta(days=not name.startswith("ida3_")), RESULTS[name])


@pytest.mark.parametrize("timezone", ["Europe/Paris", "Europe/Helsinki", "Europe/Lisbon"])
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_each_value_of_each_series_comes_in_the_round_in_which_it_is_published(timezone, day):
    case = with_depth(all_markets(timezone, day))
    recording, seen = Recording(case, "test", RunSettings(), day, day), set()
    for step in recording.rounds:
        for reading in (event for event in recording.round(step) if isinstance(event, Reading)):
            given = [k for k, value in enumerate(reading.values) if value is not None]
            first, last = (known_from(reading.series, reading.time + k * STEP, timezone) for k in (given[0], given[-1]))
            assert last <= time_of(step)
            if step > recording.rounds[0]:
                assert first == time_of(step)
                seen.add(reading.series)
    assert seen == set(case.series) >= {name for name in MARKET_SERIES if not name.startswith("fcr_d")}


@cache
def undisturbed(timezone, day):
    return play(with_depth(all_markets(timezone, day)), days=(day, day))


def otherwise_after(case, now):
    """All that is not out by now differs, and the next intraday auction to publish is cancelled."""

    def hidden(name, series):
        starts = [time_of(start_s // 900) for start_s in series.start_s.tolist()]
        return np.array([known_from(name, start, case.portfolio.timezone) > now for start in starts])

    series = {}
    for name, own in case.series.items():
        other = 1 - own.values if name.endswith("share") else own.values * 0.5 + 3
        series[name] = replace(own, values=np.where(hidden(name, own), other, own.values))
    name = next(name for name in ("ida1_price", "ida3_price") if now.hour < 15 or name == "ida3_price")
    kept = ~hidden(name, series[name])
    series[name] = Series(*(column[kept] for column in vars(series[name]).values()))
    return replace(
        case, series=series, trades=[t if t.traded_at <= now else t.model_copy(update={"mw": 2}) for t in case.trades]
    )


@pytest.mark.parametrize(
    ("timezone", "day", "now"),
    [
        ("Europe/Helsinki", SPRING, brussels(SPRING - timedelta(1), "09:00")),  # before the reserves' results
        ("Europe/Helsinki", SPRING, brussels(SPRING - timedelta(1), "22:15")),  # before IDA2's
        ("Europe/Lisbon", AUTUMN, brussels(AUTUMN - timedelta(1), "12:45")),  # before the day-ahead result
        ("Europe/Lisbon", AUTUMN, brussels(AUTUMN, "10:15")),  # before IDA3's, with calls under way
    ],
)
def test_another_future_in_every_market_changes_nothing_before_it_is_known(timezone, day, now):
    base = undisturbed(timezone, day)
    other = play(
        otherwise_after(with_depth(all_markets(timezone, day)), now), until=now + timedelta(hours=3), days=(day, day)
    )

    def known(events):
        return {name: event for name, event in events.items() if event.known_at <= now}

    assert any(isinstance(event, Bid) for event in known(base).values())
    assert known(other) == known(base)
    assert any(event != base.get(name) for name, event in other.items() if isinstance(event, Position))


@pytest.mark.parametrize(("timezone", "day"), ZONES_AND_DAYS)
def test_bids_meet_the_gates_of_brussels_and_a_statement_covers_the_local_day(timezone, day):
    events = undisturbed(timezone, day).values()
    gates = [event for event in events if isinstance(event, GateClosed)]
    assert {gate.market for gate in gates} == set(PRODUCTS) - {"fcr_d_up", "fcr_d_down"}
    assert len({gate.day for gate in gates if gate.market == "energy"}) == 2
    for gate in gates:
        due = brussels(gate.day - timedelta(days=gate.market != "ida3"), GATES.get(gate.market, "07:30"))
        assert gate.submitted_at + STEP == due == gate.known_at.astimezone(BRUSSELS)
    settled = [event for event in events if isinstance(event, Settled)]
    (statement,) = (event for event in events if isinstance(event, Statement) and event.span == "day")
    assert len(settled) == (92 if day == SPRING else 100) and not statement.lacks
    assert statement.time == settled[0].time == datetime.combine(day, time(0), ZoneInfo(timezone))


def test_shuffled_and_repeated_events_change_no_result_in_any_market():
    timezone, day = ZONES_AND_DAYS[0]
    shuffled = play(
        with_depth(all_markets(timezone, day)), rounds_at_once=8, disorder=random.Random(2), days=(day, day)
    )
    assert shuffled == undisturbed(timezone, day)


def test_a_trade_known_before_the_gate_is_not_sold_again_and_control_follows_a_later_one(tmp_path):
    plain = case_of(plant(), series={"inflow.upper": 50, "price": 50}, market={"imbalance_alpha": 3})
    noon = brussels(DAY, "12:00")
    early = Trade(name="a", start=noon, end=noon + 4 * STEP, mw=30, price=60, traded_at=noon - timedelta(days=3))
    late = Trade(name="b", start=noon + 8 * STEP, end=noon + 10 * STEP, mw=1.5, price=44)
    save_case(replace(plain, trades=[early, late]), tmp_path / "case")
    summary = replay(load_case(tmp_path / "case"), tmp_path, RunSettings())
    market = pd.read_csv(tmp_path / "market.csv")
    assert market.elsewhere_mw[48:59].tolist() == [30] * 4 + [0] * 4 + [1.5, 1.5, 0]
    assert summary["elsewhere_revenue"] == 30 * 60 + 1.5 * 44 / 2 and (market.sold_mw[48:52] <= -20).all()
    assert market.imbalance_mw.abs().max() < 0.11


def test_the_result_files_add_up_to_each_line_of_the_statement(tmp_path):
    case = all_markets()
    summary = replay(case, tmp_path, RunSettings(markets=["day-ahead", "intraday", "afrr"]))
    market, trades, batteries, plants, statements = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("market", "trades", "batteries", "plants", "statements")
    )
    steps = range(*(int(pd.Timestamp(market.time.iloc[k]).timestamp()) // 900 - k for k in (0, -1)))
    truth, stated = {name: series.on_steps(steps) for name, series in case.series.items()}, statements.iloc[0]
    assert summary["markets"] == ["day-ahead", "afrr", "intraday"] and not market.fcr_sold_mw.any()
    assert {"ida1", "afrr_up", "afrr_down"} <= set(trades.market) and not trades.market.str.startswith("mfrr").any()

    position_mw = market.sold_mw + market.elsewhere_mw
    for name, rows in trades.groupby("market"):
        rows = rows.set_index("time").reindex(market.time).reset_index()
        mw, called_mw, price = rows.mw.fillna(0), rows.called_mw.fillna(0), np.nan_to_num(truth[f"{name}_price"])
        if name.startswith("ida"):
            position_mw += mw
            assert mw.abs().max() <= 3 and stated[name] == pytest.approx((mw * price).sum() / 4, abs=0.01)
            continue
        sign, paid = 1 if name.endswith("up") else -1, truth[f"{name}_energy_price"]
        held_mw = np.minimum(plants[f"{name}_mw"] + batteries[f"{name}_mw"], mw)
        position_mw += sign * called_mw
        assert called_mw.tolist() == pytest.approx(
            mw * truth[f"{name}_share"] * (sign * (paid - rows.energy_price) >= 0)
        )
        assert stated[name] == pytest.approx((price * (held_mw - 5 * (mw - held_mw))).sum() / 4, abs=0.01)
        assert stated[f"{name}_energy"] == pytest.approx(sign * (called_mw * paid).sum() / 4, abs=0.01)
    assert market.imbalance_mw.tolist() == pytest.approx(plants.power_mw + batteries.power_mw - position_mw, abs=1e-6)
    assert stated.wear == pytest.approx(-batteries.power_mw.clip(lower=0).sum(), abs=0.01) and stated.elsewhere == -44
    assert summary["profit"] == pytest.approx(stated.total, abs=0.06)


@pytest.fixture
def night_block():
    register(NightBlock())
    yield
    del PRODUCTS["night"], MARKET_SERIES["night_price"], MARKET_SERIES["night_volume"]


def test_an_invented_product_in_one_module_is_bid_cleared_and_settled(tmp_path, night_block):
    """The offer is 1 MW from 50 up, and 3 MW from 70; the two blocks clear at 80 and at 55."""
    prices = {"inflow.upper": 50, "night_price": lambda hours: np.where(hours % 24 < 22, 80.0, 55.0)}
    summary = replay(case_of(plant(), series=prices, market={"imbalance_alpha": 3}), tmp_path, RunSettings())
    bids, trades, market, statements = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("bids", "trades", "market", "statements")
    )
    assert set(bids.query("market == 'night'").submitted_at) == {f"{DAY}T14:45:00Z"}
    assert trades.query("market == 'night'").mw.tolist() == [3] * 8 + [1] * 8
    assert statements.night[0] == summary["trades"]["night"]["revenue"] == 2 * 3 * 80 + 2 * 55 - 8 * 0.25
    assert (market.injected_mw - market.sold_mw)[-16:].tolist() == pytest.approx([3] * 8 + [1] * 8, abs=0.11)
