"""One generation of a biased random-key genetic algorithm.

After Roque, Fontes and Fontes, "A biased random key genetic algorithm approach for unit
commitment problem", ICEC 2010, Figure 1 and section 3.2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PRNGKeyArray

# Maps a batch of key vectors to their fitness, and to a pytree that is kept beside each.
Decode = Callable[[Float[Array, "batch genes"]], tuple[Float[Array, " batch"], Any]]


class Shares(NamedTuple):
    """How a generation is made up."""

    population: int
    elite: int
    mutants: int
    bias: float  # the chance that a gene comes from the elite parent

    def draws(self, genes: int) -> tuple[int, int]:
        """The shape of the random numbers that one generation uses."""
        return self.population - self.elite, genes + 2


class Population(NamedTuple):
    """Key vectors in [0, 1), sorted by fitness: the best, which is the lowest, comes first."""

    keys: Float[Array, "population genes"]
    fitness: Float[Array, " population"]
    decoded: Any = None  # what the decoder keeps for each individual


def populate(key: PRNGKeyArray, decode: Decode, population: int, genes: int) -> Population:
    """Draw and decode a first population."""
    keys = jax.random.uniform(key, (population, genes), jnp.float32)
    return _ranked(Population(keys, *decode(keys)), distinct=False)


def crossover(coins: Array, elite: Array, other: Array, bias: float) -> Array:
    """Biased uniform crossover: each gene is the elite parent's with probability `bias`."""
    return jnp.where(coins < bias, elite, other)


def generation(
    state: Population,
    draws: Float[Array, "newcomers genes+2"],
    decode: Decode,
    shares: Shares,
    *,
    mutants: Float[Array, "mutants genes"] | None = None,
    distinct: bool = False,
) -> Population:
    """Copy the elite, draw mutants, cross over, decode the newcomers and sort.

    `draws` are uniform numbers of the shape `shares.draws(genes)`; a row's last two choose its
    parents. Given `mutants` replace the random ones. With `distinct`, an individual whose fitness
    equals another's is ranked last, which keeps clones out of the elite.
    """
    genes = state.keys.shape[1]
    chex.assert_shape([state.keys, draws], [(shares.population, genes), shares.draws(genes)])
    if mutants is None:
        mutants = draws[: shares.mutants, :genes]
    coins = draws[shares.mutants :]
    elite = (coins[:, -1] * shares.elite).astype(jnp.uint32)
    other = shares.elite + (coins[:, -2] * (shares.population - shares.elite)).astype(jnp.uint32)
    children = crossover(coins[:, :genes], state.keys[elite], state.keys[other], shares.bias)
    keys = jnp.concatenate([mutants, children])
    newcomers = Population(keys, *decode(keys))
    merged = jax.tree.map(lambda a, b: jnp.concatenate([a[: shares.elite], b]), state, newcomers)
    return _ranked(merged, distinct)


def step(state: Population, key: PRNGKeyArray, decode: Decode, shares: Shares) -> Population:
    """One generation with the paper's plain operators."""
    draws = jax.random.uniform(key, shares.draws(state.keys.shape[1]), jnp.float32)
    return generation(state, draws, decode, shares)


def _ranked(state: Population, distinct: bool) -> Population:
    fitness = jnp.where(jnp.isnan(state.fitness), jnp.inf, state.fitness)
    rank = fitness
    if distinct:
        clone = jnp.tril(fitness[:, None] == fitness, k=-1).any(axis=1)
        rank = jnp.where(clone, jnp.inf, fitness)
    order = jnp.argsort(rank, stable=True).astype(jnp.uint32)
    return jax.tree.map(lambda x: x[order], state._replace(fitness=fitness))
