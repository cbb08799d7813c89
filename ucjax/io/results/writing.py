"""Writing results: JSON, a tidy CSV file, or a workbook."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ucjax.io import documents
from ucjax.io.files import check_writable
from ucjax.io.tables import spreadsheets
from ucjax.model.errors import InputError
from ucjax.model.outcome import Outcome, spread_of
from ucjax.model.problem import Problem

FORMAT_VERSION = 1
MAX_VIOLATIONS = 1000  # listed in a file
HEADER = ["unit", "kind", "period", "commitment", "power", "price", "reserve_price", "status"]


def check_destination(path: Path, problem: Problem, count: int = 1) -> None:
    """Fail now if so many results of this problem could not be written to `path`."""
    rows = count * problem.periods * (problem.units + len(problem.renewable_names))
    if not path.name.lower().endswith((".json", ".json.gz", ".csv", ".xlsx")):
        raise InputError(f"{path}: a result is written as .json, .json.gz, .csv or .xlsx")
    if path.suffix.lower() == ".xlsx" and rows >= spreadsheets.XLSX_ROWS:
        raise InputError(f"{path}: {rows:,} rows do not fit in a sheet. Write .csv or .json")
    check_writable(path)


def write(path: Path, problem: Problem, outcome: Outcome, run: Mapping[str, Any]) -> None:
    """Write one solve's result. `run` holds the device, the settings and the times."""
    _write(path, {**run, **_document(problem, outcome)}, [HEADER, *_rows(problem, outcome)])


def write_scenarios(
    path: Path, problem: Problem, outcomes: Mapping[str, Outcome], run: Mapping[str, Any]
) -> None:
    """Write the results of a batch of scenarios."""
    document = {
        **run,
        "status": overall_status(outcomes),
        "spread": spread_of([outcome.cost for outcome in outcomes.values()]),
        "running_share": running_share(problem, outcomes),
        "scenarios": {name: _document(problem, outcome) for name, outcome in outcomes.items()},
    }
    rows = ([name, *row] for name, outcome in outcomes.items() for row in _rows(problem, outcome))
    costs = [
        [name, o.status, *map(_cell, (o.cost, o.lower_bound, o.gap))]
        for name, o in outcomes.items()
    ]
    _write(
        path,
        document,
        [["scenario", *HEADER], *rows],
        scenarios=[["scenario", "status", "cost", "lower_bound", "gap"], *costs],
        units=[["unit", "running_share"], *document["running_share"].items()],
    )


def overall_status(outcomes: Mapping[str, Outcome]) -> str:
    """ "feasible" if every scenario is, "infeasible" if one is proven so, else "not_found"."""
    statuses = {outcome.status for outcome in outcomes.values()}
    return next(status for status in ("infeasible", "not_found", "feasible") if status in statuses)


def running_share(problem: Problem, outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    """The share of all periods of the feasible scenarios in which each unit runs."""
    solved = [
        o.best.schedule.commitment for o in outcomes.values() if o.best and o.status == "feasible"
    ]
    return dict(zip(problem.unit_names, np.mean(solved, axis=(0, 1)).tolist())) if solved else {}


def _write(
    path: Path, document: dict[str, Any], rows: list[list[Any]], **sheets: list[Any]
) -> None:
    document = {"format_version": FORMAT_VERSION, **document}
    if path.suffix.lower() == ".csv":
        spreadsheets.write_csv(path, rows)
    elif path.suffix.lower() == ".xlsx":
        nested = {
            f"{k}.{name}": v
            for k in ("settings", "spread")
            for name, v in document.get(k, {}).items()
        }
        facts = [
            [k, _cell(v)]
            for k, v in (document | nested).items()
            if isinstance(v, str | int | float)
        ]
        spreadsheets.write_workbook(
            path, {"summary": [["field", "value"], *facts], "schedule": rows, **sheets}
        )
    else:
        documents.write(path, document)


def _cell(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _document(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    best = outcome.best
    violations = best.verdict.violations[:MAX_VIOLATIONS] if best else ()
    document: dict[str, Any] = {
        "status": outcome.status,
        "cost": outcome.cost,
        "lower_bound": outcome.lower_bound,
        "gap": outcome.gap,
        "method": outcome.method,
        "stopped": outcome.stopped,
        "reasons": outcome.reasons,
        "violations": [dataclasses.asdict(violation) for violation in violations],
        "restarts": [{"cost": cost, "feasible": cost < math.inf} for cost in outcome.restart_costs],
        "history": [
            {"generation": m.generation, "seconds": m.seconds, "fitness": m.fitness}
            for m in outcome.history
        ],
        "price": best and best.price,
        "reserve_price": best and best.reserve_price,
        "thermal_generators": {},
        "renewable_generators": {},
    }
    if best:
        on, power, renewable = best.schedule
        for name, its_on, its_power in zip(problem.unit_names, on.T.astype(int), power.T):
            document["thermal_generators"][name] = {"commitment": its_on, "power": its_power}
        for name, its_power in zip(problem.renewable_names, renewable.T):
            document["renewable_generators"][name] = {"power": its_power}
    return document


def _rows(problem: Problem, outcome: Outcome) -> Iterator[list[Any]]:
    if outcome.best is None:
        return
    (on, power, renewable), _, *prices = outcome.best
    price, reserve_price = ([None] * problem.periods if p is None else p.tolist() for p in prices)
    status = outcome.status
    kinds = (
        ("thermal", problem.unit_names, power),
        ("renewable", problem.renewable_names, renewable),
    )
    for kind, names, output in kinds:
        for j, name in enumerate(names):
            for t, mw in enumerate(output[:, j].tolist()):
                running = int(on[t, j]) if kind == "thermal" else None
                yield [name, kind, t + 1, running, mw, price[t], reserve_price[t], status]
