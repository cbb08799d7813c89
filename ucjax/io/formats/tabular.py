"""Cases as two tables: one row per unit, and one row per period."""

import math
import re
from typing import Any

from ucjax.io.documents import shown
from ucjax.io.files import warn
from ucjax.io.records import Case, Points, Unit, check_hours
from ucjax.io.starts import hot_and_cold
from ucjax.io.tables import headers, numbers, periods
from ucjax.io.tables.spreadsheets import Row, Sheet, escaped, unescaped
from ucjax.io.tables.table import Dialect, Table
from ucjax.model.checks import check_size
from ucjax.model.errors import InputError
from ucjax.model.problem import UNIT_FIELDS

_RENEWABLE = re.compile(
    r"\s*renewable[ _]?(min|max)\s*(?::(.+)|\(MW\))?\s*", re.IGNORECASE | re.DOTALL
)
_SOURCES = {name: name for name in ("wind", "solar", "pv", "hydro", "renewable", "renewables")}
_FUEL = "cost_quadratic", "cost_linear", "cost_fixed"
_STARTS = "hot_start_cost", "cold_start_cost", "cold_start_hours"
_CLASHES = (
    ("p_min", "p_min_pu"),
    ("initial_status", "initial_on"),
    ("initial_status", "initial_hours"),
    *((letter, field) for letter in "abc" for field in _FUEL),
)


def read(units: Sheet, demand: Sheet, dialect: Dialect, cold_start: str) -> Case:
    """The case that two sheets hold."""
    fleet = Table(units, headers.UNIT_COLUMNS, dialect)
    series = Table(demand, headers.DEMAND_COLUMNS, dialect, _renewable_column)
    fleet.require("name", "p_max")
    series.require("demand")
    check_size(f"{fleet.source} and {series.source}", len(fleet.rows), len(series.rows))
    if fleet.delimiter == series.delimiter:
        fleet.decimal, series.decimal = (
            fleet.decimal or series.decimal,
            series.decimal or fleet.decimal,
        )
    for first, second in _CLASHES:
        if first in fleet and second in fleet:
            names = f"{fleet.labels[first]!r} and {fleet.labels[second]!r}"
            raise InputError(f"{fleet.source}: columns {names} overlap. Remove one")
    columns = {field: field for field in UNIT_FIELDS} | _bare_letters(fleet)
    flags, unit_rows = _status_is_flag(fleet), _without_total(fleet)
    without_curve = [row for row in unit_rows if fleet.cell(row, "cost_curve") == ""]
    for field in _FUEL:
        fleet.warn_blanks(columns[field], without_curve)
    for name in ("p_min", "min_up", "min_down", "initial_status", "initial_power"):
        fleet.warn_blanks(name, unit_rows)
    rows = periods.in_order(series, series.rows)

    def column(name: str) -> list[float]:
        return [series.needed(row, name) if name in series else 0.0 for row in rows]

    sources = dict.fromkeys(name.partition(":")[2] for name in series.labels if ":" in name)
    for source in sources:
        series.require(f"max:{source}")
    surplus = {series.number(row, "allow_surplus") for row in rows} - {None}
    if len(surplus) > 1 or not surplus <= {0, 1}:
        raise InputError(f"{series.source}: allow_surplus must be all 0 or all 1")
    labels = {field: fleet.labels[name] for field, name in columns.items() if name in fleet}
    return Case(
        source=fleet.source,
        units=[_unit(fleet, row, columns, flags, cold_start) for row in unit_rows],
        demand=column("demand"),
        reserve=column("reserve"),
        renewables={
            source: (column(f"min:{source}"), column(f"max:{source}")) for source in sources
        },
        allow_surplus=surplus == {1},
        period_places=[series.place(row) for row in rows],
        labels={**labels, **series.labels, "curve_power": "cost_curve", "curve_cost": "cost_curve"},
    )


def _renewable_column(header: str) -> tuple[str, str] | None:
    if match := _RENEWABLE.fullmatch(unescaped(header)):
        return f"{match[1].lower()}:{unescaped(match[2] or 'renewable')}", "power"
    name, unit = headers.split(header, _SOURCES)
    return (f"max:{name}", "power") if name and unit in ("", "mw", "mwh") else None


def _without_total(table: Table) -> list[Row]:
    *rows, last = table.rows
    if rows and headers.key(str(table.cell(last, "name"))) in ("total", "totals", "sum"):
        whole = sum(table.number(row, "p_max") or 0 for row in rows)
        if math.isclose(whole, table.number(last, "p_max") or whole):
            warn(f"{table.place(last)}: ignored the row of totals")
            return rows
    return table.rows


def _bare_letters(table: Table) -> dict[str, str]:
    """Decide whether `a` or `c` is the quadratic term. Half the literature has it each way."""
    if not any(letter in table for letter in "abc"):
        return {}
    table.require(*"abc")

    def could_be_quadratic(letter: str) -> bool:
        # At full output a real unit's quadratic term is no more than a few times its linear one.
        return all(
            abs(table.number(row, letter) or 0) * table.needed(row, "p_max")
            <= 5 * abs(table.number(row, "b") or 0)
            for row in table.rows
        )

    fits = [letter for letter in "ac" if re.search(r"w\^?2|wh\^?2", table.units[letter])]
    fits = fits or [letter for letter in "ac" if could_be_quadratic(letter)]
    if len(fits) != 1 and any(
        table.number(row, "a") != table.number(row, "c") for row in table.rows
    ):
        raise InputError(
            f"{table.source}: the data does not tell whether column a or c is the quadratic term. "
            f"Name the columns {', '.join(_FUEL)}"
        )
    letters = "cba" if fits == ["c"] else "abc"
    warn(
        f"{table.source}: read columns a, b, c as {letters[0]}*P^2 + b*P + {letters[2]}, "
        f"so {letters[0]} is the quadratic term"
    )
    return dict(zip(_FUEL, letters))


def _status_is_flag(table: Table) -> bool:
    """Whether initial_status says on or off, rather than signed hours."""
    cells = {unescaped(table.cell(row, "initial_status")) for row in table.rows} - {""}
    if not cells or any(numbers.truth(cell) is None for cell in cells):
        return False
    flag = cells != {"1"}
    reading = "on or off since long ago" if flag else "hours, so each unit started an hour ago"
    warn(
        f"{table.source}: read {table.labels['initial_status']!r} as {reading}. "
        "Use initial_on and initial_hours to be exact"
    )
    return flag


def _unit(table: Table, row: Row, columns: dict[str, str], flags: bool, cold_start: str) -> Unit:
    name = unescaped(table.cell(row, "name"))
    place = f"{table.place(row)} ({shown(name)})"
    found = {field: table.number(row, column) for field, column in columns.items()}
    values = {field: value for field, value in found.items() if value is not None}
    if "p_max" not in values:
        raise InputError(f"{place}: {table.labels['p_max']} is empty")
    if (share := table.number(row, "p_min_pu")) is not None:
        values["p_min"] = share * values["p_max"]
    if (ramp := table.number(row, "ramp")) is not None:
        values = {"ramp_up": ramp, "ramp_down": ramp, **values}
    if flags:
        values["initial_on"] = numbers.truth(unescaped(table.cell(row, "initial_status"))) or 0.0
    elif (status := table.number(row, "initial_status")) is not None:
        if status == 0:
            raise InputError(
                f"{place}: initial_status is 0. Give hours on as a positive number, "
                "or hours off as a negative one"
            )
        values.update(initial_on=float(status > 0), initial_hours=abs(status))
    if values.get("initial_power", 0) > 0:
        values.setdefault("initial_on", 1.0)
    elif values.get("initial_on") and "initial_power" not in values and "ramp_up" in values:
        warn(
            f"{table.source}: running units have ramp limits but no initial_power, "
            "so they begin at their minimum"
        )
    curve = _points(table, row, "cost_curve")
    if not curve and not any(field in values for field in _FUEL):
        raise InputError(f"{place}: the unit has no cost. Give {', '.join(_FUEL)} or cost_curve")
    starts = _starts(table, row, place, values.get("min_down", 1), cold_start)
    return Unit(name, place, values, curve, starts)


def _starts(table: Table, row: Row, place: str, min_down: float, rule: str) -> Points:
    hot, cold, hours = (table.number(row, column) for column in _STARTS)
    listed = _points(table, row, "start_costs_by_lag")
    if hot is None or cold is None:
        only = cold if hot is None else hot
        if only is None:
            return listed
        starts = [(min_down, only)]
    else:
        if hours is None:
            raise InputError(f"{place}: hot and cold start costs need cold_start_hours")
        check_hours(hours, f"{place}: {table.labels['cold_start_hours']}")
        starts = hot_and_cold(min_down, hot, cold, hours, rule)
    if listed:
        raise InputError(f"{place}: give start_costs_by_lag or hot and cold start costs, not both")
    return starts


def _points(table: Table, row: Row, column: str) -> Points:
    """Read "100:2500 | 200:4800"."""
    text = str(table.cell(row, column))
    try:
        pairs = [pair.replace(",", ".").split(":") for pair in re.split(r"[|;]", text) if text]
        return [(float(x), float(y)) for x, y in pairs]
    except ValueError:
        raise InputError(
            f"{table.place(row, column)}: {shown(text)} is not a list like 100:2500 | 200:4800"
        ) from None


def rows_of(case: Case) -> dict[str, list[list[Any]]]:
    """The units table and the demand table of a case, with their headers."""
    records = [_record(unit) for unit in case.units]
    used = [name for name in headers.UNIT_COLUMNS if any(name in record for record in records)]
    series = {
        "period": range(1, len(case.demand) + 1),
        "demand": case.demand,
        "reserve": case.reserve,
    }
    for name, (low, high) in case.renewables.items():
        series |= {
            f"renewable_min:{escaped(name, False)}": low,
            f"renewable_max:{escaped(name, False)}": high,
        }
    if case.allow_surplus:
        series["allow_surplus"] = [1] * len(case.demand)
    return {
        "units": [used, *([record.get(name) for name in used] for record in records)],
        "demand": [list(series), *map(list, zip(*series.values()))],
    }


def _record(unit: Unit) -> dict[str, Any]:
    record: dict[str, Any] = {"name": unit.name, **unit.values}
    if unit.curve:
        record["cost_curve"] = " | ".join(f"{mw!r}:{cost!r}" for mw, cost in unit.curve)
    hot = unit.starts[0][1]
    # Hot and cold columns are easier to edit, but their meaning depends on --cold-start.
    if unit.starts == [(unit.values["min_down"], hot)]:
        record["hot_start_cost"] = hot
    else:
        record["start_costs_by_lag"] = " | ".join(
            f"{int(lag)}:{cost!r}" for lag, cost in unit.starts
        )
    return record
