"""`solve`: from problem to schedule as one pure function, for `jit`, `vmap`, `scan` and `grad`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, PRNGKeyArray

from ucjax.dispatch.optimal import optimal_dispatch
from ucjax.model.arrays import clamp, earlier, greater, least, lesser
from ucjax.model.feasibility import is_sound, obeys_rules
from ucjax.model.fleet import Fleet, ceilings_of, prepare, schedule_cost
from ucjax.model.problem import Problem, anonymous, cast, with_renewables
from ucjax.solver import stages
from ucjax.solver.config import Config, scaled


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The best schedule found. If it is not `feasible`, its `cost` is infinite."""

    cost: Float[Array, ""]
    lower_bound: Float[Array, ""]  # no schedule costs less
    feasible: Bool[Array, ""]
    commitment: Bool[Array, "periods units"]
    power: Float[Array, "periods units"]  # total MW
    renewable_power: Float[Array, "periods renewables"]
    price: Float[Array, " periods"]  # the cost of one more MWh of demand, at this commitment
    reserve_price: Float[Array, " periods"]


_DEFAULTS = Config()


def solve(problem: Problem, key: PRNGKeyArray, config: Config = _DEFAULTS) -> Result:
    """Find a schedule and a lower bound. Under `jax.jit`, `config` is static.

    The gradient of `cost` is the sensitivity at the chosen commitment. Input that cannot be
    scheduled, NaN included, gives `feasible=False`.
    """
    precision = jax.dtypes.canonicalize_dtype(float)
    config = scaled(config, problem.periods, problem.units)
    with jax.enable_x64(True):
        fixed = jax.tree.map(lambda x: lax.stop_gradient(jnp.asarray(x)), anonymous(problem))
        result = _in_double(functools.partial(_solve, config=config, precision=precision))(
            fixed, key
        )
    return _with_gradient(cast(problem, precision), result)


def _in_double(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep 64-bit mode on when `vmap` later rewrites the function, which would truncate it."""
    guarded = jax.custom_batching.custom_vmap(lambda *arguments: function(*arguments))

    @guarded.def_vmap
    def batch(_: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        axes = tuple(jax.tree.map(lambda flag: 0 if flag else None, batched))
        with jax.enable_x64(True):
            result = _in_double(jax.vmap(function, axes))(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    return guarded


@jax.jit
def _with_gradient(problem: Problem, result: Result) -> Result:
    """The envelope theorem: the Lagrangian at the optimum has the optimal cost's derivative."""
    fleet = prepare(problem)
    output = lax.stop_gradient(result.power - problem.p_min)
    load = jnp.where(result.price >= 0, fleet.net_low, fleet.net_high)
    rows = result.price * load + result.reserve_price * fleet.reserve
    lagrangian = schedule_cost(fleet, result.commitment, output) + rows.sum()
    nothing = jnp.where(result.feasible, lagrangian - lax.stop_gradient(lagrangian), 0)
    return dataclasses.replace(result, cost=result.cost + nothing)


@functools.partial(jax.jit, static_argnames=("config", "precision"))
def _solve(problem: Problem, key: PRNGKeyArray, config: Config, precision: jnp.dtype) -> Result:
    assert config.generations is not None
    problem = cast(problem, jnp.float64)
    fleet = stages.fleet_of(problem)
    ascent = stages.price(fleet, config)
    shared, restarts = stages.begin(fleet, ascent, key, config)
    _, leaders = stages.advance(shared, restarts, 0, config.generations, config)
    _, winner = least(jnp.where(leaders.clean | ~leaders.clean.any(), leaders.fitness, jnp.inf))
    on = leaders.on[winner]
    best = optimal_dispatch(fleet, on)
    output = best.output
    if config.decoder == "paper" and not config.redispatch:
        output = settle(fleet, on, leaders.output[winner].astype(output.dtype))
    cost = schedule_cost(fleet, on, output)
    feasible = is_sound(problem) & obeys_rules(fleet, on, output) & jnp.isfinite(cost)
    schedule = with_renewables(problem, on, on * (fleet.p_min + output))
    result = Result(
        cost=jnp.where(feasible, cost, jnp.inf),
        lower_bound=ascent.bound,
        feasible=feasible,
        **schedule._asdict(),
        price=best.price,
        reserve_price=best.reserve_price,
    )
    return jax.tree.map(lambda x: x if x.dtype == bool else x.astype(precision), result)


def settle(fleet: Fleet, on: Bool[Array, "periods units"], output: Array) -> Array:
    """Take single precision's rounding out of a decoder's output, and change nothing else."""
    ceiling = ceilings_of(fleet, on)
    crumb = 2e-6 * (fleet.p_min + fleet.span).sum()
    minimum = (on * fleet.p_min).sum(axis=1)
    next_output = earlier(output[::-1], fleet.span)[::-1]

    def period(before: Array, t: Array) -> tuple[Array, Array]:
        available = lesser(ceiling[t], before + fleet.ramp_up)
        high = lesser(available, next_output[t] + fleet.ramp_down)
        low = clamp(before - fleet.ramp_down, 0, available)
        now = greater(lesser(output[t], high), low)
        most = lesser(fleet.net_high[t] - minimum[t], available.sum() - fleet.reserve[t])
        change = greater(lesser(now.sum(), most), fleet.net_low[t] - minimum[t]) - now.sum()
        room = jnp.where(change > 0, greater(high - now, 0), now - low)
        share = clamp(change / greater(room.sum(), 1e-30), -1, 1)
        now += jnp.where(jnp.abs(change) <= crumb, share * room, 0)
        return now, now

    return lax.scan(period, fleet.initial_output, jnp.arange(len(on)))[1]
