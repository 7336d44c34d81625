import numpy as np
from numpy.testing import assert_array_equal

from forebay.series import Series


def test_steps_take_the_time_weighted_mean_and_show_what_is_not_covered():
    series = Series(np.array([0, 1800, 2100, 3000]), np.array([1800, 2100, 2700, 4500]), np.array([7.0, 3, 6, 9]))
    assert_array_equal(series.on_steps(range(-1, 6)), [np.nan, 7, 7, 5, np.nan, 9, np.nan])
