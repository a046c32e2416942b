"""One term's chain, against the same model on a fine grid of strengths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import simtrack_jax as st
from simtrack_jax.filters.belief import amplitudes
from simtrack_jax.model.measurements.terms.prior import classes

GRID, STEPS = np.linspace(-4, 4, 4001), 12
STEADY, INITIAL, BIRTH, DEATH, RENEWAL, PRECISION = 0.1, 0.4, 0.1, 0.15, 0.05, 20.0


def on_a_grid(prior, changing, z):
    """Each step's probability and mean strength, and the log evidence. Rows are absent and present."""
    each = prior.weight * norm.pdf(GRID, prior.mean, np.sqrt(prior.variance)) * (GRID[1] - GRID[0])
    drawn = np.stack([each[0], each[1:].sum(0)])
    likelihoods = np.exp(-PRECISION * ((z[:, None] - GRID) ** 2 - z[:, None] ** 2) / 2)
    kept = np.array([[1 - BIRTH], [(1 - DEATH) * (1 - RENEWAL)]])
    jumps = np.array([[0, BIRTH], [DEATH, (1 - DEATH) * RENEWAL]])
    forward, backward = (
        [changing * drawn * [[1 - INITIAL], [INITIAL]] * likelihoods[0]],
        [np.ones_like(drawn)],
    )
    for ahead, behind in zip(likelihoods[1:], likelihoods[:0:-1], strict=True):
        forward.append((kept * forward[-1] + drawn * (forward[-1].sum(1) @ jumps)[:, None]) * ahead)
        later = backward[0] * behind
        backward.insert(0, kept * later + (jumps @ (drawn * later).sum(1))[:, None])
    joint = np.multiply(forward, backward) + drawn * [[1 - STEADY - changing], [STEADY]] * likelihoods.prod(0)
    total = joint[0].sum()
    return joint[:, 1].sum(1) / total, joint[:, 1] @ GRID / joint[:, 1].sum(1), np.log(total)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("changing", "error"), [(0.0, 1e-5), (0.3, 0.05)])
def test_the_posterior_agrees_with_the_grid(seed, changing, error):
    """It is exact for a steady term. A changing one has one normal for each class."""
    rng = np.random.default_rng(seed)
    z = (
        rng.uniform(-0.8, 0.8) * (np.arange(STEPS) >= rng.integers(STEPS))
        + rng.normal(size=STEPS) / PRECISION**0.5
    )
    prior = classes(jax.tree.map(jnp.asarray, st.Params().terms), jnp.zeros(1, int))
    rates = amplitudes.Rates(*(jnp.full((STEPS, 1), rate).at[0].set(0) for rate in (BIRTH, DEATH, RENEWAL)))
    shares = (jnp.array([share]) for share in (STEADY, changing, INITIAL))
    found = jax.jit(amplitudes.smooth)(prior, *shares, rates, z[:, None], jnp.full((STEPS, 1), PRECISION))
    present, mean, evidence = on_a_grid(jax.device_get(prior), changing, z)
    np.testing.assert_allclose(found.present[:, 0], present, atol=error)
    np.testing.assert_allclose((found.present * found.mean)[:, 0], present * mean, atol=error)
    assert found.log_evidence.sum() == pytest.approx(evidence, abs=3 * error)
