"""Cheap looks at a whole recording: is there a lag, are there products, and which window suits it."""

import numpy as np
import scipy.signal
import scipy.stats
from jaxtyping import Bool, Float

from simtrack_jax.learning.prediction import FOLDS, Samples, centred, held_samples, mean
from simtrack_jax.model.measurements.strengths.guess import normal_scores
from simtrack_jax.model.measurements.strengths.window import SHORT_WINDOW
from simtrack_jax.topology import Candidates

Series = Float[np.ndarray, "N S"]

_MOST_SAMPLES = 20_000  # shows a correlation of 0.03; a longer recording is judged on evenly spaced windows
_SHRINKAGES = 10.0 ** np.arange(-4, 2.1)  # times the variance
_CONVINCING = 3.0  # standard errors
_MOST_PRODUCT_WORK = 2e10  # nodes × edges × samples: a few seconds
_MOST_VALUES = 4_000_000  # products held at once: 32 MB
_AMPLE_WINDOW = 20  # samples; the least default window
_ORDER = 4  # of the autoregression that whitens a node in time; enough for a smooth signal with one rhythm
_WINDOWS_A_TIME_CONSTANT = 8  # windows add up, so a short one costs only time, and a long one blurs


def lag_gains(samples: Samples) -> tuple[float, float] | None:
    """Nats a value that the others' previous sample adds to a node's own past, and their same sample to that.

    None unless the first is clear, and the larger. Both come from the joint density, so they compare.
    """
    if samples.shape[-1] <= SHORT_WINDOW:
        return None
    now, regressors, folds = _lagged_series(samples)
    innovations = _standard(_unexplained(now, np.stack(np.split(regressors, 2), axis=1)))
    splits = [folds == fold for fold in np.unique(folds)]
    errors = np.zeros((len(_SHRINKAGES), *now.shape))
    for held in splits:
        errors[..., held] = _ridge_errors(regressors, innovations, held)
    lagged = _density(errors) - _density(innovations)[None]
    left, same = _standard(errors[lagged.mean(1).argmax()]), np.zeros_like(lagged)
    for held in splits:
        values, axes = np.linalg.eigh(_covariance(left[:, ~held]))
        shrunk = (np.maximum(values, 0) + _SHRINKAGES[:, None]) / (1 + _SHRINKAGES[:, None])
        squares = (axes.T @ left[:, held]) ** 2
        same[:, held] = ((1 - 1 / shrunk) @ squares - np.log(shrunk).sum(1, keepdims=True)) / 2 / len(now)
    lagged, same = (gains[gains.mean(1).argmax()] for gains in (lagged, same))
    convincing = _t_statistic(lagged) > _CONVINCING and lagged.mean() > same.mean()
    return (float(lagged.mean()), float(max(same.mean(), 0))) if convincing else None


def shows_products(candidates: Candidates, samples: Samples, lag: int) -> bool:
    """Whether the products that stand out in one half of the samples predict the other half."""
    work = candidates.num_nodes * candidates.num_edges * min(samples[:, 0].size, _MOST_SAMPLES)
    if samples.shape[-1] < SHORT_WINDOW + lag or not candidates.num_triangles or work > _MOST_PRODUCT_WORK:
        return False
    if lag:
        now, regressors, folds = _lagged_series(samples)
        factors = regressors[: len(now)]
        left = now - now @ regressors.T @ np.linalg.solve(
            regressors @ regressors.T + np.eye(len(regressors)), regressors
        )
    else:
        factors, folds = _series(normal_scores(_some_steps(samples)))
        left = np.linalg.solve(factors @ factors.T + np.eye(len(factors)), factors)
        squares = _standard(factors**2)
        left -= left @ squares.T @ np.linalg.solve(squares @ squares.T + np.eye(len(squares)), squares)
    left, (a, b) = _standard(left), np.asarray(candidates.edge_nodes).T
    corners, sides = (
        np.asarray(candidates.triangle_nodes),
        np.asarray(candidates.triangle_edges)[:, [1, 2, 0]],
    )
    halves = [folds % 2 == half for half in (0, 1)]
    scores = np.zeros((2, len(left), len(a)))
    for block in np.array_split(np.arange(len(a)), -(-len(a) * left.shape[1] // _MOST_VALUES)):
        products = _standard(factors[a[block]] * factors[b[block]])
        for half, taken in enumerate(halves):
            x, y = products[:, taken], left[:, taken]
            scores[half][:, block] = y @ x.T / np.sqrt(y**2 @ x.T**2 + 1e-12)
    terms = scores[:, corners, sides]
    tests = terms.reshape(2, -1) if lag else terms.mean(2)  # at the same sample they test one moment
    bar = scipy.stats.norm.isf(0.5 / max(tests.shape[1], 10))  # which one product passes by chance
    agreement = [np.sign(one[abs(one) > bar]) * other[abs(one) > bar] for one, other in (tests, tests[::-1])]
    return any(
        one.size and one.sum() > _CONVINCING * np.sqrt(one.size) and one.mean() > bar / 2 for one in agreement
    )


def choose_window(series: Float[np.ndarray, "S N"], longest: int) -> tuple[int, float]:
    """A window, and the number of samples over which the relations between the nodes last.

    Products of whitened signals are noise unless the relations change. The time constant is that of the
    running mean which predicts them best, by the score test for such a change.
    """
    series = series[: _MOST_SAMPLES * 5]
    if len(series) < 2 * longest or lag_gains(_blocks(series, longest)):
        return longest, np.inf
    values = np.nan_to_num(normal_scores(series.T[None])[0])
    past = np.stack([values[:, _ORDER - lag : -lag] for lag in range(1, _ORDER + 1)], axis=1)
    values = _standard(_unexplained(values[:, _ORDER:], past))
    powers, axes = np.linalg.eigh(_covariance(values))
    white = axes / np.sqrt(np.maximum(powers, 1e-6)) @ axes.T @ values
    a, b = np.triu_indices(len(white), 1)
    some = slice(None, None, -(-len(a) * white.shape[1] // _MOST_VALUES))
    products = white[a[some]] * white[b[some]]

    def score(lasting: float) -> float:
        gains = (products * scipy.signal.lfilter([0, 1], [1, 1 / lasting - 1], products)).sum(0)
        return float(gains.sum() / np.sqrt((gains**2).sum() + 1e-300))

    scores = {lasting: score(lasting) for lasting in 2.0 ** np.arange(1, np.log2(len(series) / 4))}
    lasting = max(scores, key=scores.__getitem__, default=np.inf)
    if scores.get(lasting, 0) < _CONVINCING:
        return longest, np.inf
    # Among many pairs, bursts pass for quick change, unless each window has a scale of its own.
    shortest = min(len(a), _AMPLE_WINDOW, longest)
    return int(np.clip(lasting / _WINDOWS_A_TIME_CONSTANT, shortest, longest)), float(lasting)


def _blocks(series: Float[np.ndarray, "S N"], length: int) -> Samples:
    return series[: len(series) // length * length].reshape(-1, length, series.shape[1]).swapaxes(1, 2)


def _some_steps(samples: Samples) -> Samples:
    return np.asarray(samples, float)[:: -(-samples[:, 0].size // _MOST_SAMPLES)]


def _series(samples: Samples) -> tuple[Series, np.ndarray]:
    """The windows end to end, centred and of one loudness, with 0 in the gaps; and each sample's fold."""
    steps, _, length = samples.shape
    values = centred(samples, np.ones((steps, length), bool))
    values /= np.sqrt(mean(values**2, (0, 2))) + 1e-300
    values /= np.sqrt(mean(values**2, (1, 2))) + 1e-300
    folds = np.argmax([held_samples(steps, length, fold) for fold in range(FOLDS)], axis=0)
    return np.nan_to_num(np.hstack(list(np.clip(values, -8, 8)))), folds.ravel()


def _lagged_series(samples: Samples) -> tuple[Series, Series, np.ndarray]:
    """The nodes; their previous values, and then those values' squares; and each sample's fold."""
    samples = _some_steps(samples)
    past = samples[..., :-1] - mean(samples, (0, 2))
    rows, folds = _series(np.concatenate([samples[..., 1:], past, past**2], axis=1))
    return rows[: samples.shape[1]], rows[samples.shape[1] :], folds


def _unexplained(now: Series, own: Float[np.ndarray, "N D S"]) -> Series:
    """Each node less its least-squares fit on regressors of its own."""
    gains = np.linalg.solve(own @ own.swapaxes(1, 2) + 1e-3 * np.eye(own.shape[1]), own @ now[..., None])
    return now - (gains * own).sum(1)


def _ridge_errors(
    regressors: Series, innovations: Series, held: Bool[np.ndarray, " S"]
) -> Float[np.ndarray, "shrinkages N H"]:
    """The errors on the `held` samples, under each shrinkage of the other nodes' gains."""
    nodes, gram = len(innovations), _covariance(regressors[:, ~held])
    crosses = regressors[:, ~held] @ innovations[:, ~held].T / (~held).sum()
    own = np.stack([np.arange(nodes), nodes + np.arange(nodes)], axis=1)
    errors = []
    for shrinkage in _SHRINKAGES:
        inverse = np.linalg.inv(gram + shrinkage * np.eye(len(gram)))
        gains = (inverse @ crosses).T
        # Woodbury's identity takes the shrinkage off each node's own two terms.
        block = np.eye(2) / (0.999 * shrinkage) - inverse[own[:, :, None], own[:, None]]
        gains += (np.linalg.solve(block, np.take_along_axis(gains, own, 1)[..., None]) * inverse[own]).sum(1)
        errors.append(innovations[:, held] - gains @ regressors[:, held])
    return np.array(errors)


def _density(errors: Float[np.ndarray, "*R N S"]) -> Float[np.ndarray, "*R S"]:
    """Each sample's mean log density over the nodes: Student's, so that one wild value cannot decide."""
    variance = (errors**2).mean(-1, keepdims=True) + 1e-9
    return -(np.log(variance) + 21 * np.log1p(errors**2 / variance / 18)).mean(-2) / 2


def _covariance(series: Series) -> Float[np.ndarray, "N N"]:
    return series @ series.T / max(series.shape[1], 1)


def _standard(series: Series) -> Series:
    series = series - series.mean(1, keepdims=True)
    return series / (series.std(1, keepdims=True) + 1e-9)


def _t_statistic(values: Float[np.ndarray, " S"]) -> float:
    return float(values.mean() * np.sqrt(len(values)) / (values.std() + 1e-300))
