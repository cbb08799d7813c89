"""The paper's decoder as plain loops over periods and units, in double precision.

It shares no code with the JAX decoder. The tests compare the two, and the throughput experiment
compiles this one with Numba. Outputs here are total MW.
"""

from typing import NamedTuple

import numpy as np

from ucjax.model.problem import Problem


class System(NamedTuple):
    """A problem with quadratic fuel costs, and the decoder's settings."""

    load: np.ndarray
    most: np.ndarray  # the greatest thermal output that each period can take
    reserve: np.ndarray
    p_min: np.ndarray
    p_max: np.ndarray
    ramp_up: np.ndarray
    ramp_down: np.ndarray
    start_limit: np.ndarray
    stop_limit: np.ndarray
    min_up: np.ndarray
    min_down: np.ndarray
    must_run: np.ndarray
    initial_on: np.ndarray
    initial_hours: np.ndarray
    initial_power: np.ndarray
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    start_lag: np.ndarray
    start_cost: np.ndarray
    shutdown_cost: np.ndarray
    chi: float
    swapped: bool
    hour_fine: float
    mw_fine: float


def system(problem: Problem, price_scale: float, chi: float = 0.4, swapped: bool = False) -> System:
    """Gather a problem's arrays. Every unit must be able to start and stop."""
    p = problem
    return System(
        p.demand - p.renewable_max.sum(axis=1),
        np.where(p.allow_surplus, np.inf, p.demand - p.renewable_min.sum(axis=1)),
        p.reserve,
        p.p_min, p.p_max, p.ramp_up, p.ramp_down,
        np.minimum(np.minimum(p.startup_limit, p.p_min + p.ramp_up), p.p_max),
        p.shutdown_limit,
        p.min_up, p.min_down, p.must_run, p.initial_on, p.initial_hours, p.initial_power,
        p.cost_quadratic, p.cost_linear, p.cost_fixed,
        p.start_lag, p.start_cost, p.shutdown_cost,
        chi, swapped, price_scale * p.p_max.max(), 100 * price_scale,
    )  # fmt: skip


def decode(keys: np.ndarray, s: System) -> tuple[float, np.ndarray, np.ndarray]:
    """The fitness, commitment and output of one key vector."""
    periods, n = len(s.load), len(keys)
    order = np.argsort(-keys, kind="mergesort")
    share = keys / keys.sum()
    # Row 0 is the initial state, and the last row is a plan that nothing uses.
    on, power = np.zeros((periods + 2, n), np.bool_), np.zeros((periods + 2, n))
    on[0], power[0] = s.initial_on, s.initial_power
    hours = s.initial_hours.copy()
    low, high, ceiling = np.zeros(n), np.zeros(n), np.zeros(n)

    def limits(t: int, j: int) -> tuple[float, float]:  # eq. 12
        if not on[t - 1, j]:
            return s.p_min[j], s.start_limit[j]
        before = power[t - 1, j]
        return max(s.p_min[j], before - s.ramp_down[j]), min(s.p_max[j], before + s.ramp_up[j])

    def plan(t: int, j: int) -> None:  # eq. 9, 10 and 11
        y = max(s.load[min(t, periods) - 1], 0.0) * share[j]
        y = min(max(y, s.p_min[j]), s.p_max[j]) if y > 0 and y >= s.chi * s.p_min[j] else 0.0
        least, most = limits(t, j)
        stop_level = min(s.stop_limit[j], s.p_min[j] + s.ramp_down[j])
        stuck = on[t - 1, j] and power[t - 1, j] > stop_level + 1e-6 * (s.p_max[j] - s.p_min[j])
        on[t, j] = (y > 0 and y >= s.chi * least) or stuck or s.must_run[j]
        power[t, j] = min(max(y, least), most) if on[t, j] else 0.0

    def move(t: int, change: float) -> float:
        for i in range(n):
            j = order[i if (change > 0) == s.swapped else n - 1 - i]
            if change == 0:
                break
            if on[t, j]:
                up, down = max(high[j] - power[t, j], 0.0), min(low[j] - power[t, j], 0.0)
                step = min(change, up) if change > 0 else max(change, down)
                power[t, j] += step
                change -= step
        return change

    fitness = 0.0
    for j in range(n):
        plan(1, j)
    for t in range(1, periods + 1):
        load, reserve, capacity = s.load[t - 1], s.reserve[t - 1], 0.0
        for j in range(n):
            low[j], ceiling[j] = limits(t, j)
            if on[t, j]:
                power[t, j] = min(max(power[t, j], low[j]), ceiling[j])
            plan(t + 1, j)
            high[j] = ceiling[j]
            if t < periods:
                if not on[t + 1, j]:
                    ceiling[j] = min(ceiling[j], s.stop_limit[j])
                following = max(power[t + 1, j], s.p_min[j])
                high[j] = min(ceiling[j], following + s.ramp_down[j])
                low[j] = min(max(low[j], following - s.ramp_up[j]), high[j])
            capacity += ceiling[j] if on[t, j] else 0.0
        lack = move(t, load - power[t].sum())
        short = max(load + reserve - capacity, lack)
        for j in order:
            if short <= 1e-6:
                break
            if not on[t, j]:
                on[t, j], power[t, j] = True, min(max(lack, low[j]), high[j])
                lack, short, capacity = lack - ceiling[j], short - ceiling[j], capacity + ceiling[j]
        most = min(s.most[t - 1], capacity - reserve)
        move(t, -max(power[t].sum() - max(most, load), 0.0))
        produced = power[t].sum()
        fitness += s.mw_fine * (max(load - produced, 0.0) + max(produced - most, 0.0))
        for j in range(n):  # eq. 13, 14 and 15
            if on[t, j]:
                fitness += (s.a[j] * power[t, j] + s.b[j]) * power[t, j] + s.c[j]
            if on[t, j] == on[t - 1, j]:
                hours[j] += 1
                continue
            if on[t, j]:
                category = 0
                for k in range(s.start_lag.shape[1]):
                    category = k if hours[j] >= s.start_lag[j, k] else category
                fitness += s.start_cost[j, category] + s.hour_fine * max(
                    s.min_down[j] - hours[j], 0
                )
            else:
                fitness += s.shutdown_cost[j] + s.hour_fine * max(s.min_up[j] - hours[j], 0)
            hours[j] = 1
    return fitness, on[1:-1], power[1:-1]
