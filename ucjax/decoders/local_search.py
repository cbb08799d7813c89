"""Ruin and recreate: push a unit on or off for some hours, then let others answer.

Each step plans every unit of a neighbourhood again, alone against the rest, and takes the best
plan. Plans are costed on a model that separates by period. Without ramps, a period's dispatch
costs the maximum over prices of a sum with one term per unit, so taking a unit out or putting it
in is one addition on a short grid of prices. The decoder has the last word on the outcome.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from ucjax.dispatch.merit import Breakpoints, price_levels
from ucjax.dispatch.quick import NEGLIGIBLE
from ucjax.model.arrays import (
    earlier,
    greater,
    indices,
    later,
    least,
    lesser,
    positive,
    total,
    unsigned,
)
from ucjax.model.fleet import Fleet, by_kind
from ucjax.pricing.runs import Timing, tabulate, timing, trace

_LEVELS = 16  # prices per period
_NEIGHBOURS = 32  # units that may change in one round
_STEPS = 6  # plans changed in one round
_FREE_STEPS = 2  # the last steps, in which the push is lifted
_PUSH = 30.0  # its strength, in typical prices on the unit's whole capacity
_SOFT = 0.25, 2.5  # the range of a shortfall's first price, in typical prices
_WINDOW = 12.0  # the longest mean reach of a push, in periods to either side
_ONE_UNIT, _TWO_UNITS = 0.9, 0.55  # the chances that at least so many units are pushed
_DRAWS = 9  # random numbers per plan


class Plans(NamedTuple):
    """Schedules to start from."""

    on: Bool[Array, "periods batch units"]
    output: Float[Array, "periods batch units"]
    switching: Float[Array, "batch units"]  # each unit's start and stop costs


class _Units(NamedTuple):
    """The model's terms for each unit. The axis of length one broadcasts over the batch."""

    minimum: Float[Array, "periods 1 units"]  # MW
    base_cost: Float[Array, "periods 1 units"]
    saving: Float[Array, "levels periods 1 units"]  # minus the profit on output above minimum
    share: Float[Array, "kinds periods 1 units"]  # how much of that each kind of period earns
    room: Float[Array, "kinds periods 1 units"]  # the ceiling, above `minimum`
    typical: Float[Array, "periods 1 units"]  # output at the usual price
    popular: Float[Array, "periods 1 units"]  # the share of the pool in which the unit runs
    doubt: Float[Array, " units"]  # how much the pool disagrees about the unit
    free: Bool[Array, "periods 1 units"]
    initial_on: Bool[Array, " units"]
    size: Float[Array, " units"]
    times: Timing


class Model(NamedTuple):
    """The separable model of a problem."""

    prices: Float[Array, "levels periods"]
    units: _Units


def build(
    fleet: Fleet, points: Breakpoints, usual_price: Array, popular: Float[Array, "periods units"]
) -> Model:
    """Tabulate the model around each period's usual marginal cost."""
    prices = price_levels(points, usual_price, _LEVELS).T
    base_cost = fleet.fuel(fleet.floor)

    def saving(price: Array, top: Array) -> Array:
        output = lesser(greater(fleet.supply(price), fleet.floor), top)
        return fleet.fuel(output) - base_cost - price * (output - fleet.floor)

    tops = fleet.tops()
    earned = saving(usual_price[:, None], tops)
    by_size = positive(tops - fleet.floor) / greater(fleet.reach - fleet.floor, 1e-6)
    share = greater(by_size, jnp.where(earned[0] < 0, lesser(earned / earned[0], 1), 0))
    free = ~fleet.forced_on & ~fleet.forced_off
    times = timing(fleet)
    return Model(
        prices,
        _Units(
            minimum=(fleet.p_min + fleet.floor)[:, None],
            base_cost=base_cost[:, None],
            saving=saving(prices[:, :, None], fleet.reach)[:, :, None],
            share=share[:, :, None],
            room=(fleet.ceilings() - fleet.floor)[:, :, None],
            typical=fleet.supply(usual_price[:, None])[:, None],
            popular=popular[:, None],
            doubt=(popular * (1 - popular)).max(axis=0),
            free=free[:, None],
            initial_on=fleet.initial_on,
            size=fleet.p_min + fleet.span,
            times=jax.tree.map(lambda x: x[:, None] if x.ndim > 1 else x, times),
        ),
    )


def _terms(units: _Units, room: Array, on: Array) -> tuple[Array, Array, Array]:
    """Each unit's minimum, ceiling above it and share of savings under a commitment."""
    initial = units.initial_on
    return on * units.minimum, by_kind(room, on, initial), by_kind(units.share, on, initial)


def _sums(units: _Units, terms: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    minimum, room, share = terms
    precision = lax.Precision.HIGHEST
    saving = jnp.einsum("ktj,tbj->ktb", units.saving[:, :, 0], share, precision=precision)
    return total(minimum), total(room), saving


def _push(units: _Units, on: Array, draws: Array) -> Array:
    """+1 or -1 in the periods where a unit is pushed off or on: one or two units, one window."""
    periods, batch, count = on.shape
    edge = (on != earlier(on, units.initial_on)) | (on != later(on, on[-1]))
    weight = units.free * (jnp.abs(on - units.popular) + 2 * edge + 0.01)
    when, who, other, back, ahead, reach, how_many = draws

    def choose(weights: Array, draw: Array) -> Array:
        """An index along the first axis, drawn in proportion to the weights."""
        lower = jnp.tri(len(weights), dtype=weights.dtype)
        running = jnp.dot(lower, weights, precision=lax.Precision.HIGHEST)
        return (running[:-1] < draw * running[-1]).sum(axis=0)

    period = choose(total(weight), when)
    then = (period, jnp.arange(batch))
    unit = jnp.arange(count)
    first, second = (choose(weight[then].T, draw)[:, None] == unit for draw in (who, other))
    chosen = (first & (how_many < _ONE_UNIT)[:, None]) | (second & (how_many < _TWO_UNITS)[:, None])
    offset = jnp.arange(periods)[:, None] - period
    length = _WINDOW**reach
    window = (offset >= length * jnp.log(back)) & (offset <= -length * jnp.log(ahead))
    return (window[:, :, None] & chosen) * jnp.where(on[then], 1.0, -1.0)


def draws_needed(batch: int, units: int) -> int:
    """How many random numbers `improve` takes."""
    return units + _DRAWS * batch


def improve(
    fleet: Fleet, model: Model, plans: Plans, draws: Float[Array, " draws"], shortfall: Array
) -> Bool[Array, "periods batch units"]:
    """One round of ruin and recreate on each plan. `shortfall` is the price of a missing MWh."""
    _, batch, count = plans.on.shape
    lottery, draws = draws[:count], draws[count:].reshape(_DRAWS, batch)
    everyone = model.units
    unusual = jnp.abs(plans.on - everyone.popular).max(axis=(0, 1))
    chance = everyone.free.any(axis=(0, 1)) * (everyone.doubt + 0.1 * unusual + 10 / count)
    chosen = unsigned(lax.top_k(chance / -jnp.log(lottery), min(_NEIGHBOURS, count))[1])

    # A unit's ceiling depends on its last output, which a new commitment will change. Each plan
    # draws how much higher to assume it, and the decoder finds out who was right.
    optimism = positive(draws[0] - 0.5)[:, None]
    before = earlier(jnp.where(plans.on, plans.output, everyone.typical), fleet.initial_output)
    limit = before + fleet.ramp_up + optimism * fleet.span - fleet.floor[:, None]
    outside = plans.on & jnp.ones(count, bool).at[chosen].set(False)
    rest = _sums(everyone, _terms(everyone, lesser(everyone.room, limit), outside))

    units, limit, on, switching = jax.tree.map(
        lambda x: x[..., chosen], (everyone, limit, plans.on, plans.switching)
    )
    room = lesser(units.room, limit)
    push = _push(units, on, draws[2:]) * (_PUSH * fleet.price_scale * units.size)
    prices = model.prices[:, :, None]
    low, high, reserve = (x[:, None] for x in (fleet.net_low, fleet.net_high, fleet.reserve))
    load = jnp.where(prices >= 0, low, high)
    softest = fleet.price_scale * _SOFT[0] * (_SOFT[1] / _SOFT[0]) ** draws[1][:, None]

    def missing(minimum: Array, room: Array) -> Array:
        short = positive(low[..., None] - minimum) + reserve[..., None] - room
        return positive(short - NEGLIGIBLE) + positive(minimum - high[..., None] - NEGLIGIBLE)

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        on, switching = state
        own_minimum, own_room, own_share = own = _terms(units, room, on)
        minimum, total_room, saving = (a + b for a, b in zip(rest, _sums(units, own)))
        dual = prices * (load - minimum) + saving
        dual = (dual - dual.max(axis=0))[..., None]
        off = idle = running = jnp.full((), -jnp.inf)
        for level, price in enumerate(prices[..., None]):
            without = dual[level] + price * own_minimum - own_share * units.saving[level]
            at_minimum = without - price * units.minimum
            off, idle = greater(off, without), greater(idle, at_minimum)
            running = greater(running, at_minimum + units.saving[level])
        cost = units.base_cost + idle - off + units.share * (running - idle)

        # Shortfalls start cheap, so that units are chosen for value, and end forbidding.
        penalty = softest * (shortfall / softest) ** (index / (_STEPS - 1)) ** 2
        minimum, total_room = minimum[..., None] - own_minimum, total_room[..., None] - own_room
        worse = missing(minimum + units.minimum, total_room + room) - missing(minimum, total_room)
        cost += penalty * worse + jnp.where(index < _STEPS - _FREE_STEPS, push, 0)

        runs = tabulate(cost, units.times)
        change = runs.value - by_kind(cost, on, units.initial_on).sum(axis=0) - switching
        unit = unsigned(least(change.T)[1])

        def pick(x: Array) -> Array:
            whole = jnp.broadcast_to(x, (*x.shape[:-2], *change.shape))
            return whole[..., indices(batch), unit]

        runs, times, cost, initial = jax.tree.map(pick, (runs, units.times, cost, units.initial_on))
        new = trace(runs, times)
        moved = unit[:, None] == indices(len(chosen))
        its_switching = runs.value - by_kind(cost, new, initial).sum(axis=0)
        return jnp.where(moved, new[..., None], on), jnp.where(
            moved, its_switching[:, None], switching
        )

    on, _ = lax.fori_loop(0, _STEPS, step, (on, switching))
    return plans.on.at[..., chosen].set(on)
