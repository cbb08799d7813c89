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
from ucjax.pricing.runs import Timing, tabulate, timing, trace

LATE_SAMPLES = 24  # trajectories kept from late iterates
NOISY_SAMPLES = 24  # trajectories kept from responses to noisy prices
_FIRST_STEP, _LAST_STEP = 0.2, 0.0004  # as shares of the fleet's price scale
_NOISE = 0.003, 0.15  # the least and the greatest relative shake
_LATE = 0.4  # the share of the iterations that counts as late


class Prices(NamedTuple):
    """The multipliers, per MWh. Ramp row t ties period t to the one before it."""

    energy: Float[Array, " periods"]
    reserve: Float[Array, " periods"]
    ramp_up: Float[Array, "periods units"]
    ramp_down: Float[Array, "periods units"]


class Ascent(NamedTuple):
    """The outcome of the dual ascent."""

    prices: Prices
    bound: Float[Array, ""]  # the dual value at those prices
    samples: Bool[Array, "samples periods units"]  # trajectories that units chose on the way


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
    # At a price of zero the dual has a kink, and any output within the band is in balance.
    band = fleet.net_low, fleet.net_high
    load = jnp.where(prices.energy >= 0, *band)
    # The first period's ramps are part of the units' own limits.
    priced = (jnp.arange(len(on)) > 0)[:, None]
    slope = Prices(
        energy=jnp.where(prices.energy == 0, clamp(produced, *band), load) - produced,
        reserve=fleet.reserve - total(ceiling - output),
        ramp_up=jnp.where(
            priced & (fleet.ramp_up < fleet.span), ceiling - earlier(output, 0) - rise, 0
        ),
        ramp_down=jnp.where(
            priced & (fleet.ramp_down < fleet.span), earlier(output - fall, 0) - output, 0
        ),
    )
    value = runs.value.sum() + (prices.energy * load + prices.reserve * fleet.reserve).sum()
    return value, on, slope


def ascend(fleet: Fleet, iterations: int) -> Ascent:
    """Climb the dual, then shake the best prices to see what else each unit would do."""
    times, optimizer = timing(fleet), optax.scale_by_adam(b1=0.8, b2=0.9, eps=1e-6)
    progress = np.arange(iterations) / iterations
    # Ramp prices travel far in a windy case, so the steps stay long at first.
    steps = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress**1.5
    steps = np.append(steps, [0] * NOISY_SAMPLES)
    late = np.maximum(progress - (1 - _LATE), 0) * (LATE_SAMPLES / _LATE)
    slots = np.append(late, LATE_SAMPLES + np.arange(NOISY_SAMPLES)).astype(np.int32)
    # The same noise serves every seed: the bound belongs to the problem, not to a restart.
    noise = np.random.default_rng(0).normal(size=(NOISY_SAMPLES, len(fleet.reserve) + 1))
    noise = (noise[:, 1:] + noise[:, :1]) * np.geomspace(*_NOISE, NOISY_SAMPLES)[:, None]

    def climb(state: tuple, row: tuple[Array, Array]) -> tuple[tuple, None]:
        (prices, moments, best), (step, slot) = state, row
        shake = jnp.asarray(noise)[jnp.maximum(slot - LATE_SAMPLES, 0)]
        prices = prices._replace(
            energy=jnp.where(step > 0, prices.energy, best.prices.energy * (1 + shake))
        )
        value, on, slope = _respond(fleet, times, prices)
        found = Ascent(prices, value, best.samples)
        best = jax.tree.map(lambda new, old: jnp.where(value > best.bound, new, old), found, best)
        best = best._replace(samples=found.samples.at[slot].set(on))
        direction, moments = optimizer.update(slope, moments)
        # Scarcity needs prices many times the usual, so high ones move in proportion.
        pace = step * greater(jnp.abs(prices.energy) / 2, fleet.price_scale)
        energy = prices.energy + pace * direction.energy
        stop_at_kink = (energy * prices.energy < 0) & (fleet.net_high > fleet.net_low)
        prices = Prices(
            energy=jnp.where(stop_at_kink, 0, energy),
            reserve=positive(prices.reserve + pace * direction.reserve),
            ramp_up=positive(prices.ramp_up + pace[:, None] * direction.ramp_up),
            ramp_down=positive(prices.ramp_down + pace[:, None] * direction.ramp_down),
        )
        return (prices, moments, best), None

    flat, grid = jnp.zeros_like(fleet.reserve), jnp.zeros_like(fleet.floor)
    prices = Prices(flat + 0.7 * fleet.price_scale, flat, grid, grid)
    samples = jnp.zeros((LATE_SAMPLES + NOISY_SAMPLES, *grid.shape), bool)
    state: tuple = prices, optimizer.init(prices), Ascent(prices, flat[0] - jnp.inf, samples)
    return lax.scan(climb, state, (jnp.asarray(steps), jnp.asarray(slots)))[0][2]
