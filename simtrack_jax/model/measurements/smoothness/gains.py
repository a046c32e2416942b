"""What the smoothness model expects of each node, given the others."""

import numpy as np
from jaxtyping import Float

from simtrack_jax.model.params.sections import NodeSignal
from simtrack_jax.topology import Candidates

_ITERATIONS = 3  # of the coherent-potential weights, which move little after the first


def node_gains(
    candidates: Candidates, signal: NodeSignal, present: Float[np.ndarray, "K E"]
) -> Float[np.ndarray, "K N N"]:
    """Row i holds node i's conditional mean, with uncertain edges at their effective weights."""
    (a, b), nodes = np.asarray(candidates.edge_nodes).T, candidates.num_nodes
    coupling, identity = float(signal.coupling), np.eye(nodes)
    weights = coupling * present
    for _ in range(_ITERATIONS):
        links = np.zeros((len(present), nodes, nodes))
        links[:, a, b] = links[:, b, a] = weights
        covariance = np.linalg.inv(identity * (1 + links.sum(2, keepdims=True)) - links)
        within = covariance[:, a, a] + covariance[:, b, b] - 2 * covariance[:, a, b]
        resistance = within / np.maximum(1 - weights * within, 1e-9)
        weights = coupling * present / (1 + coupling * resistance * (1 - present))
    covariance += (float(signal.common_mode) - 1) / nodes
    power = np.einsum("kii->k", covariance)[:, None, None] / nodes
    precision = np.linalg.inv(covariance + (float(signal.noise) + 1e-9) * power * identity)
    return identity - precision / np.einsum("kii->ki", precision)[..., None]
