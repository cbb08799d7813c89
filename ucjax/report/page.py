"""One self-contained HTML page about an outcome. It has no script and loads nothing."""

import base64
import io
import math
import warnings
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ucjax.io.files import write_text
from ucjax.model.outcome import Outcome
from ucjax.model.problem import Problem
from ucjax.report import plots

_LISTED = 200  # violations


def write(path: Path, name: str, problem: Problem, outcome: Outcome) -> None:
    """Write the report."""
    figures: list[Figure] = []
    units, faults = [], list(outcome.reasons)
    if best := outcome.best:
        figures += plots.of_candidate(problem, best).values()
        on = best.schedule.commitment > 0.5
        starts = (on & ~np.vstack([problem.initial_on, on[:-1]])).sum(axis=0)
        rows = zip(
            problem.unit_names,
            problem.p_max,
            on.sum(axis=0),
            starts,
            best.schedule.power.sum(axis=0),
        )
        units = sorted(rows, key=lambda row: -row[-1])
        faults += map(str, best.verdict.violations)
    if outcome.history:
        figures.append(plots.convergence(outcome.history, outcome.lower_bound))
    figures_of_merit = {
        "Cost": (outcome.cost, ",.2f"),
        "Lower bound": (outcome.lower_bound, ",.2f"),
        "Proven gap": (outcome.gap, ".4%"),
    }
    source = resources.files("ucjax.report").joinpath("page.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True).from_string(source)
    text = page.render(
        name=name,
        problem=problem,
        status=outcome.status,
        cards={
            label: format(x, spec) if math.isfinite(x) else "none"
            for label, (x, spec) in figures_of_merit.items()
        },
        faults=faults[:_LISTED],
        more_faults=max(len(faults) - _LISTED, 0),
        images=[(figure.axes[0].get_title("left"), _png(figure)) for figure in figures],
        units=units,
    )
    write_text(path, text)


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    # A glyph that the font lacks is drawn as a box; the table of units has the name as text.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
