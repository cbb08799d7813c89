"""A case as one record per unit: the form between any file format and a `Problem`."""

import dataclasses
import math
from typing import Any

import numpy as np

from ucjax.io.files import warn
from ucjax.model.checks import Places, check, check_names, check_size, is_convex
from ucjax.model.errors import InputError
from ucjax.model.problem import UNIT_FIELDS, Problem

Points = list[tuple[float, float]]
MAX_POINTS = 100  # in one cost curve or list of start costs
MAX_HOURS = 10**8
_HOURS = ("min_up", "min_down", "initial_hours")
_FLAGS = ("must_run", "initial_on")


@dataclasses.dataclass
class Unit:
    """A thermal unit. A field that `values` lacks takes its default."""

    name: str
    place: str
    values: dict[str, float]
    curve: Points  # (MW, cost per hour)
    starts: Points  # (hours off, cost)


@dataclasses.dataclass
class Case:
    """Everything that a case's files hold."""

    source: str
    units: list[Unit]
    demand: list[float]
    reserve: list[float]
    renewables: dict[str, tuple[list[float], list[float]]]  # minimum and maximum, by name
    allow_surplus: bool = False
    period_places: list[str] = dataclasses.field(default_factory=list)
    labels: dict[str, str] = dataclasses.field(default_factory=dict)  # the files' field names


def to_problem(case: Case) -> Problem:
    """Fill in defaults, build the problem and diagnose it."""
    check_size(case.source, len(case.units), len(case.demand))
    places = Places([unit.place for unit in case.units], case.period_places, case.labels)
    check_names([unit.name for unit in case.units], places.units)
    check_names(list(case.renewables), [case.source] * len(case.renewables))
    units = [_completed(unit, places) for unit in case.units]
    curve, starts = _padded([u.curve for u in units]), _padded([u.starts for u in units])
    renewables = np.array(list(case.renewables.values())).reshape(-1, 2, len(case.demand))
    problem = Problem.from_arrays(
        demand=case.demand,
        reserve=case.reserve,
        renewable_min=renewables[:, 0].T,
        renewable_max=renewables[:, 1].T,
        renewable_names=list(case.renewables),
        unit_names=[unit.name for unit in units],
        curve_power=curve[:, :, 0],
        curve_cost=curve[:, :, 1],
        start_lag=starts[:, :, 0],
        start_cost=starts[:, :, 1],
        allow_surplus=case.allow_surplus,
        **{field: np.array([unit.values[field] for unit in units]) for field in UNIT_FIELDS},  # type: ignore[arg-type]
    )
    check(problem, places)
    return problem


def from_problem(problem: Problem) -> Case:
    """The records of a problem on the host. Limits that are infinite are left out."""
    units = []
    for j, name in enumerate(problem.unit_names):
        values = {field: float(getattr(problem, field)[j]) for field in UNIT_FIELDS}
        values = {field: value for field, value in values.items() if math.isfinite(value)}
        curve = _unpadded(problem.curve_power[j], problem.curve_cost[j])
        starts = _unpadded(problem.start_lag[j], problem.start_cost[j])
        units.append(Unit(name, name, values, [] if curve == [(0, 0)] else curve, starts))
    bands = zip(problem.renewable_min.T.tolist(), problem.renewable_max.T.tolist())
    renewables = dict(zip(problem.renewable_names, bands))
    series = problem.demand.tolist(), problem.reserve.tolist()
    return Case("", units, *series, renewables, bool(problem.allow_surplus))


def check_hours(value: float, place: str) -> None:
    """Refuse a time that is negative or absurd."""
    if not 0 <= value <= MAX_HOURS:
        raise InputError(f"{place} is {value:g}, but must be from 0 to {MAX_HOURS:,} hours")


def _whole_hours(value: float, place: str, up: bool) -> float:
    check_hours(value, place)
    whole = math.ceil(value - 1e-6) if up else math.floor(value + 1e-6)
    if abs(whole - value) > 1e-6:
        warn(f"{place} is {value:g} hours, rounded {'up' if up else 'down'} to {whole}")
    return whole


def _straightened(curve: Points) -> Points:
    """The curve without points that lie above their neighbours' chord only by being rounded."""
    mw, cost = np.array(curve).T
    if not np.isfinite([mw, cost]).all() or (np.diff(mw) <= 0).any() or is_convex(mw, cost):
        return curve

    def resolution(values: np.ndarray) -> float:
        return next((10.0**-d for d in range(7) if np.allclose(values, values.round(d), 0)), 1e-7)

    hull: Points = []
    for x, y in curve:
        while hull[1:]:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) <= (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    slope = np.abs(np.diff(cost) / np.diff(mw)).max()
    rounding = min(resolution(cost) + slope * resolution(mw), 1e-3 * np.abs(cost).max())
    return hull if (cost - np.interp(mw, *np.array(hull).T)).max() <= rounding else curve


def _completed(unit: Unit, places: Places) -> Unit:
    values: dict[str, Any] = dict.fromkeys(UNIT_FIELDS, 0.0)
    values.update(
        dict.fromkeys(("ramp_up", "ramp_down", "startup_limit", "shutdown_limit"), math.inf)
    )
    values.update({"min_up": 1, "min_down": 1, **unit.values})
    for field in _HOURS:
        place = f"{unit.place}: {places.label(field)}"
        values[field] = _whole_hours(values[field], place, field != "initial_hours")
    for lag, _ in unit.starts:
        check_hours(lag, f"{unit.place}: a start's lag")
    for field in _FLAGS:
        if values[field] not in (0, 1):
            raise InputError(
                f"{unit.place}: {places.label(field)} is {values[field]:g}, but must be 0 or 1"
            )
    if max(len(unit.curve), len(unit.starts)) > MAX_POINTS:
        raise InputError(
            f"{unit.place}: more than the limit of {MAX_POINTS} cost points. Merge some"
        )
    starts: Points = [(math.ceil(lag - 1e-6), cost) for lag, cost in unit.starts]
    starts = starts or [(values["min_down"], 0.0)]
    if "initial_hours" not in unit.values:
        values["initial_hours"] = min(
            values["min_up"] + values["min_down"] + starts[-1][0], MAX_HOURS
        )
    if "initial_power" not in unit.values:
        values["initial_power"] = values["p_min"] if values["initial_on"] else 0.0
    return Unit(unit.name, unit.place, values, _straightened(unit.curve or [(0.0, 0.0)]), starts)


def _padded(lists: list[Points]) -> np.ndarray:
    width = max(map(len, lists))
    return np.array([points + points[-1:] * (width - len(points)) for points in lists], float)


def _unpadded(first: np.ndarray, second: np.ndarray) -> Points:
    points = list(zip(first.tolist(), second.tolist()))
    while len(points) > 1 and points[-1] == points[-2]:
        points.pop()
    return points
