"""A worker forked after JAX started gets an error in place of a hang."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks")

SCRIPT = """
import multiprocessing, jax, numpy as np
{first}

def work(job):
    import simtrack_jax as st
    candidates, nodes = st.Candidates.complete(3), np.random.default_rng(0).normal(size=(2, 3, 4))
    try:
        return str(eval(job))
    except st.InputError as error:
        return str(error)

def in_a_fork(*jobs):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map_async(work, jobs).get(100), sep="\\n")

in_a_fork("st.batch(jax.numpy.sum, np.ones((2, 3)))")
jax.numpy.ones(2).sum()
in_a_fork(
    "st.track(nodes)",
    "st.Tracker(candidates).filter(st.Params(), st.Signals(nodes))",
    "st.batch(sum, nodes)",
    "st.simulate(None, candidates, st.Params())",
)
"""


@pytest.mark.slow
@pytest.mark.parametrize("first", ["from simtrack_jax import track", ""])
def test_only_a_fork_after_jax_started_is_refused(first):
    command = [sys.executable, "-c", SCRIPT.format(first=first)]
    before, *after = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert before == "[3. 3.]"
    assert len(after) == 4 and all('"spawn"' in line for line in after)
