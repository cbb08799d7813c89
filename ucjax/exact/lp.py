"""The optimal dispatch of a fixed commitment, and its prices, by linear programming."""

from typing import NamedTuple

import highspy
import numpy as np

from ucjax.exact.program import ABSENT, Program, shifted, values
from ucjax.exact.units import Units
from ucjax.model.problem import Problem, Schedule, Values, on_host, with_renewables

# A quadratic cost is replaced by chords that are halved around the solution, round by round.
_ROUNDS = 14
_STENCIL = np.arange(-2, 3)[:, None, None]


class Dispatch(NamedTuple):
    """A schedule, and the marginal cost per MWh of demand and of reserve in each period."""

    schedule: Schedule
    price: np.ndarray
    reserve_price: np.ndarray


def dispatch(problem: Problem, commitment: Values) -> Dispatch | None:
    """Dispatch a commitment at least cost, or return None if it cannot meet load and reserve."""
    problem = on_host(problem)
    units, on = Units(problem), np.asarray(commitment, bool)
    was_on = np.vstack([problem.initial_on, on[:-1]])
    stays_on = np.vstack([on[1:], on[-1]])
    top = np.where(stays_on, units.span, units.stop_output)
    ceiling = np.where(stays_on, units.span, units.stop_room)
    ceiling = on * np.minimum(ceiling, np.where(was_on, units.span, units.start_room))
    ceiling[0] = np.minimum(ceiling[0], units.initial_output + units.ramp_up)
    top = np.minimum(top, ceiling)
    floor = np.zeros_like(top)
    floor[0] = np.clip(units.initial_output - units.ramp_down, 0, top[0])
    later = (np.arange(problem.periods) > 0)[:, None]
    curved = problem.cost_quadratic > 0

    def chords(centre: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = np.broadcast_to(units.edges[:, None], (len(units.edges), *on.shape))
        if curved.any():
            extra = np.where(curved, np.clip(centre + _STENCIL * spacing, 0, units.span), 0)
            edges = np.sort(np.concatenate([edges, extra]), axis=0)
        slope = units.slopes(edges) + problem.cost_quadratic * (edges[1:] + edges[:-1])
        return np.diff(edges, axis=0), slope

    program, moves = Program(), top > 0
    spacing = units.span / 4
    width, slope = chords(np.broadcast_to(2 * spacing, on.shape), spacing)
    # HiGHS's tolerances are absolute, so costs are brought to a common size.
    paid = np.abs(slope[(width > 0) & (slope != 0)])
    money = float(np.median(paid)) / 30 if paid.size else 1.0
    used = program.columns(moves & (curved | (width > 0)), high=width, cost=slope / money)
    output = program.columns(moves, floor, top)
    program.rows(moves, 0, 0, (1, output), (-1, used))
    rises = later & (ceiling > units.ramp_up)
    available = program.columns(rises, high=ceiling)
    before = shifted(output, 1)
    program.rows(rises & moves, 0, np.inf, (1, available), (-1, output))
    program.rows(rises, -np.inf, units.ramp_up, (1, available), (-1, before))
    falls = later & on & (np.roll(top, 1, axis=0) > units.ramp_down)
    program.rows(falls, -np.inf, units.ramp_down, (1, before), (-1, output))
    every, minimum = np.ones(problem.periods, bool), on @ problem.p_min
    thermal = program.columns(every, units.net_low, units.net_high)
    balance = program.rows(every, -minimum, -minimum, (1, output.T), (-1, thermal))
    needed = problem.reserve - np.where(rises, 0, ceiling).sum(axis=1)
    reserve = program.rows(every, needed, np.inf, (1, available.T), (-1, output.T))

    highs = program.solver()
    highs.setOptionValue("primal_feasibility_tolerance", 1e-6)
    present = used != ABSENT
    index = used[present].astype(np.int32)
    for remaining in reversed(range(_ROUNDS if (curved & moves).any() else 1)):
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        found = np.clip(values(solution.col_value, output), 0, top)
        if remaining:
            spacing = spacing / 2
            width, slope = chords(found, spacing)
            highs.changeColsBounds(index.size, index, np.zeros(index.size), width[present])
            highs.changeColsCost(index.size, index, slope[present] / money)
    prices = money * np.array(solution.row_dual)
    schedule = with_renewables(problem, on, on * (found + problem.p_min))
    return Dispatch(schedule, prices[balance] + 0.0, prices[reserve] + 0.0)
