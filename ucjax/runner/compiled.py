"""The stages, compiled ahead of time and side by side for the host drivers."""

import dataclasses
import functools
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Any

import jax
import numpy as np

from ucjax.model.problem import Problem, additions, anonymous, scenario_count
from ucjax.model.sharding import gathered, placed, sharding_of
from ucjax.runner import traces
from ucjax.solver import stages
from ucjax.solver.config import Config, shares

_CPU_TILE = 3000  # keys whose decoding fits a core's cache

# XLA's options on a CPU, by how long the code will run. Compiling takes longer than most
# searches, so only a long one is worth the full treatment.
Effort = Mapping[str, Any]
LONG: Effort = {"xla_cpu_enable_fast_min_max": True}
LOOP: Effort = {**LONG, "xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 2}
ONCE: Effort = {**LOOP, "xla_backend_optimization_level": 0}
_LONG_WORK = 2e9  # unit-periods decoded in all


def serial_lapack() -> AbstractContextManager:
    """Keep LAPACK to one thread for a while. Its own would fight the devices for the cores."""
    import scipy.linalg  # noqa: F401 - XLA calls this copy, which must be loaded to be limited
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def in_background(function: Callable[..., Any], *arguments: Any) -> Future:
    """Call a function in a thread that does not keep the process alive."""
    future: Future = Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True, name="ucjax").start()
    return future


def wait(future: Future, enough: Callable[[], bool]) -> None:
    """Wait until the future is done, or until `enough()`."""
    while not future.done() and not enough():
        futures.wait([future], timeout=0.02)


class Stage:
    """A function that is traced now and compiled in the background. Calling it waits for that.

    Arguments keep their precision, whatever JAX's global mode. Each device gets all of every
    argument, except the one at position `split`, of which it gets a part. With a `name`,
    which must tell all that shapes the function, its trace is cached.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        like: tuple,
        devices: Sequence[Any],
        effort: Effort,
        split: int | None = None,
        name: str = "",
    ) -> None:
        self.devices = devices
        self._shardings = [sharding_of(devices, i == split) for i in range(len(like))]
        like = tuple(map(_shapes, like, self._shardings))
        with jax.enable_x64(True):
            if name and jax.process_count() == 1:
                function = traces.traced(function, like, name, devices[0].platform)
            lowered = jax.jit(function).lower(*like)
        self.out = lowered.out_info
        self._compiled = in_background(self._compile, lowered, effort)

    def _compile(self, lowered: Any, effort: Effort) -> Any:
        options = dict(effort) if self.devices[0].platform == "cpu" else {}
        with jax.enable_x64(True):
            while True:
                try:
                    compiled = lowered.compile(options)
                    break
                except jax.errors.JaxRuntimeError as error:
                    # XLA's options come and go between releases.
                    unknown = [name for name in options if name in str(error)]
                    if not unknown:
                        raise
                    del options[unknown[0]]
        self.ready_at = time.monotonic()
        return compiled

    @property
    def executable(self) -> Any:
        """The compiled function, once it is ready."""
        return self._compiled.result()

    def wait(self) -> float:
        """Wait for the compiler; returns when it finished, on the monotonic clock."""
        self._compiled.result()
        return self.ready_at

    def __call__(self, *arguments: Any) -> Any:
        with jax.enable_x64(True):
            return self.executable(*map(placed, arguments, self._shardings))


def _shapes(tree: Any, sharding: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), tree)


def seed_words(seed: int) -> np.ndarray:
    """The data of `jax.random.key(seed)`, made without compiling anything."""
    return np.array(divmod(seed, 2**32), np.uint32)


def key_of(words: Any) -> jax.Array:
    """The key that `seed_words` stands for."""
    return jax.random.wrap_key_data(words, impl=stages.GENERATOR)


def tile_of(config: Config, units: int, devices: Sequence[Any]) -> int | None:
    """How many searches a device should take at a time. An accelerator takes them all."""
    keys = shares(config).population * max(units, 1)
    return max(_CPU_TILE // keys, 1) if devices[0].platform == "cpu" else None


class Program:
    """The compiled search for problems of one shape. `config` is filled."""

    def __init__(self, config: Config, devices: Sequence[Any]) -> None:
        self.config, self.devices = config, devices
        # Every host prices for itself, which is quicker than sending the outcome around.
        self.here = [next(d for d in devices if d.process_index == jax.process_index())]
        self.advance: Stage | None = None
        self._examine: Stage | None = None
        self.compile_seconds = 0.0
        self.priced: Any = None  # the last problem's instance, and its dual's ascent

    def start(self, problem: Problem, seed: int) -> tuple[float, stages.Shared, stages.Restarts]:
        """The lower bound, and the restarts before their first generation.

        The first call compiles. Meanwhile the dual climbs, as soon as its own code is ready.
        """
        began, first = time.monotonic(), self.advance is None
        problem, words = anonymous(problem), seed_words(seed)
        if first:
            self._compile_pricing(problem)

        def climb() -> tuple[Any, Any]:
            instance = self._prepare(problem)
            return instance, self._price(instance)

        climbing = in_background(climb)
        if first:
            self._compile_search(problem, words)
        self.priced = instance, ascent = climbing.result()
        shared, restarts = self._begin(instance, ascent, words)
        if first and self.advance:
            self.compile_seconds = (
                max(self.advance.wait(), (self._examine or self.advance).wait()) - began
            )
        with jax.enable_x64(True):
            shared = placed(shared, sharding_of(self.devices))
        return float(np.asarray(ascent.bound)), shared, restarts

    def run(
        self, shared: stages.Shared, restarts: stages.Restarts, done: int, until: int
    ) -> tuple[stages.Restarts, stages.Leaders]:
        """Go on from generation `done` to `until`, with the exact dispatches that fall due."""
        assert self.advance is not None
        due = stages.epoch_ends(self.config) if self._examine else []
        for end in sorted({until, *(end for end in due if done < end < until)}):
            span = np.array([done, end, self.config.generations], np.int32)
            restarts, leaders = self.advance(shared, restarts, span)
            if self._examine and end in due and end > done:
                restarts, leaders = self._examine(shared, restarts)
            done = end
        return restarts, leaders

    def _name(self, stage: str) -> str:
        dispatches = min(self.config.exact_dispatches or 0, 1)
        shaping = dataclasses.replace(
            self.config, mesh=None, generations=None, exact_dispatches=dispatches
        )
        return f"{stage} {shaping} {len(self.devices)}"

    def _compile_pricing(self, problem: Problem) -> None:
        config, sharded = self.config, scenario_count(problem) > 1
        self._prepare = Stage(stages.instance_of, (problem,), self.here, ONCE, name="prepare")
        self._price = Stage(
            lambda instance: gathered(
                stages.price(instance, config), config.mesh if sharded else None
            ),
            (self._prepare.out,),
            self.devices if sharded else self.here,
            LOOP,
            name=self._name("price"),
        )

    def _compile_search(self, problem: Problem, words: np.ndarray) -> None:
        config, hard = self.config, "penalties" not in additions(problem)
        self._begin = Stage(
            lambda instance, ascent, words: stages.begin(instance, ascent, key_of(words), config),
            (self._prepare.out, self._price.out, words),
            self.here,
            ONCE if config.decoder == "priced" else LOOP,
            name=self._name("begin"),
        )
        work = problem.periods * problem.units * shares(config).population * config.restarts
        tile = tile_of(config, problem.units, self.devices)
        split = None if scenario_count(problem) > 1 else 1
        if config.exact_dispatches and config.decoder == "priced":
            self._examine = Stage(
                functools.partial(stages.examined, config=config, tile=tile and 1),
                self._begin.out,
                self.devices,
                LOOP,
                split,
                name=self._name("examine"),
            )
        self.advance = Stage(
            functools.partial(stages.advance, config=config, hard=hard, tile=tile),
            (*self._begin.out, np.zeros(3, np.int32)),
            self.devices,
            LONG if work * (config.generations or 0) > _LONG_WORK else LOOP,
            split,
            name=self._name(f"advance {hard}"),
        )
