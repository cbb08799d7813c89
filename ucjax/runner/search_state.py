"""The restarts as a checkpoint's arrays, and back from every version of them."""

from typing import Any

import jax
import numpy as np

from ucjax.runner.checkpoint import Arrays, Checkpoint, named
from ucjax.solver.stages import Restarts
from ucjax.verifier.outcome import Milestone


def saved(restarts: Restarts, history: tuple[Milestone, ...]) -> Arrays:
    """The arrays to save."""
    generations, _, fitness = zip(*history)
    return {**named(restarts), "generations": np.array(generations), "history": np.array(fitness)}


def restored(checkpoint: Checkpoint, fresh: Restarts) -> tuple[Any, tuple[Milestone, ...]]:
    """The saved restarts, in the form of `fresh` ones, and their history."""
    arrays = named(fresh)
    if checkpoint.version == 1:
        checkpoint.found = _from_version_1(checkpoint, arrays)
    leaves = []
    for name, like in arrays.items():
        kept = checkpoint.array(name, like.shape[1:])
        # Restarts that only pad the batch to the device count are not saved.
        leaves.append(np.concatenate([kept, like[len(kept) :]]).astype(like.dtype))
    rows = zip(checkpoint.array("generations").tolist(), checkpoint.array("history").tolist())
    history = tuple(Milestone(generation, 0.0, fitness) for generation, fitness in rows)
    return jax.tree.unflatten(jax.tree.structure(fresh), leaves), history


def _from_version_1(checkpoint: Checkpoint, fresh: Arrays) -> Arrays:
    """Version 1 made no exact dispatch. Its schedules stay, and the best is the incumbent."""
    old, count = checkpoint.found, len(checkpoint.array("stream"))
    arrays = {name: like[:count].copy() for name, like in fresh.items()} | old
    if "search.keys" in fresh:  # the paper's decoder, which now also keeps a feasible individual
        return arrays
    for group in ("search.population.decoded", "search.walkers"):
        arrays[f"{group}.output"] = checkpoint.array(f"{group}.output")[:, :, None]
        digest = arrays[f"{group}.digest"]
        digest += 1 + np.arange(digest.shape[1], dtype=digest.dtype)
    arrays["search.population.keys"] = fresh["search.population.keys"][:count]
    if "record.fitness" in fresh:
        best = "search.population.decoded"
        arrays["record.fitness"] = checkpoint.array("search.population.fitness")[:, 0]
        arrays["record.incumbent.cost"] = arrays["record.fitness"]
        for name in ("on", "output", "missing"):
            arrays[f"record.incumbent.{name}"] = arrays[f"{best}.{name}"][:, 0]
    return arrays
