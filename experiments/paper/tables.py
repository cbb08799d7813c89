"""The paper's Tables 1 to 4, its sweeps, our readings, and the bounds."""

import math
from typing import Any

from experiments.paper import quoted
from experiments.paper.protocol import SUMMARY, Protocol, feasible
from ucjax.io.starts import COLD_START_RULES
from ucjax.solver.config import LOAD_ORDERS
from ucjax.verifier.outcome import spread_of

PAGE = "paper.md"
_SWEEPS = {
    "crossover_bias": (0.5, 0.7, 0.8),
    "chi": (0.2, 0.4, 0.8),
    "penalty": (1.0, 10.0, 30.0),
}


def _money(value: float | None) -> str:
    return "none" if value is None else f"{value:,.0f}"


def bounds(protocol: Protocol) -> None:
    """Published best costs against proven lower bounds, under each cold-start rule."""
    rows = []
    for size in protocol.sizes:
        published = quoted.COSTS["best"]["BRKGA"][size] or 0
        row = [str(size), _money(published)]
        for rule in COLD_START_RULES:
            bound = math.floor(protocol.bound(size, rule))
            row += [_money(bound), f"{published - bound:+,}"]
        rows.append(row)
    header = (
        "Units",
        "Published best (quoted)",
        "Bound, usual rule",
        "Published less bound",
        "Bound, eq. 2 as printed",
        "Published less bound",
    )
    protocol.store.table(PAGE, "bounds", header, rows)


def tables(protocol: Protocol) -> None:
    """Tables 1 to 4."""
    runs = {size: protocol.run(size) for size in protocol.sizes}
    for figure, methods in quoted.COSTS.items():
        rows = [
            [
                size,
                _money(math.floor(protocol.bound(size))),
                _money(spread_of(run["costs"]).get(figure)),
                *(_money(costs[size]) for costs in methods.values()),
            ]
            for size, run in runs.items()
        ]
        header = (
            "Units",
            "MILP bound",
            "ucjax",
            *(f"{m} (quoted)" for m in methods),
        )
        protocol.store.table(PAGE, figure, header, rows)
    rows = []
    for size, run in runs.items():
        figures, seconds = (
            _variability(spread_of(run["costs"])),
            run["search_seconds"] / protocol.restarts,
        )
        rows.append([size, "ucjax", feasible(run), *figures, f"{seconds:.2f}"])
        published: dict[str, Any] = {
            key: costs["BRKGA"][size] for key, costs in quoted.COSTS.items()
        }
        published["deviation"] = quoted.DEVIATION_PERCENT[size] / 100 * published["mean"]
        rows.append(
            [
                size,
                "BRKGA (quoted)",
                "not stated",
                *_variability(published),
                quoted.SECONDS_PER_RUN[size],
            ]
        )
    header = (
        "Units",
        "Run",
        "Feasible",
        "Mean over best (%)",
        "Worst over best (%)",
        "Deviation (%)",
        "Seconds per restart",
    )
    protocol.store.table(PAGE, "variability", header, rows)


def _variability(costs: dict[str, float]) -> list[str]:
    if not costs:
        return ["none"] * 3
    shares = (
        costs["mean"] / costs["best"] - 1,
        costs["worst"] / costs["best"] - 1,
        costs["deviation"] / costs["mean"],
    )
    return [f"{abs(100 * share):.3f}" for share in shares]


def sweeps(protocol: Protocol) -> None:
    """Crossover bias, chi and the penalty weights, one at a time."""
    size, rows = protocol.study_size, []
    for name, values in ({"chi": (0.4,)} if protocol.quick else _SWEEPS).items():
        fields = ("up_penalty", "down_penalty") if name == "penalty" else (name,)
        for value in values:
            changes: dict[str, Any] = dict.fromkeys(fields, value)
            rows.append(
                [
                    name.replace("_", " "),
                    value,
                    *protocol.summary(protocol.run(size, **changes), size),
                ]
            )
    protocol.store.table(PAGE, "sweeps", ("Setting", "Value", *SUMMARY), rows)


def readings(protocol: Protocol) -> None:
    """The order of the load repair, and the cold-start rule."""
    rows = [
        [
            size,
            order,
            rule,
            *protocol.summary(protocol.run(size, rule, load_order=order), size, rule),
        ]
        for size in [protocol.study_size]
        for order in LOAD_ORDERS
        for rule in COLD_START_RULES
    ]
    protocol.store.table(
        PAGE, "readings", ("Units", "`--load-order`", "`--cold-start`", *SUMMARY), rows
    )
