import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import simtrack_jax as st
from benchmarks import trips
from simtrack_jax.tracking.batching import _peak_bytes
from tests.tracking import on_devices

CANDIDATES, PARAMS = st.Candidates.complete(15), st.Params()
TRACKER = st.Tracker(CANDIDATES)


@pytest.fixture(scope="module")
def trials():
    rng = np.random.default_rng(0)
    return st.Signals(rng.normal(size=(8, 3, 15, 2)) / 4, rng.normal(size=(8, 3, 105, 2)))


@pytest.fixture(scope="module")
def looped(trials):
    return np.stack([TRACKER.filter(PARAMS, trial).edges for trial in trials])


def test_vmap_over_trials_equals_the_loop(trials, looped):
    tracks = jax.jit(jax.vmap(TRACKER.filter, in_axes=(None, 0)))(PARAMS, trials)
    np.testing.assert_allclose(tracks.edges, looped, atol=1e-10)


@pytest.mark.slow
def test_grad_of_vmap_equals_vmap_of_grad_and_central_differences(trials):
    def loss(birth, trial):
        return TRACKER.filter(PARAMS.replace({"dynamics.edge_birth": birth}), trial).edges.sum()

    together = jax.jit(jax.grad(lambda birth: jax.vmap(loss, in_axes=(None, 0))(birth, trials).sum()))(0.05)
    apart = jax.jit(jax.vmap(jax.grad(loss)))(np.full(8, 0.05), trials)
    np.testing.assert_allclose(
        apart, [(loss(0.05001, t) - loss(0.04999, t)) / 2e-5 for t in trials], rtol=1e-4
    )
    assert together == pytest.approx(apart.sum())


@pytest.mark.parametrize("chunk", [None, 3])
def test_one_bad_trial_is_flagged_and_leaves_the_others(trials, looped, chunk):
    nodes = trials.nodes.copy()
    nodes[5, 1, 0, 0] = np.inf
    tracks = st.batch(jax.tree_util.Partial(TRACKER.filter, PARAMS), trials.replace(nodes=nodes), chunk=chunk)
    bad = (tracks.status >= st.Status.NOT_FINITE).any(axis=1)
    assert np.flatnonzero(bad).tolist() == [5]
    np.testing.assert_allclose(tracks.edges[~bad], looped[~bad], atol=1e-10)


@pytest.mark.slow
def test_the_memory_of_a_trial_is_close_to_the_compilers_plan(trials):
    tracker = st.Tracker(CANDIDATES, method="laplace")
    traced = jax.jit(lambda trial: tracker.filter(PARAMS, trial).edges).trace(trials[0])
    planned = traced.lower().compile().memory_analysis().temp_size_in_bytes
    assert planned / 2 < _peak_bytes(traced.jaxpr.jaxpr) < 4 * planned


@pytest.mark.slow
@pytest.mark.parametrize("measurement", ["curl", "strengths", "volterra-lag"])
def test_every_float32_product_asks_for_all_its_digits(measurement):
    tracker = st.Tracker(st.Candidates.complete(4), measurement=measurement)
    signals = st.Signals(np.ones((3, 4, 12), np.float32))
    slopes = jax.grad(lambda params: st.losses.surprise(tracker.filter(params, signals)))
    text = jax.jit(slopes).trace(PARAMS).lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("[HIGHEST, HIGHEST]" in line for line in products)


def test_uneven_trials_are_refused():
    with pytest.raises(st.InputError, match="one first axis"):
        st.batch(sum, (np.ones(2), np.ones(3)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["belief", "laplace"])
def test_the_filter_the_batch_and_the_gradient_export_for_cuda(trials, method):
    tracker = st.Tracker(CANDIDATES, method=method)

    def loss(*leaves):
        params = jax.tree.unflatten(jax.tree.structure(PARAMS), leaves)
        batched = st.batch(lambda trial: tracker.filter(params, trial).edges, trials, chunk=4)
        return batched.sum() + tracker.filter(params, trials[0]).triangles.sum()

    exported = jax.export.export(jax.jit(jax.value_and_grad(loss)), platforms=["cuda"])(
        *jax.tree.leaves(PARAMS)
    )
    assert "cusolver" in exported.mlir_module()
    assert "lapack" not in exported.mlir_module() and "callback" not in exported.mlir_module()


@pytest.mark.slow
def test_four_devices_and_two_processes_give_the_numbers_of_one(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    runs = {"four": [], "first": [port, "0"], "second": [port, "1"]}
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    processes = [
        subprocess.Popen(
            [sys.executable, on_devices.__file__, tmp_path / name, *cluster],
            env=environment | {"JAX_PLATFORMS": "cpu"},
        )
        for name, cluster in runs.items()
    ]
    try:
        expected = on_devices.run(jax.devices()[:1])
        assert [process.wait(300) for process in processes] == [0, 0, 0]
    finally:
        for process in processes:
            process.kill()
    assert np.abs(expected["gradient"]).max() > 0
    for name, cluster in runs.items():
        with np.load(tmp_path / f"{name}.npz") as found:
            assert found["devices"] == (2 if cluster else 4)
            for key, values in expected.items():
                np.testing.assert_allclose(found[key], values, rtol=1e-9, atol=1e-10)


@pytest.mark.slow
def test_a_batch_inside_set_mesh_gives_the_numbers_of_one_outside():
    subprocess.run([sys.executable, "-m", "tests.tracking.in_a_mesh"], check=True, timeout=300)


def test_a_gradient_keeps_the_inner_values_of_one_chunk():
    def trial(weight, value):
        end, _ = jax.lax.scan(lambda x, _: (jax.numpy.sin(weight * x), None), value * np.ones(100), length=50)
        return end.sum()

    def scratch(count):
        slope = jax.grad(
            lambda *given: st.batch(jax.tree_util.Partial(trial, given[0]), given[1], chunk=2).sum()
        )
        return jax.jit(slope).lower(1.0, np.ones(count)).compile().memory_analysis().temp_size_in_bytes

    assert scratch(64) < 1.2 * scratch(8)


@pytest.mark.slow
def test_a_gpus_serial_trips_do_not_grow_with_the_samples_or_the_triangles():
    assert trips.of_each_program(33, 5, steps=4) == trips.of_each_program(60, 200, steps=4)
