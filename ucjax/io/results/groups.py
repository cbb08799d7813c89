"""Which arrays of a schedule a result lists under which names."""

from typing import Any, NamedTuple

import numpy as np

from ucjax.model.problem import Problem
from ucjax.model.schedule import Schedule


class Group(NamedTuple):
    """Things of one kind in a result."""

    key: str  # in a JSON file
    kind: str  # in a tidy table
    names: tuple[str, ...]
    fields: dict[str, str]  # the schedule's arrays, by their keys


def groups_of(problem: Problem) -> list[Group]:
    """The groups of a problem's results. Units and renewables are always there."""
    found = [
        Group("thermal_generators", "thermal", problem.unit_names, _same("commitment", "power")),
        Group(
            "renewable_generators",
            "renewable",
            problem.renewable_names,
            {"power": "renewable_power"},
        ),
    ]
    if stores := problem.storage:
        fields = _same("charge", "discharge", "level", "energy_value")
        found.append(Group("storage_units", "storage", stores.names, fields))
    if loads := problem.flexible_loads:
        found.append(Group("flexible_loads", "flexible", loads.names, {"power": "flexible_power"}))
    if problem.grid:
        network = problem.grid.network
        fields = {"price": "bus_price", **_same("unserved", "surplus")}
        found += [
            Group("buses", "bus", network.bus_names, fields),
            Group("lines", "line", network.line_names, _same("flow")),
            Group("links", "link", network.link_names, {"flow": "link_flow"}),
        ]
    return found


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def binding_lines(problem: Problem, schedule: Schedule) -> list[dict[str, Any]]:
    """One scenario's pairs of line and lost line that have a price, by period."""
    if problem.grid is None or schedule.binding_line is None:
        return []
    names = *problem.grid.network.line_names, None
    return [
        {
            "period": t + 1,
            "line": names[schedule.binding_line[t, slot]],
            "lost_line": names[schedule.lost_line[t, slot]],
            "price": float(schedule.line_price[t, slot]),
        }
        for t, slot in np.argwhere(
            (schedule.binding_line >= 0) & (schedule.line_price > 0)
        ).tolist()
    ]
