"""Reading anyone's schedule back from a result file."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucjax.io import documents
from ucjax.io.documents import mapping, number, required, series, shown
from ucjax.io.files import read_bytes
from ucjax.io.results import writing
from ucjax.io.tables import spreadsheets
from ucjax.io.tables.headers import Column
from ucjax.io.tables.table import Dialect, Table, open_sheet
from ucjax.model.errors import InputError
from ucjax.model.problem import Problem, Schedule

_COLUMNS = {
    **{name: Column("text") for name in ("kind", "status", "scenario")},
    "unit": Column("text", "name generator"),
    "period": Column("hours", "hour"),
    "commitment": Column("flag", "on"),
    "power": Column("power", "output"),
    "price": Column("cost per MWh"),
    "reserve_price": Column("cost per MWh"),
}


class Saved(NamedTuple):
    """A schedule from a file, and what the file claims about it."""

    schedule: Schedule
    cost: float | None
    lower_bound: float | None
    price: np.ndarray | None
    reserve_price: np.ndarray | None
    history: dict[int, list[float]]  # each restart's fitness, by generation


def read(path: Path, problem: Problem, dialect: Dialect) -> Saved:
    """Read a result of this problem from JSON, tidy CSV or a workbook."""
    data = read_bytes(path)
    if spreadsheets.is_workbook(path, data) or path.suffix.lower() in (".csv", ".tsv"):
        document = _from_table(
            Table(open_sheet(path, _COLUMNS, dialect, "schedule"), _COLUMNS, dialect)
        )
    else:
        document = documents.parse(path, data, dialect.encoding)
        documents.check_version(document, path, writing.FORMAT_VERSION)
    if "scenarios" in document:
        raise InputError(f"{path}: it holds many scenarios, not one schedule")
    if not required(document, "thermal_generators", str(path)):
        raise InputError(
            f"{path}: it holds no schedule; its status is {shown(document.get('status'))}"
        )

    def grid(group: str, names: tuple[str, ...], key: str) -> np.ndarray:
        entries = mapping(document.get(group, {}), f"{path}: {group}")
        for name in entries.keys() - set(names):
            raise InputError(f"{path}: {group} has {shown(name)}, which is not in the case")
        columns = []
        for name in names:
            place = f"{path}, unit {shown(name)}"
            entry = mapping(required(entries, name, f"{path}: {group}"), place)
            columns.append(series(required(entry, key, place), problem.periods, f"{place}: {key}"))
        return np.array(columns).reshape(len(names), problem.periods).T

    def claim(key: str) -> float | None:
        return None if document.get(key) is None else number(document[key], f"{path}: {key}")

    def prices(key: str) -> np.ndarray | None:
        values = document.get(key)
        return (
            None if values is None else np.array(series(values, problem.periods, f"{path}: {key}"))
        )

    schedule = Schedule(
        grid("thermal_generators", problem.unit_names, "commitment"),
        grid("thermal_generators", problem.unit_names, "power"),
        grid("renewable_generators", problem.renewable_names, "power"),
    )
    history = _history(document.get("history", []), f"{path}: history")
    return Saved(
        schedule,
        claim("cost"),
        claim("lower_bound"),
        prices("price"),
        prices("reserve_price"),
        history,
    )


def _history(items: Any, place: str) -> dict[int, list[float]]:
    try:
        history = {
            int(item["generation"]): [math.nan if x is None else float(x) for x in item["fitness"]]
            for item in items
        }
        np.array(list(history.values()))
    except (TypeError, KeyError, ValueError, OverflowError):
        raise InputError(
            f"{place} must list objects with a generation and a fitness per restart"
        ) from None
    return history


def _from_table(table: Table) -> dict[str, Any]:
    """The JSON document that a tidy table stands for."""
    table.require("unit", "period", "commitment", "power")
    if "scenario" in table:
        return {"scenarios": None}
    found: dict[tuple[str, str], dict[float, spreadsheets.Row]] = {}
    for row in table.rows:
        kind = "renewable" if table.cell(row, "commitment") == "" else "thermal"
        rows = found.setdefault((kind, spreadsheets.unescaped(table.cell(row, "unit"))), {})
        if rows.setdefault(table.needed(row, "period"), row) is not row:
            raise InputError(f"{table.place(row)}: this unit and period have an earlier row")

    def column(rows: Iterable[spreadsheets.Row], name: str) -> list[float] | None:
        values = [value for row in rows if (value := table.number(row, name)) is not None]
        return values or None

    document: dict[str, Any] = {"thermal_generators": {}, "renewable_generators": {}}
    for (kind, name), rows in found.items():
        if sorted(rows) != list(range(1, len(rows) + 1)):
            raise InputError(
                f"{table.source}: the periods of unit {shown(name)} must count from 1 with no gap"
            )
        ordered = [rows[period] for period in sorted(rows)]
        document[f"{kind}_generators"][name] = {
            key: column(ordered, key) for key in ("commitment", "power")
        }
        for key in {"price", "reserve_price"} - document.keys():
            document[key] = column(ordered, key)
    return document
