"""Everything that injects or draws power and needs no commitment, as bounded linear columns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucjax.model.arrays import greater, positive
from ucjax.model.problem import Problem

LAST_RESORT = "unserved", "surplus"
POOLED = "free renewables"
STORED = "charge", "discharge"


class Block(NamedTuple):
    """Sources of one kind. Arrays are by source, or by period and source."""

    bus: Any
    gain: Any  # the MW that one MW of it puts into its bus
    low: Any
    high: Any
    cost: Any  # per MWh
    far_bus: Any = 0  # the receiving end of a link
    far_gain: Any = 0.0


def is_pooled(problem: Problem) -> bool:
    """Whether renewables count as one source, since they are free and on one bus."""
    priced = problem.scenarios is not None and problem.scenarios.renewable_cost is not None
    return problem.grid is None and problem.renewable_cost is None and not priced


def bus_demand(problem: Problem) -> Array:
    """Demand by period and bus."""
    return problem.grid.demand if problem.grid else problem.demand[:, None]


def buses_of(problem: Problem, field: str, count: int) -> np.ndarray:
    """The buses of so many things."""
    return np.array(getattr(problem.grid.network, field) if problem.grid else [0] * count, int)


def blocks(problem: Problem) -> dict[str, Block]:
    """The sources of one scenario, by the name that their output has in a schedule."""
    low, high, cost = problem.renewable_min, problem.renewable_max, problem.renewable_cost
    if is_pooled(problem):
        low, high = low.sum(axis=1, keepdims=True), high.sum(axis=1, keepdims=True)
    buses = buses_of(problem, "renewable_bus", low.shape[1])
    name = POOLED if is_pooled(problem) else "renewable_power"
    found = {name: Block(buses, 1.0, low, high, 0.0 if cost is None else cost)}
    if loads := problem.flexible_loads:
        buses = buses_of(problem, "flexible_bus", len(loads.names))
        found["flexible_power"] = Block(buses, -1.0, 0.0, loads.maximum, -loads.value)
    found |= _stores(problem) | _links(problem)
    found |= _shortfalls(problem, found)
    # A column that can do nothing keeps the arrays from being empty.
    return found if low.size else found | {"idle": Block(np.zeros(1, int), 0.0, 0.0, 0.0, 0.0)}


def _stores(problem: Problem) -> dict[str, Block]:
    if (stores := problem.storage) is None:
        return {}
    buses, hours = buses_of(problem, "storage_bus", len(stores.names)), problem.period_minutes / 60
    last = (jnp.arange(problem.periods) == problem.periods - 1)[:, None]
    least = greater(stores.energy_minimum, last * stores.energy_final)
    return {
        "charge": Block(buses, -1.0, 0.0, stores.charge_limit, stores.charge_cost),
        "discharge": Block(buses, 1.0, 0.0, stores.discharge_limit, stores.discharge_cost),
        "level": Block(buses, 0.0, least / hours, stores.energy_maximum / hours, 0.0),
        "spill": Block(buses, 0.0, 0.0, stores.inflow, 0.0),
    }


def _links(problem: Problem) -> dict[str, Block]:
    if (grid := problem.grid) is None or not grid.network.link_names:
        return {}
    a, b, cost = np.array(grid.network.link_from), np.array(grid.network.link_to), grid.link_cost
    return {
        "forward": Block(a, -1.0, 0.0, grid.link_limit, cost, b, grid.link_efficiency),
        "back": Block(b, -1.0, 0.0, grid.link_reverse_limit, cost, a, 1.0),
    }


def _shortfalls(problem: Problem, others: dict[str, Block]) -> dict[str, Block]:
    penalties, demand, found = problem.penalties, bus_demand(problem), {}
    buses = np.arange(demand.shape[1])
    if penalties.unserved_energy is not None:
        found["unserved"] = Block(buses, 1.0, 0.0, positive(demand), penalties.unserved_energy)
    if problem.grid and penalties.surplus_energy is not None:
        # No bus can be left with more than everything.
        most = [jnp.atleast_2d(x).sum(axis=-1).max() for x in (abs(problem.p_max), abs(demand))]
        most += [jnp.atleast_2d(block.high).sum(axis=-1).max() for block in others.values()]
        found["surplus"] = Block(buses, -1.0, 0.0, sum(most), penalties.surplus_energy)
    return found
