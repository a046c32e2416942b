"""A test of whether the links of a flow network share one scale, which holds whatever is filled.

Triangles only damp circulation, so they leave the divergence d = B₁z as it is. With one scale σ, every link
(a, b) therefore has E[z_ab·(d_a − d_b)] = 2σ², however quiet its triangles make it.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse, special

_MOST_VALUES = 4_000_000  # bounds the memory; the steps are thinned beyond it
_CHANCE = 1e-3  # of finding a quiet link where there is none
_QUIET = 0.6  # of the mean variance: three such links are halfway to passing for a weakly filled triangle
_SPREAD = 0.3  # of the variances over their mean; less leaves few links that quiet
_EXCESS = 1.5  # times the variance that chance gives, which autocorrelation makes hard to know better


def scales_differ(
    edge_nodes: Int[np.ndarray, "E 2"], flows: Float[np.ndarray, "K E M"], share: float
) -> bool:
    """Whether some link is quiet throughout, or scales vary by link or by link and step.

    Args:
        share: of a step's samples that count as independent.
    """
    variances = _variances(edge_nodes, flows[:: 1 + flows.size // _MOST_VALUES].astype(np.float64))
    if variances.count() < 2:
        return False
    counts = variances.count(axis=(0, 2))
    means, noise = variances.mean(axis=(0, 2)), variances.var(axis=(0, 2), ddof=1) / (share * counts)
    # Student's quantile, on a third of the samples since products have heavy tails.
    reach = -special.stdtrit(np.maximum(share * counts / 3, 1), _CHANCE / len(counts))
    if (means + reach * np.ma.sqrt(noise) < _QUIET).filled(False).any():
        return True
    by_step = (noise * counts)[None] / np.ma.masked_equal(variances.count(axis=2), 0)
    return _beyond_chance(means - 1, noise) or _beyond_chance(variances.mean(axis=2) - means, by_step)


def _variances(edge_nodes: Int[np.ndarray, "E 2"], flows: Float[np.ndarray, "K E M"]) -> np.ma.MaskedArray:
    """Each reading's estimate of σ², over the mean of them all, and without its step's loudness."""
    links = np.arange(len(edge_nodes)).repeat(2)
    incidence = sparse.csr_array((np.tile([1.0, -1.0], len(edge_nodes)), (edge_nodes.ravel(), links)))
    heard = ~np.isnan(flows)
    for step, seen in zip(flows, heard, strict=True):
        step[~seen] = 0
        if power := (step**2).sum() / max(seen.sum(), 1):
            # The neighbours' readings stand in for those that are missing.
            others = (incidence.T @ (incidence @ step) - 2 * step) / seen.mean()
            step *= (step + others / 2) / power
    variances = np.ma.masked_array(flows, ~heard)
    return variances / variances.mean()


def _beyond_chance(deviations: np.ma.MaskedArray, noise: np.ma.MaskedArray) -> bool:
    if not noise.count():
        return False
    error = -special.ndtri(_CHANCE) * np.sqrt(2 * (noise**2).sum()) / noise.count()
    return bool((deviations**2).mean() > _SPREAD**2 + _EXCESS * noise.mean() + error)
