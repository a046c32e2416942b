"""Methods and measurement models from outside the package, and the tracker as a pytree."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st

CANDIDATES, PARAMS = st.Candidates.complete(4), st.Params()


@pytest.fixture(scope="module")
def synchrony(pytestconfig):
    """The manual's own class, so that the page cannot drift from what is tested."""
    page = (pytestconfig.rootpath / "docs/extending.md").read_text(encoding="utf-8")
    names = {"st": st, "jnp": jnp, "__name__": __name__}
    exec(re.search(r"^class Synchrony.*?(?=^\S)", page, re.DOTALL | re.MULTILINE)[0], names)
    return names["Synchrony"]


@pytest.fixture(scope="module")
def nodes():
    """Nodes 0 and 1 have the correlation 0.95, and all nodes drift upwards together."""
    nodes = np.random.default_rng(0).normal(size=(12, 4, 60))
    nodes[:, 1] += 3 * nodes[:, 0]
    nodes[1:] += np.minimum(0.1 * np.arange(1, 12), 2)[:, None, None]
    return nodes


@pytest.mark.slow
def test_the_manuals_model_is_fitted_saved_and_resumed(synchrony, nodes, tmp_path):
    first = st.track(nodes[:8], measurement=synchrony(), smooth=False)
    agreement = 1 - np.arccos(3 / np.sqrt(10)) / np.pi  # Sheppard's formula
    assert first.params.extra["agreement"] == pytest.approx(agreement, abs=0.04)
    first.save(tmp_path / "first.npz")
    later = st.track(nodes[8:], measurement=synchrony(), resume=tmp_path / "first.npz")
    np.testing.assert_allclose(later.resume["state.measurement.means"], nodes[-1].mean(1))

    tracker = st.Tracker(CANDIDATES, measurement=synchrony())
    np.testing.assert_allclose(
        later.edges, tracker.filter(first.params, st.Signals(nodes)).edges[8:], atol=1e-12
    )
    assert tracker.smooth(PARAMS, st.Signals(nodes)).edges.round().tolist() == 12 * [[1, 0, 0, 0, 0, 0]]


def test_a_declared_domain_is_checked_and_a_missing_declaration_is_named(synchrony, nodes):
    with pytest.raises(st.InputError, match=r"extra\.agreement must be between 0 and 1"):
        st.track(nodes, measurement=synchrony(), params={"extra.agreement": 1.5})

    class Undeclared(synchrony):
        def parameters(self):
            return {}

    with pytest.raises(st.InputError, match=r"'agreement'.*declare it"):
        st.track(nodes, measurement=Undeclared())


class Scaled(st.Measurement):
    weight: jax.Array

    def observe(self, candidates, params, signals):
        a, b = (signals.nodes[end] for end in candidates.edge_nodes.T)
        return st.Evidence(self.weight * (a * b).mean(1), jnp.zeros(candidates.num_triangles))


class Independent(st.Method):
    """Each edge's own hidden Markov model, from `predict` and `update` alone."""

    def init(self, candidates, params, known):
        return jnp.full(candidates.num_edges, params.initial.edge)

    def predict(self, candidates, params, state):
        return params.dynamics.edge_birth * (1 - state) + params.dynamics.edge_survival * state

    def update(self, candidates, params, state, likelihood, signals):
        state = jax.nn.sigmoid(jax.scipy.special.logit(state) + likelihood.edges)
        return state, st.Estimate(state, jnp.zeros(candidates.num_triangles))


def test_predict_and_update_make_a_step_that_crosses_gaps(nodes):
    signals, path = (
        st.Signals(nodes[:4, :3], elapsed=[1, 3, 1, 99]),
        st.Candidates.from_edges([(0, 1), (1, 2)]),
    )
    own, built_in = (
        st.Tracker(path, method=method, measurement=Scaled(jnp.array(0.3))).filter(PARAMS, signals)
        for method in (Independent(), "belief")
    )
    np.testing.assert_allclose(own.edges[:3], built_in.edges[:3], atol=1e-9)
    assert own.status.tolist() == [0, 0, 0, st.Status.GAP_TOO_LONG]
    assert st.Belief().offers("smooth") and not Independent().offers("smooth")


def test_a_method_with_no_update_is_refused():
    class Idle(st.Method):
        def init(self, candidates, params, known):
            return None

    with pytest.raises(TypeError, match="predict and update, or step"):
        Idle()


@pytest.mark.slow
def test_a_tracker_is_an_argument_whose_fields_are_batched_and_differentiated(nodes):
    def total(tracker):
        return tracker.filter(PARAMS, st.Signals(nodes[:3])).edges.sum()

    def with_weight(weight):
        return st.Tracker(CANDIDATES, measurement=Scaled(jnp.asarray(weight)))

    up, down = (total(with_weight(0.3 + move)) for move in (1e-5, -1e-5))
    assert jax.jit(total)(with_weight(0.3 + 1e-5)) == pytest.approx(up)
    assert eqx.filter_grad(total)(with_weight(0.3)).measurement.weight == pytest.approx((up - down) / 2e-5)
    axes = eqx.tree_at(
        lambda tracker: tracker.measurement.weight,
        jax.tree.map(lambda _: None, with_weight(0.3)),
        0,
        is_leaf=lambda x: x is None,
    )
    np.testing.assert_allclose(jax.vmap(total, (axes,))(with_weight([0.3 + 1e-5, 0.3 - 1e-5])), [up, down])


def test_no_class_of_a_component_is_asked_for_outside_its_package(pytestconfig):
    homes = {
        "filters": r"Belief|GaussianFilter|RLS|CM|I?EKF|Laplace",
        "model": r"Curl|Similarity|Smoothness|Volterra|StructuralEquation",
    }
    root = pytestconfig.rootpath / "simtrack_jax"
    asked = [
        str(path)
        for path in root.rglob("*.py")
        for home, classes in homes.items()
        if root / home not in path.parents
        and re.search(rf"isinstance\(.*\b({classes})\b", path.read_text("utf-8"))
    ]
    assert not asked
