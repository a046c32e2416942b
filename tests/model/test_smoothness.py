import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st
from benchmarks import exact
from simtrack_jax.model.measurements import Curl, Similarity
from simtrack_jax.model.measurements.smoothness import field, resistance

FOUR = st.Candidates.complete(4)
PARAMS = st.Params(node_signal={"scale": 2.0, "coupling": 3.0}, edge_signal={"scale": 0.5})
RNG = np.random.default_rng(0)
NOW = st.Signals(RNG.normal(size=(4, 5)), RNG.normal(size=(6, 5)))


def settle(measurement, params, state, now=NOW):
    """The ratios at a certain complex, and the log-likelihood that they and the baseline give it."""

    @eqx.filter_jit
    def run(params, belief, now):
        likelihood = measurement.observe(FOUR, params, now)
        memory = jax.lax.fori_loop(
            0, 29, lambda _, last: likelihood.ratios(belief, last)[1], likelihood.start(belief)
        )
        ratios, memory = likelihood.ratios(belief, memory)
        return jnp.concatenate(ratios), likelihood.baseline(memory)

    ratios, baseline = run(params, st.Complex(*np.split(state, [6])), now)
    return ratios, baseline + ratios @ state


def flips(state):
    def with_value(simplex, value):
        return exact.log_likelihood(FOUR, PARAMS, np.where(np.arange(10) == simplex, value, state), NOW)

    return [with_value(simplex, 1) - with_value(simplex, 0) for simplex in range(10)]


def test_ratios_are_exact_given_the_others_even_in_a_tetrahedron():
    state = np.array([1.0, 1, 1, 1, 0, 1, 1, 1, 1, 0])
    ratios, density = settle(Curl(), PARAMS, state)
    np.testing.assert_allclose(ratios, flips(state), rtol=1e-9)
    assert density == pytest.approx(exact.log_likelihood(FOUR, PARAMS, state, NOW))


def test_message_passing_is_exact_without_cycles(monkeypatch):
    for module in (field, resistance):
        monkeypatch.setattr(module, "DENSE_LIMIT", 0)
    state = np.array([1.0, 1, 1, 0, 0, 0, 1, 1, 0, 0])
    ratios, density = settle(Curl(), PARAMS, state)
    np.testing.assert_allclose(ratios[state > 0], np.array(flips(state))[state > 0], rtol=1e-9)
    assert density == pytest.approx(exact.log_likelihood(FOUR, PARAMS, state, NOW))


def test_the_density_with_white_noise_is_exact():
    params = PARAMS.replace({"node_signal.noise": 0.3, "edge_signal.noise": 0.6})
    state = np.array([1.0, 1, 1, 1, 0, 1, 1, 1, 1, 0])
    assert settle(Curl(), params, state)[1] == pytest.approx(exact.log_likelihood(FOUR, params, state, NOW))


def test_the_similarity_ratio_of_a_lone_triangle_is_exact():
    sides = NOW.edges[FOUR.triangle_edges[0]] / 0.5
    precision = np.eye(3) + 3 * np.eye(3) - 1
    expected = (5 * np.linalg.slogdet(precision)[1] - (sides * ((precision - np.eye(3)) @ sides)).sum()) / 2
    assert settle(Similarity(), PARAMS, np.eye(10)[6])[0][6] == pytest.approx(expected)


def test_the_gaussian_filters_get_the_papers_costs_from_the_samples_seen():
    nodes = NOW.nodes.copy()
    nodes[0, 0] = np.nan
    costs = (
        Similarity()
        .observe(FOUR, PARAMS, NOW.replace(nodes=nodes))
        .linearise(st.Complex(np.ones(6), np.ones(4)))
    )
    differences = [np.nanmean((nodes[a] - nodes[b]) ** 2) for a, b in FOUR.edge_nodes]
    similarities = [
        sum(np.mean((a - b) ** 2) for a, b in itertools.combinations(NOW.edges[sides], 2))
        for sides in FOUR.triangle_edges
    ]
    np.testing.assert_allclose(costs.rows[0], differences + similarities)


@pytest.mark.parametrize("fusion", ["product", lambda a, b: a * b])
def test_a_fusion_builds_the_edge_signals(fusion):
    fused = NOW.replace(edges=NOW.nodes[FOUR.edge_nodes].prod(axis=1))
    built = Similarity(fusion=fusion).observe(FOUR, PARAMS, NOW.replace(edges=None))
    np.testing.assert_allclose(
        built.levels[1].costs, Similarity().observe(FOUR, PARAMS, fused).levels[1].costs
    )


@pytest.mark.parametrize(
    ("measurement", "fusion", "cause"),
    [
        ("curl", "mean", "how the nodes are numbered"),
        ("similarity", "difference", "zero curl"),
        ("similarity", lambda a, b: a - b, "ends are swapped"),
        ("similarity", "meen", "Did you mean 'mean'"),
    ],
)
def test_meaningless_fusions_are_refused(measurement, fusion, cause):
    with pytest.raises(st.InputError, match=cause):
        st.Tracker(FOUR, measurement=measurement, fusion=fusion)
