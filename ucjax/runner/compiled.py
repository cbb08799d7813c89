"""The stages, compiled ahead of time and side by side for the host drivers."""

import functools
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

from ucjax.model.problem import Problem, anonymous
from ucjax.solver import stages
from ucjax.solver.config import Config, shares
from ucjax.solver.sharding import placed, sharding_of

_CPU_TILE = 3000  # keys whose decoding fits a core's cache

# XLA's options on a CPU, by how long the code will run. Compiling takes longer than most
# searches, so only a long one is worth the full treatment.
Effort = Mapping[str, Any]
LONG: Effort = {"xla_cpu_enable_fast_min_max": True}
LOOP: Effort = {**LONG, "xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 2}
ONCE: Effort = {**LOOP, "xla_backend_optimization_level": 0}
_LONG_WORK = 2e9  # unit-periods decoded in all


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


class Stage:
    """A function that is traced now and compiled in the background. Calling it waits for that.

    Arguments keep their precision, whatever JAX's global mode. Each device gets all of every
    argument, except the one at position `split`, of which it gets a part.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        like: tuple,
        devices: Sequence[Any],
        effort: Effort,
        split: int | None = None,
    ) -> None:
        self.devices = devices
        self._shardings = [sharding_of(devices, i == split) for i in range(len(like))]
        like = tuple(map(_shapes, like, self._shardings))
        with jax.enable_x64(True):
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
    keys = shares(config).population * units
    return max(_CPU_TILE // keys, 1) if devices[0].platform == "cpu" else None


class Program:
    """The compiled search for problems of one shape. `config` is filled."""

    def __init__(self, config: Config, devices: Sequence[Any]) -> None:
        self.config, self.devices = config, devices
        # Every host prices for itself, which is quicker than sending the outcome around.
        self.here = [next(d for d in devices if d.process_index == jax.process_index())]
        self.advance: Stage | None = None
        self.compile_seconds = 0.0

    def start(self, problem: Problem, seed: int) -> tuple[float, stages.Shared, stages.Restarts]:
        """The lower bound, and the restarts before their first generation.

        The first call compiles. Meanwhile the dual climbs, as soon as its own code is ready.
        """
        began, config, first = time.monotonic(), self.config, self.advance is None
        problem, words = anonymous(problem), seed_words(seed)
        here = self.here
        if first:
            self._fleet = Stage(stages.fleet_of, (problem,), here, ONCE)
            self._price = Stage(
                functools.partial(stages.price, config=config), (self._fleet.out,), here, LOOP
            )

        def climb() -> tuple[Any, Any]:
            fleet = self._fleet(problem)
            return fleet, self._price(fleet)

        climbing = in_background(climb)
        if first:
            self._begin = Stage(
                lambda fleet, ascent, words: stages.begin(fleet, ascent, key_of(words), config),
                (self._fleet.out, self._price.out, words),
                here,
                ONCE if config.decoder == "priced" else LOOP,
            )
            work = problem.periods * problem.units * shares(config).population * config.restarts
            effort = LONG if work * (config.generations or 0) > _LONG_WORK else LOOP
            tile = tile_of(config, problem.units, self.devices)
            advance = functools.partial(stages.advance, config=config, tile=tile)
            self.advance = Stage(
                advance, (*self._begin.out, np.int32(0), np.int32(0)), self.devices, effort, split=1
            )
        fleet, ascent = climbing.result()
        shared, restarts = self._begin(fleet, ascent, words)
        if first and self.advance:
            self.compile_seconds = self.advance.wait() - began
        return float(np.asarray(ascent.bound)), placed(shared, sharding_of(self.devices)), restarts
