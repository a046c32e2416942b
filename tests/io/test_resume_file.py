"""What is shared holds no readings, and resuming works with or without the file that does."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st

VALUES = np.random.default_rng(0).normal(size=(100, 3))
TABLE = pd.DataFrame(VALUES, pd.date_range("2024-01-01", periods=100, freq="h"), list("abc"))
FIRST, WAITING = 47, 7


class Echo(st.Measurement):
    """Carries its last sample, as a model with lags does."""

    def initial_state(self, candidates, params):
        return jnp.zeros(candidates.num_nodes)

    def next_state(self, candidates, params, signals, state, posterior):
        return signals.nodes[:, -1]

    def observe(self, candidates, params, signals, state):
        nodes = jnp.nansum(signals.nodes, axis=1) + state
        return st.Evidence(
            edges=0.1 * nodes[candidates.edge_nodes].prod(axis=1),
            triangles=jnp.zeros(candidates.num_triangles),
        )


OPTIONS = {"measurement": Echo(), "params": st.Params(), "standardise": False, "window": 20, "smooth": False}


@pytest.fixture(scope="module")
def first():
    return st.track(TABLE[:FIRST], **OPTIONS)


def resumed(path):
    return st.track(TABLE[FIRST:], measurement=Echo(), resume=path, smooth=False)


def readings_in(path):
    with np.load(path) as arrays:
        return sum(np.isin(array, VALUES).sum() for array in arrays.values() if array.dtype.kind == "f")


def test_only_the_file_beside_holds_readings(first, tmp_path):
    first.save(tmp_path / "result.npz")
    st.Study(results={"one": first}).save(tmp_path / "study.npz")
    found = {path.name: readings_in(path) for path in tmp_path.iterdir()}
    assert found == {"result.npz": 0, "study.npz": 0, "result.npz.resume": 3 * (FIRST + WAITING + 1)}
    for name in ("page.html", "table.csv", "complex.json"):
        (first.report if name == "page.html" else first.export)(tmp_path / name)
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert not [value for value in VALUES.ravel() if f"{abs(value):.9f}"[:8] in text]


def test_with_it_resuming_equals_one_run_even_from_a_copy(first, tmp_path):
    first.save(tmp_path / "result.npz")
    st.load(tmp_path / "result.npz").save(tmp_path / "copy.npz")
    whole = st.track(TABLE, **OPTIONS)
    np.testing.assert_allclose(resumed(tmp_path / "copy.npz").edges, whole.edges[2:], atol=1e-9)


@pytest.mark.parametrize("fate", ["deleted", "truncated", "of another run"])
def test_without_it_the_waiting_samples_count_as_missing(first, tmp_path, fate):
    first.save(path := tmp_path / "result.npz")
    beside = tmp_path / "result.npz.resume"
    if fate == "of another run":
        st.track(-TABLE[: FIRST - 1], **OPTIONS).save(tmp_path / "other.npz")
        (tmp_path / "other.npz.resume").replace(beside)
    else:
        beside.unlink() if fate == "deleted" else beside.write_bytes(beside.read_bytes()[:200])
    assert st.load(path).summary() == first.summary()
    with pytest.warns(st.DataWarning, match=f"costs the {WAITING} samples"):
        later = resumed(path)
    gapped = TABLE.copy()
    gapped.iloc[FIRST - WAITING : FIRST] = np.nan
    # The model starts from 0. Adding that sample to the one before it leaves its window's sum the same.
    gapped.iloc[38] += gapped.iloc[39]
    gapped.iloc[39] = 0
    expected = st.track(gapped, **OPTIONS)
    np.testing.assert_array_equal(later.times, expected.times[2:])
    np.testing.assert_allclose(later.edges, expected.edges[2:], atol=1e-9)


def test_saving_over_a_result_leaves_none_of_its_readings(first, tmp_path):
    first.save(tmp_path / "result.npz")
    first.replace(resume={}).save(tmp_path / "result.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["result.npz"]
