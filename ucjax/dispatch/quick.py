"""Quick dispatch of many commitments: one scan over periods that looks one period ahead."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from ucjax.decoders.repair import tolerance
from ucjax.dispatch.merit import fill
from ucjax.model.arrays import clamp, greater, indices, later, lesser, positive, total
from ucjax.model.fleet import Fleet, ceilings_of

NEGLIGIBLE = 2e-4  # MW of load or reserve that may be missed: within the verifier's tolerance


class Dispatch(NamedTuple):
    """Outputs that obey every unit's limits, and how far they miss the system's rows."""

    output: Float[Array, "periods batch units"]  # MW above minimum
    fuel: Float[Array, " batch"]
    missing: Float[Array, " batch"]  # MWh of imbalance and of reserve not held


def dispatch(
    fleet: Fleet,
    table: Float[Array, "periods levels units"],
    unpaid: Float[Array, "periods units"],
    on: Bool[Array, "periods batch units"],
) -> Dispatch:
    """Dispatch in the merit order of `table`. `unpaid` is each unit's output at a zero price."""
    periods = len(on)
    ceiling = ceilings_of(fleet, on)

    def descend(after: Array, ceiling: Array) -> tuple[Array, Array]:
        top = lesser(ceiling, after + fleet.ramp_down)
        return top, top

    _, top = lax.scan(descend, ceiling[-1], ceiling, reverse=True)
    minimum = total(on * fleet.p_min)
    least, most = fleet.net_low[:, None] - minimum, fleet.net_high[:, None] - minimum
    next_need = later(least + fleet.reserve[:, None] + tolerance(fleet), -jnp.inf)
    next_most = later(most - tolerance(fleet), jnp.inf)
    # Without ramps there is nothing to look ahead for.
    first_pass = jnp.where(fleet.slow.any(), 0, 2)

    def period(state: tuple[Array, ...], t: Array) -> tuple[tuple[Array, ...], Array]:
        before, fuel, missing = state
        available = lesser(ceiling[t], before + fleet.ramp_up)
        high = lesser(available, top[t])
        low = lesser(positive(before - fleet.ramp_down), high)
        next_ceiling = ceiling[jnp.minimum(t + 1, periods - 1)]
        usable = total(available) - fleet.reserve[t]
        allowed = greater(lesser(most[t], usable), least[t])

        def narrow(stage: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            """Stage 0 lowers `high` so that the fleet can come down far enough next period,
            stage 1 raises `low` so that it can go up far enough, and stage 2 dispatches.
            """
            low, high = bounds
            down, up = stage == 0, stage == 1
            start = jnp.where(down, clamp(fleet.ramp_down, low, high), low)
            end = jnp.where(up, clamp(next_ceiling - fleet.ramp_up, low, high), high)
            gained = lesser(next_ceiling, low + fleet.ramp_up) - low
            terms = jnp.where(up, gained, clamp(unpaid[t], low, high))
            amount = total(jnp.where(down, lesser(high, fleet.ramp_down), terms))
            rising = jnp.where(up, next_need[t] - amount, greater(amount, least[t]))
            falling = greater(amount + next_most[t], least[t])
            output = fill(table[t], start, end, jnp.where(down, falling, lesser(rising, allowed)))
            return jnp.where(down, low, output), jnp.where(down, output, high)

        output, _ = lax.fori_loop(first_pass, 3, narrow, (low, high))
        # Judged on the limits, whose sums carry less rounding than the dispatch does.
        lowest, highest = total(low), total(high)
        miss = positive(least[t] - highest) + positive(lowest - most[t])
        miss += positive(clamp(least[t], lowest, highest) - usable)
        missing += jnp.where(miss > NEGLIGIBLE, miss, 0)
        fuel += total(jnp.where(on[t], fleet.fuel(output), 0))
        return (output, fuel, missing), output

    zero = jnp.zeros_like(minimum[0])
    state: tuple[Array, ...] = jnp.broadcast_to(fleet.initial_output, on.shape[1:]), zero, zero
    (_, fuel, missing), output = lax.scan(period, state, indices(periods))
    return Dispatch(output, fuel, missing)
