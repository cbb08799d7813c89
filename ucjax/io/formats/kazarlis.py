"""The benchmark systems of Kazarlis, Bakirtzis and Petridis (1996): copies of ten units."""

import numpy as np

from ucjax.io.starts import hot_and_cold
from ucjax.model.problem import Problem

# p_max, p_min, quadratic, linear and fixed cost, up and down time, hot and cold start cost,
# cold start hours, and hours on (+) or off (-) before the first period.
_UNITS = (
    (455, 150, 0.00048, 16.19, 1000, 8, 4500, 9000, 5, 8),
    (455, 150, 0.00031, 17.26, 970, 8, 5000, 10000, 5, 8),
    (130, 20, 0.002, 16.6, 700, 5, 550, 1100, 4, -5),
    (130, 20, 0.00211, 16.5, 680, 5, 560, 1120, 4, -5),
    (162, 25, 0.00398, 19.7, 450, 6, 900, 1800, 4, -6),
    (80, 20, 0.00712, 22.26, 370, 3, 170, 340, 2, -3),
    (85, 25, 0.00079, 27.74, 480, 3, 260, 520, 2, -3),
    (55, 10, 0.00413, 25.92, 660, 1, 30, 60, 0, -1),
    (55, 10, 0.00222, 27.27, 665, 1, 30, 60, 0, -1),
    (55, 10, 0.00173, 27.79, 670, 1, 30, 60, 0, -1),
)
_DEMAND = (
    *(700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500),
    *(1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800),
)


def kazarlis(copies: int, cold_start: str = "literature") -> Problem:
    """The system of `10 * copies` units, with demand scaled alike and a 10% reserve."""
    columns = np.tile(np.array(_UNITS), (copies, 1)).T
    p_max, p_min, quadratic, linear, fixed, hours, hot, cold, cooling, status = columns
    starts = np.array([hot_and_cold(*unit, cold_start) for unit in zip(hours, hot, cold, cooling)])
    demand = copies * np.array(_DEMAND, float)
    return Problem.from_arrays(
        demand=demand,
        reserve=demand / 10,
        p_max=p_max,
        p_min=p_min,
        cost_quadratic=quadratic,
        cost_linear=linear,
        cost_fixed=fixed,
        min_up=hours,
        min_down=hours,
        start_lag=starts[:, :, 0],
        start_cost=starts[:, :, 1],
        initial_on=status > 0,
        initial_hours=np.abs(status),
        allow_surplus=True,
    )
