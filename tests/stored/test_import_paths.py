"""What has moved is still found where release 0.1 had it."""

import subprocess
import sys

import pytest

PROGRAM = """
import pickle
{first}
import simtrack_jax as st
import simtrack_jax.io.dataset
from simtrack_jax.io import Dataset, Result
from simtrack_jax.io.timeline import Timeline

assert Result is st.Result is st.io.Result is st.io.result.Result
assert Dataset is st.Dataset is st.io.Dataset is simtrack_jax.io.dataset.Dataset
assert pickle.loads(b"csimtrack_jax.io.result\\nResult\\n.") is Result
"""


@pytest.mark.slow
@pytest.mark.parametrize("first", ["from simtrack_jax.io.result import Result", "import simtrack_jax.plot"])
def test_released_import_paths_work_whichever_comes_first(first):
    run = subprocess.run([sys.executable, "-c", PROGRAM.format(first=first)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
