"""Spinning reserve: the sum over eligible units of ceiling less output is at least `reserve`."""

import jax.numpy as jnp

from ucjax.model.problem import Problem
from ucjax.rows.family import Family, penalty


def spinning(problem: Problem) -> Family:
    """One row in each period."""
    buses = problem.grid.demand.shape[1] if problem.grid else 1
    return Family(
        constant=problem.reserve[:, None],
        by_bus=jnp.zeros((1, buses)),
        reserve=1.0,
        short_cost=penalty(problem.penalties.reserve_shortfall, problem.period_minutes / 60),
        over_cost=0.0,
    )
