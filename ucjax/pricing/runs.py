"""A unit's cheapest on/off trajectory, by dynamic programming over the starts and ends of runs.

The work is O(periods^2) per unit whatever its up and down times. Arrays have periods first and
units last, and any axes between them are a batch.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from ucjax.model.arrays import earlier, later, least, lesser, unsigned
from ucjax.model.fleet import FIRST, LAST, ONLY, RUNNING, SECOND, Fleet


class Timing(NamedTuple):
    """What starts and stops cost. A forbidden one costs infinity."""

    restart: Float[Array, "periods+1 ... units"]  # by hours off since a stop in the horizon
    first_start: Float[Array, "periods+1 ... units"]  # by period; the last entry is "never"
    stop: Float[Array, "periods+1 ... units"]  # by first period off; the last entry is "never"
    first_stop: Float[Array, "periods+1 ... units"]  # added when the initial run ends there
    min_up: Int[Array, "... units"]


class Runs(NamedTuple):
    """The programme's tables. A run from `s` until before `e` costs `opening[s] + closing[e]`."""

    value: Float[Array, "... units"]  # the cost of the best trajectory
    opening: Array  # [s]: the best past, and what starting at s adds
    closing: Array  # [e]: what a run adds by ending before e
    brief: Array  # [length - 1, e]: the best past and a run of one or two periods
    initial: Array  # [e]: the initial run, ended before e
    stopped: Array  # [e]: the best past that ends with a stop at e


def timing(fleet: Fleet) -> Timing:
    """Tabulate the fleet's up and down times, start costs and initial state."""
    periods = len(fleet.reserve)
    hours = jnp.arange(periods + 1, dtype=jnp.int32)[:, None]
    never = hours == periods
    always = fleet.forced_on[-1]
    row = jnp.zeros_like(always)[None]
    forced_on = jnp.concatenate([fleet.forced_on, row])
    forced_off = jnp.concatenate([fleet.forced_off, row])
    may_restart = fleet.can_start & (hours >= fleet.min_down)
    may_start = ~fleet.initial_on & ~forced_off & ~(always & (hours > 0))
    first_start = jnp.where(never, 0, fleet.cost_of_start(hours + fleet.initial_hours))
    stop = jnp.where(fleet.can_stop & ~always, fleet.shutdown_cost, jnp.inf)
    restart = fleet.cost_of_start(jnp.broadcast_to(hours, forced_on.shape))
    return Timing(
        restart=jnp.where(may_restart, restart, jnp.inf),
        first_start=jnp.where(may_start, first_start, jnp.inf),
        stop=jnp.where(never, 0, stop),
        first_stop=jnp.where(fleet.initial_on & ~forced_on, jnp.zeros_like(stop), jnp.inf),
        min_up=fleet.min_up,
    )


def tabulate(cost: Float[Array, "kinds periods ... units"], times: Timing) -> Runs:
    """Solve the programme, given what each kind of running period costs more than being off."""
    periods, batch = cost.shape[1], cost.shape[2:]
    zero = jnp.zeros((1, *batch), cost.dtype)
    never = zero + jnp.inf
    running = cost[RUNNING]
    below = jnp.tri(periods + 1, periods, -1, dtype=cost.dtype)
    so_far = jnp.tensordot(below, running, 1, precision=lax.Precision.HIGHEST)
    begin = cost[FIRST] - running + later(cost[SECOND] - running, 0) - so_far[:-1]
    closing = so_far + jnp.concatenate([zero, (cost[LAST] - running)[:-1], zero]) + times.stop
    one = jnp.where(times.min_up <= 1, cost[ONLY], jnp.inf)
    two = jnp.where(times.min_up <= 2, earlier(cost[FIRST], jnp.inf) + cost[LAST], jnp.inf)
    brief = jnp.concatenate([never[None].repeat(2, 0), jnp.stack([one, two])], 1) + times.stop
    # A run that the horizon cuts off has no last period.
    brief = brief.at[:, periods].set(jnp.inf)
    initial = closing + times.first_stop
    restart = jnp.concatenate([times.restart[::-1], jnp.full_like(times.restart, jnp.inf)])
    shortest = jnp.broadcast_to(jnp.maximum(times.min_up, 3), batch)

    # Row t + 2 of `started`, and row t + 1 of `cheapest`, belong to period t.
    def advance(t: Array, tables: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        started, cheapest, stopped = tables
        row, t = unsigned(jnp.maximum(t + 1 - shortest, 0)), unsigned(t)
        long_run = jnp.take_along_axis(cheapest, row[None], 0, mode="promise_in_bounds")[0]
        short_run = lesser(started[t + 1] + brief[0, t], started[t] + brief[1, t])
        stopped = stopped.at[t].set(lesser(lesser(long_run + closing[t], short_run), initial[t]))
        gap = lax.dynamic_slice_in_dim(restart, periods - t, periods)
        started = started.at[t + 2].set(lesser((stopped + gap).min(axis=0), times.first_start[t]))
        cheapest = cheapest.at[t + 1].set(lesser(cheapest[t], started[t + 2] + begin[t]))
        return started, cheapest, stopped

    empty = tuple(never.repeat(periods + extra, 0) for extra in (2, 1, 0))
    started, cheapest, stopped = lax.fori_loop(0, periods, advance, empty)
    stays_on = lesser(cheapest[-1] + closing[-1], initial[-1])
    stopped = jnp.concatenate([stopped, stays_on[None]])
    return Runs(
        value=lesser(stopped.min(axis=0), times.first_start[-1]),
        opening=started[2:] + begin,
        closing=closing,
        brief=brief + jnp.stack([started[1:], started[:-1]]),
        initial=initial,
        stopped=stopped,
    )


def trace(runs: Runs, times: Timing) -> Bool[Array, "periods ... units"]:
    """Read the best trajectory off the tables, a run at a time from the last one."""
    periods, batch = len(runs.opening), runs.value.shape
    index = lax.broadcasted_iota(jnp.int32, runs.stopped.shape, 0)
    period = index[:-1]
    restart = jnp.broadcast_to(times.restart, index.shape)
    first_start = jnp.broadcast_to(times.first_start, index.shape)

    def at(table: Array, row: Array) -> Array:
        return jnp.take_along_axis(table, unsigned(row)[None], 0, mode="promise_in_bounds")[0]

    def earlier_run(state: tuple[Array, Array]) -> tuple[Array, Array]:
        on, until = state
        off = jnp.take_along_axis(restart, jnp.maximum(until - index, 0), 0, mode="clip")
        value, end = least(runs.stopped + jnp.where(until == periods, 0, off))
        exists = (until > 0) & (value < at(first_start, until))
        latest = jnp.where(end == periods, end, end - jnp.maximum(times.min_up, 3))
        opening, start = least(jnp.where(period <= latest, runs.opening, jnp.inf))
        best = opening + at(runs.closing, end)
        options = ((runs.brief[0], end - 1), (runs.brief[1], end - 2), (runs.initial, 0))
        for table, its_start in options:
            value = at(table, end)
            start, best = jnp.where(value < best, its_start, start), lesser(value, best)
        # The minimum guarantees progress even on NaN input.
        start = jnp.where(exists, jnp.clip(start, 0, until - 1), 0)
        return on | (exists & (period >= start) & (period < end)), start

    state = jnp.zeros(period.shape, bool), jnp.full(batch, periods, jnp.int32)
    return lax.while_loop(lambda state: (state[1] > 0).any(), earlier_run, state)[0]
