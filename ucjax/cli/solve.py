"""`ucjax solve`: check everything, run, write and report."""

import contextlib
import dataclasses
import math
import signal
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import jax

from ucjax.cli import devices, inputs, summary
from ucjax.cli.arguments import DEFAULT_CASE
from ucjax.cli.exits import NO_SCHEDULE, OK
from ucjax.io.cases import dialect_of
from ucjax.io.files import check_writable, warn
from ucjax.io.results import writing
from ucjax.io.tables import scenarios
from ucjax.model.errors import InputError
from ucjax.model.outcome import Outcome
from ucjax.model.problem import Problem
from ucjax.runner import batch, driver, memory, rolling
from ucjax.runner.checkpoint import Checkpoint, fingerprint
from ucjax.runner.compiled import Program
from ucjax.runner.control import Control, default_time_limit
from ucjax.solver.config import Config, scaled
from ucjax.solver.sharding import mesh_of

_SETTINGS = [field.name for field in dataclasses.fields(Config) if field.name != "mesh"]
_PAPER_ONLY = "chi", "up_penalty", "down_penalty", "load_order", "redispatch"
_LOOKAHEAD = 24


def run(arguments: Namespace) -> int:
    """Solve one case, a rolling horizon or a batch of scenarios."""
    _check_flags(arguments)
    name, problem = inputs.problem_of(arguments, DEFAULT_CASE)
    variants = _scenarios(arguments, problem)
    _check_outputs(arguments, problem, len(variants) or 1)
    lookahead = _LOOKAHEAD if arguments.lookahead is None else arguments.lookahead
    periods = min(problem.periods, (arguments.window or problem.periods) + lookahead)
    rolls = periods < problem.periods
    given = {key: value for key in _SETTINGS if (value := getattr(arguments, key)) is not None}
    if variants:
        given.setdefault("restarts", 1)
    config = scaled(
        Config(**given),
        periods,
        problem.units,
        bool(variants),
    )
    settings = {key: getattr(config, key) for key in _SETTINGS} | {"seed": arguments.seed}
    settings |= {
        "window": arguments.window if rolls else None,
        "lookahead": lookahead if rolls else None,
    }
    chosen = devices.set_up(arguments, len(variants) or config.restarts)
    memory.check_fits(periods, problem, config, chosen, pure=bool(variants))

    limit = arguments.time_limit
    if limit is None and not (variants or rolls):
        limit = default_time_limit(periods, problem.units, config.restarts)
    control = Control(
        arguments.seed,
        arguments.gap,
        arguments.exact,
        arguments.began,
        arguments.began + (limit or math.inf),
    )
    if arguments.checkpoint:
        case = fingerprint(
            problem, [(variant.demand, variant.reserve) for variant in variants.values()]
        )
        control = dataclasses.replace(
            control, checkpoint=Checkpoint(arguments.checkpoint, case, settings)
        )

    with summary.progress_bar() as progress, _interruptible(control.interrupt):
        control = dataclasses.replace(control, progress=progress)
        program = Program(dataclasses.replace(config, mesh=mesh_of(chosen)), chosen)
        if variants:
            outcomes = batch.run(list(variants.values()), config, chosen, control)
        elif rolls:
            outcomes = [rolling.run(problem, program, control, arguments.window, lookahead)]
        else:
            outcomes = [driver.run(problem, program, control)]
    compiling = outcomes[0].compile_seconds
    facts = {
        "case": name,
        "device": chosen[0].platform,
        "device_count": len(chosen),
        "settings": settings | {"gap": control.gap, "time_limit": limit, "exact": control.exact},
        "compile_seconds": compiling,
        "run_seconds": time.monotonic() - control.began - compiling,
    }
    if jax.process_index() == 0:
        _deliver(arguments, problem, dict(zip(variants or [name], outcomes)), facts)
    return OK if all(outcome.status == "feasible" for outcome in outcomes) else NO_SCHEDULE


def _check_flags(arguments: Namespace) -> None:
    if arguments.lookahead is not None and arguments.window is None:
        raise InputError("--lookahead needs --window")
    for flag in ("window", "report", "exact"):
        if arguments.scenarios and getattr(arguments, flag):
            raise InputError(f"--{flag} cannot be combined with --scenarios")
    if arguments.window and arguments.coordinator:
        raise InputError("--window cannot be combined with --coordinator")
    for flag in _PAPER_ONLY:
        value = getattr(arguments, flag)
        if arguments.decoder != "paper" and value is not None and value is not False:
            warn(f"--{flag.replace('_', '-')} has no effect without --decoder paper")


def _scenarios(arguments: Namespace, problem: Problem) -> dict[str, Problem]:
    if arguments.scenarios is None:
        return {}
    dialect = dialect_of(arguments.encoding, arguments.decimal)
    demands = scenarios.read(arguments.scenarios, problem.periods, dialect)
    return {
        name: inputs.with_demand(problem, demand, arguments) for name, demand in demands.items()
    }


def _check_outputs(arguments: Namespace, problem: Problem, count: int) -> None:
    others = [path for path in (arguments.report, arguments.checkpoint) if path]
    inputs.refuse_overwriting(arguments, [*arguments.out, *others])
    for path in arguments.out:
        writing.check_destination(
            path, count * problem.periods * (problem.units + len(problem.renewable_names))
        )
    for path in others:
        check_writable(path)


@contextlib.contextmanager
def _interruptible(flag: threading.Event) -> Iterator[None]:
    """The first Ctrl-C sets the flag, so that the best schedule is kept. A second one aborts."""

    def note(*_: Any) -> None:
        flag.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _deliver(
    arguments: Namespace, problem: Problem, outcomes: dict[str, Outcome], facts: dict[str, Any]
) -> None:
    """Write the files first, so that a closed pipe on stdout cannot lose them."""
    outcome = next(iter(outcomes.values()))
    # A run that was interrupted before it had anything must not replace an earlier result.
    if any(o.best is not None or o.stopped != "interrupt" for o in outcomes.values()):
        for path in arguments.out:
            if arguments.scenarios:
                writing.write_scenarios(path, problem, outcomes, facts)
            else:
                writing.write(path, problem, outcome, facts)
        if arguments.report:
            from ucjax.report import page

            page.write(arguments.report, facts["case"], problem, outcome)
    summary.line("case", f"{facts['case']}: {problem.units} units, {problem.periods} periods")
    if arguments.scenarios:
        summary.show_scenarios(problem, outcomes)
    else:
        summary.show(outcome)
    summary.show_run(facts)
