"""The benchmarks behind docs/performance.md: `python -m experiments.benchmark [PART ...]`."""

import argparse
import dataclasses
import functools
import sys
from pathlib import Path
from typing import Any

if not __package__:  # run as a script
    sys.path[0] = str(Path(__file__).resolve().parent.parent)

import numpy as np

import ucjax
from experiments import race, scaling, studies
from experiments.harness import (
    Store,
    above,
    best_known,
    hardware,
    run_command,
    short,
    solve_here,
    use_all_cores,
)
from ucjax.io.cases import pglib_cases


@dataclasses.dataclass
class Benchmark:
    """Each public method is one part of the page, and so is each family of `race`."""

    store: Store
    device: str
    most: float  # seconds for a peer

    def _solve(self, case: str, **settings: Any) -> dict[str, Any]:
        def measure() -> dict[str, Any]:
            return solve_here(ucjax.load(case), ucjax.Config(**settings), self.device)

        return dict(self.store.once(f"{case} {settings}", measure))

    def _table(self, name: str, header: str, rows: Any) -> None:
        self.store.table("performance.md", name, header.split(" | "), rows)

    def start(self) -> None:
        """The example against a script that calls the MILP, and a warm cache against a cold one."""
        ours, script, gap = self.store.once("start", studies.first_use)
        cold, warm = self.store.once("cache", studies.start_up, "kazarlis-100")
        pairs = {
            f"`ucjax solve fleet`, to a gap of {gap:.4%}, and a script with the MILP": (
                ours,
                script,
            ),
            "`kazarlis-100` until its first generation has run, warm and cold": (warm, cold),
        }
        rows = [(what, f"{a:.1f}", f"{b:.1f}", f"{a / b:.2f}") for what, (a, b) in pairs.items()]
        self._table("start", "What | First (s) | Second (s) | Ratio", rows)

    def kazarlis(self) -> None:
        """The six classic systems."""
        rows = []
        for case, known in best_known("kazarlis").items():
            run = self._solve(case)
            rows.append((case, above(run["cost"], known), f"{100 * run['gap']:.3f}"))
        self._table("kazarlis", "Case | Above best known (%) | Proven gap (%)", rows)

    def pglib(self) -> None:
        """Every pglib-uc case."""
        rows = []
        for family in ("ca", "ferc", "rts_gmlc"):
            gaps = {c: self._solve(c)["gap"] for c in pglib_cases() if f":{family}/" in c}
            worst, verified = max(gaps, key=gaps.__getitem__), np.isfinite([*gaps.values()]).sum()
            figures = (f"{100 * x:.3f}" for x in (np.median([*gaps.values()]), gaps[worst]))
            rows.append((family, f"{verified} of {len(gaps)}", *figures, short(worst)))
        self._table(
            "pglib", "Family | Verified | Median gap (%) | Worst gap (%) | Worst case", rows
        )

    def random(self) -> None:
        """Small random cases against the MILP's optimum."""
        rows = []
        for family in studies.RANDOM:
            runs = self.store.once(f"random {family}", studies.against_optima, family, self.device)
            solvable = [run for run in runs if run["truth"] == "feasible"]
            excess = [100 * (run["cost"] / run["optimum"] - 1) for run in solvable]
            excess = [value for value in excess if value < np.inf]
            valid = sum(run["lower_bound"] <= run["optimum"] * (1 + 1e-7) for run in solvable)
            spread = (f"{abs(x):.3f}" for x in np.percentile(excess, [50, 100]))
            rows.append((family, len(solvable), len(excess), *spread, valid))
        header = "Kind | Solvable | Search feasible | Median excess (%) | Worst (%) | Valid bounds"
        self._table("random", header, rows)

    def crossover(self) -> None:
        """With and without crossover, at equal time."""
        rows = []
        for family, names in (("rts", ("01-27", "10-27", "11-25")), ("or-lib", ("-75_",))):
            known = {c: x for c, x in best_known(family).items() if any(n in c for n in names)}
            for case, cost in known.items():
                found = self.store.once(f"crossover {case}", studies.crossover, case, self.device)
                means, times = [], []
                for runs in found.values():
                    mean = np.mean([run["costs"] for run in runs])
                    means.append(above(mean, cost) if mean < np.inf else "infeasible")
                    times.append(f"{np.mean([run['search_seconds'] for run in runs]):.1f}")
                rows.append((short(case), *means, *times))
        self._table("crossover", "Case | With (%) | Without (%) | With (s) | Without (s)", rows)

    def accelerator(self) -> None:
        """An accelerator's defaults, run on the CPU."""
        rows = []
        for case in ("pglib:rts_gmlc/2020-10-27", "pglib:ca/2014-09-01_reserves_3"):
            count = self.store.once(
                f"step count {case}", studies.sequential_steps, case, "accelerator"
            )
            wide, usual = self._solve(case, profile="accelerator"), self._solve(case)
            rows.append((short(case), f"{count:,}", above(wide["cost"], usual["cost"])))
        self._table(
            "accelerator", "Case | Sequential steps | Above the CPU defaults' cost (%)", rows
        )

    def proof(self) -> None:
        """`--exact` against the MILP alone."""
        rows = []
        for case in (case for case in best_known("large") if ":ca/" in case):
            cells = [short(case)]
            for run in self.store.once(f"proof {case}", studies.proof, case, self.most / 6):
                cells.append("none" if run["gap"] is None else f"{100 * run['gap']:.4f}")
                cells.append(f"{run['wall']:.0f}")
            rows.append([*cells, "not run", ""][:5])
        self._table(
            "proof", "Case | `--exact`: gap (%) | Seconds | MILP alone: gap (%) | Seconds", rows
        )

    def year(self) -> None:
        """A tenth of a year with storage, and a year."""
        hours = 876, 8760
        runs = self.store.once("year", studies.rolled, hours)
        rows = [
            (n, r["status"], f"{r['compile_seconds']:.0f}", f"{r['wall']:.0f}")
            for n, r in zip(hours, runs)
        ]
        self._table("year", "Hours | Status | Compiling (s) | In all (s)", rows)

    def thousand(self) -> None:
        """A hundred scenarios, and a thousand."""
        runs = self.store.once("thousand", studies.many_scenarios)
        rows = [
            np.delete(race.own_figures(n, run, None), 1) for n, run in zip(("100", "1,000"), runs)
        ]
        self._table("thousand", "Scenarios | Proven gap (%) | Seconds | Peak (GiB)", rows)

    def pypsa(self) -> None:
        """A network of 500 committable units, against PyPSA on HiGHS."""
        run, traces, limit = self.store.once("pypsa", studies.against_pypsa, 500, 5)
        row = (
            *race.own_figures("500 units", run, None),
            *race.outcome(run, traces, run["cost"], limit),
        )
        self.store.table(
            "performance.md",
            "pypsa",
            np.delete(race.HEADER, 1).tolist(),
            [np.delete(row, 1).tolist()],
        )

    def scaling(self) -> None:
        """Ten times the units, and peak memory with 20 restarts."""
        fleets = [scaling.copies(ucjax.load("kazarlis-100"), count) for count in (1, 10)]
        runs = self.store.once(
            "scaling", lambda: [scaling.per_generation(p, self.device) for p in fleets]
        )
        rows = [
            (r["units"], f"{1e3 * r['seconds']:.1f}", f"{r['bytes'] / 2**20:.0f}") for r in runs
        ]
        self._table("scaling", "Units | ms per generation | MiB", rows)
        flags = (
            "pglib:ferc/2015-01-01_lw",
            "--restarts",
            20,
            "--generations",
            4,
            "--device",
            self.device,
        )
        peaks = []
        for count in (1, 20):
            offered = functools.partial(run_command, JAX_NUM_CPU_DEVICES=str(count))
            run = self.store.once(f"memory {count}", offered, *flags)
            peaks.append((count, run["device_count"], f"{run['peak_bytes'] / 2**30:.2f}"))
        self._table("memory", "CPU devices | Used | Peak memory (GiB)", peaks)


def main() -> None:
    """Run the parts that are named, or all."""
    parts = [*race.FAMILIES, *(name for name in vars(Benchmark) if name[0] != "_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--device", choices=("cpu", "gpu", "tpu"), default="cpu")
    parser.add_argument(
        "--most", type=float, default=600, metavar="SECONDS", help="for a peer (default: 600)"
    )
    parser.add_argument(
        "--out", type=Path, help="default: results/benchmark-DEVICE; delete it to measure again"
    )
    arguments = parser.parse_args()
    for part in set(arguments.parts) - set(parts):
        parser.error(f"there is no part {part!r}")
    write_docs = arguments.device == "cpu" and not arguments.out
    store = Store(arguments.out or Path("results", f"benchmark-{arguments.device}"), write_docs)
    benchmark = Benchmark(store, arguments.device, arguments.most)
    use_all_cores()
    print(hardware())
    for part in arguments.parts or parts:
        if part in race.FAMILIES:
            race.race(store, part, arguments.device, arguments.most)
        else:
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
