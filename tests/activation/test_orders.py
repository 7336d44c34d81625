"""Which orders count, and the power that they ask for."""

from itertools import permutations

import pytest
from pytest import approx

from forebay.delivery.activations import Activations
from tests.activation.orders import FIRST, document, entry

HOUR = range(FIRST, FIRST + 4)


def ramped(*events):
    """The same in every order of arrival, and with each event twice."""
    results = [Activations.of([*each, *each]).ramped_mw("mfrr_up", HOUR).tolist() for each in permutations(events)]
    assert all(each == results[0] for each in results)
    return results[0]


def test_a_scheduled_order_puts_a_twelfth_of_its_energy_in_each_neighbour():
    """The ramp's first five minutes reach 6 MW: 15 MW min, which is 1 MW over a quarter-hour."""
    assert ramped(document(12)) == approx([1, 10, 1, 0])
    assert Activations.of([document(12)]).delivery_mw("mfrr_up", FIRST)[9:] == approx([0, 0, 1.2, 2.4, 3.6, 4.8, 6])


def test_a_direct_order_ramps_around_its_own_minute():
    """From 00:09 to 00:30. The ramp runs from minute 4 to 14, so the first step has 6 minutes of 10 MW."""
    assert ramped(document(10, 9, 30, known=1.5)) == approx([4, 10 - 10 / 12, 10 / 12, 0])


@pytest.mark.parametrize(
    ("events", "mw"),
    [
        ([document(12), document(6, revision=2, known=8)], 6),
        ([document(12), document(0, revision=2, known=8)], 0),
        ([document(12), document(6, bid="b2")], 18),
        ([entry(12, known=6), document(12)], 12),
        ([entry(12, known=6), document(6)], 6),
        ([entry(12, known=6), document(12), document(0, revision=2, known=8)], 0),
        ([document(12), document(0, revision=2, known=8), entry(6, known=9)], 6),
        ([document(12), entry(6, name="o1 b1", known=8)], 6),
        ([document(12), entry(6, name="o1 b1", known=8), document(18, revision=2, known=9)], 18),
    ],
)
def test_no_order_counts_twice(events, mw):
    assert ramped(*events) == approx([mw / 12, mw * 10 / 12, mw / 12, 0])


def test_an_entry_that_follows_a_document_leaves_no_dip():
    assert ramped(document(12), entry(12, 30, 45)) == approx([1, 11, 11, 1])


def test_a_late_order_ramps_from_when_it_came():
    course_mw = Activations.of([document(10, known=17)]).delivery_mw("mfrr_up", FIRST + 1)
    assert course_mw == approx([0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 8, 7, 6, 5])


def test_a_withdrawn_order_keeps_its_past_and_ramps_down():
    withdrawn = Activations.of([document(10), document(0, revision=2, known=20.5)])
    assert withdrawn.delivery_mw("mfrr_up", FIRST + 1) == approx([5, 6, 7, 8, 9, 10, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1])
    assert withdrawn.delivery_mw("mfrr_up", FIRST + 2)[:3] == approx([1, 0, 0])
