"""Figures for matplotlib. They use no pyplot state, and stay legible with thousands of units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ucjax.model.problem import Problem, by_period, on_host, scenarios_of
from ucjax.model.schedule import Schedule, schedule_of
from ucjax.verifier.risk import weights_of
from ucjax.verifier.verdict import Verdict, verify

_BANDS = 12  # the most layers in the stacked dispatch
_LABELLED = 40  # the most units named on the commitment chart
_BLUE, _ORANGE, _GREEN, _GREY = "#2b6cb0", "#dd6b20", "#68b984", "#718096"


def figures(problem: Problem, result: Any) -> dict[str, Figure]:
    """Plot a `Result`: "dispatch", "commitment", "reserve", "costs", and "prices" if it has any.

    A case with stores also gets "storage". With scenarios, the figures show expected values.
    """
    problem, schedule = on_host(problem), schedule_of(result)
    verdict = verify(problem, schedule)
    if problem.scenarios:
        weights, each = weights_of(problem), [one for _, one in scenarios_of(problem)]
        means = (x if x is None else np.tensordot(weights, x, 1) for x in schedule[1:])
        schedule = Schedule(schedule.commitment, *means)
        series = {k: weights @ [getattr(one, k) for one in each] for k in ("demand", "reserve")}
        problem = problem.replace(scenarios=None, **series)
    on = schedule.commitment > 0.5
    power = np.nan_to_num(schedule.power, posinf=0, neginf=0)
    # Base load first: by hours run, then by energy.
    order = np.lexsort((-power.sum(axis=0), -on.sum(axis=0)))
    order = order[on.any(axis=0)[order]]
    plots = {
        "dispatch": _dispatch(problem, power, schedule, order),
        "commitment": _commitment(problem, on, power, order),
        "reserve": _lines(
            "Reserve margin", "MW", held=verdict.spinning_reserve, required=problem.reserve
        ),
        "costs": _costs(verdict),
    }
    if schedule.price is not None and schedule.reserve_price is not None:
        plots["prices"] = _lines(
            "Prices", "cost per MWh", energy=schedule.price, reserve=schedule.reserve_price
        )
    if problem.storage:
        plots["storage"] = _lines("Stored energy", "MWh", level=schedule.level.sum(axis=1))
    return plots


def spread(
    axes: Axes, generations: Sequence[int], fitness: np.ndarray, label: str, colour: str
) -> None:
    """Draw the median over restarts, in a band from the best to the worst."""
    low, middle, high = np.percentile(
        np.where(np.isfinite(fitness), fitness, np.nan), [0, 50, 100], axis=1
    )
    axes.fill_between(generations, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(generations, middle, color=colour, marker=".", label=label)


def _axes(
    title: str, ylabel: str, height: float = 3.0, xlabel: str = "period"
) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, loc="left", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.margins(x=0)
    return figure, axes


def _legend(axes: Axes, handles: Sequence[Any] = ()) -> None:
    handles = handles or axes.get_legend_handles_labels()[0]
    legend = axes.legend(
        handles, [""] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    # A name is text, even if it holds dollar signs or begins with an underscore.
    for text, handle in zip(legend.get_texts(), handles):
        text.set(text=handle.get_label(), parse_math=False)


def _edges(periods: int) -> np.ndarray:
    return np.arange(periods + 1) + 0.5


def _short(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"


def _stack(axes: Axes, layers: Sequence[tuple[str, np.ndarray, Any]]) -> list[Any]:
    handles, below = [], np.zeros(len(layers[0][1]) if layers else 0)
    for label, values, colour in layers:
        edges = _edges(len(values))
        handles.append(
            axes.stairs(below + values, edges, baseline=below, fill=True, color=colour, label=label)
        )
        below = below + values
    return handles[::-1]


def _dispatch(problem: Problem, power: np.ndarray, schedule: Schedule, order: np.ndarray) -> Figure:
    figure, axes = _axes("Dispatch against demand", "MW", 4.2)
    if len(order) <= _BANDS:
        groups = [(_short(problem.unit_names[j]), [j]) for j in order]
    else:
        share = (power[:, order] > 0).mean(axis=0)
        band = np.digitize(share, [0.25, 0.5, 0.75, 1])
        labels = (
            "under 25% of hours",
            "25 to 50% of hours",
            "50 to 75% of hours",
            "over 75% of hours",
            "always",
        )
        groups = [
            (f"on {labels[b]} ({(band == b).sum()} units)", list(order[band == b]))
            for b in np.unique(band)[::-1]
        ]
    colours = colormaps["plasma"](np.linspace(0.05, 0.92, max(len(groups), 2)))
    layers = [(name, power[:, js].sum(axis=1), c) for (name, js), c in zip(groups, colours)]
    for name, mw, colour in (
        ("renewables", schedule.renewable_power, _GREEN),
        ("discharge", schedule.discharge, _GREY),
    ):
        if mw is not None and mw.size:
            layers.append((name, np.nan_to_num(mw).sum(axis=1), colour))
    handles = _stack(axes, layers)
    demand = axes.stairs(
        problem.demand, _edges(problem.periods), baseline=None, color="black", label="demand"
    )
    axes.set_ylim(bottom=0)
    _legend(axes, [demand, *handles])
    return figure


def _commitment(problem: Problem, on: np.ndarray, power: np.ndarray, order: np.ndarray) -> Figure:
    idle = problem.units - len(order)
    if problem.units <= _LABELLED:
        order, idle = np.append(order, np.flatnonzero(~on.any(axis=0))), 0
    title = "Commitment" + (f" ({idle:,} units that never run are left out)" if idle else "")
    figure, axes = _axes(title, "", min(1.4 + 0.22 * len(order), 7))
    loading = np.where(on, power / np.maximum(by_period(problem, "p_max"), 1e-9), np.nan)[
        :, order
    ].T
    if len(order):
        shades = LinearSegmentedColormap.from_list("loading", ["#bcd7f0", "#12355b"])
        extent = 0.5, problem.periods + 0.5, len(order) + 0.5, 0.5
        image = axes.imshow(
            100 * loading,
            shades,
            aspect="auto",
            vmin=0,
            vmax=100,
            extent=extent,
            interpolation="nearest",
        )
        figure.colorbar(image, label="% of maximum; white is off")
    if len(order) <= _LABELLED:
        axes.set_yticks(
            range(1, len(order) + 1),
            [_short(problem.unit_names[j]) for j in order],
            parse_math=False,
        )
    else:
        axes.set_ylabel("units, by hours run")
    return figure


def _lines(title: str, unit: str, **series: np.ndarray) -> Figure:
    figure, axes = _axes(title, unit)
    for (label, values), colour in zip(series.items(), (_BLUE, _ORANGE)):
        axes.stairs(
            np.nan_to_num(values),
            _edges(len(values)),
            baseline=None,
            color=colour,
            linewidth=1.8,
            label=label,
        )
    axes.axhline(0, color=_GREY, linewidth=0.5)
    _legend(axes)
    return figure


def _costs(verdict: Verdict) -> Figure:
    figure, axes = _axes("Fuel against start costs", "cost")
    others = verdict.other_cost + verdict.penalty_cost
    parts = (
        ("fuel", verdict.fuel_cost, _BLUE),
        ("starts", verdict.start_cost, _ORANGE),
        ("stops", verdict.shutdown_cost, _GREY),
        *[("others", others, _GREEN)] * bool(others.any()),
    )
    _legend(
        axes, _stack(axes, [(f"{name}: {x.sum():,.0f}", x, colour) for name, x, colour in parts])
    )
    return figure
