"""Trajectories with the smoother's probabilities, each a valid complex at every step.

A simplex is a Markov chain with the posterior's marginals and odds ratios, or is steady. Edges are drawn
independently, except that a triangle which is likelier than they allow brings its three edges with it.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from simtrack_jax.control_flow import IN_CACHE, in_blocks
from simtrack_jax.filters.belief import chain
from simtrack_jax.filters.belief.persistence import Persistence
from simtrack_jax.model.dynamics import on_sides
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import weakest_side

_TINY = 1e-30


class _Chains(eqx.Module):
    """Independent simplices, each steady or a Markov chain whose rates differ from step to step."""

    birth: Float[Array, "K S"]
    survival: Float[Array, "K S"]
    always: Float[Array, " S"]
    never: Float[Array, " S"]

    def __init__(self, present: Float[Array, "K S"], persistence: Persistence) -> None:
        self.always = jnp.minimum(persistence.always, present.min(0))
        self.never = jnp.minimum(persistence.never, 1 - present.max(0))
        now = _share(present - self.always[None], (1 - self.always - self.never)[None])
        before = jnp.concatenate([jnp.zeros_like(now[:1]), now[:-1]])
        both = _both(before, now, jnp.roll(persistence.switching, 1, 0))
        self.birth, self.survival = _share(now - both, 1 - before), _share(both, before)

    def __call__(self, key: PRNGKeyArray) -> Bool[Array, "K S"]:
        def uniform(key: PRNGKeyArray) -> Float[Array, " S"]:
            return jax.random.uniform(key, self.always.shape, jnp.float32)

        def step(before: Array, inputs: tuple[PRNGKeyArray, Array, Array]) -> tuple[Array, Array]:
            key, birth, survival = inputs
            now = uniform(key) < jnp.where(before, survival, birth)
            return now, now

        keys = jax.random.split(key, len(self.birth) + 1)
        kind = uniform(keys[0])
        path = jax.lax.scan(step, jnp.zeros(kind.shape, bool), (keys[1:], self.birth, self.survival))[1]
        return (kind < self.always)[None] | (path & (1 - kind > self.never)[None])


class Sampler(eqx.Module):
    """Call it with a key for one trajectory.

    Attributes:
        edges, fills: the edges on their own, and which triangles are filled if their edges are there.
        ties: the triangles that bring their edges. None where the signals hold no evidence about them.
    """

    candidates: Candidates
    edges: _Chains
    fills: _Chains
    ties: _Chains | None

    def __init__(
        self,
        candidates: Candidates,
        smoothed: Complex,
        persistence: tuple[Persistence, Persistence],
        *,
        tied: bool,
    ) -> None:
        ties, edges, fills = in_blocks(
            lambda now: _untangle(candidates, now, tied=tied),
            smoothed,
            candidates.num_edges + 3 * candidates.num_triangles,
            cpu_block=IN_CACHE,
        )
        self.candidates, self.edges = candidates, _Chains(edges, persistence[0])
        self.fills, self.ties = (
            _Chains(fills, persistence[1]),
            _Chains(ties, persistence[1]) if tied else None,
        )

    @eqx.filter_jit
    def __call__(self, key: PRNGKeyArray) -> Complex:
        keys = jax.random.split(key, 3)
        edges, filled = self.edges(keys[0]), self.fills(keys[1])
        if self.ties is not None:
            ties = self.ties(keys[2])
            edges, filled = edges.at[:, self.candidates.triangle_edges].max(ties[..., None]), filled | ties
        return Complex(edges, filled & weakest_side(self.candidates, edges))


def _untangle(candidates: Candidates, now: Complex, *, tied: bool) -> tuple[Array, Array, Array]:
    """The probabilities of ties, lone edges and fills that give these marginals, if independent.

    Where the ties of several triangles would make an edge too likely, they are weakened: the edge keeps its
    probability, and those triangles fall short of theirs.
    """
    sides = jnp.stack(on_sides(candidates, now.edges), axis=1)
    ties, edges = jnp.zeros_like(now.triangles), now.edges
    if tied:
        sure = 1 - chain.FLOOR

        def hazard(probability: Array) -> Array:
            return -jnp.log1p(-jnp.minimum(probability, sure))

        def at_edges(hazards: Float[Array, " T"]) -> Float[Array, " E"]:
            return jnp.zeros_like(edges).at[candidates.triangle_edges].add(hazards[:, None])

        wanted = hazard(chain._least_dependence(tuple(sides.T), now.triangles)[0])
        room = jnp.where(edges < sure, _share(hazard(edges), at_edges(wanted)), 1)
        granted = wanted * weakest_side(candidates, room)
        ties, edges = (
            -jnp.expm1(-granted),
            _share(edges + jnp.expm1(-at_edges(granted)), jnp.exp(-at_edges(granted))),
        )
        edges = jnp.where(now.edges < sure, edges, now.edges)
    closed = _share(sides - ties[:, None], 1 - ties[:, None]).prod(axis=1)
    return ties, edges, _share(now.triangles - ties, (1 - ties) * closed)


def _both(first: Array, second: Array, switching: Array) -> Array:
    """P(present at both steps), from the two marginals and the odds ratio: Plackett's quadratic."""
    staying = 1 - switching
    differing = first + second - 2 * first * second
    root = jnp.sqrt(
        jnp.maximum(switching**2 + 2 * switching * staying * differing + (staying * (first - second)) ** 2, 0)
    )
    both = _share(2 * first * second, switching + staying * (first + second) + root)
    return jnp.clip(both, jnp.maximum(first + second - 1, 0), jnp.minimum(first, second))


def _share(part: Array, whole: Array) -> Array:
    return jnp.clip(part / jnp.maximum(whole, _TINY), 0, 1)
