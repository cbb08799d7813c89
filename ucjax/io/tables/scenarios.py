"""Demand scenarios: a column for each, or rows of scenario, period and demand."""

import re
from pathlib import Path

import numpy as np

from ucjax.io.files import warn
from ucjax.io.tables import numbers, periods
from ucjax.io.tables.columns import DEMAND_COLUMNS, PERIOD_COLUMNS
from ucjax.io.tables.headers import Column
from ucjax.io.tables.spreadsheets import Row, unescaped
from ucjax.io.tables.table import Dialect, Extra, Table, open_sheet
from ucjax.model.checks import MAX_MAGNITUDE, check_names
from ucjax.model.errors import InputError

_COLUMNS = {
    **PERIOD_COLUMNS,
    "scenario": Column("text"),
    "demand": DEMAND_COLUMNS["demand"],
    "reserve": DEMAND_COLUMNS["reserve"],
}


def read(path: Path, count: int, dialect: Dialect) -> dict[str, np.ndarray]:
    """Each scenario's demand in MW over `count` periods, by name."""
    sheet = open_sheet(path, _COLUMNS, dialect, "scenarios")
    table = Table(sheet, _COLUMNS, dialect, _scenario_column)
    table.require()
    if "scenario" not in table:
        table.drop_totals()
    found: dict[str, tuple[str, list[Row]]] = {}
    columns = [name for name in table.labels if name not in table.of_measure("time")]
    if "scenario" in table:
        table.require("demand")
        used = ["scenario", "demand"]
        for row in table.rows:
            found.setdefault(unescaped(table.cell(row, "scenario")), ("demand", []))[1].append(row)
        found = {name: (column, _in_order(table, rows)) for name, (column, rows) in found.items()}
    else:
        rows = _in_order(table, table.rows)
        used = [name for name in columns if name != "reserve" and not _is_text(table, name)]
        found = {unescaped(table.labels[column]): (column, rows) for column in used}
    for column in columns:
        if column not in used:
            warn(f"{path}: ignored the column {table.labels[column]!r}: a scenario is demand alone")
    if not found:
        raise InputError(f"{path}: there is no column of demand beside the periods")
    check_names(list(found), [str(path)] * len(found))
    demands = {}
    for name, (column, rows) in found.items():
        if len(rows) != count:
            raise InputError(
                f"{path}: scenario {name!r} has {len(rows)} periods, but the case has {count}"
            )
        demands[name] = np.array([table.needed(row, column) for row in rows])
        for t in np.flatnonzero(np.abs(demands[name]) > MAX_MAGNITUDE):
            raise InputError(f"{table.place(rows[t], column)}: {demands[name][t]:g} is too large")
    return demands


def _scenario_column(header: str) -> Extra:
    unit = re.search(r"[(\[] *([kmg]wh?|%|p\.?u\.?) *[)\]]\s*$", header.lower())
    return Extra(f"scenario {unescaped(header)}", "power", unit[1] if unit else "")


def _in_order(table: Table, rows: list[Row]) -> list[Row]:
    timeline = periods.timeline(table, rows)
    if timeline.minutes != 60:
        raise InputError(f"{table.source}: periods of {timeline.minutes:g} minutes, not hours")
    return timeline.rows


def _is_text(table: Table, column: str) -> bool:
    """Whether a column holds words, such as notes, and not one number."""
    texts = {numbers.tidy(str(table.cell(row, column))[:200]) for row in table.rows}
    return texts != {""} and not any(text[:1].isdigit() or text[:1] == "=" for text in texts)
