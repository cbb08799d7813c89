"""ucjax against the MILP peers: how long does each need to reach the cost that ucjax found?"""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import ucjax
from experiments.harness import (
    ROOT,
    Store,
    above,
    best_known,
    located,
    patience,
    run_command,
    short,
)
from ucjax.io.cases import save

PEERS = {"milp": "our MILP", "egret": "Egret", "pypsa": "PyPSA"}
HEADER = (
    *("Case", "Above best known (%)", "Proven gap (%)", "ucjax (s)", "Peak (GiB)"),
    *("Faster peer, to that cost", "Time ratio"),
)
Traces = dict[str, list[tuple[float, float]]]  # each peer's incumbents: seconds and cost

_PLAIN, _OURS = ("milp", "egret"), ("milp",)
FAMILIES: dict[str, tuple[str, ...]] = {  # and their peers
    **dict.fromkeys(("rts", "or-lib", "large"), _PLAIN),
    **dict.fromkeys(("operated", "grids", "hard-grids", "tejada", "wecc"), _OURS),
}


def race(store: Store, name: str, device: str, most: float) -> None:
    """Run ucjax on each case of a family, and then the peers, for at most `most` seconds each."""
    peers, known, flags = FAMILIES[name], best_known(name), ("--device", device, "--no-fallback")
    ours = {case: store.once(f"race {case}", run_command, located(case), *flags) for case in known}
    limits = {case: min(times * ours[case]["wall"], most) for case, times in patience(name).items()}

    def row(case: str) -> list[str]:
        run, limit = ours[case], limits[case]
        if limit < run["wall"] or run["cost"] is None:
            return [*own_figures(short(case), run, known[case]), "not run", ""]
        target = run["cost"] + 1e-6 * abs(run["cost"])
        traces = store.once(f"peers {case} {limit:.0f}", _on_case, peers, case, target, limit)
        return [*own_figures(short(case), run, known[case]), *outcome(run, traces, target, limit)]

    # A peer takes one core, so two run at a time, the longest first.
    order = sorted(known, key=limits.__getitem__, reverse=True)
    with ThreadPoolExecutor(2 // len(peers)) as pool:
        rows = dict(zip(order, pool.map(row, order)))
    store.table("performance.md", name, HEADER, [rows[case] for case in known])


def own_figures(name: str, run: dict[str, Any], reference: float | None) -> list[str]:
    """ucjax's columns of a row."""
    gap = "none" if run["gap"] is None else f"{100 * run['gap']:.3f}"
    return [
        name,
        above(run["cost"], reference),
        gap,
        f"{run['wall']:.1f}",
        f"{run['peak_bytes'] / 2**30:.1f}",
    ]


def outcome(run: dict[str, Any], traces: Traces, target: float, limit: float) -> tuple[str, str]:
    """The peers' columns of a row."""
    incumbents = [(t, cost, peer) for peer, trace in traces.items() for t, cost in trace]
    if matches := [(t, peer) for t, cost, peer in incumbents if cost <= target]:
        seconds, peer = min(matches)
        return f"{seconds:.0f} s, {PEERS[peer]}", f"{run['wall'] / seconds:.2f}"
    best = min((cost for _, cost, _ in incumbents), default=None)
    state = f"{100 * (best / run['cost'] - 1):,.3f}% dearer" if best else "no schedule"
    return f"{state} after {limit:.0f} s", f"< {run['wall'] / limit:.2f}"


def _on_case(peers: Sequence[str], case: str, target: float, limit: float) -> Traces:
    if "egret" not in peers:
        return follow(peers, Path(located(case)), target, limit)
    with tempfile.TemporaryDirectory() as folder:
        save(path := Path(folder, "case.json"), ucjax.load(located(case)))
        return follow(peers, path, target, limit)


def follow(peers: Sequence[str], path: Path, target: float, limit: float) -> Traces:
    """Run the peers side by side, until one reaches the target."""
    traces: Traces = {peer: [] for peer in peers}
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
        while not reached.wait(0.1) and time.monotonic() < began + limit:
            if all(process.poll() is not None for process in processes):
                break
        if failed := [peer for peer, process in zip(peers, processes) if process.poll()]:
            raise RuntimeError(f"the peer {failed[0]} failed; is the `bench` extra installed?")
    finally:
        for process in processes:
            process.kill()
            process.wait()
    return traces
