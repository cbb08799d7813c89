"""Commitment repair: one scan over periods that adds or drops units where load fails."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from ucjax.model.arrays import greater, indices, total
from ucjax.model.fleet import Fleet, switching_cost


def priority(fleet: Fleet) -> Int[Array, " units"]:
    """Each unit's rank by the cost per MWh of its shortest run, from 0 for the cheapest."""
    hourly = fleet.fuel(fleet.span) + (fleet.start_cost[0] + fleet.shutdown_cost) / fleet.min_up
    return jnp.argsort(jnp.argsort(hourly / greater(fleet.p_min + fleet.span, 1e-6)))


def repair(
    fleet: Fleet, rank: Int[Array, " units"], wanted: Bool[Array, "periods batch units"]
) -> tuple[Bool[Array, "periods batch units"], Float[Array, "batch units"]]:
    """Follow the wanted commitments as far as load, reserve and up and down times allow.

    Returns the commitments and each unit's start and stop costs. Only conditions that every
    feasible schedule meets are enforced, so a feasible commitment passes unchanged.
    """
    units = len(rank)

    def period(state: tuple[Array, ...], t: Array) -> tuple[tuple[Array, ...], Array]:
        was_on, hours, cost = state
        held_on = fleet.forced_on[t] | (was_on & ((hours < fleet.min_up) | ~fleet.can_stop))
        held_off = ~was_on & ((hours < fleet.min_down) | ~fleet.can_start)
        on = (wanted[t] | held_on) & ~held_off
        capacity = fleet.p_min + jnp.where(was_on, fleet.reach[t], fleet.start_room)
        minimum = total(on * (fleet.p_min + fleet.floor[t]))
        short = greater(fleet.net_low[t], minimum) + fleet.reserve[t] - total(on * capacity)
        excess = minimum - fleet.net_high[t]
        adding = (excess <= tolerance(fleet))[:, None]
        needed = jnp.where(adding[:, 0], short, excess) - tolerance(fleet)
        relief = jnp.where(adding, (~on & ~held_off) * capacity, (on & ~held_on) * fleet.p_min)
        order = jnp.where(adding, rank, units - 1 - rank)

        def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) // 2
            enough = total(jnp.where(order < middle[:, None], relief, 0)) >= needed
            return jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)

        bracket = jnp.zeros(len(needed), jnp.int32), jnp.where(needed > 0, units, 0)
        _, count = lax.while_loop(lambda b: (b[0] < b[1]).any(), halve, bracket)
        on ^= (relief > 0) & (order < count[:, None])
        cost += switching_cost(fleet, on, was_on, hours)
        return (on, jnp.where(on == was_on, hours + 1, 1), cost), on

    initial = fleet.initial_on, fleet.initial_hours, jnp.zeros_like(fleet.span)
    state = tuple(jnp.broadcast_to(x, wanted.shape[1:]) for x in initial)
    (_, _, cost), on = lax.scan(period, state, indices(len(wanted)))
    return on, cost


def tolerance(fleet: Fleet) -> Array:
    """The MW by which single precision may miss a system-wide sum."""
    return 5e-7 * (fleet.p_min + fleet.span).sum()
