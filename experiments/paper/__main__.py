"""Run the paper's experiments: `python -m experiments.paper [PART ...] [--quick]`."""

import argparse
from pathlib import Path

from experiments.harness import Store, hardware, use_all_cores
from experiments.paper.ablation import ablation
from experiments.paper.protocol import Protocol
from experiments.paper.tables import bounds, readings, sweeps, tables
from experiments.paper.throughput import throughput

_PARTS = {part.__name__: part for part in (bounds, tables, sweeps, readings, ablation, throughput)}


def main(argv: list[str] | None = None) -> None:
    """Run the parts that are named, or all. Finished runs are not repeated."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(_PARTS))
    parser.add_argument("--quick", action="store_true", help="a smoke run on 10 units")
    parser.add_argument(
        "--out", type=Path, help="default: results/paper; delete it to measure again"
    )
    arguments = parser.parse_args(argv)
    for part in set(arguments.parts) - set(_PARTS):
        parser.error(f"there is no part {part!r}")
    folder = arguments.out or Path("results", "paper")
    if arguments.quick:
        store = Store(folder / "quick", write_docs=False)
        protocol = Protocol(
            store, (10,), 10, restarts=2, generations_per_unit=1, bound_seconds=5, quick=True
        )
    else:
        protocol = Protocol(Store(folder, write_docs=not arguments.out))
    use_all_cores()
    print(hardware())
    for part in arguments.parts or _PARTS:
        _PARTS[part](protocol)


if __name__ == "__main__":
    main()
