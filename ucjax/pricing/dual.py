"""The Lagrangian dual: prices on the rows that tie units, or periods, together.

With balance, reserve and ramp rows priced, every unit plans alone. The value of that relaxed
problem is a lower bound at any prices, and an optax ascent looks for prices that make it high.
Every coupling row is priced in this module and nowhere else.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jaxtyping import Bool, Float

from ucjax.model.arrays import clamp, earlier, greater, later, lesser, positive, total
from ucjax.model.fleet import Fleet, by_kind
from ucjax.pricing.runs import Runs, Timing, tabulate, timing, trace

LATE_SAMPLES = 24  # trajectories kept from late iterates
NOISY_SAMPLES = 24  # trajectories kept from responses to noisy prices
_FIRST_STEP, _LAST_STEP = 0.2, 0.0004  # as shares of the fleet's price scale
_LATE = 0.4  # the share of the iterations that counts as late


class Prices(NamedTuple):
    """The multipliers, per MWh. Ramp row t ties period t to the one before it."""

    energy: Float[Array, " periods"]
    reserve: Float[Array, " periods"]
    ramp_up: Float[Array, "periods units"]
    ramp_down: Float[Array, "periods units"]


class Ascent(NamedTuple):
    """The state of the dual ascent."""

    iteration: Array
    prices: Prices
    optimizer: optax.OptState
    best: Prices
    bound: Float[Array, ""]  # the dual value at `best`, in working precision
    samples: Bool[Array, "samples periods units"]


class _Offers(NamedTuple):
    """What a unit would do in each kind of running period, and what that costs it."""

    cost: Float[Array, "kinds periods units"]
    output: Float[Array, "kinds periods units"]
    ceiling: Float[Array, "kinds periods units"]


def _offers(fleet: Fleet, prices: Prices) -> _Offers:
    energy, reserve = prices.energy[:, None], prices.reserve[:, None]
    ceilings, tops = fleet.ceilings(), fleet.tops()
    next_up, next_down = later(prices.ramp_up, 0), later(prices.ramp_down, 0)
    worth = energy - greater(reserve, prices.ramp_up) + next_up - next_down + prices.ramp_down
    free = greater(fleet.supply(worth), fleet.floor)
    output = lesser(free, tops)
    fuel = jnp.where(free > tops, fleet.fuel(tops), fleet.fuel(free))
    cost = (
        fuel
        - energy * fleet.p_min
        - worth * output
        - positive(reserve - prices.ramp_up) * ceilings
        - prices.ramp_up * lesser(ceilings, fleet.ramp_up)
        - next_down * lesser(tops, fleet.ramp_down)
    )
    return _Offers(cost, output, jnp.where(reserve > prices.ramp_up, ceilings, output))


def running_costs(fleet: Fleet, prices: Prices) -> Float[Array, "kinds periods units"]:
    """What each kind of running period costs a unit at these prices, net of its earnings."""
    return _offers(fleet, prices).cost


def _value(fleet: Fleet, prices: Prices, runs: Runs) -> Array:
    load = jnp.where(prices.energy >= 0, fleet.net_low, fleet.net_high)
    return runs.value.sum() + (prices.energy * load + prices.reserve * fleet.reserve).sum()


def lower_bound(fleet: Fleet, prices: Prices) -> Float[Array, ""]:
    """The dual value in the fleet's precision. No schedule costs less."""
    prices = jax.tree.map(lambda x: x.astype(fleet.span.dtype), prices)
    return _value(fleet, prices, tabulate(running_costs(fleet, prices), timing(fleet)))


def _respond(fleet: Fleet, times: Timing, prices: Prices) -> tuple[Array, Array, Prices]:
    """The dual value, the units' best trajectories, and by how much these break each row."""
    offers = _offers(fleet, prices)
    runs = tabulate(offers.cost, times)
    on = trace(runs, times)
    limits = lesser(fleet.ceilings(), fleet.ramp_up), lesser(fleet.tops(), fleet.ramp_down)
    output, ceiling, rise, fall = (
        by_kind(values, on, fleet.initial_on) for values in (*offers[1:], *limits)
    )
    produced = total(output + on * fleet.p_min)
    # The first period's ramps are part of the units' own limits.
    priced = (jnp.arange(len(on)) > 0)[:, None]
    slope = Prices(
        energy=jnp.where(prices.energy >= 0, fleet.net_low, fleet.net_high) - produced,
        reserve=fleet.reserve - total(ceiling - output),
        ramp_up=jnp.where(
            priced & (fleet.ramp_up < fleet.span), ceiling - earlier(output, 0) - rise, 0
        ),
        ramp_down=jnp.where(
            priced & (fleet.ramp_down < fleet.span), earlier(output - fall, 0) - output, 0
        ),
    )
    # At a price of zero the dual has a kink, and any output within the band is in balance.
    in_band = clamp(produced, fleet.net_low, fleet.net_high) - produced
    slope = slope._replace(energy=jnp.where(prices.energy == 0, in_band, slope.energy))
    return _value(fleet, prices, runs), on, slope


def _optimizer() -> optax.GradientTransformation:
    return optax.scale_by_adam(b1=0.8, b2=0.95, eps=1e-6)


def start(fleet: Fleet) -> Ascent:
    """The ascent's first state."""
    flat, grid = jnp.zeros_like(fleet.reserve), jnp.zeros_like(fleet.floor)
    prices = Prices(flat + 0.7 * fleet.price_scale, flat, grid, grid)
    return Ascent(
        iteration=jnp.zeros((), jnp.int32),
        prices=prices,
        optimizer=_optimizer().init(prices),
        best=prices,
        bound=jnp.full((), -jnp.inf, flat.dtype),
        samples=jnp.zeros((LATE_SAMPLES + NOISY_SAMPLES, *grid.shape), bool),
    )


def ascend(fleet: Fleet, state: Ascent, until: Array | int, iterations: Array | int) -> Ascent:
    """Go on to iteration `until` of a schedule that climbs for `iterations`.

    The `NOISY_SAMPLES` iterations after those shake the best prices, harder and harder, to see
    what else each unit would do.
    """
    times, optimizer = timing(fleet), _optimizer()
    # The same noise serves every seed: the bound belongs to the problem, not to a restart.
    noise = np.random.default_rng(0).normal(size=(NOISY_SAMPLES + 1, len(fleet.reserve) + 1))
    noise = (noise[:, 1:] + noise[:, :1]) * np.geomspace(0.003, 0.15, NOISY_SAMPLES + 1)[:, None]

    def climb(state: Ascent) -> Ascent:
        shake = jnp.asarray(noise, jnp.float32)[jnp.maximum(state.iteration - iterations, 0)]
        shaken = state.best._replace(energy=state.best.energy * (1 + shake))
        climbing = state.iteration < iterations
        old = jax.tree.map(lambda a, b: jnp.where(climbing, a, b), state.prices, shaken)
        value, on, slope = _respond(fleet, times, old)
        progress = state.iteration / iterations
        step = fleet.price_scale * _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        direction, moments = optimizer.update(slope, state.optimizer)
        # Scarcity needs prices many times the usual, so high ones move in proportion.
        pace = step * greater(jnp.abs(old.energy) / (2 * fleet.price_scale), 1)
        energy = old.energy + pace * direction.energy
        stop_at_kink = (energy * old.energy < 0) & (fleet.net_high > fleet.net_low)
        prices = Prices(
            energy=jnp.where(stop_at_kink, 0, energy),
            reserve=positive(old.reserve + pace * direction.reserve),
            ramp_up=positive(old.ramp_up + pace[:, None] * direction.ramp_up),
            ramp_down=positive(old.ramp_down + pace[:, None] * direction.ramp_down),
        )
        better = value > state.bound
        late = (positive(progress - (1 - _LATE)) * (LATE_SAMPLES / _LATE)).astype(jnp.int32)
        slot = jnp.where(climbing, late, LATE_SAMPLES + state.iteration - iterations)
        return Ascent(
            iteration=state.iteration + 1,
            prices=prices,
            optimizer=moments,
            best=jax.tree.map(lambda new, kept: jnp.where(better, new, kept), old, state.best),
            bound=jnp.where(better, value, state.bound),
            samples=state.samples.at[slot].set(on),
        )

    return lax.while_loop(lambda state: state.iteration < until, climb, state)
