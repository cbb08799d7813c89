"""The priced decoder: key j picks unit j's on/off trajectory from a pool.

The pool holds trajectories that the units chose at the dual's prices. Every generation renews it
with the population's own schedules and with the outcomes of local search.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from ucjax.brkga.engine import Population, Shares, generation
from ucjax.decoders import local_search
from ucjax.decoders.repair import priority, repair
from ucjax.dispatch.merit import breakpoints, clearing_price, price_levels, supply_table
from ucjax.dispatch.quick import dispatch
from ucjax.model.arrays import later, lesser, positive
from ucjax.model.fleet import Fleet
from ucjax.pricing.dual import LATE_SAMPLES, Ascent

_LEVELS = 65  # of the merit order; one more than a power of two
_SHORTFALL = 30.0  # the price of a missing MWh, in typical prices
_INFEASIBLE = 0.2  # a further penalty for missing anything, as a share of the bound
_HEAT = 0.2, 0.01  # the walkers' first and last temperature, as shares of the gap
_LEASH = 10.0  # a walker this many temperatures above the best returns to the elite


class Guide(NamedTuple):
    """What the decoder takes from the dual's prices. All restarts share it."""

    fleet: Fleet
    samples: Bool[Array, "samples periods units"]
    merit: Float[Array, "periods levels units"]
    unpaid: Float[Array, "periods units"]
    rank: Int[Array, " units"]
    model: local_search.Model
    bound: Float[Array, ""]


class Decoded(NamedTuple):
    """A batch of schedules."""

    on: Bool[Array, "batch periods units"]
    output: Float[Array, "batch periods units"]  # MW above minimum
    switching: Float[Array, "batch units"]
    missing: Float[Array, " batch"]  # MWh of load or reserve not met
    origin: Int[Array, " batch"]  # the place among this generation's newcomers, or -1


class Search(NamedTuple):
    """One restart. Walkers are the local search's own schedules, which may go uphill."""

    population: Population
    walkers: Decoded
    walker_fitness: Float[Array, " walkers"]


def guide(fleet: Fleet, ascent: Ascent) -> Guide:
    """Tabulate what the decoder needs."""
    points = breakpoints(fleet)
    usual = clearing_price(fleet, points, ascent.samples[:LATE_SAMPLES].mean(axis=0))
    # Next period's ramp prices tell the scan what output now is worth later.
    foresight = later(ascent.prices.ramp_up - ascent.prices.ramp_down, 0)
    levels = price_levels(points, usual, _LEVELS - 1)
    levels = jnp.concatenate([levels[:, :1], levels], axis=1)
    return Guide(
        fleet=fleet,
        samples=ascent.samples,
        merit=supply_table(fleet, levels[:, :, None] + foresight[:, None]),
        unpaid=fleet.supply(foresight - 1e-6 * fleet.price_scale),
        rank=priority(fleet),
        model=local_search.build(fleet, points, usual, ascent.samples.mean(axis=0)),
        bound=ascent.bound,
    )


def decode(
    guide: Guide, pool: Bool[Array, "slots periods units"], keys: Float[Array, "batch units"]
) -> tuple[Float[Array, " batch"], Decoded]:
    """Pick trajectories by quantile, repair and dispatch. Fitness is cost plus a penalty."""
    fleet = guide.fleet
    slot = jnp.minimum((keys * len(pool)).astype(jnp.int32), len(pool) - 1)
    wanted = pool.transpose(0, 2, 1)[slot, jnp.arange(keys.shape[1])].transpose(2, 0, 1)
    on, switching = repair(fleet, guide.rank, wanted)
    output, fuel, missing = dispatch(fleet, guide.merit, guide.unpaid, on)
    cost = fuel + switching.sum(axis=1)
    penalty = _SHORTFALL * fleet.price_scale * missing + (missing > 0) * _INFEASIBLE * jnp.abs(
        guide.bound
    )
    origin = jnp.arange(len(keys))
    return cost + penalty, Decoded(
        on.swapaxes(0, 1), output.swapaxes(0, 1), switching, missing, origin
    )


def start(guide: Guide, shares: Shares) -> Search:
    """A restart that has decoded nothing yet. Each individual follows one late dual iterate."""

    def undecoded(count: int) -> tuple[Array, Decoded]:
        on = guide.samples[np.linspace(LATE_SAMPLES - 1, 0, count).astype(int)]
        output = on * guide.model.units.typical[:, 0]
        unknown = jnp.full(count, jnp.inf)
        return unknown, Decoded(on, output, 0 * output[:, 0], unknown, jnp.full(count, -1))

    keys = jnp.zeros((shares.population, len(guide.rank)))
    walker_fitness, walkers = undecoded(shares.mutants)
    return Search(Population(keys, *undecoded(shares.population)), walkers, walker_fitness)


def step(
    guide: Guide,
    state: Search,
    key: PRNGKeyArray,
    shares: Shares,
    progress: Array,
    improve: Callable[..., Array] = local_search.improve,
) -> Search:
    """One generation, whose mutants come from local search. `progress` runs from 0 to 1."""
    population, walkers = state.population, state.walkers
    units = len(guide.rank)
    searching, straying, breeding, luck = _draw(
        key,
        (local_search.draws_needed(shares.mutants, units),),
        (shares.population, units),
        shares.draws(units),
        (shares.mutants,),
    )
    plans = local_search.Plans(
        walkers.on.swapaxes(0, 1), walkers.output.swapaxes(0, 1), walkers.switching
    )
    shortfall = _SHORTFALL * guide.fleet.price_scale
    found = improve(guide.fleet, guide.model, plans, searching, shortfall)
    pool = jnp.concatenate([guide.samples, population.decoded.on, found.swapaxes(0, 1)])

    # In the renewed pool, an individual's keys all point to its own schedule, except that
    # outside the elite about one key strays to a trajectory of the dual's.
    own = (np.arange(len(guide.samples), len(pool))[:, None] + np.full(units, 0.5)) / len(pool)
    strays = (np.arange(shares.population)[:, None] >= shares.elite) & (straying < 1 / units)
    keys = jnp.where(
        strays, straying * (units * len(guide.samples) / len(pool)), own[: shares.population]
    )
    survivors = population.decoded._replace(origin=jnp.full(shares.population, -1))
    population = generation(
        Population(keys, population.fitness, survivors),
        breeding,
        lambda keys: decode(guide, pool, keys),
        shares,
        mutants=jnp.asarray(own[shares.population :]),
        distinct=True,
    )
    gap = lesser(positive(population.fitness[0] - guide.bound), 0.01 * jnp.abs(guide.bound))
    heat = gap * _HEAT[0] * (_HEAT[1] / _HEAT[0]) ** progress
    return _anneal(state._replace(population=population), heat, luck, shares.elite)


def _anneal(state: Search, heat: Array, luck: Float[Array, " walkers"], elite: int) -> Search:
    """Move each walker to its outcome by the Metropolis rule, or back to the elite."""
    population, walker = state.population, np.arange(len(luck))
    place = jnp.arange(len(population.fitness))
    outcome = jnp.where(population.decoded.origin == walker[:, None], place, 0).max(axis=1)
    accept = population.fitness[outcome] <= state.walker_fitness - heat * jnp.log(luck)
    fitness = jnp.where(accept, population.fitness[outcome], state.walker_fitness)
    lost = fitness > population.fitness[0] + _LEASH * heat
    source = jnp.where(lost, walker % elite, outcome)

    def moved(new: Array, old: Array) -> Array:
        return jnp.where(jnp.expand_dims(accept | lost, range(1, old.ndim)), new[source], old)

    new, old = (population.decoded, population.fitness), (state.walkers, state.walker_fitness)
    return Search(population, *jax.tree.map(moved, new, old))


def _draw(key: PRNGKeyArray, *shapes: tuple[int, ...]) -> list[Array]:
    """Uniform arrays from one call: on a CPU every call to the generator is costly to compile."""
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    draws = jax.random.uniform(key, (ends[-1],), minval=1e-9)
    return [part.reshape(shape) for part, shape in zip(jnp.split(draws, ends[:-1]), shapes)]
