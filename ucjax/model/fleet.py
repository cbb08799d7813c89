"""The problem in the form that the solvers compute with.

Output is measured above each unit's minimum, fuel curves are cut into segments, and renewables
and surplus become a band in which total thermal output must lie.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from ucjax.model.arrays import clamp, earlier, greater, later, lesser, positive
from ucjax.model.problem import Problem

# Where a running period lies within its run: this decides how high the unit can go.
RUNNING, FIRST, SECOND, LAST, ONLY = range(5)

# MW by which a start or stop limit may miss and still count as met: data is rounded.
_SLACK = 5e-5


class Fleet(NamedTuple):
    """A problem's arrays, prepared. Power is in MW above minimum unless said otherwise."""

    net_low: Float[Array, " periods"]  # least total thermal output
    net_high: Float[Array, " periods"]  # greatest total thermal output
    reserve: Float[Array, " periods"]
    p_min: Float[Array, " units"]
    span: Float[Array, " units"]  # p_max - p_min
    ramp_up: Float[Array, " units"]
    ramp_down: Float[Array, " units"]
    start_room: Float[Array, " units"]  # the ceiling in a start period
    stop_room: Float[Array, " units"]  # the ceiling in the period before a stop
    can_start: Bool[Array, " units"]
    can_stop: Bool[Array, " units"]
    min_up: Int[Array, " units"]
    min_down: Int[Array, " units"]
    must_run: Bool[Array, " units"]
    initial_on: Bool[Array, " units"]
    initial_hours: Int[Array, " units"]
    initial_output: Float[Array, " units"]
    forced_on: Bool[Array, "periods units"]
    forced_off: Bool[Array, "periods units"]
    floor: Float[Array, "periods units"]  # what is left of the initial output
    reach: Float[Array, "periods units"]  # how high the initial output can have risen
    base_cost: Float[Array, " units"]  # fuel per hour at minimum output
    edge: Float[Array, "segments units"]  # where each segment begins
    width: Float[Array, "segments units"]
    slope: Float[Array, "segments units"]  # marginal cost at the segment's beginning
    curvature: Float[Array, " units"]
    start_lag: Int[Array, "categories units"]
    start_cost: Float[Array, "categories units"]
    shutdown_cost: Float[Array, " units"]
    price_scale: Float[Array, ""]  # a typical cost per MWh

    @property
    def slow(self) -> Bool[Array, " units"]:
        """The units whose ramp limits can bind."""
        return (self.ramp_up < self.span) | (self.ramp_down < self.span)

    def fuel(self, output: Float[Array, "... units"]) -> Float[Array, "... units"]:
        """A running unit's fuel cost per hour."""
        edge, width, slope = (_lead(x, output) for x in (self.edge, self.width, self.slope))
        used = clamp(output - edge, 0, width)
        return self.base_cost + (used * (slope + self.curvature * used)).sum(axis=0)

    def supply(self, price: Float[Array, "... units"]) -> Float[Array, "... units"]:
        """The output that earns a running unit most at a price, ramps aside."""
        # A straight segment is a steep ramp that ends at its marginal cost.
        give = 0.5 / greater(self.curvature, 1e-30)
        width, slope = _lead(self.width, price), _lead(self.slope, price)
        head_start = jnp.where(self.curvature > 0, 0, width)
        return clamp((price - slope) * give + head_start, 0, width).sum(axis=0)

    def cost_of_start(self, hours_off: Int[Array, "... units"]) -> Float[Array, "... units"]:
        """The cost of starting after so many hours off."""
        cost = jnp.broadcast_to(self.start_cost[0], hours_off.shape)
        for lag, category in zip(self.start_lag[1:], self.start_cost[1:]):
            cost = jnp.where(hours_off >= lag, category, cost)
        return cost

    def ceilings(self) -> Float[Array, "kinds periods units"]:
        """The most output plus reserve in each kind of running period."""
        first, last = self.start_room, self.stop_room
        rooms = jnp.stack([self.span, first, first + self.ramp_up, last, lesser(first, last)])
        return lesser(rooms[:, None], self.reach)

    def tops(self) -> Float[Array, "kinds periods units"]:
        """The most output in each kind of running period."""
        stopping = (jnp.arange(5) >= LAST)[:, None, None]
        ceilings = self.ceilings()
        return jnp.where(stopping, lesser(ceilings, self.ramp_down), ceilings)


def _lead(table: Float[Array, "segments units"], like: Array) -> Array:
    """Shape a table of segments to broadcast against an array that has units last."""
    return jnp.expand_dims(table, range(1, like.ndim - table.ndim + 2))


def prepare(problem: Problem) -> Fleet:
    """Derive the solvers' arrays from a problem of JAX arrays."""
    p_min, span = problem.p_min, problem.p_max - problem.p_min
    ramp_up, ramp_down = lesser(problem.ramp_up, span), lesser(problem.ramp_down, span)
    start_room, stop_room = problem.startup_limit - p_min, problem.shutdown_limit - p_min
    can_start, can_stop = start_room >= -_SLACK, stop_room >= -_SLACK
    on = problem.initial_on
    output = jnp.where(on, clamp(problem.initial_power - p_min, 0, span), 0)
    period = jnp.arange(problem.periods, dtype=jnp.int32)[:, None]
    hours = period.astype(span.dtype)
    too_high = positive(output - hours * ramp_down) > lesser(stop_room, ramp_down) + _SLACK
    held = problem.initial_hours + period
    base_cost, edge, width, slope = _segments(problem, span)
    capacity = problem.p_max.sum()
    net_high = problem.demand - problem.renewable_min.sum(axis=1)
    net_low = problem.demand - problem.renewable_max.sum(axis=1)
    full_cost = base_cost + (width * (slope + problem.cost_quadratic * width)).sum(axis=0)
    return Fleet(
        net_low=net_low,
        net_high=jnp.where(problem.allow_surplus, 2 * capacity + jnp.abs(net_high), net_high),
        reserve=problem.reserve,
        p_min=p_min,
        span=span,
        ramp_up=ramp_up,
        ramp_down=ramp_down,
        start_room=clamp(start_room, 0, ramp_up),
        stop_room=clamp(stop_room, 0, span),
        can_start=can_start,
        can_stop=can_stop,
        min_up=greater(problem.min_up, 1),
        min_down=greater(problem.min_down, 1),
        must_run=problem.must_run,
        initial_on=on,
        initial_hours=problem.initial_hours,
        initial_output=output,
        forced_on=problem.must_run | (on & ((held < problem.min_up) | too_high)),
        forced_off=~on & ((held < problem.min_down) | ~can_start),
        floor=positive(output - (hours + 1) * ramp_down),
        reach=lesser(output + (hours + 1) * ramp_up, span),
        base_cost=base_cost,
        edge=edge,
        width=width,
        slope=slope,
        curvature=problem.cost_quadratic,
        start_lag=problem.start_lag.T,
        start_cost=problem.start_cost.T,
        shutdown_cost=problem.shutdown_cost,
        price_scale=_price_scale(problem, full_cost, net_low.max()),
    )


def _price_scale(problem: Problem, full_cost: Array, peak: Array) -> Array:
    """The cost per MWh of the unit that meets the peak load. Means would follow outliers."""
    switching = jnp.abs(problem.start_cost[:, 0]) + jnp.abs(problem.shutdown_cost)
    average = (jnp.abs(full_cost) + switching / 24) / greater(problem.p_max, 1e-6)
    average, size = lax.sort((average, problem.p_max), num_keys=1)
    spare = jnp.cumsum(size) >= clamp(peak, 0.3 * size.sum(), 0.8 * size.sum())
    scale = jnp.where(spare & (average > 0) & (size > 0), average, jnp.inf).min()
    return jnp.where(jnp.isfinite(scale), scale, 1)


def _segments(problem: Problem, span: Array) -> tuple[Array, Array, Array, Array]:
    mw, cost = problem.curve_power.T, problem.curve_cost.T
    if len(mw) == 1:
        mw, cost = jnp.tile(mw, (2, 1)), jnp.tile(cost, (2, 1))
    run = mw[1:] - mw[:-1]
    rise = jnp.where(run > 0, (cost[1:] - cost[:-1]) / jnp.where(run > 0, run, 1), -jnp.inf)
    # Padding takes the last real slope, so that the curve extends beyond its last point.
    rise = lax.cummax(rise, axis=0)
    rise = jnp.where(jnp.isfinite(rise), rise, 0)
    p_min = problem.p_min
    at_min = (cost[:-1] + rise * (p_min - mw[:-1])).max(axis=0)
    edge = clamp(mw[:-1] - p_min, 0, span).at[0].set(0)
    width = later(edge, span) - edge
    a, b = problem.cost_quadratic, problem.cost_linear
    base_cost = at_min + problem.cost_fixed + p_min * (b + a * p_min)
    return base_cost, edge, width, rise + b + 2 * a * (p_min + edge)


def by_kind(values: Array, on: Bool[Array, "periods ... units"], initial_on: Array) -> Array:
    """Pick from `values[kind]` for each running period of a commitment; zero where off."""
    first = on & ~earlier(on, initial_on)
    last = on & ~later(on, True)
    middle = jnp.where(earlier(first, False), values[SECOND], values[RUNNING])
    closing = jnp.where(first, values[ONLY], values[LAST])
    return jnp.where(on, jnp.where(last, closing, jnp.where(first, values[FIRST], middle)), 0)


def ceilings_of(fleet: Fleet, on: Bool[Array, "periods ... units"]) -> Array:
    """The most output plus reserve that a commitment's starts and stops allow; zero where off."""
    ceiling = jnp.where(earlier(on, fleet.initial_on), fleet.span, fleet.start_room)
    return jnp.where(on, jnp.where(later(on, True), ceiling, lesser(ceiling, fleet.stop_room)), 0)


def hours_held(fleet: Fleet, on: Bool[Array, "periods ... units"]) -> Int[Array, "periods ..."]:
    """For how long each unit had been in its state just before each period."""

    def advance(hours: Array, unchanged: Array) -> tuple[Array, Array]:
        return jnp.where(unchanged, hours + 1, 1), hours

    initial = jnp.broadcast_to(fleet.initial_hours, on.shape[1:])
    return lax.scan(advance, initial, on == earlier(on, fleet.initial_on))[1]


def switching_cost(fleet: Fleet, on: Array, was_on: Array, hours: Array) -> Array:
    """The cost of each start and stop, given the hours spent in the previous state."""
    cost = jnp.where(on, fleet.cost_of_start(hours), fleet.shutdown_cost)
    return jnp.where(on == was_on, 0, cost)


def schedule_cost(fleet: Fleet, on: Bool[Array, "periods units"], output: Array) -> Array:
    """The total cost of a commitment with its output above minimum."""
    switching = switching_cost(fleet, on, earlier(on, fleet.initial_on), hours_held(fleet, on))
    return (jnp.where(on, fleet.fuel(output), 0) + switching).sum()
