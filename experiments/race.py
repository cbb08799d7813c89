"""ucjax against the MILP peers: how long does each need to reach the cost that ucjax found?"""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import ucjax
from experiments.harness import ROOT, Store, above, best_known, run_command
from ucjax.io.cases import save

PEERS = {"milp": "our MILP", "egret": "Egret"}
PATIENCE = 10  # times ucjax's wall time
# The one race that is not at default settings: a single restart, until it is within 0.03%.
_SPRINT = "kazarlis-100", ("--restarts", 1, "--gap", "0.096%"), 1.0003


def cases() -> list[str]:
    """The cases with a best known cost that are raced."""
    return [_SPRINT[0], *(case for case in best_known() if case.startswith("pglib:"))]


def race(case: str, device: str, side_by_side: bool) -> dict[str, Any]:
    """Run ucjax from a cold cache, then the peers until one of them matches its cost."""
    sprint = case == _SPRINT[0]
    ours = run_command(case, "--device", device, "--no-fallback", *(_SPRINT[1] if sprint else ()))
    target = _SPRINT[2] * best_known()[case]["cost"] if sprint else ours["cost"] * (1 + 1e-6)
    limit = PATIENCE * ours["wall"]
    traces: dict[str, list] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        save(path, ucjax.load(case))
        for group in [list(PEERS)] if side_by_side else [[peer] for peer in PEERS]:
            traces |= _follow(group, path, target, limit)
            # Only the faster peer counts, so a later one need not run for longer.
            limit = min(
                [limit, *(t for trace in traces.values() for t, cost in trace if cost <= target)]
            )
    return {"ours": ours, "target": target, "peers": traces}


def _follow(peers: Sequence[str], path: Path, target: float, limit: float) -> dict[str, list]:
    """Each peer's incumbents as (seconds since launch, cost)."""
    traces: dict[str, list] = {peer: [] for peer in peers}
    reached, began = threading.Event(), time.monotonic()

    def listen(peer: str, process: subprocess.Popen) -> None:
        for line in process.stdout or ():
            if line.startswith("incumbent"):
                traces[peer].append((time.monotonic() - began, float(line.split()[1])))
                if traces[peer][-1][1] <= target:
                    reached.set()

    command = [sys.executable, "-m", "experiments.peers"]
    processes = [
        subprocess.Popen([*command, peer, str(path)], cwd=ROOT, stdout=subprocess.PIPE, text=True)
        for peer in peers
    ]
    try:
        for pair in zip(peers, processes):
            threading.Thread(target=listen, args=pair, daemon=True).start()
        reached.wait(limit)
        if failed := [peer for peer, process in zip(peers, processes) if process.poll()]:
            raise RuntimeError(f"the peer {failed[0]} failed; is the `bench` extra installed?")
    finally:
        for process in processes:
            process.kill()
            process.wait()
    return traces


def report(store: Store, races: dict[str, dict[str, Any]]) -> None:
    """The table of ratios, and cost against wall time."""
    rows, known = [], best_known()
    for case, run in races.items():
        ours, reference = run["ours"], known[case]["cost"]
        incumbents = [(t, cost, peer) for peer, trace in run["peers"].items() for t, cost in trace]
        if matches := [(t, peer) for t, cost, peer in incumbents if cost <= run["target"]]:
            seconds, peer = min(matches)
            outcome = f"{seconds:.0f} s, {PEERS[peer]}", f"{ours['wall'] / seconds:.2f}"
        else:
            best = min((cost for _, cost, _ in incumbents), default=None)
            state = f"at {100 * (best / reference - 1):+,.3f}%" if best else "with no schedule"
            outcome = (
                f"stopped after {PATIENCE * ours['wall']:.0f} s, {state}",
                f"< {1 / PATIENCE:.2f}",
            )
        figures = above(ours["cost"], reference), f"{100 * ours['gap']:.3f}", f"{ours['wall']:.1f}"
        rows.append((case.removeprefix("pglib:"), *figures, *outcome))
    header = (
        "Case",
        "Above best known (%)",
        "Proven gap (%)",
        "ucjax (s)",
        "Faster peer, to that cost",
        "Time ratio",
    )
    store.table("performance.md", "race", header, rows)
    store.figure("race", _plot(races))


def _plot(races: dict[str, dict[str, Any]]) -> Figure:
    lines, known = -(-len(races) // 4), best_known()
    figure = Figure(figsize=(13, 2.6 * lines + 0.6), layout="constrained")
    for i, (case, run) in enumerate(races.items()):
        axes, ours = figure.add_subplot(lines, 4, i + 1), run["ours"]
        curve = [(step["seconds"], min(step["fitness"])) for step in ours["history"]]
        traces = {"ucjax": [*curve, (ours["wall"], ours["cost"])]} | {
            PEERS[p]: t for p, t in run["peers"].items()
        }
        for colour, (label, trace) in enumerate(traces.items()):
            excess = [100 * (cost / known[case]["bound"] - 1) for _, cost in trace]
            axes.step([t for t, _ in trace], excess, f"C{colour}.-", where="post", label=label)
        axes.set(yscale="log", ylim=(1e-3, 30), xlim=(0, None))
        axes.set_title(case.removeprefix("pglib:"), fontsize=10)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("wall time since launch (s)")
    figure.supylabel("cost above the best known bound (%)")
    return figure
