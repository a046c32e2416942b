"""Among too many triples to test, those that may hold a product."""

import itertools

import numpy as np
import scipy.stats
from jaxtyping import Float, Int

_PARTNERS = 6  # of each node, so 15 triples


def likely_triples(nodes: Float[np.ndarray, "K N M"]) -> Int[np.ndarray, "T 3"]:
    """Each node with any two of those whose size goes most with its own, at the same sample or one before.

    A product is uncorrelated with its factors, but it is large when either of them is. Sizes say nothing of
    the product's sign, so this choice does not bias the test that follows.
    """
    sizes = np.abs(
        nodes
        - np.nan_to_num(nodes).sum(2, keepdims=True) / np.maximum((~np.isnan(nodes)).sum(2, keepdims=True), 1)
    )
    sizes = np.hstack(list(sizes))
    sizes = np.nan_to_num(
        scipy.stats.rankdata(sizes, axis=1, nan_policy="omit")
        / (~np.isnan(sizes)).sum(1, keepdims=True).clip(1)
        - 0.5
    )
    sizes = (sizes - sizes.mean(0)).astype(np.float32)
    related = np.maximum(sizes @ sizes.T, sizes[:, 1:] @ sizes[:, :-1].T)
    np.fill_diagonal(related, -np.inf)
    partners = np.argsort(-related, 1)[:, : min(_PARTNERS, len(related) - 1)]
    pairs = partners[:, list(itertools.combinations(range(partners.shape[1]), 2))]
    own = np.broadcast_to(np.arange(len(pairs))[:, None, None], (*pairs.shape[:2], 1))
    return np.unique(np.sort(np.concatenate([own, pairs], 2).reshape(-1, 3), 1), axis=0)
