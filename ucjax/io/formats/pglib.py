"""Cases in the JSON format of pglib-uc, with our extensions."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from ucjax.io import documents
from ucjax.io.documents import mapping, number, required, series, shown, warn_ignored
from ucjax.io.records import Case, Points, Unit
from ucjax.model.checks import check_size
from ucjax.model.errors import InputError

FORMAT_VERSION = 1
_KEYS = {
    "p_min": "power_output_minimum",
    "p_max": "power_output_maximum",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "startup_limit": "ramp_startup_limit",
    "shutdown_limit": "ramp_shutdown_limit",
    "min_up": "time_up_minimum",
    "min_down": "time_down_minimum",
    "must_run": "must_run",
    "initial_on": "unit_on_t0",
    "initial_power": "power_output_t0",
    "shutdown_cost": "shutdown_cost",
}
_QUADRATIC = {"cost_quadratic": "a", "cost_linear": "b", "cost_fixed": "c"}
_HOURS = "time_down_t0", "time_up_t0"  # indexed by unit_on_t0
_COSTS = "piecewise_production", "quadratic_production"
_BAND = _KEYS["p_min"], _KEYS["p_max"]
_UNIT_KEYS = (*_KEYS.values(), *_HOURS, *_COSTS, "startup", "name")
_TOP_KEYS = (
    "format_version",
    "time_periods",
    "demand",
    "reserves",
    "allow_surplus",
    "thermal_generators",
    "renewable_generators",
)
_LABELS = {
    **_KEYS,
    **{field: f"quadratic_production.{key}" for field, key in _QUADRATIC.items()},
    **dict.fromkeys(("curve_power", "curve_cost"), "piecewise_production"),
    "initial_hours": " or ".join(_HOURS),
    "start_cost": "startup cost",
    "reserve": "reserves",
    "renewable_min": _BAND[0],
    "renewable_max": _BAND[1],
}


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.ignored: set[str] = set()

    def entry(self, value: Any, place: str, known: Collection[str]) -> dict[str, Any]:
        """An object. Each unknown key gets one warning for the whole file."""
        for key in mapping(value, place):
            if key not in known and key not in self.ignored:
                self.ignored.add(key)
                warn_ignored(place, "key", key, known)
        return dict(value)

    def points(self, unit: dict[str, Any], key: str, axis: str, place: str) -> Points:
        items = unit.get(key, [])
        if not isinstance(items, list):
            raise InputError(f"{place}: {key} must be a list, not {shown(items)}")
        points = []
        for i, item in enumerate(items):
            here = f"{place}: {key}[{i}]"
            item = self.entry(item, here, (axis, "cost"))
            x, y = (number(required(item, k, here), f"{here}.{k}") for k in (axis, "cost"))
            points.append((x, y))
        return points

    def unit(self, name: str, value: Any) -> Unit:
        place = f"{self.path}, unit {shown(name)}"
        unit = self.entry(value, place, _UNIT_KEYS)
        required(unit, _KEYS["p_max"], place)
        values = {f: number(unit[k], f"{place}: {k}") for f, k in _KEYS.items() if k in unit}
        held = {key: number(unit[key], f"{place}: {key}") for key in _HOURS if key in unit}
        own = _HOURS[bool(values.get("initial_on"))]
        for key, hours in held.items():
            if key == own:
                values["initial_hours"] = hours
            elif hours != 0:
                state = values.get("initial_on", 0)
                raise InputError(
                    f"{place}: {key} is {hours:g}, but must be 0 when unit_on_t0 is {state:g}"
                )
        curve = self.points(unit, "piecewise_production", "mw", place)
        if "quadratic_production" in unit:
            here = f"{place}: quadratic_production"
            terms = self.entry(unit["quadratic_production"], here, _QUADRATIC.values())
            for field, key in _QUADRATIC.items():
                values[field] = number(required(terms, key, here), f"{here}.{key}")
        elif not curve:
            raise InputError(f"{place}: it has no cost; give {' or '.join(_COSTS)}")
        return Unit(name, place, values, curve, self.points(unit, "startup", "lag", place))

    def renewable(self, name: str, value: Any, periods: int) -> tuple[list[float], list[float]]:
        place = f"{self.path}, renewable {shown(name)}"
        source = {_BAND[0]: [0.0] * periods, **self.entry(value, place, (*_BAND, "name"))}
        low, high = (
            series(required(source, key, place), periods, f"{place}: {key}") for key in _BAND
        )
        return low, high


def read(path: Path, document: dict[str, Any]) -> Case:
    """The case that a parsed JSON file holds."""
    documents.check_version(document, path, FORMAT_VERSION)
    source, reader = str(path), _Reader(path)
    demand = required(document, "demand", source)
    thermal = mapping(
        required(document, "thermal_generators", source), f"{path}: thermal_generators"
    )
    reader.entry(document, source, _TOP_KEYS)
    periods = number(required(document, "time_periods", source), f"{path}: time_periods")
    if not periods.is_integer():
        raise InputError(f"{path}: time_periods is {periods:g}, but must be a whole number")
    count = int(periods)
    check_size(source, len(thermal), count)
    renewables = mapping(document.get("renewable_generators", {}), f"{path}: renewable_generators")
    surplus = document.get("allow_surplus", False)
    if surplus not in (True, False):
        raise InputError(f"{path}: allow_surplus must be true or false, not {shown(surplus)}")
    return Case(
        source=source,
        demand=series(demand, count, f"{path}: demand"),
        reserve=series(document.get("reserves", [0.0] * count), count, f"{path}: reserves"),
        units=[reader.unit(name, unit) for name, unit in thermal.items()],
        renewables={name: reader.renewable(name, r, count) for name, r in renewables.items()},
        allow_surplus=bool(surplus),
        period_places=[f"{path}, period {t + 1}" for t in range(count)],
        labels=_LABELS,
    )


def write(path: Path, case: Case) -> None:
    """Write a case as JSON."""
    document = {
        "format_version": FORMAT_VERSION,
        "time_periods": len(case.demand),
        "demand": case.demand,
        "reserves": case.reserve,
        "allow_surplus": case.allow_surplus,
        "thermal_generators": {unit.name: _unit_document(unit) for unit in case.units},
        "renewable_generators": {
            n: {"name": n, **dict(zip(_BAND, b))} for n, b in case.renewables.items()
        },
    }
    documents.write(path, document)


def _unit_document(unit: Unit) -> dict[str, Any]:
    values = unit.values
    document: dict[str, Any] = {"name": unit.name}
    for field, key in _KEYS.items():
        if field in values:
            whole = field in ("min_up", "min_down", "must_run", "initial_on")
            document[key] = int(values[field]) if whole else values[field]
    for state, key in enumerate(_HOURS):
        document[key] = int(values["initial_hours"]) if values["initial_on"] == state else 0
    document["startup"] = [{"lag": int(lag), "cost": cost} for lag, cost in unit.starts]
    if unit.curve:
        document["piecewise_production"] = [{"mw": mw, "cost": cost} for mw, cost in unit.curve]
    if not unit.curve or any(values[field] for field in _QUADRATIC):
        document["quadratic_production"] = {key: values[field] for field, key in _QUADRATIC.items()}
    return document
