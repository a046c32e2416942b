"""The paper's simulated experiment, as one batched Monte-Carlo run a method.

python -m benchmarks.paper_simulated [--trials 10]
"""

import argparse
import itertools

import jax
import jax.numpy as jnp
import numpy as np

import simtrack_jax as st
from benchmarks import paper_scores

NODES, STEPS = 15, 30


def cheapest(candidates: st.Candidates, signals: st.Signals) -> st.Complex:
    """At each step and level, the C simplices of least cost, where C is the true count."""
    tails, heads = candidates.edge_nodes.T
    flows = signals.edges[..., candidates.triangle_edges, :]
    differences = signals.nodes[..., tails, :] - signals.nodes[..., heads, :]
    curls = jnp.einsum("...tsm,ts->...tm", flows, candidates.triangle_signs.astype(float))
    ranks = ((values**2).mean(axis=-1).argsort().argsort() for values in (differences, curls))
    return st.Complex(*(rank < signals.counts[..., level, None] for level, rank in enumerate(ranks)))


def experiment(trials: int) -> dict[str, paper_scores.Scores]:
    candidates, params = st.Candidates.complete(NODES), st.Params()
    keys = jax.random.split(jax.random.key(0), trials)
    truth, signals = st.batch(lambda key: st.simulate(key, candidates, params, steps=STEPS), keys)
    estimates = {}
    for method in paper_scores.METHODS:
        run = jax.tree_util.Partial(
            st.Tracker(candidates, method=method).filter, params, keep=st.Complex._fields
        )
        estimates[method] = paper_scores.converged(method, st.batch(run, signals))
    estimates["every simplex present"] = jax.tree.map(jnp.ones_like, truth)
    estimates["the cheapest C simplices"] = cheapest(candidates, signals)
    return {name: paper_scores.score(estimate, truth) for name, estimate in estimates.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    jax.config.update("jax_enable_x64", True)
    scores = experiment(parser.parse_args().trials)
    paper_scores.print_table(scores)
    print("\n| lower triangle error | in trials |\n|---|---|")
    errors = {method: np.nanmean(scores[method][3], axis=-1) for method in paper_scores.METHODS}
    for better, worse in [*itertools.pairwise(("laplace", "iekf", "cm", "rls")), ("ekf", "cm")]:
        print(f"| {better} than {worse} | {(errors[better] < errors[worse]).sum()} of {len(errors[worse])} |")
    paper_scores.save_figure(scores, "paper_simulated.png")


if __name__ == "__main__":
    main()
