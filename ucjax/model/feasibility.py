"""Feasibility inside a compiled program, where the NumPy verifier cannot be called."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from ucjax.model.arrays import earlier, lesser, positive
from ucjax.model.fleet import Fleet, ceilings_of, hours_held
from ucjax.model.problem import Problem
from ucjax.model.verify import SYSTEM_TOLERANCE, UNIT_TOLERANCE


def is_sound(problem: Problem) -> Bool[Array, ""]:
    """Whether the data holds no NaN and no impossible range."""
    numbers = [~jnp.isnan(leaf).any() for leaf in jax.tree.leaves(problem)]
    limits = problem.p_min, problem.ramp_up, problem.ramp_down, problem.cost_quadratic
    initial = jnp.where(problem.initial_on, problem.initial_power, problem.p_min)
    ordered = [
        (problem.p_min <= initial + UNIT_TOLERANCE).all(),
        (initial <= problem.p_max + UNIT_TOLERANCE).all(),
        (problem.renewable_min <= problem.renewable_max).all(),
        (jnp.stack([*limits, problem.min_up, problem.min_down]) >= 0).all(),
    ]
    return jnp.stack(numbers + ordered).all()


def obeys_rules(
    fleet: Fleet, on: Bool[Array, "periods units"], output: Float[Array, "periods units"]
) -> Bool[Array, ""]:
    """The verifier's rules and tolerances, for output above minimum."""
    was_on, before = earlier(on, fleet.initial_on), earlier(output, fleet.initial_output)
    ceiling = lesser(ceilings_of(fleet, on), before + fleet.ramp_up)
    rested = hours_held(fleet, on) >= jnp.where(was_on, fleet.min_up, fleet.min_down)
    may_switch = rested & jnp.where(was_on, fleet.can_stop, fleet.can_start)
    excess = jnp.stack([-output, output - ceiling, before - output - fleet.ramp_down])
    produced = (on * fleet.p_min + output).sum(axis=1)
    short = fleet.reserve - positive(ceiling - output).sum(axis=1)
    missed = jnp.stack([fleet.net_low - produced, produced - fleet.net_high, short])
    return (
        (((on == was_on) | may_switch) & (on | ~fleet.forced_on)).all()
        & (excess <= UNIT_TOLERANCE).all()
        & (missed <= SYSTEM_TOLERANCE).all()
    )
