"""The default call finds every kind of term, and invents nothing. All the tables have one shape."""

import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from benchmarks import nuisances
from benchmarks.nuisances import PAIRS, WINDOW, present, white

pytestmark = pytest.mark.filterwarnings("ignore::simtrack_jax.DataWarning")


@pytest.mark.parametrize("kind", nuisances.MISSED)
def test_every_kind_of_term_is_found(kind):
    assert nuisances.is_found(kind, seed=0)


@pytest.mark.parametrize("kind", nuisances.INVENTED)
def test_a_nuisance_makes_no_link(kind):
    assert nuisances.under_nuisance(kind, 0, linked=False) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in nuisances.INVENTED if kind not in nuisances.TOO_SHORT])
def test_a_nuisance_hides_no_link(kind):
    found, false = np.mean([nuisances.under_nuisance(kind, seed, True) for seed in range(nuisances.SEEDS)], 0)
    assert found >= 0.85 and false <= 1


@pytest.mark.parametrize("kind", nuisances.TOO_SHORT)
def test_links_that_a_nuisance_hides_are_not_called_absent(kind):
    rng = np.random.default_rng(0)
    result = st.track(nuisances.INVENTED[kind](nuisances.white(rng, linked=True), rng), window=WINDOW)
    assert "too short to tell" in result.summary()


@pytest.mark.parametrize("seed", [4, 11, 12])
def test_noise_on_a_narrow_band_makes_no_link(seed):
    rng = np.random.default_rng(seed)
    series = nuisances._filtered(white(rng, shape=(1800, 8)), (0.0625, 0.1))[600:-600]
    noisy = series / series.std(0) + 0.1 * rng.normal(size=series.shape)
    assert st.track(noisy, window=WINDOW).edges.max() < 0.5


def test_the_triangles_of_a_chaotic_flow_are_those_of_its_equations():
    found, false = nuisances.lorenz96(seed=0)
    assert found >= 0.9 and false <= 0.5


def test_lagged_links_between_signals_of_two_values_are_found():
    rng = np.random.default_rng(0)
    series = (white(rng) > 0).astype(float)
    copied = rng.random((nuisances.SAMPLES, 3)) < 0.5
    series[:, 1:6:2] = np.where(copied, np.roll(series[:, 0:6:2], 1, 0), series[:, 1:6:2])
    found, false = present(st.track(series, window=WINDOW), PAIRS)
    assert found.min() == 1 and not false.any()


@pytest.mark.parametrize("kind", nuisances.RARE)
def test_rare_events_that_coincide_by_chance_make_no_simplex(kind):
    for seed in (101, 105, 109, 111, 114):
        result = st.track(nuisances.RARE[kind](np.random.default_rng(seed)), window=WINDOW)
        assert result.edges.max() < 0.5


def test_rare_events_that_one_node_passes_to_another_are_links():
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.05, (nuisances.SAMPLES, nuisances.NODES))
    counts[:, 1:6:2] += rng.binomial(counts[:, 0:6:2], 0.6)
    found, false = present(st.track(counts, window=WINDOW), PAIRS)
    assert found.min() == 1 and not false.any()


@pytest.mark.parametrize("kind", nuisances.TAILS)
def test_tails_fill_no_triangle(kind):
    result = st.track(nuisances.TAILS[kind](np.random.default_rng(0)), window=WINDOW)
    assert result.triangles.max() < 0.5 and "none forms a triangle" in result.summary()


@pytest.mark.parametrize("seed", [1, 6, 16, 39])
def test_squares_of_skewed_signals_let_no_product_in(seed):
    series = nuisances.TAILS["skewed shocks"](np.random.default_rng(seed))
    assert st.track(series, window=WINDOW).triangles.max() < 0.5


@pytest.mark.parametrize("seed", [4, 13, 46])
def test_a_driver_beside_strong_links_is_not_taken_for_a_reference(seed):
    assert nuisances.under_nuisance("a driver of either sign", seed, linked=True)[1] == 0


def test_terms_name_their_direction_lag_and_strength(tmp_path):
    series, strengths = nuisances.known_terms(np.random.default_rng(1))
    st.track(series, window=WINDOW).save(tmp_path / "result.npz")
    terms = st.load(tmp_path / "result.npz").terms()
    assert len(terms) == 20 * len(strengths)
    for term in terms.itertuples():
        assert term.strength == pytest.approx(strengths[term.target, term.sources, term.lag], abs=0.1)
        assert term.low < term.strength < term.high < term.low + 0.3


def test_a_strength_that_drifts_is_followed():
    series, truth = white(np.random.default_rng(0)), np.linspace(0.3, 0.95, nuisances.SAMPLES)
    series[:, 1] = truth * series[:, 0] + np.sqrt(1 - truth**2) * series[:, 1]
    assert np.abs(st.track(series, window=WINDOW).edge_strengths[:, 0] - truth[15::WINDOW]).mean() < 0.08


def test_a_shared_cause_is_reported_whatever_the_signs_and_can_be_kept():
    rng, signs = np.random.default_rng(0), np.array([1, -1] * 4)
    series = (white(rng) + rng.normal(size=(nuisances.SAMPLES, 1))) * signs
    result = st.track(series, window=WINDOW)
    np.testing.assert_allclose(np.abs(result.factors["factor 1"] @ signs) / 8, 0.75, atol=0.05)
    assert "1 hidden cause" in result.summary() and result.edges.max() < 0.5


@pytest.mark.slow
def test_without_factors_a_driver_links_its_nodes():
    rng = np.random.default_rng(0)
    result = st.track(white(rng) + rng.normal(size=(nuisances.SAMPLES, 1)), window=WINDOW, factors=0)
    assert result.factors.empty and (result.edges >= 0.5).mean() > 0.3


def test_a_cluster_and_a_hub_are_no_shared_cause():
    rng = np.random.default_rng(0)
    cluster, hub = white(rng), white(rng)
    cluster[:, :4] += 2 * rng.normal(size=(nuisances.SAMPLES, 1))
    hub[:, 1:] += 0.7 * hub[:, :1]
    for series, edges in (
        (cluster, {(a, b) for b in range(4) for a in range(b)}),
        (hub, {(0, b) for b in range(1, 8)}),
    ):
        result = st.track(series, window=WINDOW)
        found, false = present(result, edges)
        assert result.factors.empty and found.min() == 1 and not false.any()


def test_lags_bounds_what_is_looked_at():
    series = white(np.random.default_rng(0))
    series[:, 1] += np.roll(series[:, 0], 3)
    assert [len(st.track(series, window=WINDOW, lags=lags).terms()) for lags in (2, 3)] == [0, 20]


@pytest.fixture
def confounded():
    rng = np.random.default_rng(0)
    table, motion = pd.DataFrame(white(rng, True)), rng.normal(size=nuisances.SAMPLES)
    table[6] += 2 * motion
    table[7] += 2 * np.roll(motion, 1)
    return table, motion


def test_confounds_make_no_link_as_columns_or_as_a_table(confounded):
    table, motion = confounded
    assert present(st.track(table, window=WINDOW), PAIRS)[1].min() == 1
    named = st.track(table.assign(motion=motion), window=WINDOW, confounds=["motion"])
    found, false = present(named, PAIRS)
    assert len(named.labels) == 8 and found.min() == 1 and not false.any()
    np.testing.assert_allclose(st.track(table, window=WINDOW, confounds=motion).edges, named.edges, atol=1e-9)


def test_confounds_that_do_not_fit_are_refused(confounded):
    table, motion = confounded
    with pytest.raises(st.InputError, match="confound"):
        st.track(table, confounds=["motion"])
    with pytest.raises(st.InputError, match="599 rows"):
        st.track(table, confounds=motion[1:])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::FutureWarning")
def test_steps_in_single_precision_give_the_same_links():
    steps = white(np.random.default_rng(0), True).reshape(-1, WINDOW, 8).swapaxes(1, 2)
    np.testing.assert_allclose(st.track(steps.astype(np.float32)).edges, st.track(steps).edges, atol=0.01)
