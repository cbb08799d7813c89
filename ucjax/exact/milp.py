"""Solving the MILP on HiGHS, to a proof or to a time limit."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from ucjax.exact.formulation import Formulation
from ucjax.exact.lp import Dispatch, dispatch
from ucjax.exact.program import values
from ucjax.model.problem import Problem, Values, on_host
from ucjax.model.verify import verify

_TANGENTS = 10  # per quadratic curve to begin with; more are added at each solution
_ROUNDS = 20
_ROOT_NODES = 50  # what a round counts for at least, against a limit on nodes
_INFEASIBLE = highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible


@dataclasses.dataclass(frozen=True)
class Solution:
    """What the MILP found. `status` is "feasible", "infeasible" (proven) or "not_found"."""

    status: str = "not_found"
    cost: float = math.inf  # the verifier's
    lower_bound: float = -math.inf
    dispatch: Dispatch | None = None


class Watcher:
    """Follows a running solve, perhaps from another thread. This one does nothing."""

    def found(self, objective: float, commitment: np.ndarray) -> None:
        """HiGHS has a better schedule. `objective` is its cost in the linear model."""

    def should_stop(self, lower_bound: float) -> bool:
        """Called often, with the bound proven so far."""
        return False


def solve(
    problem: Problem, *, time_limit: float = math.inf, gap: float = 1e-6, start: Values = None
) -> Solution:
    """Solve to a relative `gap` within `time_limit` seconds, from the commitment `start` if any."""
    return watched_solve(problem, time.monotonic() + time_limit, gap, start, Watcher())


def watched_solve(
    problem: Problem,
    deadline: float,
    gap: float,
    start: Values,
    watcher: Watcher,
    nodes: int | None = None,
) -> Solution:
    """Like `solve`, with a deadline on the monotonic clock, a watcher, and a limit on `nodes`."""
    problem = on_host(problem)
    model = formulate(problem)
    best = Solution() if start is None else with_commitment(problem, Solution(), start)
    for _ in range(_ROUNDS):
        highs = _prepared(model, deadline, gap, watcher)
        if nodes is not None:
            highs.setOptionValue("mip_max_nodes", max(nodes, 1))
        if best.dispatch is not None:
            on = best.dispatch.schedule.commitment.astype(float).ravel()
            highs.setSolution(on.size, model.on.ravel().astype(np.int32), on)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        nodes = nodes and nodes - max(info.mip_node_count, _ROOT_NODES)
        if status in _INFEASIBLE:
            return best if best.dispatch else Solution("infeasible", lower_bound=math.inf)
        if math.isfinite(info.mip_dual_bound) and info.mip_node_count >= 0:
            best = dataclasses.replace(best, lower_bound=max(best.lower_bound, info.mip_dual_bound))
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            break
        solution = highs.getSolution().col_value
        best = with_commitment(problem, best, values(solution, model.on) > 0.5)
        if (
            status != highspy.HighsModelStatus.kOptimal
            or best.dispatch is None
            or (nodes is not None and nodes <= 0)
            or best.cost - best.lower_bound <= (gap + 1e-7) * abs(best.cost)
            or not problem.cost_quadratic.any()
        ):
            break
        model.add_tangents(values(solution, model.output))
        model.add_tangents(best.dispatch.schedule.power - problem.p_min)
    # HiGHS's bound is good to its tolerances only, and may pass the cost by that much.
    return dataclasses.replace(best, lower_bound=min(best.lower_bound, best.cost))


def formulate(problem: Problem, copies: int = 1, tangents: int = _TANGENTS) -> Formulation:
    """The MILP, with evenly spaced tangents under each quadratic curve."""
    model = Formulation(problem, copies)
    for share in np.linspace(0, 1, tangents)[1:]:
        model.add_tangents(share * model.units.span)
    return model


def with_commitment(problem: Problem, best: Solution, commitment: Values) -> Solution:
    """`best`, or this commitment's optimal dispatch if that is verified and cheaper."""
    found = dispatch(problem, commitment)
    if found is not None:
        verdict = verify(problem, found.schedule)
        if verdict.feasible and verdict.cost < best.cost:
            return Solution("feasible", verdict.cost, best.lower_bound, found)
    return best


def subscribe(highs: highspy.Highs, found: Callable[..., None], stop: Callable[..., bool]) -> None:
    """Call `found(objective, solution)` at each incumbent, and end the run once `stop(bound)`."""

    def poll(event: Any) -> None:
        event.interrupt(stop(event.data_out.mip_dual_bound))

    def report(event: Any) -> None:
        found(event.data_out.objective_function_value, event.data_out.mip_solution)

    highs.cbMipImprovingSolution.subscribe(report)
    highs.cbMipInterrupt.subscribe(poll)


def _prepared(model: Formulation, deadline: float, gap: float, watcher: Watcher) -> highspy.Highs:
    highs = model.program.solver()
    # Tangents fall short of a quadratic cost, so part of the gap is left to them.
    highs.setOptionValue("mip_rel_gap", gap * (0.7 if model.problem.cost_quadratic.any() else 1))
    highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))

    def found(objective: float, solution: np.ndarray) -> None:
        watcher.found(objective, values(solution, model.on) > 0.5)

    subscribe(highs, found, watcher.should_stop)
    return highs
