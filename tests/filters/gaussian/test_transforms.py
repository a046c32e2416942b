"""Batches of a size at which batched LAPACK calls once hung two cores, exports, and a rule of one's own."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st

CANDIDATES = st.Candidates.complete(15)


@pytest.fixture(scope="module")
def trials():
    rng = np.random.default_rng(0)
    counts = rng.integers([30, 5], [45, 15], size=(8, 2, 2))
    return st.Signals(rng.normal(size=(8, 2, 15, 1)) / 3, rng.normal(size=(8, 2, 105, 1)), counts=counts)


@pytest.mark.timeout(120)
@pytest.mark.slow
def test_vmap_over_eight_trials_finishes_and_equals_the_loop(trials, method):
    tracker = st.Tracker(CANDIDATES, method=method)
    together = jax.jit(jax.vmap(tracker.filter, in_axes=(None, 0)))(st.Params(), trials)
    assert not together.status.any()
    for index, signals in enumerate(trials):
        alone = tracker.filter(st.Params(), signals)
        for name in ("edges", "triangles", "triangle_variance", "log_evidence"):
            np.testing.assert_allclose(getattr(together, name)[index], getattr(alone, name), atol=1e-7)


@pytest.mark.timeout(240)
@pytest.mark.slow
def test_grad_of_vmap_and_vmap_of_grad_finish_and_agree(trials):
    tracker = st.Tracker(CANDIDATES, method="laplace")

    def loss(birth, signals):
        return (tracker.filter(st.Params(dynamics={"edge_birth": birth}), signals).triangles ** 2).sum()

    each = jax.jit(jax.vmap(jax.grad(loss), in_axes=(None, 0)))(0.05, trials)
    total = jax.jit(jax.grad(lambda birth, trials: jax.vmap(loss, (None, 0))(birth, trials).sum()))(
        0.05, trials
    )
    np.testing.assert_allclose(each.sum(), total, rtol=1e-7)
    ahead, behind = (loss(0.05 + step, trials[3]) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(each[3], (ahead - behind) / 2e-6, rtol=1e-4)


def test_the_filter_and_its_gradient_export_for_cuda_with_no_host_callback(trial):
    tracker = st.Tracker(trial[0], method="laplace")

    def loss(birth, nodes):
        signals = trial[2].replace(nodes=nodes)
        return tracker.filter(st.Params(dynamics={"edge_birth": birth}), signals).edge_variance.sum()

    exported = jax.export.export(jax.jit(jax.value_and_grad(loss)), platforms=["cuda"])(0.05, trial[2].nodes)
    assert "cusolver" in exported.mlir_module()
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


class Tempered(st.gaussian.GaussianFilter):
    """Laplace, with the barriers' curvature multiplied by a parameter."""

    def update(self, candidates, params, objective):
        solution = self.solve(candidates, objective, params.barrier)
        blocks = st.gaussian.barriers.curvature(candidates, params.barrier, solution.x)
        blocks = jax.tree.map(lambda block: jnp.exp(params.extra["log_share"]) * block, blocks)
        return solution, objective.hessian().plus_blocks(candidates, blocks)


@pytest.mark.slow
def test_a_rule_of_ones_own_is_tracked_with_and_fitted(trial):
    candidates, truth, signals = trial
    tracker, params = st.Tracker(candidates, method=Tempered()), st.Params(extra={"log_share": 0.0})
    laplace = st.Tracker(candidates, method="laplace").filter(st.Params(), signals)
    np.testing.assert_allclose(tracker.filter(params, signals).edges, laplace.edges, atol=1e-9)
    fitted = st.fit(tracker, params, signals, truth, learn=["extra.log_share"], steps=5)
    assert fitted.params.extra["log_share"] != 0 and min(fitted.losses) < fitted.losses[0]
