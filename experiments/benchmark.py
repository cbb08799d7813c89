"""The benchmarks behind docs/performance.md: `python -m experiments.benchmark [PART ...]`."""

import argparse
import dataclasses
import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

if not __package__:  # run as a script
    sys.path[0] = str(Path(__file__).resolve().parent.parent)

import numpy as np

import ucjax
from experiments import race, scaling
from experiments.harness import (
    Store,
    above,
    best_known,
    hardware,
    run_command,
    solve_here,
    use_all_cores,
)
from experiments.random_cases import random_case
from ucjax import exact
from ucjax.exact.milp import formulate
from ucjax.io import example
from ucjax.io.cases import KAZARLIS_SIZES, pglib_cases
from ucjax.io.tables import spreadsheets

_PAGE = "performance.md"


@dataclasses.dataclass
class Benchmark:
    """Each public method is one part of the page."""

    store: Store
    device: str
    side_by_side: bool
    only: str

    def _solve(self, case: str, **settings: Any) -> dict[str, Any]:
        def measure() -> dict[str, Any]:
            return solve_here(ucjax.load(case), ucjax.Config(**settings), self.device)

        return dict(self.store.once(f"{case} {settings}", measure))

    def start(self) -> None:
        """The example from a cold cache, against a script that calls the MILP alone."""
        ours, script, gap = self.store.once("start", _first_use)
        row = f"{100 * gap:.4f}", f"{ours:.1f}", f"{script:.1f}", f"{ours / script:.2f}"
        header = "Proven gap (%)", "`ucjax solve fleet` (s)", "Script (s)", "Time ratio"
        self.store.table(_PAGE, "start", header, [row])

    def race(self) -> None:
        """Wall time against the peers."""
        races = {
            case: self.store.once(f"race {case}", race.race, case, self.device, self.side_by_side)
            for case in race.cases()
            if self.only in case
        }
        race.report(self.store, races)

    def kazarlis(self) -> None:
        """The six classic systems with 20 restarts."""
        rows = []
        for case in (f"kazarlis-{size}" for size in KAZARLIS_SIZES):
            run, known = self._solve(case, restarts=20), best_known()[case]["cost"]
            costs = [cost for cost in run["costs"] if cost < np.inf]
            excess = (
                above(cost, known) for cost in (min(costs), float(np.mean(costs)), max(costs))
            )
            rows.append(
                (
                    case,
                    f"{known:,.2f}",
                    f"{run['cost']:,.2f}",
                    *excess,
                    len(costs),
                    f"{100 * run['gap']:.3f}",
                )
            )
        header = (
            "Case",
            "Best known",
            "ucjax",
            "Best (%)",
            "Mean (%)",
            "Worst (%)",
            "Feasible",
            "Proven gap (%)",
        )
        self.store.table(_PAGE, "kazarlis", header, rows)

    def pglib(self) -> None:
        """Every pglib-uc case."""
        rows = []
        for case in filter(lambda case: self.only in case, pglib_cases()):
            run = self._solve(case)
            figures = [run["status"]] * 3
            if run["status"] == "feasible":
                figures = [
                    f"{run['cost']:,.2f}",
                    f"{run['lower_bound']:,.2f}",
                    f"{100 * run['gap']:.3f}",
                ]
            rows.append((case.removeprefix("pglib:"), *figures, run["method"]))
        self.store.table(
            _PAGE, "pglib", ("Case", "Verified cost", "Bound", "Gap (%)", "Method"), rows
        )

    def random(self) -> None:
        """Small random fleets against the MILP's optimum."""
        rows = []
        for units in (3, 5, 8):
            runs = self.store.once(f"random {units}", _random, units, self.device)
            solvable = [run for run in runs if run["truth"] == "feasible"]
            excess = [100 * (min(run["costs"]) / run["optimum"] - 1) for run in solvable]
            excess = [value for value in excess if value < np.inf]
            valid = sum(run["lower_bound"] <= run["optimum"] * (1 + 1e-7) for run in solvable)
            spread = (f"{abs(x):.3f}" for x in np.percentile(excess, [50, 90]))
            rows.append((units, len(runs), len(solvable), len(excess), *spread, valid))
        header = (
            "Units",
            "Cases",
            "Solvable",
            "Search feasible",
            "Median excess (%)",
            "90th percentile (%)",
            "Valid bounds",
        )
        self.store.table(_PAGE, "random", header, rows)

    def scaling(self) -> None:
        """Ten times the units, and peak memory with 20 restarts."""
        rows = []
        for case in ("kazarlis-100", "pglib:ca/2014-09-01_reserves_3"):
            fleets = [scaling.copies(ucjax.load(case), count) for count in (1, 10)]
            one, ten = self.store.once(
                f"scaling {case}",
                lambda ps: [scaling.per_generation(p, self.device) for p in ps],
                fleets,
            )
            times = (
                f"{1e3 * one['seconds']:.1f}",
                f"{1e3 * ten['seconds']:.1f}",
                f"{ten['seconds'] / one['seconds']:.1f}",
            )
            sizes = (
                f"{one['bytes'] / 2**20:.0f}",
                f"{ten['bytes'] / 2**20:.0f}",
                f"{ten['bytes'] / one['bytes']:.1f}",
            )
            rows.append((case.removeprefix("pglib:"), *times, *sizes))
        header = "Fleet", "ms per generation", "ten copies", "Ratio", "MiB", "ten copies", "Ratio"
        self.store.table(_PAGE, "scaling", header, rows)
        case = "pglib:ferc/2015-07-01_hw"
        flags = "--restarts", 20, "--generations", 8, "--device", self.device
        peaks = []
        for count in (1, 20):
            offered = functools.partial(run_command, JAX_NUM_CPU_DEVICES=str(count))
            run = self.store.once(f"memory {count}", offered, case, *flags)
            peaks.append((count, run["device_count"], f"{run['peak_bytes'] / 2**30:.2f}"))
        self.store.table(_PAGE, "memory", ("CPU devices", "Used", "Peak memory (GiB)"), peaks)

    def scenarios(self) -> None:
        """256 demand profiles in one batch, against HiGHS in turn."""
        run = self.store.once("scenarios", _scenarios, self.device)
        times = f"{run['ours']:.1f}", f"{run['highs']:.1f}", f"{run['highs'] / run['ours']:.1f}"
        row = run["solved"], run["by_milp"], *times, above(run["our_mean"], run["their_mean"])
        header = (
            "Verified",
            "of which by MILP",
            "ucjax (s)",
            "HiGHS in turn (s)",
            "Speed-up",
            "Mean cost above HiGHS's (%)",
        )
        self.store.table(_PAGE, "scenarios", header, [row])


def _first_use() -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        example.write(Path(folder))
        ours, began = run_command(folder, "--method", "auto"), time.monotonic()
        script = f"import ucjax.exact; ucjax.exact.solve(ucjax.load({folder!r}), gap=1e-4)"
        subprocess.run([sys.executable, "-c", script], check=True)
    return ours["wall"], time.monotonic() - began, ours["gap"]


def _random(units: int, device: str, count: int = 40, periods: int = 12) -> list[dict[str, Any]]:
    runs = []
    # The method was tuned on seeds below 1,000.
    for seed in range(1000 * units, 1000 * units + count):
        problem = random_case(seed, units, periods)
        truth, ours = exact.solve(problem, gap=1e-4), solve_here(problem, ucjax.Config(), device)
        runs.append({**ours, "truth": truth.status, "optimum": truth.cost})
    return runs


def _scenarios(device: str, count: int = 256) -> dict[str, Any]:
    problem, rng = ucjax.load("kazarlis-10"), np.random.default_rng(0)
    factor = rng.uniform(0.85, 1.0, (count, 1)) + rng.normal(0, 0.02, (count, problem.periods))
    demands = np.minimum(problem.demand * factor, problem.demand.max()).round(1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenarios.csv")
        header = ["period", *(f"s{i}" for i in range(count))]
        spreadsheets.write_csv(
            path, [header, *([t + 1, *row] for t, row in enumerate(demands.T.tolist()))]
        )
        ours = run_command("kazarlis-10", "--scenarios", path, "--device", device, "--no-fallback")
    seconds, costs = 0.0, []
    for demand in demands:
        began, scenario = time.monotonic(), problem.replace(demand=demand)
        model = formulate(scenario)
        highs = model.program.solver()
        highs.setOptionValue("mip_rel_gap", 5e-4)
        highs.run()
        seconds += time.monotonic() - began
        # Pricing its commitment exactly is not charged to the peer.
        found = exact.dispatch(scenario, np.array(highs.getSolution().col_value)[model.on] > 0.5)
        assert found is not None
        costs.append(ucjax.verify(scenario, found.schedule).cost)
    results = ours["scenarios"].values()
    return {
        "solved": sum(result["status"] == "feasible" for result in results),
        "by_milp": sum(result["method"] == "milp" for result in results),
        "ours": ours["wall"],
        "highs": seconds,
        "our_mean": ours["spread"]["mean"],
        "their_mean": float(np.mean(costs)),
    }


def main() -> None:
    """Run the parts that are named, or all."""
    parts = [name for name in vars(Benchmark) if name[0] != "_"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--device", choices=("cpu", "gpu", "tpu"), default="cpu")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="race and pglib: cases that contain this"
    )
    parser.add_argument("--side-by-side", action="store_true", help="run the two peers at once")
    parser.add_argument(
        "--out", type=Path, help="default: results/benchmark-DEVICE; delete it to measure again"
    )
    arguments = parser.parse_args()
    for part in set(arguments.parts) - set(parts):
        parser.error(f"there is no part {part!r}")
    write_docs = arguments.device == "cpu" and not (arguments.only or arguments.out)
    store = Store(arguments.out or Path("results", f"benchmark-{arguments.device}"), write_docs)
    benchmark = Benchmark(store, arguments.device, arguments.side_by_side, arguments.only)
    use_all_cores()
    print(hardware())
    for part in arguments.parts or parts:
        measure: Callable[[], None] = getattr(benchmark, part)
        measure()


if __name__ == "__main__":
    main()
