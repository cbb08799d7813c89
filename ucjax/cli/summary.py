"""What the command prints."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ucjax.io.results.writing import running_share
from ucjax.model.outcome import Outcome, spread_of
from ucjax.model.problem import Problem

_LISTED = 20
_STATUS = {
    "feasible": "feasible (verified)",
    "infeasible": "infeasible (proven)",
    "not_found": "not_found: no feasible schedule was found",
}
_STOPPED = {
    "generations": "after all generations",
    "gap": "once the gap was proven",
    "time_limit": "at the time limit",
    "interrupt": "by Ctrl-C",
    "proof": "with a proof",
}


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """A function that shows progress, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done, total, note: None
        return
    from tqdm import tqdm

    layout = "{desc} {bar:30} {n}/{total_fmt} [{elapsed}]"
    with tqdm(desc="compiling and pricing", leave=False, bar_format=layout) as bar:

        def show(done: int, total: int, note: str) -> None:
            if not bar.disable:
                bar.total, bar.n = total or None, done
                bar.set_description_str(note)

        yield show


def line(label: str, text: str) -> None:
    """Print one line of a summary."""
    print(f"{label:<13}{text}")


def listing(label: str, items: Sequence[Any]) -> None:
    """Print the first items of a list, one a line."""
    for i, item in enumerate(items[:_LISTED]):
        line("" if i else label, str(item))
    if len(items) > _LISTED:
        line("", f"and {len(items) - _LISTED:,} more")


def show(outcome: Outcome) -> None:
    """Print one solve's outcome."""
    line("status", _STATUS[outcome.status])
    if outcome.status == "feasible":
        line("cost", f"{outcome.cost:,.2f}")
    if math.isfinite(outcome.lower_bound):
        line("lower bound", f"{outcome.lower_bound:,.2f}")
    if math.isfinite(outcome.gap):
        line("gap", f"{outcome.gap:.4%}")
    if outcome.restart_costs:
        _spread("restarts", outcome.restart_costs)
    line("method", f"{outcome.method}, stopped {_STOPPED[outcome.stopped]}")
    listing("cause", outcome.reasons)
    if outcome.best:
        listing("violations", outcome.best.verdict.violations)


def show_scenarios(problem: Problem, outcomes: Mapping[str, Outcome]) -> None:
    """Print the spread of cost, and how often each unit runs."""
    _spread("scenarios", [outcome.cost for outcome in outcomes.values()])
    failed = [(name, outcome) for name, outcome in outcomes.items() if outcome.status != "feasible"]
    listing("failed", [f"{name}: {'; '.join((o.status, *o.reasons[:1]))}" for name, o in failed])
    shares = sorted(running_share(problem, outcomes).items(), key=lambda item: -item[1])
    listing("running", [f"{share:6.1%}  {name}" for name, share in shares])


def show_run(run: Mapping[str, Any]) -> None:
    """Print where the run took place and how long it took."""
    line("device", f"{run['device']} x {run['device_count']}")
    line("time", f"compile {run['compile_seconds']:.1f} s, run {run['run_seconds']:.1f} s")


def _spread(label: str, costs: Sequence[float]) -> None:
    figures = "".join(f", {name} {value:,.2f}" for name, value in spread_of(costs).items())
    line(label, f"{sum(map(math.isfinite, costs))} of {len(costs)} feasible{figures}")
