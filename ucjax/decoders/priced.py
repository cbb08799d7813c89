"""The priced decoder: a key picks a unit's state in a period from a pool of schedules.

The pool holds trajectories that the units chose at the dual's prices. Every generation renews it
with the population's own schedules and with the outcomes of local search.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray, UInt32

from ucjax.brkga import engine
from ucjax.brkga.engine import Population, Shares
from ucjax.decoders import local_search
from ucjax.decoders.cuts import Cuts
from ucjax.decoders.guide import Guide, Tables
from ucjax.decoders.repair import repair
from ucjax.dispatch import quick
from ucjax.model.arrays import chosen, earlier, least, lesser, positive, product, taken, total
from ucjax.model.fleet import by_kind
from ucjax.model.sharding import each_of
from ucjax.pricing.dual import LATE_SAMPLES

SHORTFALL = 30.0  # the price of a MW missed in a hard row, in typical prices
INFEASIBLE = 0.2  # a further penalty for missing anything, as a share of the bound
CERTAIN = 1e3  # the most that a penalty counts for
_HEAT = 0.2, 0.01  # the walkers' first and last temperature, as shares of the gap
_LEASH = 10.0  # a walker this many temperatures above the best returns to the elite
_BY_WINDOW = 0.5  # the share of children whose genes are periods; the others' are units
_NOISE = 0.01  # on the choice of a window, as a share of the gap


class Decoded(NamedTuple):
    """A batch of schedules."""

    on: Bool[Array, "batch periods units"]
    output: Float[Array, "batch scenarios periods units"]  # MW above minimum
    switching: Float[Array, "batch units"]
    by_period: Float[Array, "batch periods"]  # the estimated cost
    missing: Float[Array, " batch"]  # MW certainly missed in hard rows
    digest: UInt32[Array, " batch"]  # of the commitment
    origin: Int[Array, " batch"]  # the place among this generation's newcomers, or -1


class Search(NamedTuple):
    """One restart. Walkers are the local search's own schedules, which may go uphill."""

    population: Population
    walkers: Decoded
    walker_fitness: Float[Array, " walkers"]


class Knowledge(NamedTuple):
    """What exact dispatches have taught a restart, as the generations between them read it."""

    tables: Tables
    cuts: Cuts | None
    anchor: Bool[Array, "periods units"] | None  # None in a search that makes no exact dispatch
    cost: Float[Array, ""]  # the anchor's; infinite before there is a feasible one
    doubt: Float[Array, ""]  # the price of a MW that only the quick dispatch may have missed


class Traits(NamedTuple):
    """What shapes the compiled step."""

    shares: Shares
    wide: bool = False
    hard: bool = True  # no row has a penalty


def decode(
    guide: Guide, known: Knowledge, wanted: Bool[Array, "batch periods units"], wide: bool
) -> tuple[Float[Array, " batch"], Decoded]:
    """Repair commitments and estimate their cost. Fitness is that cost plus a penalty."""
    fleet, weights = guide.fleet, guide.system.scenarios.probability
    examines = known.anchor is not None
    if (
        known.anchor is not None
    ):  # the anchor goes along, so that estimates can be taken relative to it
        wanted = jnp.concatenate([wanted, known.anchor[None]])
    on, switching, by_period, broken = repair(fleet, guide.repairs, wanted.swapaxes(0, 1), wide)

    def in_scenario(_: None, item: tuple) -> quick.Estimate:
        market, weight = item
        caps = (x * fleet.price_scale / weight for x in (known.doubt, CERTAIN))
        return quick.estimate(
            fleet, guide.system.sites.eligible, market, on, quick.Caps(*caps), wide
        )

    output, cost, missing = each_of()(in_scenario, None, (known.tables.markets, weights))
    by_period += product("s,stb->tb", weights, cost)
    fitness, missing = by_period.sum(axis=0), missing.sum(axis=0) + broken
    if known.cuts is not None:
        by_period += known.cuts.correction(on, by_kind(guide.units.room, on, fleet.initial_on))
    if examines:
        relative = known.cost + (by_period - by_period[:, -1:]).sum(axis=0)
        fitness = jnp.where(known.cost < jnp.inf, relative, by_period.sum(axis=0))
    fitness += (missing > 0) * INFEASIBLE * jnp.abs(
        guide.bound
    ) + CERTAIN * fleet.price_scale * broken
    on, origin = on.swapaxes(0, 1), jnp.arange(len(fitness))
    decoded = Decoded(
        on, output.transpose(2, 0, 1, 3), switching, by_period.T, missing, digest_of(on), origin
    )
    return taken((fitness, decoded), slice(len(fitness) - examines))


def digest_of(on: Bool[Array, "batch periods units"]) -> UInt32[Array, " batch"]:
    """A hash of each commitment."""
    cell = jnp.arange(1, on[0].size + 1, dtype=jnp.uint32).reshape(on.shape[1:]) * np.uint32(
        2654435761
    )
    cell = (cell ^ (cell >> 15)) * np.uint32(2246822519)
    return jnp.where(on, cell ^ (cell >> 13), 0).sum(axis=(1, 2), dtype=jnp.uint32)


def picked(
    pool: Bool[Array, "slots periods units"], keys: Float[Array, "batch periods units"]
) -> Array:
    """The states that keys pick from a pool, by quantile."""
    slot = jnp.minimum((keys * len(pool)).astype(jnp.uint32), len(pool) - 1)
    return jnp.take_along_axis(pool, slot, axis=0, mode="promise_in_bounds")


def start(guide: Guide, shares: Shares) -> Search:
    """A restart that has decoded nothing yet. Each individual follows one late dual iterate."""
    typical = guide.fleet.supply(guide.anchors.centre[..., None])

    def undecoded(count: int) -> tuple[Array, Decoded]:
        on = guide.samples[np.linspace(LATE_SAMPLES - 1, 0, count).astype(int)]
        unknown, flat = jnp.full(count, jnp.inf), on.astype(typical.dtype) * 0
        nobody = jnp.zeros(count, jnp.uint32), jnp.full(count, -1)
        return unknown, Decoded(
            on, on[:, None] * typical, flat[:, 0], flat[..., 0], unknown, *nobody
        )

    walker_fitness, walkers = undecoded(shares.mutants)
    keys = jnp.zeros((shares.population, 0))
    return Search(Population(keys, *undecoded(shares.population)), walkers, walker_fitness)


def step(
    guide: Guide,
    known: Knowledge,
    state: Search,
    key: PRNGKeyArray,
    progress: Array,
    traits: Traits,
) -> Search:
    """One generation, whose mutants come from local search. `progress` runs from 0 to 1."""
    population, walkers, shares = state.population, state.walkers, traits.shares
    periods, units = guide.fleet.floor.shape
    children = shares.population - shares.elite - shares.mutants
    searching, breeding, luck = _draw(
        key,
        (local_search.draws_needed(shares.mutants, units),),
        (children, 2 * periods + 2 * units + 5),
        (shares.mutants,),
    )
    output = walkers.output.transpose(1, 2, 0, 3)
    plans = local_search.Plans(walkers.on.swapaxes(0, 1), output, walkers.switching)
    weights = guide.system.scenarios.probability
    landscape = local_search.Landscape(known.tables.models, weights, known.cuts)
    gap = lesser(positive(population.fitness[0] - guide.bound), 0.01 * jnp.abs(guide.bound))
    share = gap / (jnp.abs(guide.bound) + 1e-9)
    mutants = local_search.improve(
        guide.fleet, guide.units, landscape, plans, searching, share, traits.hard
    )
    heat = gap * _HEAT[0] * (_HEAT[1] / _HEAT[0]) ** progress

    wanted = mutants.swapaxes(0, 1)
    if children:
        wanted = jnp.concatenate([wanted, _children(guide, population, breeding, shares, gap)])
    newcomers = Population(jnp.zeros((len(wanted), 0)), *decode(guide, known, wanted, traits.wide))
    survivors = population.decoded._replace(origin=jnp.full(shares.population, -1))
    population = ranked(
        engine.with_elite(population._replace(decoded=survivors), newcomers, shares)
    )
    return _anneal(state._replace(population=population), heat, luck, shares.elite)


def ranked(population: Population) -> Population:
    """Sort, with clones last. Equal fitness marks one too, as where twin units change places."""
    fitness, digest = population.fitness, population.decoded.digest
    return engine.ranked(population, (fitness[:, None] == fitness) | (digest[:, None] == digest))


def _children(
    guide: Guide, population: Population, draws: Array, shares: Shares, gap: Array
) -> Array:
    """Biased crossover. An individual's keys all point to its own schedule in the pool."""
    (periods, units), decoded = guide.fleet.floor.shape, population.decoded
    noise, coins, straying, rest = jnp.split(draws, 2 * periods + 2 + units * np.arange(3), axis=1)
    parents, by_window = engine.parents(rest, shares), rest[:, :1, None] < _BY_WINDOW
    pool = jnp.concatenate([guide.samples, decoded.on])
    elite, other = (len(guide.samples) + 0.5 + jnp.stack(parents)[..., None, None]) / len(pool)
    # About one of the other parent's units strays to a trajectory of the dual's.
    strays = ~by_window & (straying[:, None] < 1 / units)
    other = jnp.where(strays, straying[:, None] * (units * len(guide.samples) / len(pool)), other)
    window = _best_window(
        guide, taken(decoded, parents[0]), taken(decoded, parents[1]), _NOISE * gap * noise
    )
    keys = engine.crossover(
        jnp.where(by_window, window[..., None], coins[:, None]), elite, other, shares.bias
    )
    return picked(pool, jnp.broadcast_to(keys, (len(keys), periods, units)))


def _best_window(
    guide: Guide, elite: Decoded, other: Decoded, noise: Array
) -> Bool[Array, "batch periods"]:
    """The periods in which the other parent saves most, between seams at which the two agree."""
    periods, differs = elite.on.shape[1], total((elite.on != other.on) * guide.units.size)
    so_far, changed = (
        product("at,bt->ba", jnp.tri(periods + 1, periods, -1), x)
        for x in (elite.by_period - other.by_period, differs)
    )
    seam = guide.fleet.price_scale * jnp.pad(lesser(differs, earlier(differs, 0)), ((0, 0), (0, 1)))
    opening, closing = jnp.split(noise, 2, axis=1)
    gain = (opening - so_far - seam)[:, :, None] + (closing + so_far - seam)[:, None]
    gain = jnp.where(changed[:, None] > changed[:, :, None], gain, -jnp.inf)
    first, end = jnp.divmod(least(-gain.reshape(len(gain), -1).T)[1][:, None], periods + 1)
    return (jnp.arange(periods) >= first) & (jnp.arange(periods) < end)


def _anneal(state: Search, heat: Array, luck: Float[Array, " walkers"], elite: int) -> Search:
    """Move each walker to its outcome by the Metropolis rule, or back to the elite."""
    population, walker = state.population, np.arange(len(luck))
    place = jnp.arange(len(population.fitness))
    outcome = jnp.where(population.decoded.origin == walker[:, None], place, 0).max(axis=1)
    accept = population.fitness[outcome] <= state.walker_fitness - heat * jnp.log(luck)
    fitness = jnp.where(accept, population.fitness[outcome], state.walker_fitness)
    lost = fitness > population.fitness[0] + _LEASH * heat
    new = taken((population.decoded, population.fitness), jnp.where(lost, walker % elite, outcome))
    return Search(population, *chosen(accept | lost, new, (state.walkers, state.walker_fitness)))


def _draw(key: PRNGKeyArray, *shapes: tuple[int, ...]) -> list[Array]:
    """Uniform arrays from one call: on a CPU every call to the generator is costly to compile."""
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    draws = jax.random.uniform(key, (ends[-1],), minval=1e-9)
    return [part.reshape(shape) for part, shape in zip(jnp.split(draws, ends[:-1]), shapes)]
