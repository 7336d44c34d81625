"""How runs are shared among copies, and kept on one training clock."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from forebay.runtime.leases import share_out
from forebay_clock.pace import Pace

RUNS, COPIES = [f"live/{k}" for k in range(9)], ["a", "b", "c"]


def test_a_new_copy_gets_its_share_and_a_single_run_stays_where_it_is():
    everything = dict.fromkeys(COPIES, RUNS)
    assert Counter(share_out(dict.fromkeys(RUNS, "c"), everything).values()) == dict.fromkeys(COPIES, 3)
    assert share_out({RUNS[0]: "c"}, dict.fromkeys(COPIES, RUNS[:1])) == {RUNS[0]: "c"}


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(COPIES), st.sets(st.sampled_from(RUNS)), min_size=1), st.randoms())
def test_every_run_comes_to_rest_with_a_copy_that_has_its_case(wants, random):
    holders = {run: copy for copy, runs in wants.items() for run in sorted(runs) if random.random() < 0.5}
    for _ in RUNS:
        holders = share_out(holders, wants)
    assert set(holders) == set().union(*wants.values()) and all(run in wants[copy] for run, copy in holders.items())
    assert share_out(holders, wants) == holders


def test_runs_in_one_round_wait_for_the_slowest_but_not_for_one_that_is_far_behind_or_has_failed():
    freed = []
    pace = Pace(lambda: freed.append(True))
    for run, answered in (("quick", 11), ("slow", 10), ("broken", 10), ("new", 3)):
        pace.note(run, answered)
    pace.note("slow", 11)
    assert pace.holds_back(11) and not pace.holds_back(3) and not freed
    pace.note("broken", None)
    assert not pace.holds_back(11) and freed
