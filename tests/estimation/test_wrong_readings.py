"""A gauge's wrong reading is held back, teaches little, and is unlearnt when it is corrected."""

import numpy as np
import pytest

from forebay.forecasting.flows import Flow
from forebay.forecasting.track import Track

START = 96 * 20_000


def river(step):
    return 80 + 2 * np.sin(step / 9)


def fed(wrong=None, corrected=False, steps=300):
    """The flow after these steps, and what it expected for each. `wrong` has readings by the step's number."""
    flow = Flow(capacity=None, half_life_h=18, **{n: Track(first=START) for n in ("measured", "issued", "superseded")})
    wrong, expected = wrong or {}, []
    for k in range(steps):
        now = START + k + 1
        if corrected and k - 1 in wrong:
            flow.measure(now - 2, np.array([river(k - 1)]), now * 900, now)
        flow.measure(now - 1, np.array([wrong.get(k, river(k))]), now * 900, now)
        if k % 96 == 0:
            flow.begin_day(now)
        expected.append(flow.expect(range(now, now + 4))[0])
    return flow, np.array(expected)


@pytest.mark.parametrize("corrected", [False, True])
def test_one_huge_reading_reaches_neither_the_forecast_nor_the_margin(corrected):
    (flow, expected), (sound, _) = fed({120: 7000}, corrected), fed()
    assert expected.max() < 83
    assert flow.next_step.error_variance == pytest.approx(sound.next_step.error_variance, rel=0.05)


def test_a_flood_is_believed_with_its_second_reading():
    flow, expected = fed(dict.fromkeys(range(120, 130), 900), steps=125)
    assert expected[120] < 83 and expected[121] > 800
    assert flow.measured.at(START + 120)[0] == 900


@pytest.mark.parametrize("reading", [0, 250])
def test_a_wrong_reading_that_passes_is_clipped_and_then_unlearnt(reading):
    (stands, _), (mended, _), (sound, _) = fed({120: reading}), fed({120: reading}, corrected=True), fed()
    assert stands.next_step.error_variance**0.5 < 2
    assert mended.next_step.error_variance == pytest.approx(sound.next_step.error_variance, rel=0.05)
    np.testing.assert_allclose(mended.totals, sound.totals)


def test_a_late_gauge_is_taken_to_have_stayed_as_it_was():
    flow, _ = fed(steps=10)
    np.testing.assert_allclose(flow.recent(range(START + 8, START + 12)), [river(8), *[river(9)] * 3])
    np.testing.assert_allclose(flow.recent(range(START + 30, START + 32)), [river(9)] * 2)
