"""The gradient of an optimal dispatch's cost, by the envelope theorem.

With outputs and prices held at the optimum, the Lagrangian has the optimal cost's derivative.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from ucjax.dispatch.exact import Dispatched
from ucjax.model.arrays import positive, product
from ucjax.model.fleet import commitment_cost
from ucjax.model.problem import Problem
from ucjax.rows.instance import fleet_of, with_a_unit
from ucjax.rows.lines import limits_of
from ucjax.rows.system import Scenario, assemble


@jax.jit
def sensitivity(problem: Problem, found: Dispatched) -> Float[Array, ""]:
    """Zero, with the gradient of the expected cost."""
    problem = with_a_unit(problem)
    system = assemble(problem)
    fleet, rows = fleet_of(problem, system), system.rows
    first = rows.power.shape[1]
    slots = slice(first, first + (found.table.line.shape[1] if found.table else 0))
    power = lax.stop_gradient(found.on * fleet.p_min + found.output)

    def lagrangian(
        scenario: Scenario, power: Array, x: Array, prices: Array, congestion: Array
    ) -> Array:
        own = jnp.hstack([prices[:, :first], prices[:, slots.stop :]])
        fuel = jnp.where(found.on, fleet.fuel(power - fleet.p_min), 0).sum()
        value = (
            fuel + (scenario.cost * x).sum() + (own * (scenario.wanted - rows.of_sources(x))).sum()
        )
        earned = rows.source_prices(own)
        if problem.grid and found.table:
            by_line = congestion - rows.bus_prices(own.at[:, :2].set(0))
            usual, emergency = (
                jnp.broadcast_to(x, (len(own), x.shape[-1]))
                for x in (problem.grid.limit, problem.grid.emergency_limit)
            )
            limit = limits_of(usual, emergency, found.table)
            value -= (prices[:, slots] * jnp.where(jnp.isinf(limit), 0, limit)).sum()
            value -= (by_line * system.sites.injection(scenario.demand, power, x)).sum()
            earned += system.sites.earnings(by_line)
        reduced = lax.stop_gradient(scenario.cost - earned)
        return value + (positive(reduced) * scenario.low - positive(-reduced) * scenario.high).sum()

    held = power, found.sources, found.quotes.rows, found.quotes.congestion
    each = jax.vmap(lagrangian)(system.scenarios, *held) + commitment_cost(fleet, found.on)
    value = product(
        "s,s->", system.scenarios.probability, each - lax.stop_gradient(each) + found.costs
    )
    return value - lax.stop_gradient(value)
