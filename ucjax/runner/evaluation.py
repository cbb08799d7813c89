"""A given commitment, dispatched and verified; and what scenarios gain over their mean."""

import dataclasses
import functools
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ucjax.exact.lp import optimal_schedule
from ucjax.model.parts import SCENARIO_FIELDS
from ucjax.model.problem import Problem, anonymous, scenario_of
from ucjax.model.schedule import schedule_of
from ucjax.model.sharding import mesh_of
from ucjax.runner.compiled import LOOP, Stage, serial_lapack
from ucjax.solver.config import Config
from ucjax.solver.pure import evaluate
from ucjax.verifier.outcome import Outcome, best_of, judged
from ucjax.verifier.risk import weights_of

_SIMPLEX_CELLS = 100_000  # over all scenarios: up to here, HiGHS is done before XLA has compiled


def evaluated(problem: Problem, on: np.ndarray, devices: Sequence[Any]) -> Outcome:
    """The commitment's optimal dispatch. If it has none, the one that misses least."""
    count, began = len(weights_of(problem)), time.monotonic()
    outcome, small = Outcome(method="given", stopped="dispatch"), count * on.size <= _SIMPLEX_CELLS
    if small and (schedule := optimal_schedule(problem, on)):
        return dataclasses.replace(outcome, best=judged(problem, schedule))
    devices, arguments = devices[:count], (anonymous(problem), on)
    config = Config(mesh=mesh_of(devices))
    stage = Stage(functools.partial(evaluate, config=config), arguments, devices, LOOP)
    with serial_lapack():
        compiling, result = stage.wait() - began, jax.block_until_ready(stage(*arguments))
    best = judged(problem, schedule_of(result))
    if result.line_rows_exceeded and not small and (schedule := optimal_schedule(problem, on)):
        best = best_of([judged(problem, schedule), best]) or best
    return dataclasses.replace(outcome, best=best, compile_seconds=compiling)


def mean_of(problem: Problem) -> Problem:
    """The one scenario in which everything is at its expected value."""
    assert problem.scenarios is not None
    means: dict[str, Any] = {
        name: np.tensordot(weights_of(problem), values, 1)[None]
        for name in SCENARIO_FIELDS
        if (values := getattr(problem.scenarios, name)) is not None
    }
    scenarios = dataclasses.replace(problem.scenarios, **means)
    return jax.tree.map(
        np.asarray, scenario_of(dataclasses.replace(problem, scenarios=scenarios), 0)
    )
