"""A tight three-binary formulation of unit commitment.

It has the usual strong families: up and down times as sums over windows, output limits that know
of nearby starts and stops, two-period ramp rows, and start costs as a matching of stops to
starts. A quadratic cost is bounded below by tangents in perspective form.
"""

import numpy as np

from ucjax.exact.program import Program, Term, shifted
from ucjax.exact.units import Units
from ucjax.model.problem import Problem


class Formulation:
    """The MILP of a problem.

    With `copies`, each unit stands for that many identical ones, counted in one integer. That
    relaxes the problem of the whole fleet, so its bound holds for the fleet.
    """

    def __init__(self, problem: Problem, copies: int = 1) -> None:
        self.problem, self.units, self.copies = problem, Units(problem), copies
        self.program = Program()
        self.every = np.ones((problem.periods, problem.units), bool)
        self.period = np.arange(problem.periods)[:, None]
        self.min_up = np.maximum(problem.min_up, 1)
        self.min_down = np.maximum(problem.min_down, 1)
        self._commit()
        self._produce()
        self._ramp()
        self._match_starts()
        curved = self.every & (problem.cost_quadratic > 0)
        self.squared = self.program.columns(curved, cost=1)

    def add_tangents(self, output: np.ndarray) -> None:
        """Bound the quadratic costs below by their tangents at these outputs above minimum."""
        a = self.problem.cost_quadratic
        terms = (1, self.squared), (-2 * a * output, self.output), (a * output**2, self.on)
        self.program.rows(self.every & (a > 0) & (output > 0), 0, np.inf, *terms)

    def _commit(self) -> None:
        problem, units, program, copies = self.problem, self.units, self.program, self.copies
        held = problem.initial_hours + self.period
        must_be_on = problem.must_run | (problem.initial_on & (held < self.min_up))
        must_be_on[0] |= problem.initial_on & ~units.may_stop_first
        may_be_on = problem.initial_on | (held >= self.min_down)
        no_load = units.straight_fuel(0 * units.span)
        self.on = program.columns(
            self.every, copies * must_be_on, copies * may_be_on, no_load, True
        )
        coldest, stop_cost = problem.start_cost[:, -1], problem.shutdown_cost
        self.start = program.columns(self.every, 0, copies * units.can_start, coldest, True)
        self.stop = program.columns(self.every, 0, copies * units.can_stop, stop_cost, True)
        initial = (self.period == 0) * problem.initial_on * copies
        change = (1, self.on), (-1, shifted(self.on, 1)), (-1, self.start), (1, self.stop)
        program.rows(self.every, initial, initial, *change)
        starts, stops = (
            self._window(self.start, self.min_up),
            self._window(self.stop, self.min_down),
        )
        program.rows(self.every, -np.inf, 0, (-1, self.on), *starts)
        program.rows(self.every, -np.inf, copies, (1, self.on), *stops)

    def _window(self, columns: np.ndarray, length: np.ndarray) -> list[Term]:
        lags = range(min(int(length.max()), len(columns)))
        return [(lag < length, shifted(columns, lag)) for lag in lags]

    def _limit(
        self, where: np.ndarray, column: np.ndarray, room: tuple[np.ndarray, ...], *more: Term
    ) -> None:
        """Hold a column to its room when running, in a start period and before a stop."""
        running, first, last = room
        brief, stop = self.min_up == 1, shifted(self.stop, -1)
        bound = (1, column), (-running, self.on)
        at_stop = np.where(brief, np.maximum(first - last, 0), running - last)
        terms = (running - first, self.start), (at_stop, stop)
        self.program.rows(where, -np.inf, 0, *bound, *terms, *more)
        terms = (np.maximum(last - first, 0), self.start), (running - last, stop)
        self.program.rows(
            where & brief & (first < running) & (last < running), -np.inf, 0, *bound, *terms
        )

    def _produce(self) -> None:
        problem, units, program = self.problem, self.units, self.program
        moves = self.every & (units.span > 0)
        self.output, self.ceiling = program.columns(moves), program.columns(moves)
        segments = []
        for edge, width, slope in zip(
            units.edges, np.diff(units.edges, axis=0), units.slopes(units.edges)
        ):
            segments.append(program.columns(moves & (width > 0), cost=slope))
            first, last = (
                np.clip(x - edge, 0, width) for x in (units.start_room, units.stop_output)
            )
            self._limit(moves & (width > 0), segments[-1], (width, first, last))
        program.rows(moves, 0, 0, (1, self.output), (-1, np.array(segments)))
        program.rows(moves, 0, np.inf, (1, self.ceiling), (-1, self.output))
        every = np.ones(problem.periods, bool)
        minimum = problem.p_min[:, None], self.on.T
        program.rows(every, units.net_low, units.net_high, minimum, (1, self.output.T))
        program.rows(every, problem.reserve, np.inf, (1, self.ceiling.T), (-1, self.output.T))
        # Implied by the two rows above, but it gives HiGHS a knapsack to cut on.
        program.rows(
            every, units.net_low + problem.reserve, np.inf, (problem.p_max[:, None], self.on.T)
        )

    def _ramp(self) -> None:
        units, program = self.units, self.program
        span, up, down = units.span, units.ramp_up, units.ramp_down
        hours = range(min(int(self.min_up.max()), self.problem.periods))
        climbing = [
            (
                (i < self.min_up - 1) * np.maximum(span - units.start_room - i * up, 0),
                shifted(self.start, i),
            )
            for i in hours[1:]
        ]
        room = span, units.start_room, units.stop_room
        self._limit(self.every & (span > 0), self.ceiling, room, *climbing)
        descending = [
            (
                (i < self.min_up) * np.maximum(span - units.stop_output - i * down, 0),
                shifted(self.stop, -1 - i),
            )
            for i in hours
        ]
        falls = self.every & (down < span)
        program.rows(falls, -np.inf, 0, (1, self.output), (-span, self.on), *descending)
        before = shifted(self.output, 1)
        initial = (self.period == 0) * units.initial_output * self.copies
        allowed: tuple[Term, ...] = (-up, self.on), (up - units.start_room, self.start)
        program.rows(
            self.every & (up < span), -np.inf, initial, (1, self.ceiling), (-1, before), *allowed
        )
        # The first period's stop is decided by `may_stop_first`, with its tolerance.
        at_stop = np.where(self.period == 0, span, units.stop_output)
        allowed = (-down, self.on), (down, self.start), (-at_stop, self.stop)
        program.rows(falls, -np.inf, -initial, (1, before), (-1, self.output), *allowed)

    def _match_starts(self) -> None:
        """Every start pays the coldest cost, less a refund for the stop that it is matched to."""
        problem, units, program = self.problem, self.units, self.program
        coldest = problem.start_cost[:, -1]
        # Where waiting can make a start cheaper, only matching every start picks the right stop.
        strict = (np.diff(problem.start_cost, axis=1) < 0).any(axis=1)
        extra = units.start_cost(problem.initial_hours + self.period) - coldest
        first = program.columns(~problem.initial_on & (strict | (extra != 0)), cost=extra)
        program.rows(np.asarray((first >= 0).any(axis=0)), -np.inf, self.copies, (1, first))
        by_start: list[Term] = [(1, first)]
        by_stop: list[Term] = []
        for hours in range(1, problem.periods):
            extra = units.start_cost(np.full(problem.units, hours)) - coldest
            where = (self.period >= hours) & (hours >= self.min_down) & (strict | (extra != 0))
            if where.any():
                match = program.columns(where, cost=extra)
                by_start.append((1, match))
                by_stop.append((1, shifted(match, -hours)))
        varies = self.every & (problem.start_cost != coldest[:, None]).any(axis=1)
        program.rows(varies, np.where(strict, 0, -np.inf), 0, (-1, self.start), *by_start)
        program.rows(varies, -np.inf, 0, (-1, self.stop), *by_stop)
