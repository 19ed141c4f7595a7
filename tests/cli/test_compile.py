"""`gnnpr compile`, and what a first plan compiles. Each runs in a new process, in which no kernel is loaded yet."""

import subprocess
import sys

import numba
import pytest

from gnnpr import InputError
from gnnpr.cli.precompiling import compile_solvers

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

PREAMBLE = """
import gc, gnnpr, numba
from gnnpr.cli.precompiling import compile_solvers

def loaded():
    kernels = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
    return {(each.__name__, str(s)) for each in kernels if each.__module__.startswith("gnnpr") for s in each.signatures}
"""
OTHER_PROBLEMS = """
for kind in "heavy", "storm":
    for crews in 1, 3:
        for topology in "sndlib/abilene", "TataNld":
            gnnpr.solve(gnnpr.generate(topology, kind, 2).replace(crews=crews), max_iterations=20_000)
gnnpr.solve(gnnpr.read("example:figure1"))
gnnpr.solve(gnnpr.read("example:storm"), max_iterations=20_000)
gnnpr.solve(gnnpr.generate("sndlib/france", "storm").replace(service="flow"), max_iterations=5000)
"""


def output_of(program):
    return subprocess.run([sys.executable, "-c", PREAMBLE + program], capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_the_first_plan_of_the_example_waits_for_few_kernels():
    names = output_of('gnnpr.solve(gnnpr.read("example:outage")).summary(); print(*dict(loaded()))').stdout.split()
    assert 0 < len(names) <= 10  # of hundreds


def test_an_unknown_family_is_refused():
    with pytest.raises(InputError, match=r"Did you mean.*crews"):
        compile_solvers(["crew"])


@pytest.mark.slow
def test_later_plans_need_no_further_kernel():
    warm = 'compile_solvers(["one-crew", "two-layers", "crews", "flows", "rosters"]); before = loaded()'
    run = output_of(warm + OTHER_PROBLEMS + "print(sorted({name for name, _ in loaded() - before}))")
    assert run.stdout.splitlines()[-1] == "[]"
    assert "rosters: ready" in run.stderr
