"""The solver as pure stages. `solve` chains them; the host driver runs them piece by piece.

Prices, bound and exact dispatch are in double precision and the rest of the search in single,
whatever JAX's global mode. Every `config` here is filled: see `config.scaled`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray, UInt32

from ucjax.decoders import examine, paper, paper_search, priced
from ucjax.decoders.guide import guide_of, tables_of
from ucjax.dispatch.exact import Dispatched, dispatch
from ucjax.model.arrays import single, taken
from ucjax.model.problem import Problem, cast
from ucjax.model.sharding import Each, each_of, gathered, padded, spread
from ucjax.pricing.dual import Ascent, ascend
from ucjax.rows.instance import Instance, prepare
from ucjax.solver.config import Config, shares

GENERATOR = "threefry2x32"  # its streams depend on neither the device nor the batch
_ROUNDS = 6  # of screening and dispatching again, for each schedule that is examined


class Shared(NamedTuple):
    """What all restarts share."""

    guide: Any  # a `Guide`, or a `Fleet` for the paper's decoder
    instance: Instance | None = None  # for exact dispatches
    known: priced.Knowledge | None = None  # in their place, in a search that makes none


class Restarts(NamedTuple):
    """The state of all restarts, along the first axis."""

    stream: UInt32[Array, "restarts 2"]
    search: Any  # a `priced.Search` or a `paper_search.Search`
    record: examine.Record | None = None


class Leaders(NamedTuple):
    """The best schedule of each restart."""

    fitness: Float[Array, " restarts"]
    on: Bool[Array, "restarts periods units"]
    feasible: Bool[Array, " restarts"]  # the fitness holds no penalty
    output: Float[Array, "restarts periods units"] | None = None  # the decoder's, above minimum
    exact: Dispatched | None = None  # or this, in a search that makes exact dispatches


class Layout(NamedTuple):
    """How work is laid over devices. With scenarios they are sharded, and else the restarts."""

    restarts: Any  # a mesh, or None
    each: Each  # over scenarios

    @classmethod
    def of(cls, config: Config, instance: Instance | None) -> "Layout":
        """The layout for this problem."""
        if instance is None or len(instance.system.scenarios.probability) == 1:
            return cls(config.mesh, each_of())
        return cls(None, each_of(config.mesh, config.scenario_chunk))


def instance_of(problem: Problem) -> Instance:
    """The problem's arrays in double precision."""
    with jax.enable_x64(True):
        return prepare(cast(problem, jnp.float64))


def price(instance: Instance, config: Config) -> Ascent:
    """Climb the dual."""
    assert config.dual_iterations is not None and config.line_rows is not None
    with jax.enable_x64(True):
        each = Layout.of(config, instance).each
        return ascend(instance, config.dual_iterations, config.line_rows, each)


def begin(
    instance: Instance, ascent: Ascent, key: PRNGKeyArray, config: Config
) -> tuple[Shared, Restarts]:
    """Start the restarts. Each one's random stream depends on its number alone."""
    count = padded(config.restarts, Layout.of(config, instance).restarts)
    each = each_of(tile=config.scenario_chunk)
    with jax.enable_x64(True):
        guide: Any = (
            single(instance.fleet) if config.decoder == "paper" else guide_of(instance, ascent)
        )
        examines = config.decoder == "priced" and config.exact_dispatches
        record = examine.empty_record(instance, guide, ascent.table, each) if examines else None
        record = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), record)

    def start(guide: Any, number: Array) -> tuple[Array, Any]:
        stream = jax.random.bits(jax.random.fold_in(key, number), (2,), jnp.uint32)
        if config.decoder == "priced":
            return stream, priced.start(guide, shares(config))
        first = jax.random.fold_in(jax.random.wrap_key_data(stream, impl=GENERATOR), 0)
        return stream, paper_search.start(guide, first, shares(config), rules_of(config))

    with jax.enable_x64(False):
        shared = Shared(guide, instance if examines else None)
        if config.decoder == "priced" and not examines:
            known = priced.Knowledge(
                tables_of(guide, guide.anchors),
                None,
                None,
                guide.bound,
                jnp.float32(priced.CERTAIN),
            )
            shared = shared._replace(known=known)
        streams, searches = spread(start, None)(guide, jnp.arange(count))
        return shared, Restarts(streams, searches, record)


def search(shared: Shared, restarts: Restarts, config: Config, hard: bool) -> Leaders:
    """All generations and exact dispatches, on the device. `hard` says no row has a penalty."""
    assert config.generations is not None
    ends = np.array(epoch_ends(config), np.int32)

    def epoch(restarts: Restarts, span: Array) -> tuple[Restarts, None]:
        restarts, _ = advance(shared, restarts, span, config, hard)
        return restarts if restarts.record is None else examined(shared, restarts, config)[0], None

    spans = np.stack([np.r_[0, ends[:-1]], ends, 0 * ends + config.generations], 1, dtype=np.int32)
    with jax.enable_x64(True):
        restarts, _ = lax.scan(epoch, restarts, jnp.asarray(spans))
        return _each_restart(lambda *same: same[1], shared, restarts, config)[1]


def epoch_ends(config: Config) -> list[int]:
    """The generations that an exact dispatch follows. The first is early, for a quick schedule."""
    assert config.generations is not None
    count = min(config.exact_dispatches or 1, config.generations)
    return np.linspace(config.generations, 1, count).round().astype(int)[::-1].tolist()


def advance(
    shared: Shared,
    restarts: Restarts,
    span: Int[Array, " 3"],
    config: Config,
    hard: bool,
    tile: int | None = None,
) -> tuple[Restarts, Leaders]:
    """Run every restart from generation `span[0]` to `span[1]`, of `span[2]` in all."""
    traits = priced.Traits(shares(config), config.profile == "accelerator", hard)

    def run(shared: Shared, restart: Restarts) -> Restarts:
        (guide, _, known), (done, until, last) = shared, span
        stream = jax.random.wrap_key_data(restart.stream, impl=GENERATOR)

        def generation(index: Array, search: Any) -> Any:
            key = jax.random.fold_in(stream, index + 1)
            if config.decoder == "paper":
                return paper_search.step(guide, search, key, traits.shares, rules_of(config))
            return priced.step(guide, knowledge, search, key, index / last, traits)

        with jax.enable_x64(False):
            knowledge: Any = (
                examine.knowledge_of(guide, restart.record) if restart.record else known
            )
            return restart._replace(search=lax.fori_loop(done, until, generation, restart.search))

    return _each_restart(run, shared, restarts, config, tile)


def examined(
    shared: Shared, restarts: Restarts, config: Config, tile: int | None = None
) -> tuple[Restarts, Leaders]:
    """Give each restart's best new schedule its exact dispatch."""
    each = Layout.of(config, shared.instance).each

    def run(shared: Shared, restart: Restarts) -> Restarts:
        assert shared.instance is not None and restart.record is not None
        exactly = dispatcher(shared.instance, config, each, _ROUNDS)
        search, record = examine.examine(
            shared.instance, shared.guide, restart.search, restart.record, exactly, each
        )
        return Restarts(restart.stream, search, record)

    return _each_restart(run, shared, restarts, config, tile)


def _each_restart(
    change: Callable[[Shared, Restarts], Restarts],
    shared: Shared,
    restarts: Restarts,
    config: Config,
    tile: int | None = None,
) -> tuple[Restarts, Leaders]:
    """`change`, vmapped and sharded over the restarts; and their best schedules afterwards."""
    layout = Layout.of(config, shared.instance)

    def run(shared: Shared, restart: Restarts) -> tuple[Restarts, Leaders]:
        restart = change(shared, restart)
        return restart, _leader(shared, restart, config)

    with jax.enable_x64(restarts.record is not None):
        restarts, leaders = spread(run, layout.restarts, tile)(shared, restarts)
        if layout.restarts is None:
            restarts = gathered(restarts, config.mesh)
        return restarts, taken(gathered(leaders, config.mesh), slice(config.restarts))


def dispatcher(instance: Instance, config: Config, each: Each, rounds: int) -> examine.Dispatcher:
    """The exact dispatch, as a function of a commitment, a table of line rows and a cutoff."""
    wide = config.profile == "accelerator"
    return lambda on, table, cutoff: dispatch(
        instance, on, table, each, rounds=rounds, cutoff=cutoff, wide=wide
    )


def rules_of(config: Config) -> paper.Rules:
    """The settings of the paper's decoder."""
    assert config.up_penalty is not None and config.down_penalty is not None
    swapped = config.load_order == "swapped"
    return paper.Rules(config.chi, config.up_penalty, config.down_penalty, swapped)


def _leader(shared: Shared, restart: Restarts, config: Config) -> Leaders:
    if record := restart.record:
        best = record.incumbent
        return Leaders(record.fitness, best.on, best.missing == 0, exact=best)
    if config.decoder == "priced":
        _, fitness, first = taken(restart.search.population, 0)
        return Leaders(fitness, first.on, first.missing == 0, first.output[0])
    found = taken(paper_search.best(shared.guide, restart.search, rules_of(config)), 0)
    return Leaders(found.fitness, found.on, found.clean, found.output)
