"""The search on the host's side: batches of generations, with a look at the outcome between."""

import math
import threading
import time
from typing import Any, NamedTuple

import jax
import numpy as np

from ucjax.exact.lp import dispatch
from ucjax.model.outcome import Candidate, Milestone, judged, relative_gap
from ucjax.model.problem import Problem, anonymous, with_renewables
from ucjax.runner.checkpoint import Arrays, Checkpoint, named
from ucjax.runner.compiled import ONCE, Program, Stage
from ucjax.runner.control import Control
from ucjax.solver import stages
from ucjax.solver.config import Config, shares
from ucjax.solver.pure import settle
from ucjax.solver.sharding import anyone, fetched

_WORK = 3e7  # unit-periods decoded in one batch: about a second


class Snapshot(NamedTuple):
    """The search so far, on the host."""

    leaders: stages.Leaders
    history: tuple[Milestone, ...]


class Search:
    """One run of the restarts. `run` works in one thread while others read `latest`."""

    def __init__(self, problem: Problem, program: Program, control: Control) -> None:
        self.problem, self.program, self.control = problem, program, control
        self.bound = -math.inf
        self.latest: Snapshot | None = None
        self.cancel = threading.Event()
        self._dispatched: dict[bytes, Candidate | None] = {}
        self._settle: Stage | None = None

    def run(self) -> str | None:
        """Search until "generations" or "gap" ends it; None if it is cancelled."""
        config, control = self.program.config, self.control
        self.bound, shared, restarts = self.program.start(self.problem, control.seed)
        assert self.program.advance is not None and config.generations is not None
        if config.decoder == "paper" and not config.redispatch:
            self._compile_settling()
        history: tuple[Milestone, ...] = ()
        if control.checkpoint and control.checkpoint.found:
            restarts, history = _restored(control.checkpoint, restarts)
        done = history[-1].generation if history else 0
        # A resumed run first looks again at where it was, since that may have been its end.
        until = done or 1
        while True:
            restarts, leaders = self.program.advance(
                shared, restarts, np.int32(done), np.int32(until)
            )
            leaders = jax.tree.map(np.asarray, leaders)
            if until > done:
                history += (
                    Milestone(until, time.monotonic() - control.began, leaders.fitness.tolist()),
                )
            self.latest, done = Snapshot(leaders, history), until
            control.progress(done, config.generations, f"best {leaders.fitness.min():,.0f}")
            stopped = (
                "gap"
                if self._proven(leaders)
                else "generations"
                if done == config.generations
                else None
            )
            last = anyone(stopped is not None or self.cancel.is_set())
            if control.checkpoint:
                state = jax.tree.map(lambda x: x[: config.restarts], fetched(restarts))
                control.checkpoint.save(_saved(state, history), force=last)
            if last:
                return stopped
            until = min(done + min(done, _batch(self.problem, config)), config.generations)

    def candidate(self, leaders: stages.Leaders, restart: int, optimal: bool = True) -> Candidate:
        """A restart's best schedule as the verifier sees it, optimally dispatched if it can be."""
        problem, on = self.problem, leaders.on[restart]
        output = np.asarray(leaders.output[restart], float)
        if self._settle is not None:
            output = np.asarray(self._settle(anonymous(problem), on, output))
        elif optimal:
            if on.tobytes() not in self._dispatched:
                found = dispatch(problem, on)
                self._dispatched[on.tobytes()] = found and judged(problem, *found)
            if best := self._dispatched[on.tobytes()]:
                return best
        return judged(problem, with_renewables(problem, on, on * (problem.p_min + output)))

    def _compile_settling(self) -> None:
        grid = np.zeros((self.problem.periods, self.problem.units))
        like = anonymous(self.problem), grid > 0, grid
        self._settle = Stage(
            lambda p, *plan: settle(stages.fleet_of(p), *plan), like, self.program.here, ONCE
        )

    def _proven(self, leaders: stages.Leaders) -> bool:
        best = int(np.argmin(np.where(leaders.clean, leaders.fitness, np.inf)))
        # Where ramps bind, the optimal dispatch is cheaper than the decoder's: look a bit sooner.
        span = self.problem.p_max - self.problem.p_min
        leeway = (
            1.5 if (np.minimum(self.problem.ramp_up, self.problem.ramp_down) < span).any() else 1
        )
        close = relative_gap(float(leaders.fitness[best]), self.bound) <= leeway * self.control.gap
        if not (close and leaders.clean[best]):
            return self.bound == math.inf
        return relative_gap(self.candidate(leaders, best).cost, self.bound) <= self.control.gap


def _batch(problem: Problem, config: Config) -> int:
    """Generations between looks. It depends on no clock, so a seed always gives one result."""
    assert config.generations is not None
    work = problem.periods * problem.units * shares(config).population * config.restarts
    return max(min(int(_WORK / work), math.ceil(config.generations / 20)), 1)


def _saved(restarts: stages.Restarts, history: tuple[Milestone, ...]) -> Arrays:
    generations, _, fitness = zip(*history)
    return {**named(restarts), "generations": np.array(generations), "history": np.array(fitness)}


def _restored(checkpoint: Checkpoint, fresh: stages.Restarts) -> tuple[Any, tuple[Milestone, ...]]:
    leaves = []
    for name, like in named(fresh).items():
        saved = checkpoint.array(name, like.shape[1:])
        # Restarts that only pad the batch to the device count are not saved.
        leaves.append(np.concatenate([saved, like[len(saved) :]]).astype(like.dtype))
    rows = zip(checkpoint.array("generations").tolist(), checkpoint.array("history").tolist())
    history = tuple(Milestone(generation, 0.0, fitness) for generation, fitness in rows)
    return jax.tree.unflatten(jax.tree.structure(fresh), leaves), history
