"""Diagnoses of a problem on the host, before anything is compiled."""

import dataclasses
import unicodedata
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ucjax.model.errors import InputError, InputWarning
from ucjax.model.problem import SERIES_FIELDS, UNIT_FIELDS, UNIT_TABLES, Problem
from ucjax.model.verify import SYSTEM_TOLERANCE, UNIT_TOLERANCE

MAX_UNITS = 100_000
MAX_PERIODS = 200_000
MAX_MAGNITUDE = 1e12
_LIMITS = ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit")
_SIGNED = ("cost_linear", "cost_fixed", "curve_cost", "start_cost", "shutdown_cost", "demand")


@dataclasses.dataclass(frozen=True)
class Places:
    """Where a problem's data came from, in the words of its files."""

    units: Sequence[str]
    periods: Sequence[str]
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)  # by field

    @classmethod
    def of(cls, problem: Problem) -> "Places":
        """The places of a problem that came from no file."""
        periods = [f"period {t + 1}" for t in range(problem.periods)]
        return cls([f"unit {name!r}" for name in problem.unit_names], periods)

    def label(self, field: str) -> str:
        """What the file calls a field."""
        return self.labels.get(field, field)


def check_size(source: str, units: int, periods: int) -> None:
    """Refuse a case that is empty, or past the stated limits."""
    for count, limit, what in ((units, MAX_UNITS, "units"), (periods, MAX_PERIODS, "periods")):
        if count < 1:
            raise InputError(f"{source}: there are no {what}")
        if count > limit:
            raise InputError(f"{source}: {count:,} {what}; the limit is {limit:,}. Split the case")


def check_names(names: Sequence[str], places: Sequence[str]) -> None:
    """Refuse names that are empty, repeated or not plain text."""
    seen: dict[str, str] = {}
    for name, place in zip(names, places):
        if not name.strip() or len(name) > 1000:
            raise InputError(f"{place}: a name must have 1 to 1,000 characters")
        if any(unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" for c in name):
            raise InputError(f"{place}: the name {name!r} holds a control character")
        if name in seen:
            raise InputError(f"{place}: duplicate name {name!r}, first used at {seen[name]}")
        seen[name] = place


def check(problem: Problem, places: Places, warn: bool = True) -> None:
    """Raise `InputError` at the first fault in the data, and warn of what is only odd."""
    _check_numbers(problem, places)

    def refuse(wrong: np.ndarray, field: str, relation: str, other: str) -> None:
        for unit in np.flatnonzero(wrong).tolist():
            a, b = (f"{places.label(f)} {getattr(problem, f)[unit]:g}" for f in (field, other))
            raise InputError(f"{places.units[unit]}: {a} is {relation} {b}")

    on, initial = problem.initial_on, problem.initial_power
    refuse(problem.p_min > problem.p_max, "p_min", "above", "p_max")
    refuse(on & (initial > problem.p_max + UNIT_TOLERANCE), "initial_power", "above", "p_max")
    refuse(on & (initial < problem.p_min - UNIT_TOLERANCE), "initial_power", "below", "p_min")
    for unit in np.flatnonzero(~on & (initial > UNIT_TOLERANCE)).tolist():
        value = f"{places.label('initial_power')} is {initial[unit]:g}"
        raise InputError(f"{places.units[unit]}: {value}, but the unit is off at the start")
    for period, source in np.argwhere(problem.renewable_min > problem.renewable_max):
        low, high = problem.renewable_min[period, source], problem.renewable_max[period, source]
        name = problem.renewable_names[source]
        raise InputError(
            f"{places.periods[period]}: {name}'s minimum {low:g} is above its maximum {high:g}"
        )
    for unit, place in enumerate(places.units):
        _check_curve(problem, unit, f"{place}: {places.label('curve_cost')}")
        lags, costs = problem.start_lag[unit], problem.start_cost[unit]
        if ((np.diff(lags) < 0) | ((np.diff(lags) == 0) & (np.diff(costs) != 0))).any():
            raise InputError(f"{place}: start lags must rise, but are {lags.tolist()}")
    for field, verb in (("startup_limit", "start"), ("shutdown_limit", "stop")) * warn:
        limit = getattr(problem, field)
        for unit in np.flatnonzero(limit < problem.p_min - UNIT_TOLERANCE / 2).tolist():
            a, b = f"{places.label(field)} {limit[unit]:g}", f"{problem.p_min[unit]:g}"
            message = f"{a} is below the minimum output {b}, so the unit can never {verb}"
            warnings.warn(f"{places.units[unit]}: {message}", InputWarning, stacklevel=2)


def _check_numbers(problem: Problem, places: Places) -> None:
    for field in (*UNIT_FIELDS, *UNIT_TABLES, *SERIES_FIELDS):
        values = np.asarray(getattr(problem, field), float)
        faults = {
            "which is not a number": np.isnan(values),
            f"beyond the limit of {MAX_MAGNITUDE:g}": (np.abs(values) > MAX_MAGNITUDE)
            & (field not in _LIMITS),
            "but must not be negative": (values < 0) & (field not in _SIGNED),
        }
        for cause, wrong in faults.items():
            for index in np.argwhere(wrong):
                place = (places.periods if field in SERIES_FIELDS else places.units)[index[0]]
                label = places.label(field)
                if field.startswith("renewable"):
                    label += f" of {problem.renewable_names[index[1]]}"
                if field == "cost_quadratic" and "negative" in cause:
                    cause += ": the cost curve is not convex"
                if field in ("p_min", "p_max") and "negative" in cause:
                    cause += ": a unit that consumes is not modelled"
                raise InputError(f"{place}: {label} is {values[tuple(index)]:g}, {cause}")


def _check_curve(problem: Problem, unit: int, place: str) -> None:
    mw, cost = problem.curve_power[unit], problem.curve_cost[unit]
    run, rise = np.diff(mw), np.diff(cost)
    if ((run < 0) | ((run == 0) & (rise != 0))).any():
        raise InputError(f"{place}: the points' MW must rise, but are {mw.tolist()}")
    if not run.any():
        return
    low, high = problem.p_min[unit], problem.p_max[unit]
    if mw[0] > low + 1e-3 or mw[-1] < high - 1e-3:
        raise InputError(
            f"{place} covers {mw[0]:g} to {mw[-1]:g} MW, "
            f"but the unit runs from {low:g} to {high:g} MW"
        )
    if not is_convex(mw, cost):
        slopes, ends = rise[run > 0] / run[run > 0], mw[1:][run > 0]
        i = int(np.argmax(np.maximum.accumulate(slopes) - slopes))
        raise InputError(
            f"{place} is not convex: its slope falls from {slopes[:i].max():.9g} to "
            f"{slopes[i]:.9g} per MWh at {ends[i - 1]:g} MW"
        )


def is_convex(mw: np.ndarray, cost: np.ndarray) -> bool:
    """Whether a curve's slope never falls by more than floating point explains."""
    run = np.diff(mw)
    slopes = np.diff(cost)[run > 0] / run[run > 0]
    dent = (np.maximum.accumulate(slopes) - slopes) * (mw[-1] - mw[0])
    return bool((dent <= 1e-7 * np.abs(cost).max()).all())


def impossibilities(problem: Problem) -> list[str]:
    """Plain reasons why no schedule exists. An empty list proves nothing."""
    period = np.arange(problem.periods)[:, None]
    on, span = problem.initial_on, problem.p_max - problem.p_min
    up, down = np.minimum(problem.ramp_up, span), np.minimum(problem.ramp_down, span)
    initial = problem.initial_power - problem.p_min
    wait = np.where(on, 0, np.maximum(problem.min_down - problem.initial_hours, 0))
    may_run = (period >= wait) & (on | (problem.startup_limit >= problem.p_min - UNIT_TOLERANCE))
    first = np.where(on, initial + up, np.clip(problem.startup_limit - problem.p_min, 0, up))
    capacity = (may_run * (problem.p_min + np.minimum(first + (period - wait) * up, span))).sum(
        axis=1
    )
    stop_at = np.minimum(problem.shutdown_limit - problem.p_min, down) + UNIT_TOLERANCE
    held = (problem.initial_hours + period < problem.min_up) | (
        np.maximum(initial - period * down, 0) > stop_at
    )
    must_run = problem.must_run | (on & held)
    floor = problem.p_min + on * np.maximum(initial - (period + 1) * down, 0)
    forced = (must_run * floor).sum(axis=1) + problem.renewable_min.sum(axis=1)
    need = np.maximum(problem.demand - problem.renewable_max.sum(axis=1), 0) + problem.reserve

    reasons = [
        f"period 1: unit {problem.unit_names[unit]} must run, but cannot start yet"
        for unit in np.flatnonzero(problem.must_run & ~may_run[0])
    ]
    for t in range(problem.periods):
        if need[t] > capacity[t] + 2 * SYSTEM_TOLERANCE:
            reasons.append(
                f"period {t + 1}: load plus reserve needs {need[t]:.10g} MW of thermal units, "
                "but at most "
                f"{capacity[t]:.10g} MW can be online: {need[t] - capacity[t]:.6g} MW missing"
            )
        if forced[t] > problem.demand[t] + SYSTEM_TOLERANCE and not problem.allow_surplus:
            reasons.append(
                f"period {t + 1}: must-run output is {forced[t]:.10g} MW, but load is "
                f"{problem.demand[t]:.10g} MW: {forced[t] - problem.demand[t]:.6g} MW too much"
            )
    for unit in np.flatnonzero((np.minimum(up, down) == 0) & (span > 0))[: bool(reasons)]:
        reasons.insert(
            0,
            f"unit {problem.unit_names[unit]} has a ramp limit of 0, which holds its output where "
            "it is. If that means no limit, as in MATPOWER, leave it out",
        )
    return reasons
