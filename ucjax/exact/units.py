"""A problem's limits and costs above minimum output, in NumPy, for the HiGHS models.

The exact models are the tests' oracle, so they derive these apart from the JAX solvers.
"""

import numpy as np

from ucjax.model.problem import Problem

_SLACK = 5e-5  # MW


class Units:
    """Derived arrays of a problem on the host."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.span = problem.p_max - problem.p_min
        self.ramp_up = np.minimum(problem.ramp_up, self.span)
        self.ramp_down = np.minimum(problem.ramp_down, self.span)
        self.can_start = problem.startup_limit >= problem.p_min - _SLACK
        self.can_stop = problem.shutdown_limit >= problem.p_min - _SLACK
        self.start_room = np.clip(problem.startup_limit - problem.p_min, 0, self.ramp_up)
        self.stop_room = np.clip(problem.shutdown_limit - problem.p_min, 0, self.span)
        self.stop_output = np.minimum(self.stop_room, self.ramp_down)
        initial = np.clip(problem.initial_power - problem.p_min, 0, self.span)
        self.initial_output = np.where(problem.initial_on, initial, 0)
        self.may_stop_first = self.initial_output <= self.stop_output + _SLACK
        self.net_low = problem.demand - problem.renewable_max.sum(axis=1)
        net_high = problem.demand - problem.renewable_min.sum(axis=1)
        self.net_high = np.where(problem.allow_surplus, np.inf, net_high)
        inner = np.clip(problem.curve_power.T[1:-1] - problem.p_min, 0, self.span)
        self.edges = np.vstack([0 * self.span, inner, self.span])

    def straight_fuel(self, output: np.ndarray) -> np.ndarray:
        """Fuel cost less `cost_quadratic * output**2`: the part that is piecewise linear."""
        problem = self.problem
        power = output + problem.p_min
        mw, cost = problem.curve_power.T, problem.curve_cost.T
        curve = np.where(mw[-1] > mw[0], -np.inf, cost[0])
        for i in range(len(mw) - 1):
            run = mw[i + 1] - mw[i]
            line = cost[i] + (cost[i + 1] - cost[i]) / np.where(run > 0, run, 1) * (power - mw[i])
            curve = np.where(run > 0, np.maximum(curve, line), curve)
        quadratic = problem.cost_quadratic * (power**2 - output**2)
        return curve + quadratic + problem.cost_linear * power + problem.cost_fixed

    def slopes(self, edges: np.ndarray) -> np.ndarray:
        """The piecewise linear part's slope between consecutive edges, along the first axis."""
        middle = (edges[1:] + edges[:-1]) / 2
        width = np.diff(self.edges, axis=0)
        slope = np.diff(self.straight_fuel(self.edges), axis=0) / np.where(width > 0, width, 1)
        found = np.zeros_like(middle)
        for edge, its_width, its_slope in zip(self.edges, width, slope):
            found = np.where((middle >= edge) & (its_width > 0), its_slope, found)
        return found

    def start_cost(self, hours_off: np.ndarray) -> np.ndarray:
        """The cost of a start after so many hours off; units are on the last axis."""
        problem = self.problem
        reached = (problem.start_lag <= hours_off[..., None]).sum(axis=-1)
        return problem.start_cost[np.arange(problem.units), np.maximum(reached - 1, 0)]
