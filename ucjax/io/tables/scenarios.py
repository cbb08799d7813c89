"""Scenarios: a column of demand for each, or rows of scenario, period and any series."""

import re
from typing import Any

import numpy as np

from ucjax.io.files import warn
from ucjax.io.records import Scenario
from ucjax.io.tables import headers, numbers, periods, series
from ucjax.io.tables.columns import DEMAND_COLUMNS, PERIOD_COLUMNS
from ucjax.io.tables.headers import Column
from ucjax.io.tables.spreadsheets import Row, Sheet, unescaped
from ucjax.io.tables.table import Dialect, Extra, Table
from ucjax.model.errors import InputError
from ucjax.model.places import MAX_MAGNITUDE

COLUMNS = {
    **PERIOD_COLUMNS,
    "scenario": Column("text"),
    "demand": DEMAND_COLUMNS["demand"],
    "reserve": DEMAND_COLUMNS["reserve"],
}
_WEIGHT = Column("share", "weight prob likelihood scenarioweight scenarioprobability")
_WEIGHTS = headers.lookup({"probability": _WEIGHT})


def read(
    sheet: Sheet, dialect: Dialect, names: series.Names, count: int, minutes: float
) -> list[Scenario]:
    """The scenarios of a case that has these things, and `count` periods of so many minutes."""
    long = any(headers.key(str(cell)) == "scenario" for _, row in sheet.rows[:100] for cell in row)
    if long and any(len(row) > 1 for _, row in sheet.rows[:100]):
        table = Table(
            sheet, COLUMNS | {"probability": _WEIGHT}, dialect, series.series_column(names)
        )
    else:
        table = Table(sheet, COLUMNS, dialect, _scenario_column)
    table.require()
    return (_long if "scenario" in table else _wide)(_Periods(table, count, minutes))


class _Periods:
    """Puts a scenario's rows in order, and checks them against the case's periods."""

    def __init__(self, table: Table, count: int, minutes: float) -> None:
        self.table, self.count, self.minutes = table, count, minutes

    def ordered(self, rows: list[Row], name: str) -> list[Row]:
        timeline, source = periods.timeline(self.table, rows), self.table.source
        if len(rows) != self.count:
            raise InputError(
                f"{source}: scenario {name!r} has {len(rows)} periods, "
                f"but the case has {self.count}"
            )
        if timeline.timed and timeline.minutes != self.minutes:
            raise InputError(
                f"{source}: periods of {timeline.minutes:g} minutes, "
                f"but the case's are {self.minutes:g}"
            )
        return timeline.rows

    def values(self, rows: list[Row], column: str) -> np.ndarray:
        found = np.array([self.table.needed(row, column) for row in rows])
        for t in np.flatnonzero(np.abs(found) > MAX_MAGNITUDE):
            raise InputError(f"{self.table.place(rows[t], column)}: {found[t]:g} is too large")
        return found


def _long(horizon: _Periods) -> list[Scenario]:
    table, found = horizon.table, []
    if not any(":" in column or column == "reserve" for column in table.labels):
        table.require("demand")
    by_name: dict[str, list[Row]] = {}
    for row in table.rows:
        by_name.setdefault(unescaped(table.cell(row, "scenario")), []).append(row)
    for name, rows in by_name.items():
        scenario = Scenario(name, f"{table.place(rows[0])} (scenario {name!r})", {})
        rows = horizon.ordered(rows, name)
        for column in (column for column in ("demand", "reserve") if column in table):
            scenario.values[column] = horizon.values(rows, column)
        weights = {table.number(row, "probability") for row in rows} - {None}
        if len(weights) > 1:
            raise InputError(f"{scenario.place}: its rows give different probabilities")
        scenario.values.update(("probability", weight) for weight in weights)
        for kind, record in series.by_thing(table, rows):
            if kind not in ("buses", "renewable_generators"):
                raise InputError(
                    f"{record.place}: a scenario can replace demand, reserve and renewables only"
                )
            scenario.parts.setdefault(kind, []).append(record)
        found.append(scenario)
    return found


def _wide(horizon: _Periods) -> list[Scenario]:
    """A row labelled probability, in place of a period, holds the weights."""
    table = horizon.table
    weights = [row for row in table.rows if _is_weight(row[1][0])]
    table.rows = [row for row in table.rows if not _is_weight(row[1][0])]
    table.require()
    table.drop_totals()
    columns = [name for name in table.labels if name not in table.of_measure("time")]
    used = [name for name in columns if name != "reserve" and not _is_text(table, name)]
    for column in (column for column in columns if column not in used):
        warn(
            f"{table.source}: ignored the column {table.labels[column]!r}: "
            "here a scenario is demand alone"
        )
    if not used:
        raise InputError(f"{table.source}: there is no column of demand beside the periods")
    rows, found = horizon.ordered(table.rows, unescaped(table.labels[used[0]])), []
    for column in used:
        values: dict[str, Any] = {"demand": horizon.values(rows, column)}
        table.columns[column], table.units[column] = _WEIGHT, ""
        values.update(("probability", table.needed(row, column)) for row in weights)
        label = table.labels[column]
        found.append(Scenario(unescaped(label), f"{table.source}, column {label!r}", values))
    return found


def _is_weight(cell: Any) -> bool:
    return headers.key(str(cell)) in _WEIGHTS


def _scenario_column(header: str) -> Extra:
    unit = re.search(r"[(\[] *([kmg]wh?|%|p\.?u\.?) *[)\]]\s*$", header.lower())
    return Extra(f"scenario {unescaped(header)}", "power", unit[1] if unit else "")


def _is_text(table: Table, column: str) -> bool:
    """Whether a column holds words, such as notes, and not one number."""
    texts = {numbers.tidy(str(table.cell(row, column))[:200]).lstrip("+-.") for row in table.rows}
    return texts != {""} and not any(text[:1].isdigit() or text[:1] == "=" for text in texts)
