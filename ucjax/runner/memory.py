"""How much memory a run needs, and how much there is. docs/jax.md gives the formula."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import psutil

from ucjax.model.errors import InputError
from ucjax.model.problem import Problem
from ucjax.solver.config import Config, shares

MAX_SOLVE_PERIODS = 2_000  # the unit programme is quadratic in this
# A CPU device has its own copy of the shared tables and its own working arrays. Further ones are
# used only while they add no more than this to the memory of the first, the process included.
_GROWTH, _PROCESS = 0.8, 6e8


def needed(
    periods: int, problem: Problem, config: Config, pure: bool = False, devices: int = 1
) -> float:
    """Bytes of working arrays for one solve of so many periods, on the safe side."""
    cells, segments = periods * problem.units, problem.curve_power.shape[1]
    individuals = config.restarts * shares(config).population
    shared = devices * cells * (1000 + 100 * segments)
    if pure:
        shared += cells * 300 * (segments + 2) + 200 * periods**2
    if config.decoder == "paper":
        return shared + individuals * problem.units * (250 + 30 * segments)
    return shared + individuals * (45 * cells + 3000 * periods + shares(config).population)


def devices_for(
    periods: int, problem: Problem, config: Config, offered: Sequence[Any], scenarios: int
) -> Sequence[Any]:
    """The devices over which to spread the restarts, or a batch of so many scenarios."""
    if jax.process_count() > 1:
        return offered
    batch = scenarios or config.restarts
    count = min(len(offered), batch)
    if offered[0].platform == "cpu":
        each = needed(periods, problem, dataclasses.replace(config, restarts=1))
        count = min(count, max(1 + int(_GROWTH * (_PROCESS + each) / each), 2))
    # More devices than take an even share would only wait.
    return offered[: math.ceil(batch / math.ceil(batch / count))]


def available(devices: Sequence[Any]) -> float:
    """Bytes free on these devices together."""
    local = [device for device in devices if device.process_index == jax.process_index()]
    if stats := local[0].memory_stats():
        return float(stats["bytes_limit"] - stats["bytes_in_use"]) * len(devices)
    free = psutil.virtual_memory().available
    with contextlib.suppress(OSError, ValueError):  # a container's limit, where there is one
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(free)


def check_fits(
    periods: int, problem: Problem, config: Config, devices: Sequence[Any], pure: bool
) -> None:
    """Refuse a run that cannot fit, and say what to change."""
    if periods > MAX_SOLVE_PERIODS:
        raise InputError(
            f"{periods:,} periods in one solve; the limit is {MAX_SOLVE_PERIODS:,}. "
            "Roll through them, for instance with --window 24 --lookahead 24"
        )
    need, free = needed(periods, problem, config, pure, len(devices)), available(devices)
    if need > free:
        raise InputError(
            f"this run needs about {need / 2**30:,.1f} GiB of memory, "
            f"and {free / 2**30:,.1f} GiB is free. "
            f"Lower --restarts ({config.restarts}) or --population ({config.population}), "
            "or use a shorter --window"
        )
