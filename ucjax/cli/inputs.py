"""From arguments to the problem that they name."""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ucjax.io.cases import TABLE_FILES, load
from ucjax.io.files import warn
from ucjax.model.errors import InputError
from ucjax.model.problem import Problem


def problem_of(arguments: Namespace, default: str | None = None) -> tuple[str, Problem]:
    """The case's name and its problem."""
    if (arguments.units is None) != (arguments.demand is None):
        raise InputError("--units and --demand go together")
    if arguments.units and arguments.case is not None:
        raise InputError(f"give either the case {arguments.case} or --units and --demand, not both")
    source = arguments.units or (default if arguments.case is None else arguments.case)
    if not source:
        raise InputError("give a CASE, or --units and --demand")
    options = {name: getattr(arguments, name) for name in ("cold_start", "encoding", "decimal")}
    problem = load(source, arguments.demand, **options)
    if arguments.reserve is not None and problem.reserve.any():
        warn(f"{source}: --reserve replaces the reserve that the case gives")
    if arguments.allow_surplus:
        problem = problem.replace(allow_surplus=True)
    return Path(source).name if os.path.exists(source) else str(source), with_demand(
        problem, problem.demand, arguments
    )


def with_demand(problem: Problem, demand: np.ndarray, arguments: Namespace) -> Problem:
    """The problem with this demand, and with the reserve that --reserve asks for, if it does."""
    if arguments.reserve is None:
        return problem.replace(demand=demand)
    percent, mw = arguments.reserve
    return problem.replace(demand=demand, reserve=percent * np.maximum(demand, 0) / 100 + mw)


def refuse_overwriting(arguments: Namespace, outputs: Iterable[Path]) -> None:
    """Refuse to write over an input, or to write two things to one file."""
    inputs = [
        getattr(arguments, name, None)
        for name in ("case", "units", "demand", "scenarios", "result")
    ]
    if arguments.case:
        inputs += [Path(arguments.case, name) for name in TABLE_FILES]
    taken = {os.path.realpath(path) for path in inputs if path and os.path.exists(path)}
    for path in outputs:
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: this run already reads or writes it. Name another file")
        taken.add(os.path.realpath(path))
