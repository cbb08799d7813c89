"""One self-contained HTML page about an outcome. Its script is inlined, and it loads nothing."""

import math
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from ucjax.io.files import write_text
from ucjax.io.results import findings
from ucjax.model.problem import Problem, by_period
from ucjax.report import charts
from ucjax.verifier.outcome import Candidate, Outcome
from ucjax.verifier.risk import weights_of

_LISTED = 200  # violations, or pairs of lines


def write(path: Path, name: str, problem: Problem, outcome: Outcome) -> None:
    """Write the report."""
    best, faults = outcome.best, list(outcome.reasons)
    faults += map(str, best.verdict.violations if best else ())
    figures_of_merit = {
        "Expected cost" if problem.scenarios else "Cost": (outcome.cost, ",.2f"),
        "Lower bound": (outcome.lower_bound, ",.2f"),
        "Proven gap": (outcome.gap, ".4%"),
    }
    environment = jinja2.Environment(autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    text = environment.from_string(_text_of("ucjax.report", "page.html")).render(
        name=name,
        size=findings.size_of(problem),
        status=outcome.status,
        cards={
            label: format(x, spec) if math.isfinite(x) else "none"
            for label, (x, spec) in figures_of_merit.items()
        },
        faults=faults[:_LISTED],
        more_faults=max(len(faults) - _LISTED, 0),
        findings={k: v for k, v in findings.of(problem, outcome).items() if k != "congestion"},
        rents=findings.congestion_rents(problem, best.schedule)[:_LISTED] if best else [],
        units=sorted(_units(problem, best), key=lambda row: -row[-1]) if best else [],
        data=charts.of(problem, outcome),
        library=_text_of("plotly", "package_data/plotly.min.js"),
        script=_text_of("ucjax.report", "page.js"),
    )
    write_text(path, text)


def _text_of(package: str, name: str) -> str:
    return resources.files(package).joinpath(name).read_text(encoding="utf-8")


def _units(problem: Problem, best: Candidate) -> Iterator[tuple[Any, ...]]:
    """Name, group, maximum, hours on, starts and energy."""
    on, hours, weights = (
        best.schedule.commitment > 0.5,
        problem.period_minutes / 60,
        weights_of(problem),
    )
    energy = hours * weights @ best.schedule.power.reshape(len(weights), *on.shape).sum(axis=1)
    return zip(
        problem.unit_names,
        (problem.labels.groups.get(name, "") for name in problem.unit_names),
        by_period(problem, "p_max").max(axis=0),
        hours * on.sum(axis=0),
        (on & ~np.vstack([problem.initial_on, on[:-1]])).sum(axis=0),
        energy,
    )
