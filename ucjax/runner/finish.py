"""From a restart's best commitment to a verified schedule with prices."""

import jax
import numpy as np

from ucjax.decoders.paper import settle
from ucjax.dispatch.schedules import schedule_from
from ucjax.exact.lp import optimal_schedule
from ucjax.model.arrays import taken
from ucjax.model.problem import Problem, anonymous
from ucjax.model.schedule import with_renewables
from ucjax.rows.instance import Instance
from ucjax.runner.compiled import ONCE, Program, Stage
from ucjax.solver import stages
from ucjax.verifier.outcome import Candidate, best_of, judged

# A simplex ends at a vertex, with round outputs and no store that idly charges and discharges at
# once. It is used for the winner where it takes well under the search's time.
_SIMPLEX_CELLS, _SIMPLEX_STORAGE_CELLS, _SIMPLEX_BUSES = 15_000, 60_000, 1_000


class Finisher:
    """Dispatches and verifies the leaders of one run, each commitment once."""

    def __init__(self, problem: Problem, program: Program, instance: Instance) -> None:
        self.problem, self.instance = problem, jax.tree.map(np.asarray, instance)
        self._by_simplex: dict[bytes, Candidate | None] = {}
        self._settle: Stage | None = None
        if program.config.decoder == "paper" and not program.config.redispatch:
            cells = np.zeros((problem.periods, problem.units))
            self._settle = Stage(
                lambda p, *plan: settle(stages.instance_of(p).fleet, *plan),
                (anonymous(problem), cells > 0, cells),
                program.here,
                ONCE,
            )

    def candidate(
        self, leaders: stages.Leaders, restart: int, winner: bool, hurry: bool = False
    ) -> Candidate:
        """A restart's best schedule as the verifier sees it, optimally dispatched if it can be."""
        problem, leader = self.problem, taken(leaders, restart)
        on = np.asarray(leader.on)[:, : problem.units]
        if leader.exact is None:
            output = np.asarray(leader.output, float)
            if self._settle is not None:
                output = np.asarray(self._settle(anonymous(problem), on, output))
            elif (winner or not hurry) and (found := self._simplex(on)):
                return found
            power = on * (problem.p_min + output[:, : problem.units])
            return judged(problem, with_renewables(problem, on, power))
        if winner and self._is_small() and (found := self._simplex(on)):
            return found
        own = judged(problem, schedule_from(problem, self.instance, leader.exact))
        # The search's own account may lack a line row, or may predate a migrated checkpoint.
        agrees = abs(own.verdict.cost - leader.exact.cost) <= 1e-6 * abs(own.verdict.cost) + 1e-6
        confirmed = own.verdict.feasible and agrees and leader.exact.complete
        if confirmed or not leader.feasible or (hurry and not winner):
            return own
        return best_of([self._simplex(on), own]) or own

    def _is_small(self) -> bool:
        problem = self.problem
        count, _, buses = self.instance.system.scenarios.demand.shape
        most = _SIMPLEX_STORAGE_CELLS if problem.storage else _SIMPLEX_CELLS
        return bool(
            count * max(problem.periods * problem.units, 500) <= most and buses <= _SIMPLEX_BUSES
        )

    def _simplex(self, on: np.ndarray) -> Candidate | None:
        if on.tobytes() not in self._by_simplex:
            schedule = optimal_schedule(self.problem, on)
            self._by_simplex[on.tobytes()] = schedule and judged(self.problem, schedule)
        return self._by_simplex[on.tobytes()]
