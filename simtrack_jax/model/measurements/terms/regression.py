"""One node's sparse regression, and the two residuals that test each of its terms.

The gains come from the whole recording, and the residuals' correlation from one window. An error in the gains
changes that correlation only at second order, since both sides are cleared of the same terms.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model.measurements.terms import windows
from simtrack_jax.model.measurements.terms.windows import Sums, centred, divide, ratio

_BARRED = 1e8  # the ridge of a blank
_REWEIGHTINGS = 6
_LEAST_RIDGE = 30  # in samples: a weak link is then seen although a like signal could stand in for it
_MOST_LEAK = 0.03  # the correlation that missing sources may lend to a term
_ROUNDING = 1e-10  # a power: all that is left of a standardised series that stands still in each window
_FOLLOWED = 5
_DRIFT = 0.25  # by how much of itself the gain on all the other terms may differ in one window
_OUTLIER = 3.0  # standard deviations past which a sample weighs less (Huber)


class Equation(NamedTuple):
    """The first regressors are always in, and the last D are the terms under test.

    Attributes:
        weights: of each sample, and 0 where the target is missing.
        courses: the shape of each term's gain over time.
        drift: the largest variance over time of any term's z.
        prices: the squared score that each regressor must pass, or infinity for a blank.
        worth: the samples that are worth one independent sample.
        gaps: 1 at the samples where a term's sources are missing.
    """

    target: Float[Array, "K M"]
    regressors: Float[Array, "A+D K M"]
    weights: Float[Array, "K M"]
    courses: Float[Array, "D K"]
    drift: Float[Array, ""]
    prices: Float[Array, " A+D"]
    worth: Float[Array, ""]
    gaps: Float[Array, "D K M"]


class Fit(NamedTuple):
    """What a regression leaves and finds.

    Attributes:
        residual, innovation: what all the regressors leave of the target, and what the first A leave.
        relevance: the probability that each term belongs in the regression.
        z, precision: Fisher's z of each term's partial correlation in each window, and one over its variance.
        share: the size of the target cleared of the other terms, over that of the innovation.
    """

    residual: Float[Array, "*N K M"]
    innovation: Float[Array, "*N K M"]
    weights: Float[Array, "*N K M"]
    relevance: Float[Array, "*N D"]
    gains: Float[Array, "*N D K"]
    z: Float[Array, "*N D K"]
    precision: Float[Array, "*N D K"]
    share: Float[Array, "*N D K"]


def regress(equation: Equation) -> Fit:
    target, regressors, weights, courses, drift, prices, worth, gaps = equation
    (size, steps, length), seen = regressors.shape, (weights > 0).astype(target.dtype)
    always = size - len(courses)
    plain = centred(jnp.concatenate([regressors, target[None]]), seen[None]) * weights[None]
    rows = (plain * jnp.pad(courses, ((always, 1), (0, 0)), constant_values=1)[..., None]).reshape(
        size + 1, -1
    )
    power = (rows**2).sum(1)
    units = divide((power > _ROUNDING * seen.sum()).astype(rows.dtype), power)
    rows *= units[:, None]
    design, tested = rows[:-1], plain[always:-1].reshape(len(courses), -1) * units[always:-1, None]
    gram = rows @ rows.T
    inverse, own_inverse, relevance = _shrink(gram, prices, seen.sum() / worth, jnp.arange(size) < always)
    gains, own_gains = inverse @ gram[:-1, -1], own_inverse @ gram[:-1, -1]

    # Row j of this is what only regressor j explains, so adding it back takes j out of a solution.
    without = (inverse / jnp.diagonal(inverse)[:, None])[always:]
    loadings = tested @ design.T @ inverse
    loadings -= jnp.diagonal(loadings[:, always:])[:, None] * without
    by_others = gains[None] - gains[always:, None] * without
    explained = jnp.concatenate([loadings, by_others, gains[None], own_gains[None]]) @ design
    shadow, others, (fitted, own) = jnp.split(
        explained.reshape(-1, steps, length), [len(courses), 2 * len(courses)]
    )
    y, count = rows[-1].reshape(steps, length), seen.sum(-1)
    ridge = ratio(((y - fitted) ** 2).sum(-1), count) * worth / _DRIFT**2

    def less(direction: Array, *series: Array) -> list[Array]:
        """Each window less its own regression on `direction`, so that gains that drift leave no trace."""
        norm = (direction**2).sum(-1) + jnp.broadcast_to(ridge, direction.shape[:-1])
        return [one - direction * ratio((one * direction).sum(-1), norm)[..., None] for one in series]

    cleared, partial, rest = less(
        own[None], tested.reshape(shadow.shape) - shadow, y[None] - others, others - own[None]
    )
    cleared, partial = less(rest, cleared, partial)
    residual, innovation, rest = less(own, y - fitted, y - own, fitted - own)
    [residual] = less(rest, residual)

    # A source that is missing stays in the target and in whatever follows it, so those lose that sample too.
    shared = divide(
        jnp.abs(loadings * gains[None])[:, always:],
        ((cleared**2).sum((1, 2)) * (partial**2).sum((1, 2)))[:, None],
    )
    kept = seen[None] * (jnp.tensordot(shared, gaps, 1) + gaps < _MOST_LEAK)
    whole = (innovation**2).sum(-1)
    # Where the network changes, the strongest terms' gains are found again in each window.
    _, strongest = jax.lax.top_k(jnp.abs(gains[always:]).astype(jnp.float32), min(_FOLLOWED, len(courses)))
    followed = tested[strongest] - tested[strongest] @ design.T @ own_inverse @ design
    drift += (
        ratio((gaps * seen[None]).sum((1, 2)), seen.sum()) * relevance[always:]
    ).max()  # gaps bias the gains
    freedom = (
        drift
        / worth
        * (strongest[:, None] != jnp.arange(len(courses))[None])
        * relevance[always:][strongest, None]
    )
    # What is kept may stand still. It has a level of its own too, and two offsets would correlate fully.
    kept *= windows.window_mean(centred(jnp.broadcast_to(target, kept.shape), kept) ** 2, kept) > _ROUNDING
    weight = kept * weights[None]
    left, right = (ratio(centred(ratio(one, weight), weight**2), weight) for one in (cleared, partial))
    sums = _given_in_each_window(followed.reshape(-1, steps, length), freedom, left, right, kept.sum(-1))
    support = windows.support(left * right) * jnp.isfinite(prices[always:])
    inflation = windows.inflation(cleared, residual, count)
    z, precision = windows.fisher_z(Sums(*(one / inflation for one in sums)))
    precision = windows.with_scatter(z, precision * support[:, None])
    residual, innovation = (ratio(one, weights * units[-1]) for one in (residual, innovation))
    return Fit(
        residual,
        innovation,
        _weights(residual, seen),
        relevance[always:],
        ratio(gains * units[:-1], units[-1])[always:, None] * courses,
        z,
        precision,
        jnp.sqrt(jnp.minimum(ratio((partial**2).sum(-1), whole[None]), 1) + 1e-20),
    )


def _given_in_each_window(
    others: Float[Array, "R K M"],
    freedom: Float[Array, "R D"],
    x: Float[Array, "D K M"],
    y: Float[Array, "D K M"],
    samples: Float[Array, "D K"],
) -> Sums:
    """The sums of x and y, less ridge regressions on the `others` with gains of prior variance `freedom`."""
    gram = jnp.einsum("rkm,skm->rsk", others, others)
    crossed = jnp.einsum("rkm,dkm->rdk", others, jnp.concatenate([x, y])).reshape(
        len(others), 2, *samples.shape
    )
    columns = jnp.concatenate(
        [jnp.broadcast_to(gram[:, :, None], (*gram.shape[:2], *samples.shape)), crossed], 1
    )

    def sweep(carry: tuple[Array, Sums], row: tuple[Array, Array]) -> tuple[tuple[Array, Sums], None]:
        (columns, sums), (at, variance) = carry, row
        pivot, prior = columns[at], variance[:, None] * samples
        weight = ratio(prior, prior * pivot[at] + gram[at, at][None])
        (a, b), columns = pivot[-2:], columns - (pivot[:-2] * weight[None])[:, None] * pivot[None]
        taken = Sums(*(weight * one for one in (a * b, a**2, b**2, pivot[at])))
        return (columns, jax.tree.map(jnp.subtract, sums, taken)), None

    sums = Sums((x * y).sum(-1), (x**2).sum(-1), (y**2).sum(-1), samples)
    sums = jax.lax.scan(sweep, (columns, sums), (jnp.arange(len(others)), freedom))[0][1]
    return sums._replace(samples=jnp.maximum(sums.samples, 0))


def _shrink(
    gram: Float[Array, "R+1 R+1"],
    prices: Float[Array, " R"],
    samples: Float[Array, ""],
    own: Bool[Array, " R"],
) -> tuple[Float[Array, "R R"], Float[Array, "R R"], Float[Array, " R"]]:
    """Automatic relevance determination (Tipping 2001), with each term's prior odds in its ridge.

    Returns the inverse of the ridged Gram matrix, that of the `own` regressors alone, and the relevance.
    """
    real, moments, rounding = jnp.isfinite(prices), gram[:-1, -1], jnp.finfo(gram.dtype).eps ** 0.6
    samples = jnp.maximum(samples, 1)

    def inverted(ridge: Float[Array, " R"]) -> Float[Array, "R R"]:
        ridge = jnp.where(real, rounding + jnp.where(own, 0, ridge), _BARRED)
        return spd_inverse(gram[:-1, :-1] + jnp.diag(ridge))[0]

    def reweigh(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        ridge, power = carry
        inverse = inverted(ridge)
        gains, diagonal = inverse @ moments, jnp.diagonal(inverse)
        # Tipping's sparsity and quality: the regressor's own power, and its product with what the rest leave.
        sparsity, quality = jnp.maximum(1 / diagonal - ridge, rounding), gains / diagonal
        noise = jnp.maximum(1 - gains @ moments, rounding)
        explains = jnp.clip(quality**2 / sparsity / (noise + gains * quality), 0, 0.999)
        relevance = jax.nn.sigmoid((-samples * jnp.log1p(-explains) - jnp.where(real, prices, 0)) / 2) * real
        power = jnp.minimum(0.3 * power + 0.7 * relevance**2 * (explains + 1 / samples), 0.999)
        return (
            sparsity * (1 - power) / (samples * (power + 1e-7)) + _LEAST_RIDGE * noise / samples,
            power,
        ), (inverse, relevance)

    start = jnp.full_like(moments, 30 / samples), jnp.full_like(moments, 0.01)
    _, (inverses, relevance) = jax.lax.scan(reweigh, start, length=_REWEIGHTINGS + 1)
    return inverses[-1], inverted(jnp.full_like(moments, _BARRED)), relevance[-1]


def _weights(residual: Float[Array, "K M"], seen: Float[Array, "K M"]) -> Float[Array, "K M"]:
    """Loud windows and wild samples count for less."""
    noise, heard = windows.window_mean(residual**2, seen), seen.max(-1, keepdims=True)
    typical = jnp.exp(ratio((heard * jnp.log(noise + 1e-20)).sum(), heard.sum()))
    lent = 5 / (max(residual.shape[-1], windows.FEW_SAMPLES) + 5)  # the typical noise counts as 5 samples
    return divide(seen, jnp.maximum(noise + lent * (typical - noise), residual**2 / _OUTLIER**2) / typical)
