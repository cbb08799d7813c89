"""One solve on the host: search, optimal dispatch, verifier, and the MILP as a last resort.

Compiling and HiGHS cannot be interrupted, so they work in background threads. The calling thread
only watches the clock and Ctrl-C, and can leave at any time with the best schedule so far.
"""

import dataclasses
import math
import os
import time
from collections.abc import Callable
from concurrent import futures

import jax
import numpy as np

from ucjax.exact import milp
from ucjax.model.checks import impossibilities
from ucjax.model.outcome import Candidate, Outcome, best_of, judged
from ucjax.model.problem import Problem
from ucjax.runner.compiled import Program, in_background
from ucjax.runner.control import Control
from ucjax.runner.search import Search, Snapshot

_PATIENCE = 0.7  # the share of the time after which a fruitless search gets the MILP beside it
_DISPATCH_SECONDS = 4e-5  # set aside for the final dispatch, per unit and period
_SMALL = 250  # units times periods that HiGHS usually proves before XLA would have compiled
_SMALL_NODES = 200  # the work that it is given for that


def run(problem: Problem, program: Program, control: Control) -> Outcome:
    """Solve a problem that has passed its checks."""
    if reasons := impossibilities(problem):
        return Outcome(lower_bound=math.inf, stopped="proof", reasons=tuple(reasons))
    if control.method == "milp":
        return with_milp(problem, Outcome(method="milp"), control)
    if control.method != "auto" or problem.periods * problem.units > _SMALL:
        return _searched(problem, program, control)
    first = with_milp(problem, Outcome(method="milp"), control, nodes=_SMALL_NODES)
    if first.status == "infeasible" or is_proven(first, control.gap) or control.reason_to_stop():
        return dataclasses.replace(first, notes=("the case is small, so HiGHS took it first",))
    outcome = _merged(_searched(problem, program, control), first.best, first.lower_bound)
    note = "HiGHS took this small case first and had no quick proof, so the search took over"
    return dataclasses.replace(outcome, notes=(note,))


def is_proven(outcome: Outcome, gap: float) -> bool:
    """Whether the outcome has this gap, as nearly as HiGHS's tolerances allow."""
    return outcome.gap <= gap + 2e-7 or outcome.cost - outcome.lower_bound <= 1e-5


def _searched(problem: Problem, program: Program, control: Control) -> Outcome:
    began = time.monotonic()
    margin = min(
        0.2 + _DISPATCH_SECONDS * problem.periods * problem.units, (control.deadline - began) / 4
    )
    search = Search(problem, program, control)
    searching = in_background(search.run)
    falls_back = program.config.decoder == "priced" and control.method != "brkga"

    def fruitful() -> bool:
        return search.latest is not None and bool(search.latest.leaders.clean.any())

    def impatient() -> bool:
        return (
            falls_back
            and not fruitful()
            and time.monotonic() - began > _PATIENCE * (control.deadline - began)
        )

    wait(searching, lambda: bool(control.reason_to_stop(margin)) or impatient())
    rescue = Outcome()
    if not searching.done() and not control.reason_to_stop(margin):
        rescue = with_milp(problem, rescue, control, unless=fruitful)
        wait(searching, lambda: bool(control.reason_to_stop(margin)) or rescue.stopped == "proof")
    search.cancel.set()
    if jax.process_count() > 1 or (control.checkpoint and search.latest):
        futures.wait([searching])
    stopped = searching.result() if searching.done() else None
    stopped = stopped or control.reason_to_stop(margin) or rescue.stopped

    compiling = program.compile_seconds or time.monotonic() - began
    outcome = Outcome(stopped=stopped, compile_seconds=compiling)
    if latest := search.latest:
        candidates = _candidates(search, latest, control)
        costs = tuple(candidate.cost for candidate in candidates)
        outcome = dataclasses.replace(
            outcome, best=best_of(candidates), restart_costs=costs, history=latest.history
        )
    outcome = _merged(outcome, rescue.best, max(search.bound, rescue.lower_bound))
    wanted = (
        outcome.gap > control.gap if control.exact else falls_back and outcome.status == "not_found"
    )
    if wanted and outcome.status != "infeasible" and not control.reason_to_stop():
        outcome = with_milp(problem, outcome, control)
    return outcome


def wait(future: futures.Future, enough: Callable[[], bool]) -> None:
    """Wait until the future is done, or until `enough()`."""
    while not future.done() and not enough():
        futures.wait([future], timeout=0.02)


def _candidates(search: Search, latest: Snapshot, control: Control) -> list[Candidate]:
    """Every restart's schedule. The best come first to the optimal dispatch, in case time ends."""
    leaders = latest.leaders
    order = np.lexsort((leaders.fitness, ~leaders.clean)).tolist()

    def finish(restart: int) -> Candidate:
        return search.candidate(
            leaders, restart, restart == order[0] or not control.reason_to_stop()
        )

    with futures.ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        found = dict(zip(order, pool.map(finish, order)))
    return [found[restart] for restart in range(len(order))]


def _merged(outcome: Outcome, found: Candidate | None, bound: float) -> Outcome:
    """Add what the MILP found."""
    if found is not None and found.cost < outcome.cost - 1e-9 * abs(found.cost):
        outcome = dataclasses.replace(outcome, best=found, method="milp")
    return outcome.with_bound(bound)


class _Watcher(milp.Watcher):
    def __init__(self, enough: Callable[[], bool]) -> None:
        self.enough, self.bound = enough, -math.inf
        self.commitment: np.ndarray | None = None

    def found(self, objective: float, commitment: np.ndarray) -> None:
        self.commitment = commitment

    def should_stop(self, lower_bound: float) -> bool:
        if math.isfinite(lower_bound):
            self.bound = max(self.bound, lower_bound)
        return self.enough()


def with_milp(
    problem: Problem,
    outcome: Outcome,
    control: Control,
    unless: Callable[[], bool] = lambda: False,
    nodes: int | None = None,
) -> Outcome:
    """Go on from an outcome with the MILP, until a proof, a reason to stop, or `unless()`."""
    margin = min(
        _DISPATCH_SECONDS * problem.periods * problem.units,
        (control.deadline - time.monotonic()) / 4,
    )
    watcher = _Watcher(lambda: bool(control.reason_to_stop(margin)) or unless())
    start = (
        outcome.best.schedule.commitment if outcome.best and outcome.status == "feasible" else None
    )
    control.progress(0, 0, "solving the MILP")
    solving = in_background(
        milp.watched_solve, problem, control.deadline, control.gap, start, watcher, nodes
    )
    wait(solving, watcher.enough)
    solution = milp.Solution(lower_bound=watcher.bound)
    if solving.done():
        solution = solving.result()
    elif watcher.commitment is not None:
        solution = milp.with_commitment(problem, solution, watcher.commitment)
    stopped = control.reason_to_stop(margin) or (outcome.stopped if unless() else "proof")
    outcome = dataclasses.replace(outcome, stopped=stopped)
    if solution.status == "infeasible":
        if outcome.status == "feasible":  # within the verifier's tolerance, which is the wider
            return outcome
        outcome = dataclasses.replace(
            outcome, method="milp", reasons=("the MILP proves that no schedule exists",)
        )
    found = solution.dispatch and judged(problem, *solution.dispatch)
    return _merged(outcome, found, solution.lower_bound)
