"""The gain over free flow, on the tree of Ignaciuk and Morawski and the Polish prices of their two days."""

from datetime import date

import pytest

from forebay.closed_form.study import prosumer_gains
from forebay.errors import InputError
from forebay.formats.case import load_case
from tests.support import ROOT, reference


@pytest.mark.parametrize(("day", "kept", "emptied"), [(date(2023, 7, 2), 0.314, 0.473), (date(2023, 7, 6), 0.1, 0.193)])
def test_the_optimum_meets_the_reference_figures_and_the_law_earns_less(day, kept, emptied):
    gains = prosumer_gains(load_case(reference("cases", "prosumer-2023")), [day]).set_index(["method", "plant"]).gain
    assert gains["optimum", "all"] == pytest.approx(kept, abs=5e-4)
    assert gains["optimum, ponds emptied", "all"] == pytest.approx(emptied, abs=5e-4)
    assert 0.4 * kept < gains["law", "all"] < 0.8 * kept
    for method in ("law", "optimum"):
        assert 0 < gains[method, "mill-1"] < gains[method, "mill-3"] < gains[method, "mill-4"]


def test_the_study_runs_on_a_day_with_negative_prices():
    case = load_case(ROOT / "examples/small-ponds")
    gains = prosumer_gains(case, [date(2024, 6, 15)]).query("plant == 'all'").gain.tolist()
    assert 0 < gains[0] < gains[1] < gains[2]


@pytest.mark.parametrize(
    ("example", "day", "message"),
    [("small-ponds", date(2023, 7, 2), "do not cover 2023-07-02"), ("pumped-cascade", date(2024, 6, 10), "a pump")],
)
def test_a_day_or_a_plant_that_the_study_cannot_judge_is_refused(example, day, message):
    with pytest.raises(InputError, match=message):
        prosumer_gains(load_case(ROOT / "examples" / example), [day])
