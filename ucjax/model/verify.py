"""The independent verifier: NumPy, double precision, and no code shared with any solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ucjax.model.errors import InputError
from ucjax.model.problem import Problem, Values, on_host

UNIT_TOLERANCE = 1e-4  # MW
SYSTEM_TOLERANCE = 1e-3  # MW


class HasSchedule(Protocol):
    """Anything that holds a schedule, such as a `Result`."""

    @property
    def commitment(self) -> Values: ...
    @property
    def power(self) -> Values: ...
    @property
    def renewable_power(self) -> Values: ...


@dataclass(frozen=True)
class Violation:
    """One broken rule. Periods count from 1, and `unit` is None for a system-wide rule."""

    kind: str
    unit: str | None
    period: int
    size: float

    def __str__(self) -> str:
        measure = "h" if self.kind in ("min_up", "min_down", "must_run") else "MW"
        place = "" if self.unit is None else f", unit {self.unit}"
        size = "" if self.kind in ("not_binary", "not_finite") else f" by {self.size:.6g} {measure}"
        return f"period {self.period}{place}: {self.kind} violated{size}"


@dataclass(frozen=True)
class Verdict:
    """What a schedule costs in each period, the reserve it holds, and the rules it breaks."""

    fuel_cost: np.ndarray
    start_cost: np.ndarray
    shutdown_cost: np.ndarray
    spinning_reserve: np.ndarray
    violations: tuple[Violation, ...]

    @property
    def cost(self) -> float:
        """The total cost."""
        return float(self.fuel_cost.sum() + self.start_cost.sum() + self.shutdown_cost.sum())

    @property
    def feasible(self) -> bool:
        """Whether the schedule breaks no rule."""
        return not self.violations and bool(np.isfinite(self.cost))


def verify(problem: Problem, schedule: HasSchedule) -> Verdict:
    """Price a schedule and list every rule it breaks.

    The tolerance is 1e-4 MW for a unit and 1e-3 MW for a system-wide row.
    """
    problem = on_host(problem)
    shape = (problem.periods, problem.units)
    status = _array("commitment", schedule.commitment, shape)
    power = _array("power", schedule.power, shape)
    renewable = _array("renewable_power", schedule.renewable_power, problem.renewable_max.shape)
    on = status > 0.5
    was_on = np.vstack([problem.initial_on, on[:-1]])
    starts, stops = on & ~was_on, was_on & ~on
    held = _hours_held(problem, on)

    finite = np.isfinite(power)
    power = np.where(finite, power, 0.0)
    above = np.where(on, power - problem.p_min, 0.0)
    initial = np.where(problem.initial_on, problem.initial_power - problem.p_min, 0.0)
    before = np.vstack([initial, above[:-1]])
    last = np.vstack([stops[1:], np.zeros(problem.units, bool)])
    ceilings = {
        "p_max": np.broadcast_to(problem.p_max - problem.p_min, shape),
        "ramp_up": before + problem.ramp_up,
        "startup_limit": np.where(starts, problem.startup_limit - problem.p_min, np.inf),
        "shutdown_limit": np.where(last, problem.shutdown_limit - problem.p_min, np.inf),
    }
    ceiling = np.min(list(ceilings.values()), axis=0)
    spinning = np.where(on, np.maximum(ceiling - above, 0.0), 0.0).sum(axis=1)

    excess = {kind: np.where(on, above - limit, 0.0) for kind, limit in ceilings.items()}
    early_stop = np.where(stops[0], problem.initial_power - problem.shutdown_limit, 0.0)
    excess["shutdown_limit"][0] = np.maximum(excess["shutdown_limit"][0], early_stop)
    excess.update(
        not_binary=~np.isin(status, (0.0, 1.0)),
        not_finite=~finite,
        output_while_off=np.where(on, 0.0, np.abs(power)),
        p_min=-above,
        ramp_down=before - above - problem.ramp_down,
        min_up=np.where(stops, problem.min_up - held, 0),
        min_down=np.where(starts, problem.min_down - held, 0),
        must_run=problem.must_run & ~on,
    )
    found = [
        violation
        for kind, sizes in excess.items()
        for violation in _listed(kind, sizes, problem.unit_names, UNIT_TOLERANCE)
    ]
    outside = np.maximum(renewable - problem.renewable_max, problem.renewable_min - renewable)
    found += _listed("renewable_range", outside, problem.renewable_names, UNIT_TOLERANCE)
    surplus = power.sum(axis=1) + renewable.sum(axis=1) - problem.demand
    imbalance = -surplus if problem.allow_surplus else np.abs(surplus)
    for kind, sizes in (("balance", imbalance), ("reserve", problem.reserve - spinning)):
        found += _listed(kind, sizes[:, None], (None,), SYSTEM_TOLERANCE)

    category = np.maximum((problem.start_lag <= held[:, :, None]).sum(axis=2) - 1, 0)
    return Verdict(
        fuel_cost=np.where(on, _fuel(problem, power), 0.0).sum(axis=1),
        start_cost=(starts * problem.start_cost[np.arange(problem.units), category]).sum(axis=1),
        shutdown_cost=(stops * problem.shutdown_cost).sum(axis=1),
        spinning_reserve=spinning,
        violations=tuple(sorted(found, key=lambda violation: violation.period)),
    )


def _array(name: str, values: Values, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values, float)
    if array.shape != shape:
        raise InputError(f"the schedule's {name} has shape {array.shape}; the case needs {shape}")
    return array


def _hours_held(problem: Problem, on: np.ndarray) -> np.ndarray:
    """For how long each unit had been in its state just before each period."""
    held = np.empty(on.shape, int)
    state, hours = problem.initial_on, problem.initial_hours
    for period, now in enumerate(on):
        held[period] = hours
        state, hours = now, np.where(now == state, hours + 1, 1)
    return held


def _fuel(problem: Problem, power: np.ndarray) -> np.ndarray:
    cost = problem.cost_quadratic * power**2 + problem.cost_linear * power + problem.cost_fixed
    for unit in range(problem.units):
        mw, first = np.unique(problem.curve_power[unit], return_index=True)
        points = problem.curve_cost[unit, first]
        if len(mw) == 1:
            cost[:, unit] += points[0]
            continue
        piece = np.clip(np.searchsorted(mw, power[:, unit]) - 1, 0, len(mw) - 2)
        slopes = np.diff(points) / np.diff(mw)
        cost[:, unit] += points[piece] + slopes[piece] * (power[:, unit] - mw[piece])
    return cost


def _listed(
    kind: str, sizes: np.ndarray, names: tuple[str | None, ...], tolerance: float
) -> Iterator[Violation]:
    # Negated, so that NaN counts as a violation.
    for period, column in np.argwhere(~(sizes <= tolerance)):
        name = names[column] if column < len(names) else f"#{column + 1}"
        yield Violation(kind, name, int(period) + 1, float(sizes[period, column]))
