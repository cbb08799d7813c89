"""One generation of a biased random-key genetic algorithm.

After Roque, Fontes and Fontes, "A biased random key genetic algorithm approach for unit
commitment problem", ICEC 2010, Figure 1 and section 3.2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, PRNGKeyArray

# Maps a batch of key vectors to their fitness, and to a pytree that is kept beside each.
Decode = Callable[[Float[Array, "batch genes"]], tuple[Float[Array, " batch"], Any]]


class Shares(NamedTuple):
    """How a generation is made up."""

    population: int
    elite: int
    mutants: int
    bias: float  # the chance that a gene comes from the elite parent


class Population(NamedTuple):
    """Key vectors in [0, 1), sorted by fitness: the best, which is the lowest, comes first."""

    keys: Float[Array, "population genes"]
    fitness: Float[Array, " population"]
    decoded: Any = None  # what the decoder keeps for each individual


def populate(key: PRNGKeyArray, decode: Decode, population: int, genes: int) -> Population:
    """Draw and decode a first population."""
    keys = jax.random.uniform(key, (population, genes), jnp.float32)
    return ranked(Population(keys, *decode(keys)))


def crossover(coins: Array, elite: Array, other: Array, bias: float) -> Array:
    """Biased uniform crossover: each gene is the elite parent's with probability `bias`."""
    return jnp.where(coins < bias, elite, other)


def parents(draws: Float[Array, "children 2"], shares: Shares) -> tuple[Array, Array]:
    """For each child, the place of one elite parent and of one other."""
    elite = (draws[:, -1] * shares.elite).astype(jnp.uint32)
    others = shares.population - shares.elite
    return elite, shares.elite + (draws[:, -2] * others).astype(jnp.uint32)


def with_elite(state: Population, newcomers: Population, shares: Shares) -> Population:
    """The elite, copied, and the newcomers in place of all others."""
    return jax.tree.map(lambda a, b: jnp.concatenate([a[: shares.elite], b]), state, newcomers)


def step(state: Population, key: PRNGKeyArray, decode: Decode, shares: Shares) -> Population:
    """One generation: copy the elite, draw mutants, cross over, decode the newcomers and sort."""
    genes = state.keys.shape[1]
    import chex  # slow to import, and a run whose traces are cached never gets here

    chex.assert_shape(state.keys, (shares.population, genes))
    draws = jax.random.uniform(key, (shares.population - shares.elite, genes + 2), jnp.float32)
    mutants, coins = draws[: shares.mutants, :genes], draws[shares.mutants :]
    elite, other = parents(coins, shares)
    children = crossover(coins[:, :genes], state.keys[elite], state.keys[other], shares.bias)
    keys = jnp.concatenate([mutants, children])
    return ranked(with_elite(state, Population(keys, *decode(keys)), shares))


def ranked(
    state: Population, same: Bool[Array, "population population"] | None = None
) -> Population:
    """Sort by fitness. One that is the `same` as an earlier one goes last, out of the elite."""
    rank = fitness = jnp.where(jnp.isnan(state.fitness), jnp.inf, state.fitness)
    if same is not None:
        rank = jnp.where(jnp.tril(same, k=-1).any(axis=1), jnp.inf, fitness)
    order = jnp.argsort(rank, stable=True).astype(jnp.uint32)
    return jax.tree.map(lambda x: x[order], state._replace(fitness=fitness))
