"""Cases as two tables: one row per unit, and one row per period."""

from typing import Any

from ucjax.io.records import Case, Unit
from ucjax.io.tables import series, units
from ucjax.io.tables.columns import UNIT_COLUMNS
from ucjax.io.tables.spreadsheets import Sheet, escaped
from ucjax.io.tables.table import Dialect
from ucjax.model.checks import check_size
from ucjax.model.errors import InputError


def read(unit_sheet: Sheet, demand_sheet: Sheet, dialect: Dialect, cold_start: str) -> Case:
    """The case that two sheets hold."""
    fleet, demand = units.open_table(unit_sheet, dialect), series.open_table(demand_sheet, dialect)
    check_size(f"{fleet.source} and {demand.source}", len(fleet.rows), len(demand.rows))
    if fleet.delimiter == demand.delimiter:
        marks = fleet.decimal or demand.decimal, demand.decimal or fleet.decimal
        fleet.decimal, demand.decimal = marks
    by_unit, by_period = units.Reader(fleet, cold_start), series.Reader(demand)
    if (minutes := by_period.timeline.minutes) != 60:
        raise InputError(f"{demand.source}: periods of {minutes:g} minutes. Resample to hours")
    return Case(
        source=fleet.source,
        units=by_unit.units(),
        demand=by_period.column("demand"),
        reserve=by_period.column("reserve"),
        renewables=by_period.renewables(),
        allow_surplus=by_period.allows_surplus(),
        period_places=[demand.place(row) for row in by_period.timeline.rows],
        labels=by_unit.labels | demand.labels,
    )


def rows_of(case: Case) -> dict[str, list[list[Any]]]:
    """The units table and the demand table of a case, with their headers."""
    records = [_record(unit) for unit in case.units]
    used = [name for name in UNIT_COLUMNS if any(name in record for record in records)]
    columns = {
        "period": range(1, len(case.demand) + 1),
        "demand": case.demand,
        "reserve": case.reserve,
    }
    for name, (low, high) in case.renewables.items():
        columns |= {
            f"renewable_min:{escaped(name, False)}": low,
            f"renewable_max:{escaped(name, False)}": high,
        }
    if case.allow_surplus:
        columns["allow_surplus"] = [1] * len(case.demand)
    return {
        "units": [used, *([record.get(name) for name in used] for record in records)],
        "demand": [list(columns), *map(list, zip(*columns.values()))],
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
