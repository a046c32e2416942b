"""A batch and its gradient, saved to a file. With a port and a rank it is one of two processes."""

import sys

import jax
import numpy as np

import simtrack_jax as st


def run(devices=None):
    candidates, params = st.Candidates.complete(4), st.Params()
    tracker, rng = st.Tracker(candidates, method="laplace"), np.random.default_rng(0)
    counts = np.tile([4.0, 1.0], (7, 3, 1))
    trials = st.Signals(rng.normal(size=(7, 3, 4, 2)), rng.normal(size=(7, 3, 6, 2)), counts=counts)

    def loss(params):
        edges = st.batch(lambda trial: tracker.filter(params, trial).edges, trials, devices=devices)
        return (edges**2).sum(), edges

    gradient, edges = jax.jit(jax.grad(loss, has_aux=True))(params)
    return {"edges": np.asarray(edges), "gradient": np.hstack(jax.tree.leaves(gradient))}


if __name__ == "__main__":
    output, *cluster = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 1 if cluster else 4)
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        jax.distributed.initialize(
            coordinator_address=address,
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
            num_processes=2,
            process_id=int(cluster[1]),
        )
    np.savez(output, devices=jax.device_count(), **run())
