"""From the paper's decoder to the default one, a step at a time, at equal numbers of decodes."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import ucjax
from experiments.harness import program_for
from experiments.paper.protocol import SUMMARY, Protocol, Run
from experiments.paper.tables import PAGE
from ucjax import exact
from ucjax.brkga import engine
from ucjax.decoders import priced
from ucjax.runner.compiled import LOOP, Stage
from ucjax.solver.config import scaled, shares
from ucjax.solver.sharding import spread

_PRICED = {
    "sampling": "4. Priced decoder, fixed pool, pure random sampling",
    "genetic": "5. and the genetic algorithm in place of sampling",
    "renewed": "6. and the pool renewed with the population, clones kept out",
}


def ablation(protocol: Protocol) -> None:
    """The table of steps."""
    size = protocol.study_size
    steps = {
        "1. The paper's decoder as printed": protocol.run(size),
        "2. and the load repair's order swapped": protocol.run(size, load_order="swapped"),
        "3. and an optimal final dispatch": protocol.run(
            size, load_order="swapped", redispatch=True
        ),
    }
    for variant, label in _PRICED.items():
        steps[label] = protocol.store.once(f"{size} {variant}", _priced, protocol, variant)
    steps["7. and local search as the mutants: the default decoder"] = protocol.run(
        size, decoder="priced"
    )
    rows = [[label, *protocol.summary(run, size)] for label, run in steps.items()]
    protocol.store.table(PAGE, "ablation", ("Step", *SUMMARY), rows)


def _priced(protocol: Protocol, variant: str) -> Run:
    problem = ucjax.load(f"kazarlis-{protocol.study_size}")
    config = protocol.config(protocol.study_size, decoder="priced")
    config = scaled(config, problem.periods, problem.units)
    _, guide, _ = program_for(problem, config).start(problem, seed=0)
    arguments = guide, np.arange(protocol.restarts, dtype=np.int32)
    search = spread(functools.partial(_restart, config, variant), None)
    fitness, commitments = Stage(search, arguments, jax.devices()[:1], LOOP)(*arguments)
    found = (exact.dispatch(problem, on) for on in np.asarray(commitments))
    verdicts = [best and ucjax.verify(problem, best.schedule) for best in found]
    costs = [verdict.cost if verdict and verdict.feasible else np.inf for verdict in verdicts]
    return {"costs": costs, "fitness": [np.asarray(fitness).tolist()]}


def _restart(
    config: ucjax.Config, variant: str, guide: priced.Guide, seed: Array
) -> tuple[Array, Array]:
    made_up = shares(config)
    if variant == "sampling":
        made_up = made_up._replace(mutants=made_up.population - made_up.elite)

    def from_pool(_: Any, __: Any, plans: Any, draws: Array, ___: Any) -> Array:
        """In place of local search: mutants that mix the dual's trajectories at random."""
        _, batch, units = plans.on.shape
        key = jax.random.key(lax.bitcast_convert_type(draws[0], jnp.int32))
        slot = jax.random.randint(key, (batch, units), 0, len(guide.samples))
        return guide.samples[slot, :, jnp.arange(units)].transpose(2, 0, 1)

    def generation(state: priced.Search, key: Array) -> tuple[priced.Search, None]:
        if variant == "renewed":
            return priced.step(guide, state, key, made_up, jnp.ones(()), from_pool), None
        decode = functools.partial(priced.decode, guide, guide.samples)
        return state._replace(population=engine.step(state.population, key, decode, made_up)), None

    with jax.enable_x64(False):
        keys = jax.random.split(jax.random.key(seed), config.generations or 1)
        best = lax.scan(generation, priced.start(guide, made_up), keys)[0].population
        return best.fitness[0], best.decoded.on[0]
