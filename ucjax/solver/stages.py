"""The solver as pure stages. `solve` chains them; the host driver runs them piece by piece.

Prices and bound are computed in double precision and the search in single, whatever JAX's
global mode. Every `config` here is filled: see `config.scaled`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, PRNGKeyArray, UInt32

from ucjax.brkga import engine
from ucjax.decoders import paper, priced
from ucjax.model.fleet import Fleet, prepare
from ucjax.model.problem import Problem, cast
from ucjax.pricing.dual import Ascent, ascend
from ucjax.solver.config import Config, shares
from ucjax.solver.sharding import gathered, padded, spread

Shared = Any  # what all restarts share: a `priced.Guide`, or a `Fleet` for the paper's decoder
GENERATOR = "threefry2x32"  # its streams depend on neither the device nor the batch


class Restarts(NamedTuple):
    """The state of all restarts, along the first axis."""

    stream: UInt32[Array, "restarts 2"]
    search: Any  # a `priced.Search`, or a `Population` for the paper's decoder


class Leaders(NamedTuple):
    """The best schedule of each restart."""

    fitness: Float[Array, " restarts"]
    on: Bool[Array, "restarts periods units"]
    output: Float[Array, "restarts periods units"]  # MW above minimum
    clean: Bool[Array, " restarts"]  # the fitness holds no penalty


def fleet_of(problem: Problem) -> Fleet:
    """The problem's arrays in double precision."""
    with jax.enable_x64(True):
        return prepare(cast(problem, jnp.float64))


def price(fleet: Fleet, config: Config) -> Ascent:
    """Climb the dual."""
    assert config.dual_iterations is not None
    with jax.enable_x64(True):
        return ascend(fleet, config.dual_iterations)


def begin(
    fleet: Fleet, ascent: Ascent, key: PRNGKeyArray, config: Config
) -> tuple[Shared, Restarts]:
    """Start the restarts. Each one's random stream depends on its number alone."""
    with jax.enable_x64(True):
        fleet, ascent = jax.tree.map(_single, (fleet, ascent))

    def start(shared: Shared, number: Array) -> Restarts:
        stream = jax.random.bits(jax.random.fold_in(key, number), (2,), jnp.uint32)
        if config.decoder == "priced":
            return Restarts(stream, priced.start(shared, shares(config)))
        first = jax.random.fold_in(jax.random.wrap_key_data(stream, impl=GENERATOR), 0)
        size = shares(config).population, len(fleet.span)
        return Restarts(stream, engine.populate(first, paper_decode(shared, config), *size))

    with jax.enable_x64(False):
        shared = priced.guide(fleet, ascent) if config.decoder == "priced" else fleet
        numbers = jnp.arange(padded(config.restarts, config.mesh))
        return shared, spread(start, None)(shared, numbers)


def advance(
    shared: Shared,
    restarts: Restarts,
    done: Array | int,
    until: Array | int,
    config: Config,
    tile: int | None = None,
) -> tuple[Restarts, Leaders]:
    """Run every restart from generation `done` to `until`, on the device."""

    def run(common: tuple[Shared, Array, Array], restart: Restarts) -> tuple[Restarts, Leaders]:
        shared, done, until = common
        stream = jax.random.wrap_key_data(restart.stream, impl=GENERATOR)

        def generation(index: Array, search: Any) -> Any:
            key = jax.random.fold_in(stream, index + 1)
            if config.decoder == "priced":
                return priced.step(
                    shared, search, key, shares(config), index / (config.generations or 1)
                )
            return engine.step(search, key, paper_decode(shared, config), shares(config))

        search = lax.fori_loop(done, until, generation, restart.search)
        return restart._replace(search=search), _leader(shared, search, config)

    with jax.enable_x64(False):
        common = shared, jnp.asarray(done, jnp.int32), jnp.asarray(until, jnp.int32)
        restarts, leaders = spread(run, config.mesh, tile)(common, restarts)
        return restarts, jax.tree.map(
            lambda x: x[: config.restarts], gathered(leaders, config.mesh)
        )


def paper_decode(fleet: Fleet, config: Config) -> engine.Decode:
    """The paper's decoder as the engine's fitness function."""
    return lambda keys: (paper.decode(fleet, keys, _rules(config)).fitness, None)


def _rules(config: Config) -> paper.Rules:
    swapped = config.load_order == "swapped"
    return paper.Rules(config.chi, config.up_penalty, config.down_penalty, swapped)


def _leader(shared: Shared, search: Any, config: Config) -> Leaders:
    if config.decoder == "priced":
        best = jax.tree.map(lambda x: x[0], search.population)
        return Leaders(
            best.fitness, best.decoded.on, best.decoded.output, best.decoded.missing == 0
        )
    best = paper.decode(shared, search.keys[:1], _rules(config))
    return Leaders(search.fitness[0], best.on[0], best.output[0], best.clean[0])


def _single(x: Array) -> Array:
    return x.astype(jnp.float32) if x.dtype == jnp.float64 else x
