"""Forecasts and sampled trajectories against enumeration on four nodes, and samples against the smoother.

python -m benchmarks.trajectories [forecasts] [enumerated]
"""

import jax
import numpy as np

import simtrack_jax as st
from benchmarks import exact
from benchmarks.table import header, row, run_jobs

FOUR, DRAWS = st.Candidates.complete(4), 10_000
PARAMS = st.Params(
    dynamics={"edge_birth": 0.2, "edge_survival": 0.9, "triangle_birth": 0.2, "triangle_survival": 0.8},
    initial={"edge": 0.6},
)


def joined(levels: st.Complex | st.Track) -> np.ndarray:
    return np.concatenate([levels.edges, levels.triangles], axis=-1)


def draw(tracker: st.Tracker, params: st.Params, signals: st.Signals, draws: int = DRAWS) -> np.ndarray:
    keys = jax.random.split(jax.random.key(1), draws)
    return joined(jax.vmap(lambda key: tracker.sample(key, params, signals))(keys))


def posterior(
    candidates: st.Candidates, params: st.Params, signals: st.Signals
) -> tuple[np.ndarray, np.ndarray]:
    """Exactly: the distribution over complexes at the last step, and each simplex's expected switches."""
    states, belief, transition = exact.chain(candidates, params)
    filtered = []
    for now in signals:
        fits = np.array([exact.log_likelihood(candidates, params, state, now) for state in states])
        belief = (belief @ transition if filtered else belief) * np.exp(fits - fits.max())
        filtered.append(belief := belief / belief.sum())
    switches, later = np.zeros(states.shape[1]), belief
    for earlier in filtered[-2::-1]:
        pairs = earlier[:, None] * transition * (later / (earlier @ transition))[None]
        switches += np.tensordot(pairs, states[:, None] != states[None], 2)
        later = pairs.sum(axis=1)
    return belief, switches


def ahead(candidates: st.Candidates, params: st.Params, belief: np.ndarray, steps: int) -> np.ndarray:
    states, _, transition = exact.chain(candidates, params)
    return np.array([belief @ np.linalg.matrix_power(transition, 1 + step) @ states for step in range(steps)])


def recordings(count: int = 10) -> list[st.Signals]:
    drawn = (
        st.simulate(jax.random.key(seed), FOUR, PARAMS, steps=20, features=4)[1] for seed in range(count)
    )
    return [jax.device_get(signals).replace(counts=None) for signals in drawn]


def forecasts() -> None:
    states, tracker = exact.chain(FOUR, PARAMS)[0], st.Tracker(FOUR)

    def error(belief: np.ndarray, now: st.Complex) -> float:
        return np.abs(joined(tracker.forecast(PARAMS, now, 10)) - ahead(FOUR, PARAMS, belief, 10)).max()

    header("ten steps from", "largest error")
    known = (error(np.eye(len(states))[at], st.Complex(*np.split(one, [6]))) for at, one in enumerate(states))
    row("each of the 113 complexes", f"{max(known):.0e}")
    beliefs = [posterior(FOUR, PARAMS, signals)[0] for signals in recordings()]
    row(
        "the marginals of an exact posterior",
        max(error(one, st.Complex(*np.split(one @ states, [6]))) for one in beliefs),
    )


def enumerated() -> None:
    header(
        "signals",
        "mean gap to the smoother",
        "largest gap",
        "switches of edges",
        "exact",
        "of triangles",
        "exact",
    )
    tracker = st.Tracker(FOUR)
    for name, fields in (("nodes and flows", {}), ("nodes", {"edges": None})):
        gaps, switches = [], []
        for signals in (one.replace(**fields) for one in recordings()):
            paths = draw(tracker, PARAMS, signals)
            gaps.append(np.abs(paths.mean(axis=0) - joined(tracker.smooth(PARAMS, signals))))
            switches.append(
                [np.diff(paths, axis=1).sum(axis=1).mean(axis=0), posterior(FOUR, PARAMS, signals)[1]]
            )
        edges, triangles = (part.sum(axis=1) for part in np.split(np.mean(switches, axis=0), [6], axis=1))
        row(
            name,
            float(np.mean(gaps)),
            float(np.max(gaps)),
            *(f"{count:.1f}" for count in (*edges, *triangles)),
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    run_jobs(forecasts, enumerated)
