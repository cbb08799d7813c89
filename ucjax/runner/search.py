"""The search on the host's side: batches of generations, with a look at the outcome between."""

import math
import threading
import time
from typing import NamedTuple

import jax
import numpy as np

from ucjax.model.problem import Problem
from ucjax.model.sharding import anyone, fetched
from ucjax.runner import search_state
from ucjax.runner.compiled import Program
from ucjax.runner.control import Control
from ucjax.runner.finish import Finisher
from ucjax.solver import stages
from ucjax.solver.config import Config, shares
from ucjax.verifier.outcome import Milestone, relative_gap

_WORK = 3e7  # unit-periods decoded in one batch: about a second
_SAME, _REST = 3e-5, 60  # costs that count as one, and the generations to rest for


class Snapshot(NamedTuple):
    """The search so far, on the host."""

    leaders: stages.Leaders
    history: tuple[Milestone, ...]
    finisher: Finisher


class Search:
    """One run of the restarts. `run` works in one thread while others read `latest`."""

    def __init__(self, problem: Problem, program: Program, control: Control) -> None:
        self.problem, self.program, self.control = problem, program, control
        self.bound = -math.inf
        self.latest: Snapshot | None = None
        self.cancel = threading.Event()

    def run(self) -> str | None:
        """Search until "generations" or "gap" ends it; None if it is cancelled."""
        program, config, control = self.program, self.program.config, self.control
        self.bound, shared, restarts = program.start(self.problem, control.seed)
        assert config.generations is not None
        finisher = Finisher(self.problem, program, program.priced[0])
        history: tuple[Milestone, ...] = ()
        if control.checkpoint and control.checkpoint.found:
            restarts, history = search_state.restored(control.checkpoint, restarts)
        done = history[-1].generation if history else 0
        # A resumed run first looks again at where it was, since that may have been its end.
        until = done or _next_look(self.problem, config, 0)
        while True:
            restarts, leaders = program.run(shared, restarts, done, until)
            leaders = jax.tree.map(np.asarray, leaders)
            if until > done:
                seconds = time.monotonic() - control.began
                history += (Milestone(until, seconds, leaders.fitness.tolist()),)
            self.latest, done = Snapshot(leaders, history, finisher), until
            control.progress(done, config.generations, f"best {leaders.fitness.min():,.0f}")
            settled = (
                control.may_settle and config.generations > 2 * _REST and _has_settled(history)
            )
            stopped = "generations" if settled or done >= config.generations else None
            stopped = "gap" if self._proven(self.latest) else stopped
            last = anyone(stopped is not None or self.cancel.is_set())
            if control.checkpoint and anyone(last or control.checkpoint.is_due()):
                state = jax.tree.map(lambda x: x[: config.restarts], fetched(restarts))
                control.checkpoint.save(search_state.saved(state, history), force=True)
            if last:
                return stopped
            until = _next_look(self.problem, config, done)

    def _proven(self, latest: Snapshot) -> bool:
        leaders, gap = latest.leaders, self.control.gap
        best = int(np.argmin(np.where(leaders.feasible, leaders.fitness, np.inf)))
        if (
            not leaders.feasible[best]
            or relative_gap(float(leaders.fitness[best]), self.bound) > gap
        ):
            return self.bound == math.inf
        return relative_gap(latest.finisher.candidate(leaders, best, True).cost, self.bound) <= gap


def _has_settled(history: tuple[Milestone, ...]) -> bool:
    """Whether the restarts are at one cost, which was already the best some generations ago."""
    last, fitness = history[-1].generation, history[-1].fitness
    then = [min(step.fitness) for step in history if step.generation <= last - _REST]
    best = min(fitness)
    return (
        len(fitness) > 1 and max([*fitness, *then[-1:]]) - best <= _SAME * abs(best) and bool(then)
    )


def _next_look(problem: Problem, config: Config, done: int) -> int:
    """The generation of the next look. It depends on no clock, so a seed gives one result."""
    assert config.generations is not None
    if config.exact_dispatches and config.decoder == "priced":
        return next(end for end in stages.epoch_ends(config) if end > done)
    work = problem.periods * max(problem.units, 1) * shares(config).population * config.restarts
    count = max(min(int(_WORK / work), math.ceil(config.generations / 20)), 1)
    return min(done + min(done or 1, count), config.generations)
