"""The linear algebra of optimal dispatch: ramps tie each unit's periods into a chain.

A unit's Newton matrix is that of a network of springs. Output `p[t]` and ceiling `c[t]` are tied
to the ground, to each other and to `p[t-1]`. Eliminating nodes as springs in series takes only
sums of positive terms, so it stays accurate when stiffnesses differ by twenty orders.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from ucjax.model.arrays import earlier, later

Grid = Float[Array, "periods units"]


class Chains(NamedTuple):
    """The factorised matrices of all units."""

    pull: Grid  # how far p[t] follows p[t-1]
    give: Grid  # how far p[t] yields to a force of its own
    to_now: Grid  # how far c[t] follows p[t]
    to_before: Grid  # how far c[t] follows p[t-1]
    ceiling_give: Grid


def factorise(output: Grid, ceiling: Grid, headroom: Grid, rise: Grid, fall: Grid) -> Chains:
    """Take the stiffness of p[t], c[t], c[t] - p[t], c[t] - p[t-1] and p[t] - p[t-1]."""
    ceiling_give = 1 / (headroom + ceiling + rise)
    to_now, to_before = headroom * ceiling_give, rise * ceiling_give
    link = fall + rise * to_now
    ground = output + ceiling * to_now + later(ceiling * to_before, 0)

    def eliminate(after: Array, node: tuple[Array, Array]) -> tuple[Array, Array]:
        held = node[0] + after
        give = 1 / (held + node[1])
        return held * give * node[1], give

    _, give = lax.scan(eliminate, jnp.zeros_like(link[0]), (ground, link), reverse=True)
    return Chains(link * give, give, to_now, to_before, ceiling_give)


def displace(chains: Chains, on_output: Grid, on_ceiling: Grid) -> tuple[Grid, Grid]:
    """How far outputs and ceilings move under these forces."""
    force = on_output + chains.to_now * on_ceiling + later(chains.to_before * on_ceiling, 0)
    force = _recur(later(chains.pull, 0), force, reverse=True)
    output = _recur(chains.pull, chains.give * force)
    follows = chains.to_now * output + chains.to_before * earlier(output, 0)
    return output, follows + chains.ceiling_give * on_ceiling


def _recur(factor: Grid, term: Grid, reverse: bool = False) -> Grid:
    def advance(value: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[0] * value + row[1]
        return value, value

    return lax.scan(advance, jnp.zeros_like(term[0]), (factor, term), reverse=reverse)[1]


def compliance(chains: Chains) -> Float[Array, "2*periods 2*periods"]:
    """How total output and total reserve, period by period, answer to their prices.

    This is the Schur complement. It equals the covariance of a Markov chain with transition
    `pull` and noise `give`, which one forward scan yields in O(periods^2 * units).
    """
    periods, units = chains.pull.shape
    one = jnp.ones_like(chains.pull)
    own = jnp.stack([one, chains.to_now - 1], axis=1)
    inherited = own * chains.pull[:, None] + jnp.stack([0 * one, chains.to_before], axis=1)

    def product(a: Array, b: Array) -> Array:
        return jnp.einsum("...aj,...bj->...ab", a, b, precision=lax.Precision.HIGHEST)

    def advance(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        variance, past = state
        t, pull, give, own, inherited = row
        now = inherited * variance * pull + own * give
        following = lax.dynamic_update_slice_in_dim(past * pull, now, 2 * t, 0)
        return (pull**2 * variance + give, following), (variance, product(inherited, past))

    index = jnp.arange(periods, dtype=jnp.int32)
    state = jnp.zeros_like(one[0]), jnp.zeros((2 * periods, units), one.dtype)
    _, (variance, below) = lax.scan(advance, state, (index, *chains[:2], own, inherited))
    block = product(inherited * variance[:, None], inherited)
    block += product(own * chains.give[:, None], own)
    block = block.at[:, 1, 1].add(chains.ceiling_give.sum(axis=1))
    diagonal = block[:, :, None] * jnp.eye(periods, dtype=one.dtype)[:, None, :, None]
    below = below.reshape(2 * periods, 2 * periods)
    return below + below.T + diagonal.reshape(below.shape)
