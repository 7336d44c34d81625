"""Grid connections in a case's files, in amendments, in studies and in the delivery check."""

import numpy as np
import pytest
from pytest import approx

from forebay.capability.lookup import Capability, changed_steps
from forebay.delivery import appraisal
from forebay.errors import InputError
from forebay.formats.case import load_case, save_case
from forebay.formats.cases.portfolio_text import definition_of, portfolio_defined
from forebay.portfolio.changes import Change, changed
from forebay.portfolio.timeline import Revision, Timeline
from forebay_bidding.service import Bidding
from forebay_study.variants import Variant, parts
from tests.assets.fleet import battery
from tests.grid.stations import WIND, dated, line
from tests.market.test_appraisal import LAKE, flat_bid
from tests.replay.cases import case_of
from tests.services.harness import Harness
from tests.support import plant, portfolio

HEADER, SPAN = "plant,limit,start,end,value\n", "2024-06-11T08:00Z,2024-06-11T12:00Z"


def station_case():
    return case_of(plant(), renewables=[WIND], connections=[line(export_max_mw=11)], series={"output.wind": 5})


def with_limits_file(folder, rows):
    save_case(station_case(), folder)
    (folder / "limits.csv").write_text(HEADER + rows)
    return load_case(folder)


@pytest.mark.parametrize(
    ("connections", "cause"),
    [
        ([line("upper", "sun")], "'sun' is no plant, farm or battery"),
        ([line("upper", "upper")], "lists 'upper' more than once"),
        ([line("upper"), line("upper")], "'line' is used more than once"),
        ([line("upper", export_max_mw=-1)], "greater than or equal to 0"),
    ],
)
def test_a_connection_that_cannot_be_is_refused(connections, cause):
    with pytest.raises(ValueError, match=cause):
        portfolio(connections=connections)


def test_limits_csv_dates_a_connections_limit_and_saving_or_editing_keeps_it(tmp_path):
    case = with_limits_file(tmp_path / "case", f"Line,export_max_mw,{SPAN},4\nupper,flow_max_m3s,{SPAN},30\n")
    spec = case.portfolio
    assert [(limit.limit, limit.value) for limit in spec.connections[0].limits.values()] == [("export_max_mw", 4)]
    save_case(case, tmp_path / "copy")
    assert load_case(tmp_path / "copy").portfolio == portfolio_defined(definition_of(spec), spec) == spec


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"upper,export_max_mw,{SPAN},4", "line 2: export_max_mw is a limit of a grid connection, and upper is none"),
        (f"line,flow_max_m3s,{SPAN},4", "line 2: flow_max_m3s is a limit of a hydro plant, and line is none"),
        (f"line,import_max_mw,{SPAN},-4", "line 2: import_max_mw must be 0 or more"),
    ],
)
def test_a_bad_limit_is_refused_by_its_line(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        with_limits_file(tmp_path, row)


def test_an_amendment_holds_from_its_step_and_may_change_the_assets():
    spec = portfolio(renewables=[WIND], connections=[line(export_max_mw=11, limits=dated(4, 1, 2))])
    lowered = changed(spec, [Change(path=("connections", "line", "export_max_mw"), after=8)])
    split = changed(lowered, [Change(path=("connections", "line", "assets"), after=["wind"])])
    first, *later = (Revision(first_step=k, spec=each, series=[]) for k, each in ((0, spec), (3, lowered), (4, split)))
    amended = Capability(Timeline(first, [later]))
    alone, together = amended.connections(range(5))
    assert together.export_mw.tolist() == [11, 4, 11, 8, np.inf] and alone.export_mw.tolist() == [np.inf] * 4 + [8]
    assert changed_steps(Capability(Timeline(first)), amended, range(5)).tolist() == [False] * 3 + [True] * 2
    with pytest.raises(InputError, match="'wind' is no plant, farm or battery"):
        changed(spec, [Change(path=("renewables", "wind"))])


def test_a_study_changes_a_connection_by_name_and_cannot_trade_across_one_apart():
    wider = Variant(name="wider", portfolio={"connections": {"line": {"export_max_mw": 15}}})
    assert parts(station_case(), wider)[""].portfolio.connections[0].export_max_mw == 15
    with pytest.raises(InputError, match="share the connection 'line'"):
        parts(station_case(), Variant(name="apart", apart=True))


@pytest.mark.parametrize(
    ("market", "most_mw", "sold"),
    [
        ("energy", 9, []),  # of 10 MW of water, 4 of the battery and 6 of wind
        ("energy", 7, [("fcr", 2)]),
        ("fcr", 2, [("energy", 7)]),
        ("energy", -1, []),
    ],
)
def test_the_delivery_check_passes_only_what_gets_through(market, most_mw, sold):
    connections = [line("upper", "wind", "cell", export_max_mw=9, import_max_mw=1)]
    batteries = [battery(energy_mwh=1000)]
    harness = Harness(
        Bidding, portfolio(plant(**LAKE), renewables=[WIND], batteries=batteries, connections=connections)
    )
    outlook = harness.bid_outlook("energy")
    expected = outlook.expected.model_copy(update={"output_mw": {"wind": [6.0] * len(outlook.expected.price)}})
    outlook, positions = outlook.model_copy(update={"expected": expected}), [harness.position(*each) for each in sold]

    def possible(mw):
        found = appraisal.shortfalls(harness.run.portfolio, flat_bid(harness, market, mw), outlook, positions, None)
        return {each.possible for each in found}

    assert possible(most_mw) == set()
    assert list(possible(most_mw + np.sign(most_mw))) == [approx(abs(most_mw))]
