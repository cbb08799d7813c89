"""The second fitness: every few generations, the best new schedule gets its exact dispatch.

Only that can make a schedule the incumbent, or call it infeasible. A new incumbent becomes the
anchor of the estimates, and a schedule that was underestimated leaves cuts behind.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, UInt32

from ucjax.decoders import cuts, priced
from ucjax.decoders.cuts import Bundle
from ucjax.decoders.guide import Guide, tables_of
from ucjax.dispatch.exact import Dispatched, planning_quotes, undispatched
from ucjax.dispatch.market import Anchor, centre_of
from ucjax.model.arrays import chosen, least, positive, single, taken
from ucjax.model.fleet import by_kind
from ucjax.model.sharding import Each
from ucjax.pricing.dual import LATE_SAMPLES
from ucjax.rows.instance import Instance
from ucjax.rows.lines import Table, admit

_REMEMBERED = 64  # commitments that are not examined again
_DOUBT = 10.0  # at first, and at least; in typical prices
_SURPRISE = 0.5  # an estimate that misses this share of a schedule's gap has missed a shortfall
_WILD = 0.1  # an error of this share of the bound means prices too wild for an anchor
_SLOTS, _GRID_SLOTS = 7, 31  # cuts for each period
_LEAST_SHARE = 0.005  # of the error, for which a period gets a cut

Dispatcher = Callable[[Array, Table | None, Array], tuple[Dispatched, Table | None]]


class Record(NamedTuple):
    """What one restart has examined."""

    incumbent: Dispatched
    fitness: Float[Array, ""]  # the incumbent's cost, with a penalty if it is not feasible
    anchors: Anchor
    anchor_cost: Float[Array, ""]  # infinite while the anchor is the dual's
    doubt: Float[Array, ""]  # see `Knowledge`; it rises whenever a shortfall proves real
    radius: Float[Array, ""]  # of the trust region, in MW; it falls after a surprise
    bundle: Bundle | None  # None where the estimate sees every row by itself
    examined: UInt32[Array, " remembered"]
    table: Table | None


class _Finding(NamedTuple):
    """An exact dispatch, compared with its estimate and with the incumbent."""

    fitness: Float[Array, ""]
    error: Float[Array, ""]
    better: Bool[Array, ""]
    foreseen: Bool[Array, ""]  # feasible, and at about the estimate
    moves: Bool[Array, ""]  # it becomes the anchor


def empty_record(instance: Instance, guide: Guide, table: Table | None, each: Each) -> Record:
    """The record of a restart that has examined nothing."""
    bundle, never = None, guide.bound + jnp.inf
    if centre := guide.centre:
        fleet = instance.planning_fleet
        base = single(cuts.lagrangian(fleet, instance.system, centre, centre.prices, each))
        bundle = cuts.bundle_of(base, _GRID_SLOTS if table else _SLOTS)
    if table and instance.lines and instance.outlets:
        # Their rows would otherwise cost the first dispatch several rounds of screening.
        likely = instance.outlets.likely(guide.samples.mean(axis=0), instance.lines)
        table, _ = admit(table, table.idle == 0, likely, share=1)
    nothing, none = undispatched(instance, table), jnp.zeros(_REMEMBERED, jnp.uint32)
    doubt, radius = jnp.float32(_DOUBT), guide.fleet.size.sum()
    return Record(nothing, never, guide.anchors, never, doubt, radius, bundle, none, table)


def knowledge_of(guide: Guide, record: Record) -> priced.Knowledge:
    """The record as the generations read it."""
    on, cost, above = record.anchors.on[0], record.anchor_cost, None
    if record.bundle:
        above = record.bundle.above_base(on, _ceilings(guide, on), cost < jnp.inf)
        above = cuts.fenced(above, guide.fleet, _kept(guide, record), record.radius)
    return priced.Knowledge(tables_of(guide, record.anchors), above, on, cost, record.doubt)


def examine(
    instance: Instance,
    guide: Guide,
    search: priced.Search,
    record: Record,
    dispatch: Dispatcher,
    each: Each,
) -> tuple[priced.Search, Record]:
    """Dispatch the best schedule that has not been, and act on the outcome. Needs 64-bit mode."""
    population, old = search.population, record.incumbent
    digest, estimates = population.decoded.digest, population.fitness
    # A twin of the incumbent, in which equal units have changed places, has its fitness.
    known = (digest[:, None] == record.examined).any(axis=1)
    known |= jnp.abs(estimates - record.fitness) <= 1e-7 * jnp.abs(estimates)
    _, place = least(jnp.where(known, jnp.inf, estimates))
    cutoff = jnp.where(old.missing == 0, old.cost, jnp.inf)
    found, table = dispatch(population.decoded.on[place], record.table, cutoff)
    finding = _compared(guide, record, found, estimates[place])
    moves, lesson = finding.moves, found._replace(quotes=planning_quotes(instance, found.quotes))
    record = Record(
        incumbent=chosen(finding.better, found, old),
        fitness=jnp.where(finding.better, finding.fitness, record.fitness),
        anchors=chosen(moves, _anchors(guide, lesson), record.anchors),
        anchor_cost=jnp.where(moves, finding.fitness, record.anchor_cost),
        doubt=jnp.clip(
            jnp.where(finding.foreseen, 0.7 * record.doubt, 10 * record.doubt),
            _DOUBT,
            priced.CERTAIN,
        ),
        radius=_radius(guide, record, found.on, finding),
        bundle=record.bundle and _learnt(instance, guide, record.bundle, lesson, finding, each),
        examined=jnp.append(record.examined[1:], digest[place]),
        table=table,
    )
    with jax.enable_x64(False):
        return _corrected(search, place, known, finding.fitness, moves), record


def _compared(guide: Guide, record: Record, found: Dispatched, estimate: Array) -> _Finding:
    feasible, size = found.missing == 0, jnp.abs(guide.bound)
    penalty = priced.SHORTFALL * guide.fleet.price_scale * found.missing + priced.INFEASIBLE * size
    fitness = single(found.cost + jnp.where(feasible, 0, penalty))
    fitness = jnp.where(jnp.isnan(fitness), jnp.inf, fitness)
    as_feasible = feasible == (record.incumbent.missing == 0)
    error = single(found.least_fitness - estimate)
    foreseen = feasible & (error <= _SURPRISE * jnp.maximum(found.cost - guide.bound, 1e-3 * size))
    better = jnp.where(as_feasible, fitness <= record.fitness, feasible)
    return _Finding(fitness, error, better, foreseen, better & feasible & (error <= _WILD * size))


def _kept(guide: Guide, record: Record) -> Bool[Array, "periods units"]:
    """The trust region's centre: the anchor, or else all that ran in some late dual iterates."""
    generous = guide.samples[:LATE_SAMPLES].sum(axis=0) > LATE_SAMPLES // 8
    return jnp.where(record.anchor_cost < jnp.inf, record.anchors.on[0], generous)


def _radius(guide: Guide, record: Record, on: Array, finding: _Finding) -> Array:
    """Halved after a surprise, but never so far that no unit could make way for another."""
    size, kept = guide.fleet.size, _kept(guide, record)
    dropped, largest = (
        (size * (kept & ~on)).sum(axis=1).max(),
        (size * (guide.units.doubt > 0)).max(),
    )
    radius = jnp.where(
        finding.foreseen | finding.better,
        1.5 * record.radius,
        jnp.minimum(record.radius, dropped / 2),
    )
    unanchored = ~finding.moves & ~finding.foreseen & (record.anchor_cost == jnp.inf)
    return jnp.where(unanchored, 0, jnp.clip(radius, 1.1 * largest, size.sum()))


def _anchors(guide: Guide, found: Dispatched) -> Anchor:
    quotes, output, sources = single(
        taken((found.quotes, found.output, found.sources), guide.guiding)
    )
    with jax.enable_x64(False):
        centre = jax.vmap(lambda x: centre_of(guide.system, x))(quotes)
    return Anchor(quotes, centre, jnp.broadcast_to(found.on, output.shape), output, sources)


def _ceilings(guide: Guide, on: Array) -> Array:
    return by_kind(guide.units.room[:, :, 0], on, guide.fleet.initial_on)


def _learnt(
    instance: Instance,
    guide: Guide,
    bundle: Bundle,
    found: Dispatched,
    finding: _Finding,
    each: Each,
) -> Bundle:
    """Keep the prices of each period that was underestimated. On a grid, those of the worst one
    serve all periods, since the same pocket runs short under other loads.
    """
    centre, fleet, room = guide.centre, instance.planning_fleet, _ceilings(guide, found.on)
    assert centre is not None
    prices = cuts.tempered(cuts.nodal(found.quotes), centre.prices, fleet.price_scale)
    moves = finding.moves

    def learn(index: Array, state: tuple[Bundle, Array]) -> tuple[Bundle, Array]:
        (bundle, period), own = state, index == 0
        given = taken(prices, (slice(None), period))
        cut = single(cuts.lagrangian(fleet, instance.system, centre, given, each))
        rise = cut.at(found.on, room) - bundle.base.at(found.on, room)
        error = jnp.where(jnp.isfinite(rise.sum()), finding.error, 0)
        where = (error > 0) & jnp.where(own, rise > _LEAST_SHARE * error, ~finding.foreseen)
        # When the anchor moves, the two change places.
        cut, base = chosen(moves & own, (bundle.base, cut), (cut, bundle.base))
        bundle = bundle.with_cut(cut, where | (moves & own))._replace(base=base)
        return bundle, jnp.full_like(period, least(-rise)[1])

    first = bundle, jnp.arange(len(room), dtype=jnp.int32)
    return lax.fori_loop(0, 2 if found.table else 1, learn, first)[0]


def _corrected(
    search: priced.Search, place: Array, known: Array, fitness: Array, moves: Array
) -> priced.Search:
    """Put the exact fitness in. Other estimates, of schedules much like this one, shift with it."""
    population = search.population
    error = fitness - population.fitness[place]
    error = jnp.where(known[place] | jnp.isnan(error), 0, jnp.where(moves, error, positive(error)))
    shifted = (population.fitness + jnp.where(known, 0, error)).at[place].set(fitness)
    return priced.Search(
        priced.ranked(population._replace(fitness=shifted)),
        search.walkers,
        search.walker_fitness + error,
    )
