"""The page's charts as plain data, which page.js draws."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np

from ucjax.io.results.findings import congestion_rents
from ucjax.model.problem import Problem, by_period, scenarios_of
from ucjax.verifier.outcome import Candidate, Outcome
from ucjax.verifier.risk import weights_of

_BAND = 0.05, 0.95
_MOST = 10  # lines or stores in one chart
Chart = dict[str, Any]


def of(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    """All that the page draws."""
    start, minutes = problem.labels.start, problem.period_minutes
    edges: list[Any] = list(range(1, problem.periods + 2))
    if start is not None:
        step, local = datetime.timedelta(minutes=minutes), start.replace(tzinfo=None)
        edges = [(local + t * step).isoformat() for t in range(problem.periods + 1)]
    data: dict[str, Any] = {"edges": edges, "dated": start is not None, "charts": [], "things": []}
    if outcome.best:
        view = _View(problem, outcome.best)
        data.update(things=view.things(), besides=view.besides(), charts=list(view.charts()))
    if outcome.history:
        data["charts"].append(_convergence(outcome))
    return data


def _listed(values: Any, decimals: int = 2) -> list[float | None]:
    """Rounded numbers, with None for those that are not finite."""
    rounded = np.asarray(values, float).round(decimals).tolist()
    return [(int(x) if x % 1 == 0 else x) if abs(x) < np.inf else None for x in rounded]


def _trace(name: str, values: Any, style: str = "line") -> Chart:
    return {"name": name, "style": style, "y": _listed(values)}


def _band(name: str, low: Any, high: Any) -> Chart:
    return {"name": name, "style": "band", "low": _listed(low), "y": _listed(high)}


def _chart(key: str, title: str, unit: str, *traces: Chart, **more: Any) -> Chart:
    return {"id": key, "title": title, "unit": unit, "traces": list(traces), **more}


def _convergence(outcome: Outcome) -> Chart:
    fitness = np.array([step.fitness for step in outcome.history])
    # The first generations may hold penalties that would flatten the rest.
    fitness[~(fitness <= fitness[-1].max() + 0.05 * np.abs(fitness[-1]).max())] = np.nan
    low, high = np.fmin.reduce(fitness, axis=1), np.fmax.reduce(fitness, axis=1)
    return _chart(
        "convergence",
        "Convergence",
        "cost",
        _band("all restarts", low, high),
        _trace("best restart", low),
        _trace("lower bound", np.full(len(low), outcome.lower_bound), "dashed"),
        x=[step.generation for step in outcome.history],
        across="generation",
    )


class _View:
    """A schedule with a first axis of scenarios, even if there is only one."""

    def __init__(self, problem: Problem, best: Candidate) -> None:
        self.problem, (self.schedule, self.verdict) = problem, best
        self.weights, self.verdicts = weights_of(problem), best.verdict.scenarios or [best.verdict]
        self.problems = [one for _, one in scenarios_of(problem)]
        self.demand = np.array([one.demand for one in self.problems])

    def each(self, name: str) -> Any:
        array = getattr(self.schedule, name)
        return array if array is None or self.problem.scenarios else array[None]

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, values, 1)

    def quantiles(self, values: np.ndarray) -> np.ndarray:
        return np.quantile(values, _BAND, axis=0, weights=self.weights, method="inverted_cdf")

    def spread(self, name: str, values: np.ndarray) -> list[Chart]:
        """A series' mean, within the band that holds nine in ten of the scenarios."""
        bands = [_band(f"{name}, 5 to 95%", *self.quantiles(values))] if len(values) > 1 else []
        return [*bands, _trace(name, self.mean(values))]

    def things(self) -> list[dict[str, Any]]:
        """Units and renewable sources, for the dispatch, the commitment and the search."""
        problem, found = self.problem, []
        most = self.mean(np.array([one.renewable_max for one in self.problems]))
        for names, field, high in (
            (problem.unit_names, "power", by_period(problem, "p_max")),
            (problem.renewable_names, "renewable_power", most),
        ):
            power, mean = self.each(field), self.mean(self.each(field))
            band = self.quantiles(power) if len(power) > 1 else None
            for j, name in enumerate(names):
                thing: dict[str, Any] = {"name": name, "group": problem.labels.groups.get(name, "")}
                limit = high[:, j] if np.ptp(high[:, j]) else high[:1, j]
                found.append({**thing, "power": _listed(mean[:, j]), "most": _listed(limit)})
                if band is not None:
                    found[-1]["band"] = [_listed(edge[:, j]) for edge in band]
                if field == "power":
                    on = self.schedule.commitment[:, j] > 0.5
                    found[-1]["on"] = "".join("01"[state] for state in on.tolist())
        return found

    def besides(self) -> list[Chart]:
        """What the dispatch chart shows besides units and sources."""
        missed, traces = self._shortfalls(), []
        for name, field, sign in (
            ("discharge", "discharge", 1),
            ("charge", "charge", -1),
            ("flexible load", "flexible_power", -1),
        ):
            if (values := self.each(field)) is not None:
                traces.append(_trace(name, sign * self.mean(values).sum(axis=1), "stack"))
        for kind, sign in (("unserved_energy", 1), ("surplus_energy", -1)):
            if kind in missed:
                traces.append(_trace(kind.replace("_", " "), sign * missed[kind], "stack"))
        return [*traces, _trace("demand", self.mean(self.demand), "strong")]

    def _shortfalls(self) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for weight, verdict in zip(self.weights, self.verdicts):
            for kind, _, period, size in verdict.shortfalls:
                found.setdefault(kind, np.zeros(self.problem.periods))[period - 1] += weight * size
        return found

    def charts(self) -> Iterator[Chart]:
        problem, verdict = self.problem, self.verdict
        if missed := self._shortfalls():
            traces = (_trace(kind.replace("_", " "), mw, "stack") for kind, mw in missed.items())
            yield _chart("shortfalls", "Shortfalls", "MW", *traces)
        if problem.scenarios:
            thermal = self.spread("thermal output", self.each("power").sum(axis=2))
            yield _chart(
                "bands",
                "Dispatch over the scenarios",
                "MW",
                *self.spread("demand", self.demand),
                *thermal,
            )
        if self.schedule.price is not None:
            yield self._prices()
        yield from self._storage()
        yield from self._congestion()
        held = self.spread("held", np.array([one.spinning_reserve for one in self.verdicts]))
        required = self.mean(np.array([one.reserve for one in self.problems]))
        yield _chart("reserve", "Reserve", "MW", *held, _trace("required", required, "dashed"))
        costs = {
            "fuel": verdict.fuel_cost,
            "starts": verdict.start_cost,
            "stops": verdict.shutdown_cost,
            "sources, stores and loads": verdict.other_cost,
            "penalties": verdict.penalty_cost,
        }
        traces = (_trace(name, cost, "stack") for name, cost in costs.items() if cost.any())
        yield _chart("costs", "Cost by period", "cost", *traces)
        if problem.scenarios:
            totals = np.array([one.cost for one in self.verdicts])
            order = np.argsort(totals)
            yield _chart(
                "risk",
                "Cost by scenario",
                "cost",
                _trace("cost", totals[order]),
                _trace("expected", np.full(len(order), verdict.cost), "dashed"),
                x=_listed(100 * np.cumsum(self.weights[order])),
                across="chance of no more than this cost (%)",
            )

    def _prices(self) -> Chart:
        traces = self.spread("energy", self.each("price"))
        if (by_bus := self.each("bus_price")) is not None:
            mean = self.mean(by_bus)
            traces.insert(0, _band("range over buses", mean.min(axis=1), mean.max(axis=1)))
        if (reserve := self.each("reserve_price")) is not None:
            traces.append(_trace("reserve", self.mean(reserve)))
        return _chart("prices", "Prices", "cost per MWh", *traces)

    def _storage(self) -> Iterator[Chart]:
        if (stores := self.problem.storage) is None:
            return
        level = self.mean(self.each("level"))
        order = np.argsort(-np.ptp(level, axis=0), kind="stable")
        traces = [_trace(stores.names[j], level[:, j], "stack") for j in order[:_MOST]]
        if len(rest := order[_MOST:]):
            traces.append(_trace(f"{len(rest)} more", level[:, rest].sum(axis=1), "stack"))
        yield _chart("storage", "Stored energy at the end of each period", "MWh", *traces)
        if (value := self.each("energy_value")) is not None:
            traces = [_trace(stores.names[j], self.mean(value)[:, j]) for j in order[:_MOST]]
            yield _chart("energy-value", "Value of stored energy", "cost per MWh", *traces)

    def _congestion(self) -> Iterator[Chart]:
        """The lines that have a price come first, and then those that are loaded most."""
        grid = self.problem.grid
        if grid is None or not np.isfinite(grid.limit).any():
            return
        names = grid.network.line_names
        loading = 100 * self.mean(np.abs(self.each("flow"))) / np.maximum(grid.limit, 1e-9)
        priced = [names.index(line) for line, *_ in congestion_rents(self.problem, self.schedule)]
        loaded = [j for j in np.argsort(-loading.max(axis=0))[:_MOST] if loading[:, j].any()]
        lines = list(dict.fromkeys([*priced, *loaded]))[:_MOST]
        traces = (_trace(names[j], loading[:, j]) for j in lines)
        yield _chart("lines", "The most congested lines", "% of the limit, intact grid", *traces)
