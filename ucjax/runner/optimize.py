"""`optimize`: one case from start to end, with a time limit, a gap and the verifier."""

import dataclasses
import math
import numbers
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from ucjax.model.checks import Places, check
from ucjax.model.errors import InputError
from ucjax.model.outcome import Outcome
from ucjax.model.problem import Problem, on_host
from ucjax.runner import batch, driver, memory, rolling, terminal
from ucjax.runner.checkpoint import Checkpoint, fingerprint
from ucjax.runner.compiled import Program
from ucjax.runner.control import DEFAULT_GAP, METHODS, Control, default_time_limit
from ucjax.runner.solution import Solution
from ucjax.solver.config import Config, scaled
from ucjax.solver.sharding import mesh_of

SETTINGS = [field.name for field in dataclasses.fields(Config) if field.name != "mesh"]
_LOOKAHEAD = 24


def optimize(
    problem: Problem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    config: Config | None = None,
    progress: bool | terminal.Progress = False,
    exact: bool = False,
    window: int | None = None,
    lookahead: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Solve a case as the command does, and verify the schedule. Not for use under `jit`.

    The arguments are the command's flags. Like a search flag, a `config`, a `window` or a
    `checkpoint` turns `method="auto"` into the search with the MILP as its fallback. `progress`
    is True for a bar, or a function of the steps done, the steps in all and a note.
    """
    _check_arguments(method, time_limit, gap, seed, window, lookahead)
    problem = on_host(problem)
    check(problem, Places.of(problem), warn=False)
    if method == "auto" and (config or window or checkpoint):
        method = "search"
    job = Job(problem, config or Config(), Control(seed, gap, exact, method), time_limit)
    (outcome,), run = job.run(progress, checkpoint, window=window, lookahead=lookahead)
    return Solution(problem, outcome, run)


def _check_arguments(
    method: str, time_limit: Any, gap: Any, seed: Any, window: Any, lookahead: Any
) -> None:
    def whole(value: Any, low: int) -> bool:
        return isinstance(value, numbers.Integral) and low <= int(value) < 2**32

    rules = {
        f"method must be one of {', '.join(METHODS)}, not {method!r}": method in METHODS,
        f"time_limit must be positive, not {time_limit}": time_limit is None or time_limit > 0,
        f"gap must be between 0 and 1, not {gap}": 0 <= gap <= 1,
        f"seed must be a whole number from 0 to 2**32 - 1, not {seed}": whole(seed, 0),
        f"window must be a number of periods, not {window}": window is None or whole(window, 1),
        f"lookahead must be a number of periods, not {lookahead}": whole(lookahead or 0, 0),
        "lookahead needs a window": lookahead is None or window is not None,
    }
    for message in (message for message, holds in rules.items() if not holds):
        raise InputError(message)


@dataclasses.dataclass
class Job:
    """A run before it starts: one case, its windows, or a batch of its variants."""

    problem: Problem
    config: Config
    control: Control
    time_limit: float | None

    def run(
        self,
        progress: bool | terminal.Progress,
        checkpoint: str | os.PathLike[str] | None,
        *,
        window: int | None = None,
        lookahead: int | None = None,
        variants: Sequence[Problem] = (),
    ) -> tuple[list[Outcome], dict[str, Any]]:
        """The outcomes, and the facts of the run as a result file states them."""
        problem, limit = self.problem, self.time_limit
        lookahead = _LOOKAHEAD if lookahead is None else lookahead
        periods = min(problem.periods, (window or problem.periods) + lookahead)
        rolls = periods < problem.periods
        offered = jax.devices() if self.config.mesh is None else list(self.config.mesh.devices.flat)
        config = dataclasses.replace(self.config, mesh=None)
        config = scaled(config, periods, problem.units, bool(variants))
        settings = {key: getattr(config, key) for key in SETTINGS} | {
            "seed": self.control.seed,
            "window": window if rolls else None,
            "lookahead": lookahead if rolls else None,
        }
        devices = memory.devices_for(periods, problem, config, offered, len(variants))
        if self.control.method != "milp":
            memory.check_fits(periods, problem, config, devices, pure=bool(variants))
        if limit is None and not (variants or rolls):
            limit = default_time_limit(periods, problem.units, config.restarts)
        control = dataclasses.replace(
            self.control,
            deadline=self.control.began + (limit or math.inf),
            checkpoint=self._checkpoint(checkpoint, variants, settings),
        )
        program = Program(dataclasses.replace(config, mesh=mesh_of(devices)), devices)
        with terminal.progress_of(progress) as show, terminal.interruptible(control.interrupt):
            control = dataclasses.replace(control, progress=show)
            if variants:
                outcomes = batch.run(variants, config, devices, control)
            elif window and rolls:
                outcomes = [rolling.run(problem, program, control, window, lookahead)]
            else:
                outcomes = [driver.run(problem, program, control)]
        compiling = outcomes[0].compile_seconds
        return outcomes, {
            "case": "problem",
            "device": devices[0].platform,
            "device_count": len(devices),
            "settings": settings
            | {"gap": control.gap, "time_limit": limit, "exact": control.exact},
            "compile_seconds": compiling,
            "run_seconds": time.monotonic() - control.began - compiling,
        }

    def _checkpoint(
        self, path: Any, variants: Sequence[Problem], settings: Mapping[str, Any]
    ) -> Checkpoint | None:
        if path is None:
            return None
        case = fingerprint(self.problem, [(v.demand, v.reserve) for v in variants])
        return Checkpoint(Path(path), case, settings)
