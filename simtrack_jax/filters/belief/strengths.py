"""The belief filter's part in a model with strengths: filtering, smoothing and the evidence of its chains."""

import dataclasses
import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.filters.belief import closure
from simtrack_jax.filters.belief.modes import Gate, Joint, Modes, Summary
from simtrack_jax.filters.belief.schedule import Schedule
from simtrack_jax.filters.protocol import Estimate, ForwardPass
from simtrack_jax.model import Params
from simtrack_jax.model.dynamics import on_sides
from simtrack_jax.model.measurements.levels import TermEvidence
from simtrack_jax.topology import Candidates
from simtrack_jax.topology.complexes import weakest_side

_ROUNDS = 5  # of the regressions and the chains; the neighbours have settled after three or four
_DAMPING = 0.2  # enough to end a cycle of two, and it leaves under 1 % of the prior after three rounds
_UNCLOSED = 1e-4  # the birth rate of a product whose edges show no strength, over that of one whose edges do
_VALUES_AT_ONCE = 2**22  # probabilities that the backward pass holds: 34 MB
_TRIANGLES_TO_FIT = 2000  # the likeliest; the rest are empty under any parameters
_EDGES_TO_FIT = 1500  # the likeliest, and as many again that stand for the rest


def gain_variances(edges: Summary) -> Float[Array, "*K R E"]:
    """A spike and a slab shrink a doubtful gain more than a normal of their variance would."""
    return edges.power * jax.nn.sigmoid(edges.log_odds)[..., None, :]


def gate(
    candidates: Candidates, before: Float[Array, " E"], now: Float[Array, " E"], transitions: Int[Array, ""]
) -> Gate:
    """From the edges' probabilities at two steps. The first step's triangles have yet to meet their edges."""
    was, closed = (jnp.maximum(math.prod(on_sides(candidates, edges)), _UNCLOSED) for edges in (before, now))
    return Gate(closed, jnp.minimum(closed / jnp.where(transitions == 0, 1, was), 1))


def with_triangles(
    candidates: Candidates, estimate: Estimate, found: Summary, known: Float[Array, " E"] | None
) -> Estimate:
    """One step's estimate with the triangles. A likely one lifts its edges with it."""
    possible = 1 if known is None else weakest_side(candidates, known != 0)
    triangles = possible * jax.nn.sigmoid(found.log_odds)
    edges = estimate.edges.at[candidates.triangle_edges].max(triangles[:, None])
    return dataclasses.replace(
        estimate, edges=edges, triangles=triangles, triangle_strengths=possible * found.strength
    )


class Statistics(eqx.Module):
    """A recording as the smoother left it: all that the evidence of the chains depends on.

    Attributes:
        shared: each edge's shared neighbours, over their mean.
        triangles, gates: for the triangles `kept`, their statistics and how their edges bear on them.
        sample: where the edges are many, those that the evidence takes and how many each stands for.
    """

    transitions: Int[Array, " K"]
    edges: TermEvidence
    shared: Float[Array, " E"]
    triangles: TermEvidence | None
    gates: Gate | None
    kept: Int[Array, " T"] | None
    sample: tuple[Int[Array, " S"], Float[Array, " S"]] | None
    gaps: bool = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.transitions)


def log_evidence(
    params: Params, modes: tuple[Modes, Modes | None], statistics: Statistics
) -> Float[Array, ""]:
    """The forward algorithm on every chain. It is a composite likelihood, since the chains share samples."""

    def forward(chain: Modes, evidence: TermEvidence, gates: Gate | None) -> Float[Array, " S"]:
        @jax.checkpoint
        def step(joint: Joint, inputs: tuple[TermEvidence, Array, Gate | None]) -> tuple[Joint, Array]:
            predicted = chain.move(joint, *inputs[1:], gaps=statistics.gaps)
            return chain.weigh(predicted, inputs[0].log_likelihood(params, chain.levels.values))

        start = chain.start(jax.tree.leaves(evidence)[0].shape[-1])
        return jax.lax.scan(step, start, (evidence, statistics.transitions, gates))[1].sum(0)

    edges = closure.favouring(modes[0], params.strengths.closure, statistics.shared)
    if statistics.sample is None:
        total = forward(edges, statistics.edges, None).sum()
    else:
        taken, weights = statistics.sample
        some = jax.tree.map(lambda values: values[..., taken], statistics.edges)
        total = forward(among(edges, taken), some, None) @ weights
    if modes[1] is None or statistics.triangles is None:
        return total
    return total + forward(among(modes[1], statistics.kept), statistics.triangles, statistics.gates).sum()


def smooth(
    candidates: Candidates,
    params: Params,
    modes: tuple[Modes, Modes | None],
    forward: ForwardPass,
    schedule: Schedule,
) -> tuple[Estimate, Bool[Array, " K"], Statistics]:
    """The estimates, the steps that had not settled, and the statistics behind them.

    Each round regresses on the neighbours that the last round left likely, and then smooths the chains.
    """
    steps, known = len(forward.transitions), forward.signals.known_edges
    heard = forward._until_last_reading()[:, None]

    def observe(power: Float[Array, "K R E"], level: int) -> TermEvidence:
        evidence = jax.lax.map(
            jax.checkpoint(lambda at: forward.likelihood(at[0]).terms(at[1])[level]),
            (jnp.arange(steps), power),
        )
        return jax.tree.map(lambda values: jnp.where(jnp.isfinite(values), values, 0), evidence)

    def one_round(last: tuple[Summary, TermEvidence], _: None) -> tuple[tuple[Summary, TermEvidence], tuple]:
        evidence = observe(last[0].power, 0)
        usual = (heard * jax.nn.sigmoid(last[0].log_odds)).sum(0) / jnp.maximum(heard.sum(), 1)
        shared = closure.shared_neighbours(candidates, usual)
        chain, start = closure.chain_and_start(modes[0], forward, params.strengths.closure, shared)
        summary = _smooth_chains(chain, params, start, evidence, forward, known, None)
        moved = jnp.abs(jax.nn.sigmoid(summary.log_odds) - jax.nn.sigmoid(last[0].log_odds)).sum(1)
        power = gain_variances(summary)
        # Neighbours that stand in for each other would otherwise come and go together.
        power += _DAMPING * (last[0].power - power)
        return (summary._replace(power=power), evidence), (moved, shared)

    prior = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (steps, *leaf.shape)),
        modes[0].summarise(modes[0].start(candidates.num_edges)),
    )
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: observe(prior.power, 0)))
    (summary, evidence), (moved, shared) = jax.lax.scan(one_round, (prior, blank), length=_ROUNDS)
    edges = jax.nn.sigmoid(summary.log_odds)
    edges = edges if known is None else jnp.where(jnp.isnan(known), edges, known)
    ab, bc, ac = (edges[:, side] for side in candidates.triangle_edges.T)
    filled = jnp.minimum(forward.estimates.triangles, jnp.minimum(jnp.minimum(ab, bc), ac))
    new = {"edges": edges, "triangles": filled, "edge_strengths": summary.strength}
    estimates = Estimate(**vars(forward.estimates) | new)
    products = gates = kept = None
    if modes[1] is not None:
        products, before = observe(summary.power, 1), jnp.concatenate([forward.start.edges[None], edges[:-1]])
        gates = jax.vmap(functools.partial(gate, candidates))(before, edges, forward.transitions)
        found = _smooth_chains(modes[1], params, forward.latent[1], products, forward, None, gates)
        estimates = jax.vmap(functools.partial(with_triangles, candidates))(estimates, found, known)
        merit = gates.closed.max(0) + estimates.triangles.max(0)
        kept = jax.lax.top_k(merit, min(_TRIANGLES_TO_FIT, len(merit)))[1]
        products, gates = jax.tree.map(lambda values: values[..., kept], (products, gates))
    sample = _some_edges(modes[0], summary.log_odds.max(0))
    gaps = forward.signals.elapsed is not None
    statistics = Statistics(forward.transitions, evidence, shared[-1], products, gates, kept, sample, gaps)
    return estimates, schedule.unsettled(moved[-1], edges.sum(1)), statistics


def _some_edges(
    modes: Modes, merit: Float[Array, " E"]
) -> tuple[Int[Array, " S"], Float[Array, " S"]] | None:
    """Of many edges with the same rates, a stratified sample and its Horvitz–Thompson weights."""
    rest = len(merit) - _EDGES_TO_FIT
    if rest <= 2 * _EDGES_TO_FIT or any(rate.ndim for rate in (*modes.presence, modes.initial)):
        return None
    # The evidence falls off fastest next to the likeliest, so the strata start narrow.
    bounds = np.unique(np.geomspace(_EDGES_TO_FIT, len(merit), _EDGES_TO_FIT + 1).round().astype(int))
    bounds = np.concatenate([np.arange(_EDGES_TO_FIT), bounds])
    taken = jnp.argsort(-merit)[(bounds[:-1] + bounds[1:] - 1) // 2]
    return taken, jnp.asarray(np.diff(bounds), merit.dtype)


def _smooth_chains(
    modes: Modes,
    params: Params,
    start: Joint,
    evidence: TermEvidence,
    run: ForwardPass,
    known: Float[Array, "K S"] | None,
    gates: Gate | None,
) -> Summary:
    """The forward-backward algorithm, on a block of simplices at a time."""
    gaps = run.signals.elapsed is not None

    @jax.checkpoint
    def block(simplices: Int[Array, " B"]) -> Summary:
        chain = among(modes, simplices)
        own = jax.tree.map(lambda values: values[..., simplices], (start, evidence, known, gates))
        last, onward = forward_pass(
            chain, lambda now: now.log_likelihood(params, chain.levels.values), run, *own
        )

        def backward(later: Joint, step: tuple[Joint, Array, Gate | None]) -> tuple[Joint, Summary]:
            joint = chain.backward_step(step[0], later, *step[1:], gaps=gaps)
            return joint, chain.summarise(joint)

        return jax.lax.scan(backward, last, onward, reverse=True)[1]

    return in_simplex_blocks(block, start, len(run.transitions))


def forward_pass(
    chain: Modes,
    log_likelihood: Callable[[PyTree], Float[Array, "G R S"]],
    run: ForwardPass,
    start: Joint,
    evidence: PyTree,
    known: Float[Array, "K S"] | None,
    gates: Gate | None,
) -> tuple[Joint, tuple[Joint, Int[Array, " K"], Gate | None]]:
    """For a backward pass: the last step, and each filtered step with the transitions and gate after it."""

    def step(joint: Joint, inputs: tuple[PyTree, Array, Array | None, Gate | None]) -> tuple[Joint, Joint]:
        now, transitions, given, opening = inputs
        predicted = chain.move(joint, transitions, opening, gaps=run.signals.elapsed is not None)
        joint, _ = chain.weigh(predicted, log_likelihood(now))
        if given is not None:
            told = chain.given(joint, jnp.nan_to_num(given))
            joint = jnp.where(jnp.isnan(given)[None, None, None], joint, told)
        return joint, joint

    last, filtered = jax.lax.scan(step, start, (evidence, run.transitions, known, gates))
    return last, (filtered, run.onward, jax.tree.map(lambda gate: jnp.roll(gate, -1, 0).at[-1].set(1), gates))


def in_simplex_blocks(block: Callable[[Int[Array, " B"]], PyTree], start: Joint, steps: int) -> PyTree:
    """`block` of as many simplices at a time as a backward pass can hold, joined along the last axis."""
    size, blocks = start.shape[-1], -(-steps * start.size // _VALUES_AT_ONCE)
    width = -(-size // blocks)
    blocks = -(-size // width)
    parts = jax.lax.map(block, (jnp.arange(blocks * width) % size).reshape(blocks, width))
    return jax.tree.map(
        lambda part: jnp.moveaxis(part, 0, -2).reshape(*part.shape[1:-1], -1)[..., :size], parts
    )


def among(modes: Modes, simplices: Int[Array, " B"] | None) -> Modes:
    """The chain of some simplices, where each has rates of its own."""
    return eqx.tree_at(
        lambda chain: (*chain.presence, chain.initial),
        modes,
        replace_fn=lambda rate: rate[simplices] if rate.ndim else rate,
    )
