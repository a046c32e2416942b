"""A recording as the regressions see it: each node's past, and its shocks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model.measurements.terms.windows import Series, centred, divide, ratio, window_mean

OWN_PAST = 8  # the most samples of its own past that a node follows
_MOST_COLOUR = 0.5
_SCORES = np.linspace(-3.5, 3.5, 15)


class Past(NamedTuple):
    """Each node at every lag from 0, with unit variance. A missing sample stands at the last reading.

    Attributes:
        known: 1 for a sample that was read, and whose own past is in the recording.
        seen: the same, but 0 in a window where the node stands still, as a rare event does between its
            spikes. A regression would leave only its own error there.
        order: how many samples of its own past each node follows.
    """

    values: Float[Array, "lags N K M"]
    known: Series
    seen: Series
    order: Int[Array, " N"]


def lay_out(nodes: Float[Array, "K N M"], breaks: Bool[Array, " K"], lags: int) -> Past:
    """`breaks` marks the windows that do not follow on from the one before."""
    (steps, count, length), lags = nodes.shape, max(lags, OWN_PAST)
    known = ~jnp.isnan(nodes.swapaxes(0, 1))
    mask = known.astype(nodes.dtype)
    rows = standardised(jnp.where(known, nodes.swapaxes(0, 1), 0), mask).reshape(count, -1)
    places = jnp.arange(rows.shape[1], dtype=jnp.int32)
    rows = jnp.take_along_axis(rows, jax.lax.cummax(places[None] * known.reshape(count, -1), axis=1), 1)
    values = jnp.stack([delayed(rows, lag) for lag in range(lags + 1)]).reshape(-1, count, steps, length)

    # Trials, and windows that overlap, show as jumps where two windows meet.
    jumps = (values[0] - values[1]) ** 2
    across, within = (
        ratio((jumps * mask)[:, 1:, cut].sum(), mask[:, 1:, cut].sum()) for cut in (0, slice(1, None))
    )
    broken = breaks | ((length > 1) & (across > 3 * within))
    read = jnp.cumsum(known.reshape(count, -1), 1, jnp.int32).reshape(known.shape) - 1
    read = jnp.where(broken[None, :, None], jnp.minimum(read, jnp.arange(length)[None, None]), read)
    moving = window_mean(jumps.at[..., 0].multiply(length == 1), mask) > 0
    order = _order(values[: OWN_PAST + 1], mask * moving * (read >= min(OWN_PAST, length // 2)))
    mask *= read >= jnp.minimum(order, length // 2)[:, None, None]
    return Past(values, mask, mask * moving, order)


def delayed(rows: Float[Array, "N n"], lag: int) -> Float[Array, "N n"]:
    return jnp.pad(rows, ((0, 0), (lag, 0)))[:, : rows.shape[1]]


def standardised(series: Series, seen: Series) -> Series:
    count = seen.sum((1, 2), keepdims=True)
    series = (series - ratio((series * seen).sum((1, 2), keepdims=True), count)) * seen
    return divide(series, ratio((series**2).sum((1, 2), keepdims=True), count))


def _order(values: Float[Array, "lags N K M"], seen: Series) -> Int[Array, " N"]:
    """That of each node's autoregression, by a criterion like Akaike's with twice its penalty."""
    x = centred(values, seen[None]).reshape(*values.shape[:2], -1)
    gram = jax.lax.stop_gradient(jnp.einsum("ain,bin->iab", x, x))
    rounding = 100 * jnp.finfo(gram.dtype).eps * gram[:, 0, 0]

    def eliminate(gram: Array, lag: Array) -> tuple[Array, Array]:
        column = divide(gram[:, lag], gram[:, lag, lag, None] + rounding[:, None])
        gram -= column[:, None] * column[..., None]
        return gram, jnp.log(jnp.maximum(gram[:, 0, 0], rounding) + 1e-30)

    orders = jnp.arange(1, len(values))
    penalty = ratio(4.0, seen.sum((1, 2)))
    return 1 + (jax.lax.scan(eliminate, gram, orders)[1] + orders[:, None] * penalty[None]).argmin(0)


def shocks(past: Past, residuals: Series) -> Series:
    """What the past leaves of each node, made normal, and with some of the node's own memory put back.

    Slow sensors, as in fMRI, carry their links at low frequencies, and full whitening would weigh the noise.
    """
    now, before = centred(past.values[:2], past.seen[None])
    colour = jnp.clip(ratio((now * before).sum((1, 2)), (now**2).sum((1, 2))), 0, _MOST_COLOUR)[:, None]
    rows = residuals.reshape(len(residuals), -1)
    for lag in (1, 2, 4):  # the first eight terms of 1 / (1 − colour·delay)
        rows += colour**lag * delayed(rows, lag)
    plain = standardised(centred(rows.reshape(residuals.shape), past.seen), past.seen)
    # Between readings that repeat there is only the fit's error, which normal scores would magnify.
    repeats = ratio(((past.values[0] == past.values[1]) * past.seen).sum((1, 2)), past.seen.sum((1, 2)))
    scores = _normal_scores(plain, past.seen)
    return standardised(scores + repeats[:, None, None] * (plain - scores), past.seen)


def _normal_scores(series: Series, seen: Series) -> Series:
    """Each standardised node through a rising map that makes it normal, and does not pull ties apart."""
    rows, mask = series.reshape(len(series), -1), seen.reshape(len(series), -1)
    ordered = jnp.sort(jnp.where(mask > 0, rows, jnp.inf), axis=1)
    places = ndtr(_SCORES.astype(rows.dtype))[None] * jnp.maximum(mask.sum(1, keepdims=True) - 1, 0)
    knots = jnp.nan_to_num(jnp.take_along_axis(ordered, jnp.round(places).astype(int), 1), posinf=0)
    widths = jnp.diff(knots)
    slopes = jnp.minimum(ratio(0.5, widths), 10)
    pieces = (
        jnp.minimum(jnp.maximum(rows[..., None] - knots[:, None, :-1], 0), widths[:, None]) * slopes[:, None]
    )
    return standardised(pieces.sum(-1).reshape(series.shape), seen)


def ridged_precision(
    series: Series, ridge: float | Float[Array, ""]
) -> tuple[Float[Array, "N n"], Float[Array, "N N"]]:
    """The nodes' rows at unit length, and the inverse of their products with `ridge` on the diagonal."""
    x = series.reshape(len(series), -1)
    x = divide(x, (x**2).sum(1, keepdims=True))
    return x, spd_inverse(x @ x.T + ridge * jnp.eye(len(x), dtype=x.dtype))[0]
