"""The problem and its schedules, as pytrees. docs/case-format.md states the model."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ucjax.model.errors import InputError

# A NumPy array on the host, a JAX array or tracer under a transformation.
Values = Any

UNIT_FIELDS = (
    "p_min",
    "p_max",
    "ramp_up",
    "ramp_down",
    "startup_limit",
    "shutdown_limit",
    "min_up",
    "min_down",
    "must_run",
    "initial_on",
    "initial_hours",
    "initial_power",
    "cost_quadratic",
    "cost_linear",
    "cost_fixed",
    "shutdown_cost",
)
UNIT_TABLES = ("curve_power", "curve_cost", "start_lag", "start_cost")
SERIES_FIELDS = ("demand", "reserve", "renewable_min", "renewable_max")
_INTEGERS = ("min_up", "min_down", "initial_hours", "start_lag")
_FLAGS = ("must_run", "initial_on", "allow_surplus")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A unit-commitment problem on one bus, in hourly periods.

    Power is in MW, time in hours and cost in any one currency. An infinite ramp, start or stop
    limit is no limit. A running unit burns `cost_quadratic * P**2 + cost_linear * P +
    cost_fixed` plus the convex curve through (`curve_power`, `curve_cost`). A table row that is
    shorter than others repeats its last entry. Build one with `from_arrays` or `ucjax.load`.
    """

    demand: Values  # [periods]
    reserve: Values  # [periods]
    renewable_min: Values  # [periods, renewables]
    renewable_max: Values  # [periods, renewables]
    p_min: Values  # [units], as are the fields down to shutdown_cost
    p_max: Values
    ramp_up: Values
    ramp_down: Values
    startup_limit: Values
    shutdown_limit: Values
    min_up: Values
    min_down: Values
    must_run: Values
    initial_on: Values
    initial_hours: Values  # hours spent on, or off, before the first period
    initial_power: Values
    cost_quadratic: Values
    cost_linear: Values
    cost_fixed: Values
    shutdown_cost: Values
    curve_power: Values  # [units, points]
    curve_cost: Values  # [units, points]
    start_lag: Values  # [units, categories], ascending hours off
    start_cost: Values  # [units, categories]
    allow_surplus: Values  # scalar: output may exceed demand
    unit_names: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})
    renewable_names: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})

    @property
    def periods(self) -> int:
        """The length of the horizon."""
        return int(np.shape(self.demand)[-1])

    @property
    def units(self) -> int:
        """The number of thermal units."""
        return int(np.shape(self.p_max)[-1])

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed. Arrays keep their field's type and shape rank."""
        for name, value in changes.items():
            if name in ("unit_names", "renewable_names"):
                changes[name] = tuple(value)
            elif isinstance(value, jax.Array | np.ndarray | np.generic | list | int | float):
                array = _typed(name, value)
                scalar = array.ndim == 0 and hasattr(self, name)
                changes[name] = _fit(name, array, getattr(self, name).shape) if scalar else array
        return dataclasses.replace(self, **changes)

    @classmethod
    def from_arrays(
        cls,
        *,
        demand: Values,
        p_max: Values,
        unit_names: Sequence[str] | None = None,
        renewable_names: Sequence[str] | None = None,
        **fields: Values,
    ) -> "Problem":
        """Build a problem from arrays, lists or scalars, which may be traced.

        Any other field may be given by name, and a scalar serves every unit or period. By default
        there is no reserve, minimum output, limit or cost; up and down times are one hour; and
        every unit has been off for long. A flat `start_cost` is one cost per unit, and a flat
        `renewable_max` is one renewable source.
        """
        unknown = sorted(set(fields) - {field.name for field in dataclasses.fields(cls)})
        if unknown:
            raise InputError(f"Problem has no field {unknown[0]!r}")
        given = {name: _typed(name, value) for name, value in fields.items()}
        given.update(demand=_typed("demand", demand), p_max=_typed("p_max", p_max))
        for name in ("demand", "p_max"):
            if given[name].ndim != 1 or not given[name].size:
                raise InputError(f"{name} must be a flat array with at least one entry")
        periods, units = given["demand"].size, given["p_max"].size
        for name in (*UNIT_TABLES, "renewable_min", "renewable_max"):
            if name in given and given[name].ndim < 2:
                given[name] = given[name].reshape(-1, 1)

        def fill(name: str, default: Values, *shape: int) -> None:
            given[name] = _fit(name, given.get(name, _typed(name, default)), shape)

        def width(name: str, default: int) -> int:
            return int(given[name].shape[1]) if name in given else default

        sources = width("renewable_max", 0)
        if "renewable_min" in given and "renewable_max" not in given:
            raise InputError("renewable_min needs renewable_max")
        if ("curve_power" in given) != ("curve_cost" in given):
            raise InputError("curve_power and curve_cost go together")
        if width("start_cost", 1) > 1 and "start_lag" not in given:
            raise InputError("several start costs per unit need start_lag")
        fill("reserve", 0, periods)
        fill("allow_surplus", False)
        for name in ("renewable_min", "renewable_max"):
            fill(name, 0, periods, sources)
        for name in ("curve_power", "curve_cost"):
            fill(name, 0, units, width("curve_power", 1))
        for name in ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit"):
            fill(name, np.inf, units)
        for name in ("min_up", "min_down"):
            fill(name, 1, units)
        for name in ("p_min", "must_run", "initial_on", "shutdown_cost"):
            fill(name, 0, units)
        for name in ("cost_quadratic", "cost_linear", "cost_fixed"):
            fill(name, 0, units)
        fill("start_cost", 0, units, width("start_cost", 1))
        fill("start_lag", given["min_down"][:, None], units, width("start_cost", 1))
        long_ago = given["min_up"] + given["min_down"] + given["start_lag"][:, -1]
        fill("initial_hours", long_ago, units)
        fill("initial_power", given["p_min"] * given["initial_on"], units)
        return cls(
            **given,
            unit_names=_names("unit_names", unit_names, "G", units),
            renewable_names=_names("renewable_names", renewable_names, "R", sources),
        )


class Schedule(NamedTuple):
    """Which units run, and every source's total output in MW."""

    commitment: Values  # [periods, units]
    power: Values  # [periods, units]
    renewable_power: Values  # [periods, renewables]


def with_renewables(problem: Problem, commitment: Values, power: Values) -> Schedule:
    """Complete a thermal schedule: renewables give the rest, all curtailed in proportion."""
    room = problem.renewable_max - problem.renewable_min
    rest = problem.demand - power.sum(axis=1) - problem.renewable_min.sum(axis=1)
    share = (rest / room.sum(axis=1).clip(min=1e-12)).clip(0, 1)
    return Schedule(commitment, power, problem.renewable_min + share[:, None] * room)


def cast(problem: Problem, dtype: Any) -> Problem:
    """The problem as JAX arrays whose real numbers have the given precision."""

    def convert(name: str) -> Values:
        kind = jnp.int32 if name in _INTEGERS else bool if name in _FLAGS else dtype
        return jnp.asarray(getattr(problem, name), kind)

    names = (*SERIES_FIELDS, *UNIT_FIELDS, *UNIT_TABLES, "allow_surplus")
    return Problem(**{name: convert(name) for name in names})


def anonymous(problem: Problem) -> Problem:
    """The problem without its names, which are no concern of compiled code."""
    return problem.replace(unit_names=(), renewable_names=())


def on_host(problem: Problem) -> Problem:
    """The problem as NumPy arrays in double precision."""
    leaves = jax.tree.map(np.asarray, problem)
    return jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, leaves)


def _typed(name: str, value: Values) -> Values:
    kind: Any = np.int32 if name in _INTEGERS else bool if name in _FLAGS else float
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value).astype(kind)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if kind is not float and not np.all((array == np.round(array)) & (np.abs(array) < 2**30)):
        raise InputError(f"{name} must hold whole numbers")
    return array.astype(kind)


def _fit(name: str, array: Values, shape: tuple[int, ...]) -> Values:
    try:
        if isinstance(array, jax.Array):
            return jnp.broadcast_to(array, shape)
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, but {shape} is needed") from None


def _names(field: str, names: Sequence[str] | None, prefix: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{prefix}{i + 1}" for i in range(count))
    if len(names) != count:
        raise InputError(f"{field} has {len(names)} entries, but {count} are needed")
    return tuple(names)
