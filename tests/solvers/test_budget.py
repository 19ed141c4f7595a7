import subprocess
import sys

import pytest

from gnnpr.solvers.budget import Budget, Incumbent


@pytest.mark.parametrize("iterations", [0, 1, 11, 1000, 100_003])
def test_slices_of_parts_spend_an_iteration_limit_exactly(iterations):
    whole = Budget(1e-9, iterations)
    first = sum(whole.part(0.25).slices())
    assert first == -(-iterations // 4)
    assert first + sum(whole.part().slices()) == whole.used == iterations
    assert whole.over


def test_a_part_ends_with_the_whole_but_not_the_whole_with_a_part():
    whole = Budget()
    first, second = whole.part(), whole.part(most_seconds=1000).part()
    first.stopped = True
    assert (whole.over, second.over) == (False, False)
    whole.interrupt()
    assert (second.over, second.cancelled, list(second.slices())) == (True, True, [])
    assert second.seconds_to_score() <= 1


def test_the_incumbent_keeps_the_best_and_stops_the_work_at_a_proof():
    incumbent = Incumbent(Budget())
    incumbent.raise_bound(2**70)
    for plan, lost in ("a", 2**70 + 2), ("b", 2**70 + 1), ("c", 2**70 + 1), ("d", 2**71):
        incumbent.offer(plan, lost)
    assert (incumbent.order, incumbent.proven, incumbent.budget.over) == ("b", False, False)
    incumbent.offer("e", 2**70)
    assert (incumbent.order, incumbent.proven, incumbent.budget.over) == ("e", True, True)


@pytest.mark.slow
def test_compiling_without_a_cache_says_once_how_to_get_one():
    code = (
        "import numba; from gnnpr.solvers.budget import Budget\n"
        "def same(number): return number\n"
        "same.__module__ = Budget.__module__\n"
        "numba.njit(same)(1), numba.njit(same)(1.5)"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    assert said.count("set NUMBA_CACHE_DIR") == 1
