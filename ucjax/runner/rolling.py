"""Long horizons: solve a window with some look-ahead, keep the window, and move on."""

import dataclasses
import math
import time

import numpy as np

from ucjax.model.checks import impossibilities
from ucjax.model.outcome import Outcome, judged
from ucjax.model.problem import SERIES_FIELDS, Problem, Schedule
from ucjax.model.verify import verify
from ucjax.runner import driver
from ucjax.runner.compiled import Program
from ucjax.runner.control import Control, default_time_limit

_PARTS = (*Schedule._fields, "price", "reserve_price")


def run(
    problem: Problem, program: Program, control: Control, window: int, lookahead: int
) -> Outcome:
    """Roll through a horizon longer than `window + lookahead`, with one compilation.

    The last window is moved back to end with the horizon, so all windows have one shape. A
    window's bound says nothing of the whole, so the outcome has none.
    """
    if reasons := impossibilities(problem):
        return Outcome(lower_bound=math.inf, stopped="proof", reasons=tuple(reasons))
    length, total = window + lookahead, problem.periods
    starts = [*range(0, total - length, window), total - length]
    grid, flat = np.zeros((total, problem.units)), np.full(total, np.nan)
    plan = dict(zip(_PARTS, (grid > 0, grid, 0 * problem.renewable_max, flat, flat.copy())))
    plan["by_milp"] = np.zeros(len(starts), bool)
    done, checkpoint = 0, control.checkpoint
    if checkpoint and checkpoint.found:
        plan = {name: checkpoint.array(name, like.shape[1:]) for name, like in plan.items()}
        done = int(checkpoint.array("windows"))
    stopped, reasons = "generations", []
    for index, start in enumerate(starts[done:], done):
        control.progress(index, len(starts), f"window from period {start + 1}")
        part = _window(problem, Schedule(*(plan[name] for name in Schedule._fields)), start, length)
        outcome = driver.run(part, program, _share_of(control, program, part, index, len(starts)))
        if outcome.best is None or outcome.status != "feasible":
            stopped = outcome.stopped
            reasons = [f"no schedule for the window from period {start + 1}"]
            if stopped == "proof":
                reasons += [
                    "earlier windows may have led into a dead end: try a longer --lookahead"
                ]
            reasons += [f"in that window, {reason}" for reason in outcome.reasons]
            break
        for name, values in zip(_PARTS, (*outcome.best.schedule, *outcome.best[2:])):
            plan[name][start : start + length] = np.nan if values is None else values
        plan["by_milp"][index] = outcome.method == "milp"
        stopped = "time_limit" if outcome.stopped == "time_limit" else stopped
        if outcome.stopped == "interrupt":
            stopped, reasons = "interrupt", [f"interrupted after period {start + length}"]
            break
        if checkpoint:
            checkpoint.save(
                {**plan, "windows": np.array(index + 1)}, force=index + 1 == len(starts)
            )
    best = judged(
        problem,
        Schedule(*(plan[name] for name in Schedule._fields)),
        plan["price"],
        plan["reserve_price"],
    )
    return Outcome(
        best=best,
        method="milp" if plan["by_milp"].any() else "brkga",
        stopped=stopped,
        reasons=tuple(reasons),
        compile_seconds=program.compile_seconds,
    )


def _share_of(control: Control, program: Program, part: Problem, index: int, count: int) -> Control:
    """One window's control: its own seed, and an even share of the time that is left."""
    now = time.monotonic()
    seconds = (control.deadline - now) / (count - index)
    if math.isinf(seconds):
        seconds = default_time_limit(part.periods, part.units, program.config.restarts)
    elif program.advance is None:
        seconds = max(seconds, (control.deadline - now) / 2)  # this window compiles
    seed = (control.seed + (index << 32)) % 2**64
    return dataclasses.replace(
        control, seed=seed, deadline=now + seconds, checkpoint=None, progress=Control.progress
    )


def _periods(problem: Problem, start: int, stop: int) -> Problem:
    return problem.replace(**{name: getattr(problem, name)[start:stop] for name in SERIES_FIELDS})


def _state(problem: Problem, plan: Schedule, start: int) -> Problem:
    """The problem with the units' state as the plan leaves it before `start`."""
    if start == 0:
        return problem
    on = plan.commitment[start - 1]
    differs = plan.commitment[start - 1 :: -1] != on
    carried = np.where(problem.initial_on == on, problem.initial_hours, 0)
    hours = np.where(differs.any(axis=0), differs.argmax(axis=0), start + carried)
    return problem.replace(initial_on=on, initial_hours=hours, initial_power=plan.power[start - 1])


def _window(problem: Problem, plan: Schedule, start: int, length: int) -> Problem:
    """The problem of one window.

    A stop in its first period lowers that unit's ceiling in the period before, which is already
    settled. Units whose reserve was needed there are held on for that first period.
    """
    part = _periods(_state(problem, plan, start), start, start + length)
    if start == 0:
        return part
    seam = _periods(_state(problem, plan, start - 1), start - 1, start)
    last = Schedule(*(x[start - 1 : start] for x in plan))
    spare = verify(seam, last).spinning_reserve[0] - seam.reserve[0]
    base = np.where(seam.initial_on, seam.initial_power, problem.p_min)
    limit = np.where(
        seam.initial_on, problem.p_max, np.minimum(problem.p_max, problem.startup_limit)
    )
    ceiling = np.minimum(base + problem.ramp_up, limit)
    loss = part.initial_on * np.maximum(
        ceiling - np.maximum(problem.shutdown_limit, part.initial_power), 0
    )
    may_stop = (part.initial_power <= problem.shutdown_limit + 1e-4) & (
        part.initial_hours >= problem.min_up
    )
    # Stops that the look-ahead planned are known to fit, so they get the spare reserve first.
    order = np.lexsort((loss, plan.commitment[start]))
    held = np.zeros(problem.units, bool)
    held[order] = (loss[order] > 0) & (np.cumsum((loss * may_stop)[order]) > spare + 1e-5)
    min_up = np.maximum(problem.min_up, 1)
    hours = np.where(held, np.minimum(part.initial_hours, min_up - 1), part.initial_hours)
    return part.replace(min_up=min_up, initial_hours=hours)
