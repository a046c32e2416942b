"""The model of terms with given parameters, on signals from NumPy whose partial correlations are known."""

import jax
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.filters.belief.terms import _strongest

CANDIDATES, STEPS, SAMPLES = st.Candidates.complete(5), 24, 30
PARAMS = st.Params(
    dynamics={"edge_birth": 0.03, "edge_survival": 0.95},
    initial={"edge": 0.2},
    terms={"changing": [0.05, *6 * [1e-4]]},
)
TRACKER = st.Tracker(CANDIDATES, measurement="terms")
HUB = {(0, 1): 0.55, (0, 2): -0.55}


def draw(links_at, seed=0):
    """The signals, and each pair's partial correlation at each step."""
    rng, nodes, truth = np.random.default_rng(seed), [], np.zeros((STEPS, 10))
    for step in range(STEPS):
        precision = np.eye(5)
        for (a, b), strength in links_at(step).items():
            precision[a, b] = precision[b, a] = -strength
            truth[step, CANDIDATES.edge_index(a, b)] = strength
        nodes.append(
            rng.multivariate_normal(np.zeros(5), np.linalg.inv(precision), SAMPLES, method="cholesky").T
        )
    return np.array(nodes), truth


@pytest.fixture(scope="module")
def switching():
    return draw(lambda step: HUB | ({(3, 4): 0.7} if step >= 12 else {}))


@pytest.mark.slow
def test_signed_strengths_add_up_and_a_switch_is_found(switching):
    nodes, truth = switching
    smoothed, filtered = (run(PARAMS, st.Signals(nodes)) for run in (TRACKER.smooth, TRACKER.filter))
    np.testing.assert_array_equal(smoothed.edges >= 0.5, truth != 0)
    assert np.abs(smoothed.edge_strengths - truth).max() < 0.15 and smoothed.triangles.max() < 0.01
    assert ((filtered.edges >= 0.5) == (truth != 0))[2:].mean() > 0.95
    assert not smoothed.status.any() and not filtered.status.any()


def test_units_offsets_loudness_and_a_flat_stretch_make_no_links(switching):
    nodes, truth = switching
    plain = TRACKER.smooth(PARAMS, st.Signals(nodes))
    moved = TRACKER.smooth(
        PARAMS,
        st.Signals(nodes * np.array([[1e-6], [1], [3], [1e7], [2]]) + np.array([[0], [90], [0], [0], [-4]])),
    )
    np.testing.assert_allclose(moved.edge_strengths, plain.edge_strengths, atol=1e-6)
    spoilt = nodes * np.where(np.arange(STEPS) % 8 < 3, 20, 1)[:, None, None]
    spoilt[14:17, 1] = 3.0
    np.testing.assert_array_equal(TRACKER.smooth(PARAMS, st.Signals(spoilt)).edges >= 0.5, truth != 0)


@pytest.mark.parametrize("share", [0.3, 0.5])
def test_a_hub_with_gaps_does_not_link_its_neighbours(share):
    nodes, truth = draw(lambda _: HUB, seed=1)
    nodes[:, 0][np.random.default_rng(0).random((STEPS, SAMPLES)) < share] = np.nan
    nodes[8] = nodes[15:18, 0] = np.nan
    track = TRACKER.smooth(PARAMS, st.Signals(nodes))
    np.testing.assert_array_equal(track.edges >= 0.5, truth != 0)
    assert np.abs(track.edge_strengths - truth).max() < 0.15


def test_equal_and_opposite_terms_keep_one_sign_until_a_link_truly_reverses():
    # A rotation, a link that reverses, and a burst beside a weak term. The last step is padding.
    up = np.array([[0.5, 0.5, 0.4, 0.4, 0.9], [0.5, 0.5, 0.5, 0.0, 0.0], [0.2, 0.2, 0.2, 0.2, 0.0]]).T
    down = np.array([[0.4, 0.6, 0.6, 0.3, 0.0], [0.0, 0.0, 0.0, 0.2, 0.0], [0.0, 0.7, 0.0, 0.0, 0.0]]).T
    heard = np.arange(5)[:, None] < 4
    expected = np.array([[-0.4, -0.6, -0.6, -0.3], [0.5, 0.5, 0.5, -0.2], [0.2, -0.7, 0.2, 0.2]]).T
    np.testing.assert_array_equal(_strongest(heard, up, down)[:4], expected)
    np.testing.assert_array_equal(_strongest(heard, down, up)[:4], -expected)


@pytest.mark.slow
def test_a_resumed_run_equals_one_run(switching, tmp_path):
    nodes = switching[0]
    st.track(nodes[:12], measurement="terms", params=PARAMS, smooth=False).save(tmp_path / "first.npz")
    later, whole = (
        st.track(nodes[12:], resume=tmp_path / "first.npz"),
        TRACKER.filter(PARAMS, st.Signals(nodes)),
    )
    np.testing.assert_allclose(later.edge_strengths, whole.edge_strengths[12:], atol=1e-10)


@pytest.mark.slow
@pytest.mark.timeout(900)  # it compiles for two minutes of an idle core
def test_it_is_batched_and_differentiated_through_gaps(switching):
    nodes = switching[0][:4].copy()
    nodes[1, 2, :5] = nodes[2, 4] = np.nan

    def loss(params, nodes):
        track = TRACKER.smooth(params, st.Signals(nodes))
        return track.log_evidence.sum() + track.edge_strengths.sum()

    rng = np.random.default_rng(0)
    moves = jax.tree.map(lambda value: 1e-6 * value * rng.normal(size=value.shape), (PARAMS, nodes))
    ends = jax.tree.map(lambda value, move: np.stack([value + move, value - move]), (PARAMS, nodes), moves)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(loss, (0, 1))))(*ends)
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(slopes))
    along = sum(
        jax.tree.leaves(jax.tree.map(lambda slope, move: np.nansum(slope.mean(0) * move), slopes, moves))
    )
    assert along == pytest.approx(float(values[0] - values[1]) / 2, rel=1e-4)


@pytest.mark.slow
def test_float32_agrees_with_float64(switching):
    single, double = (
        TRACKER.smooth(PARAMS, st.Signals(switching[0].astype(kind))) for kind in (np.float32, float)
    )
    assert single.edges.dtype == np.float32
    np.testing.assert_allclose(single.edge_strengths, double.edge_strengths, atol=5e-3)


@pytest.mark.slow
def test_a_gaussian_filter_can_read_the_model(switching):
    nodes, truth = switching
    track = st.Tracker(CANDIDATES, method="cm", measurement="strengths").filter(PARAMS, st.Signals(nodes))
    assert ((track.edges >= 0.5) == (truth != 0)).mean() > 0.9


@pytest.mark.slow
def test_a_lag_finds_one_way_links_and_products_but_no_triangle_in_a_square():
    series = np.random.default_rng(0).normal(size=(5, STEPS * SAMPLES))
    series[1, 1:] += -0.8 * series[0, :-1]
    series[2, 1:] += 0.5 * series[0, :-1] * series[3, :-1]
    series[4, 1:] += 0.4 * series[1, :-1] ** 2
    tracker = st.Tracker(CANDIDATES, measurement="strengths-lag-products")
    track = tracker.smooth(PARAMS, st.Signals(series.reshape(5, STEPS, SAMPLES).swapaxes(0, 1)))
    assert CANDIDATES.triangle_nodes[(track.triangles >= 0.5).any(0)].tolist() == [[0, 2, 3]]
    assert CANDIDATES.edge_nodes[(track.edges >= 0.5).any(0)].tolist() == [
        [0, 1],
        [0, 2],
        [0, 3],
        [1, 4],
        [2, 3],
    ]
    assert (track.edge_strengths[:, 0] < -0.5).all() and (track.triangle_strengths.max(1) > 0.25).all()


@pytest.mark.slow
def test_binary_signals_under_a_global_feedback_keep_to_their_one_link():
    rng, series = np.random.default_rng(0), np.zeros((2000, 30))
    for now, past in zip(series[1:], series, strict=False):
        now[:] = rng.random(30) < 0.3 - 0.02 * past.sum() + 0.4 * past[0] * (np.arange(30) == 1)
    result = st.track(series, window=500, measurement="strengths-lag", smooth=True)
    assert result.events()["simplex"].tolist() == [(0, 1)]


@pytest.mark.slow
def test_the_automatic_fit_gives_the_rates_standard_errors_when_asked():
    nodes, _ = draw(lambda step: {(3, 4): 0.7} if step // 4 % 2 else {(0, 1): 0.7})
    found = st.learning.calibrate(TRACKER, st.Signals(nodes), standard_errors=True)
    assert "terms.silent" in found.learned and "terms.silent" not in found.standard_errors
    assert 0 < found.standard_errors["dynamics.edge_survival"] < np.inf


def test_edge_signals_are_refused():
    with pytest.raises(st.InputError, match="node signals alone"):
        TRACKER.filter(PARAMS, st.Signals(edges=np.zeros((2, 10, 9))))
