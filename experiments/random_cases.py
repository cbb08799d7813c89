"""Seeded random cases, for the benchmark and the tests."""

import numpy as np

from ucjax.model.problem import Problem


def random_case(
    seed: int, units: int = 5, periods: int = 12, quadratic: bool | None = None
) -> Problem:
    """A small fleet whose ramps and up and down times bind. It need not be feasible.

    All cases of one size have the same shapes, so they share one compilation.
    """
    rng = np.random.default_rng(seed)

    def uniform(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, units).round(2)

    p_max = uniform(50, 300)
    p_min = (p_max * uniform(0.15, 0.5)).round(2)
    span = p_max - p_min
    quadratic = seed % 2 == 1 if quadratic is None else quadratic
    renewables = seed % 3 == 0
    curve_power = p_min[:, None] + span[:, None] * np.array([0, 0.5, 1])
    bend = (not quadratic) * uniform(0, 8)[:, None] * span[:, None] * np.array([0, 0, 0.5])
    wave = np.sin(np.arange(periods) * 2 * np.pi / rng.uniform(10, 24) + rng.uniform(0, 6))
    demand = p_max.sum() * (0.52 + 0.2 * wave + rng.normal(0, 0.02, periods))
    order = rng.permutation(units)
    on = np.zeros(units, bool)
    on[order[: np.searchsorted(np.cumsum(p_max[order]), 1.25 * demand[0]) + 1]] = True
    loading = np.clip((demand[0] - p_min[on].sum()) / span[on].sum(), 0, 1)
    min_down, hot = rng.integers(1, 6, units), uniform(50, 1500)
    return Problem.from_arrays(
        demand=demand.round(2),
        reserve=(rng.uniform(0, 0.08) * demand).round(2),
        renewable_max=renewables * (rng.uniform(0, 0.12, periods) * p_max.sum()).round(2),
        p_max=p_max,
        p_min=p_min,
        ramp_up=span * uniform(0.2, 0.7),
        ramp_down=span * uniform(0.2, 0.7),
        startup_limit=p_min + span * np.maximum(uniform(-0.2, 0.7), 0),
        shutdown_limit=p_min + span * np.maximum(uniform(-0.2, 0.7), 0),
        min_up=rng.integers(1, 6, units),
        min_down=min_down,
        must_run=on & (rng.random(units) < 0.1),
        initial_on=on,
        initial_hours=rng.integers(1, 8, units),
        initial_power=on * (p_min + loading * span),
        cost_quadratic=quadratic * uniform(1, 20) / 1000,
        cost_linear=uniform(10, 40),
        cost_fixed=uniform(50, 600),
        curve_power=curve_power,
        curve_cost=bend,
        start_lag=np.stack([min_down, min_down + rng.integers(1, 4, units)], axis=1),
        start_cost=np.stack([hot, hot * uniform(0.8, 2.5)], axis=1),
        shutdown_cost=uniform(0, 200) * (seed % 4 == 0),
    )
