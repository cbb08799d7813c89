"""The priced decoder: key j picks unit j's on/off trajectory from a pool.

The pool holds trajectories that the units chose at the dual's prices. Every generation renews it
with the population's own schedules and with the outcomes of local search.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from ucjax.brkga.engine import Population, Shares, generation
from ucjax.decoders import local_search
from ucjax.decoders.local_search import H
from ucjax.decoders.dispatch import dispatch
from ucjax.decoders.merit import clearing_price, price_levels, supply_table
from ucjax.decoders.repair import priority, repair
from ucjax.model.arrays import later, lesser, positive
from ucjax.model.fleet import Fleet
from ucjax.pricing.dual import LATE_SAMPLES, Ascent

_LEVELS = 65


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
    usual = clearing_price(fleet, ascent.samples[:LATE_SAMPLES].mean(axis=0))
    # Next period's ramp prices tell the scan what output now is worth later.
    foresight = H["fore"] * later(ascent.best.ramp_up - ascent.best.ramp_down, 0)
    levels = price_levels(fleet, usual, _LEVELS - 1, pieces=1)
    levels = jnp.concatenate([levels[:, :1], levels], axis=1)
    return Guide(
        fleet=fleet,
        samples=ascent.samples,
        merit=supply_table(fleet, levels[:, :, None] + foresight[:, None]),
        unpaid=fleet.supply(foresight - 1e-6 * fleet.price_scale),
        rank=priority(fleet),
        model=local_search.build(fleet, usual, ascent.samples.mean(axis=0)),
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
    penalty = H["pen"] * fleet.price_scale * missing + (missing > 0) * H["jump"] * jnp.abs(guide.bound)
    origin = jnp.arange(len(keys))
    return cost + penalty, Decoded(on.swapaxes(0, 1), output.swapaxes(0, 1), switching, missing, origin)


def start(fleet: Fleet, shares: Shares) -> Search:
    """A restart that has decoded nothing yet."""

    def blank(count: int) -> tuple[Array, Decoded]:
        output = jnp.zeros((count, *fleet.floor.shape))
        unknown = jnp.full(count, jnp.inf, jnp.float32)
        return unknown, Decoded(output > 0, output, output[:, 0], unknown, jnp.full(count, -1))

    keys = jnp.zeros((shares.population, len(fleet.span)))
    walker_fitness, walkers = blank(shares.mutants)
    return Search(Population(keys, *blank(shares.population)), walkers, walker_fitness)


def advance(guide: Guide, state: Search, key: PRNGKeyArray, shares: Shares, progress: Array) -> Search:
    """One generation. Its mutants are the outcomes of local search."""
    population, walkers = state.population, state.walkers
    search_key, breeding_key, luck_key = jax.random.split(key, 3)
    plans = local_search.Plans(walkers.on.swapaxes(0, 1), walkers.output.swapaxes(0, 1), walkers.switching)
    found = local_search.improve(guide.fleet, guide.model, plans, search_key).swapaxes(0, 1)
    pool = jnp.concatenate([guide.samples, population.decoded.on, found])
    own = (jnp.arange(len(guide.samples), len(pool))[:, None] + 0.5) / len(pool)
    own = jnp.broadcast_to(own, (len(own), population.keys.shape[1]))
    fresh = jnp.isinf(population.fitness[0])

    def renewed(keys: Array) -> tuple[Array, Decoded]:
        return decode(guide, pool, keys)

    luck = jax.random.uniform(luck_key, (shares.population, own.shape[1]))
    late = luck * (LATE_SAMPLES / len(pool))
    sampled = jnp.roll(luck, 1, 0) * (len(guide.samples) / len(pool))
    stray = (jnp.arange(shares.population)[:, None] >= shares.elite) & (luck < H["stray"] / own.shape[1])
    keys = jnp.where(fresh, late, jnp.where(stray, sampled, own[: shares.population]))
    decoded = population.decoded._replace(origin=jnp.full(shares.population, -1))
    population = generation(
        Population(keys, population.fitness, decoded),
        breeding_key,
        renewed,
        shares,
        mutate=lambda keys: jnp.where(fresh, keys * (LATE_SAMPLES / len(pool)), own[shares.population :]),
        distinct=True,
    )
    walker = jnp.arange(shares.mutants)
    outcome = (population.decoded.origin == walker[:, None]).argmax(axis=1)
    best = population.fitness[0]
    gap = lesser(positive(best - guide.bound), 0.01 * jnp.abs(guide.bound))
    heat = gap * H["heat"] * H["cool"] ** progress * H["ladder"] ** (walker / shares.mutants)
    accept = population.fitness[outcome] <= state.walker_fitness - heat * jnp.log(luck[: shares.mutants, 0])
    fitness = jnp.where(accept, population.fitness[outcome], state.walker_fitness)
    lost = fitness > best + H["leash"] * heat
    source = jnp.where(lost, walker % H["back"].astype(int), outcome)
    moves = accept | lost
    walkers = jax.tree.map(
        lambda new, old: jnp.where(moves.reshape(-1, *(1,) * (old.ndim - 1)), new[source], old),
        population.decoded,
        walkers,
    )
    return Search(population, walkers, jnp.where(lost, population.fitness[source], fitness))
