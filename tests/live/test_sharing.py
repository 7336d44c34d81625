"""How runs are shared among copies, and kept on one training clock."""

import time
from collections import Counter
from contextlib import closing

import redis
from hypothesis import given, settings
from hypothesis import strategies as st

from forebay.errors import RunError
from forebay.runtime.leases import Leases, Share, share_out
from forebay_clock.pace import TrainingPace
from tests.stack.running import eventually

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
    pace = TrainingPace(lambda: freed.append(True))
    for run, answered in (("quick", 11), ("slow", 10), ("broken", 10), ("new", 3)):
        pace.note(run, answered)
    pace.note("slow", 11)
    assert pace.holds_back(11) and not pace.holds_back(3) and not freed
    pace.note("broken", None)
    assert not pace.holds_back(11) and freed


def test_a_copy_whose_leases_have_lapsed_is_not_vouched_for_so_another_can_take_its_runs():
    class Servers:
        """PostgreSQL's part and Redis's."""

        renews, vouches, vouched = True, True, 0

        def renew(self, copy, wants, releases, lives):
            if not self.renews:
                raise RunError("PostgreSQL is out of reach")
            return Share(dict.fromkeys(wants, 1), set())

        def leave(self, copy):
            pass

        def set(self, *_, **__):
            if not self.vouches:
                raise redis.ConnectionError
            self.vouched += 1

    servers, life_s = Servers(), 0.5
    with closing(Leases("clock", "test", life_s, servers, servers)) as leases:
        leases.want(RUNS[0])
        eventually(lambda: leases.holds(RUNS[0]) and servers.vouched)
        servers.renews = servers.vouches = False
        eventually(lambda: not leases.valid)
        time.sleep(life_s / 5)
        servers.vouches, servers.vouched = True, 0
        time.sleep(life_s)
        assert (leases.holds(RUNS[0]), servers.vouched) == (False, 0)
        servers.renews = True
        eventually(lambda: leases.holds(RUNS[0]) and servers.vouched)
