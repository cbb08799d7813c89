"""The optimal dispatch of one commitment, with its prices.

This is Mehrotra's predictor-corrector interior-point method on a convex quadratic programme. It
needs double precision. Load and reserve may be missed at a very high price, so every commitment
gets an answer, and the caller can see by how much it fails.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Bool, Float

from ucjax.dispatch.chains import compliance, displace, factorise
from ucjax.model.arrays import clamp, earlier, greater, lesser
from ucjax.model.fleet import Fleet, ceilings_of

_ITERATIONS = 80
# Mean complementarity, in units of a mean-sized unit and a typical price.
_ACCURACY, _NEAR = 1e-8, 1e-7
_SHORTAGE_PRICE = 1e4  # in typical prices
_DAMPING = 1e-7  # a proximal term that keeps Newton's matrix well conditioned
_RIGID = 1e30


class Optimum(NamedTuple):
    """Outputs in MW above minimum, and marginal costs per MWh."""

    output: Float[Array, "periods units"]
    price: Float[Array, " periods"]
    reserve_price: Float[Array, " periods"]


class _Variables(NamedTuple):
    used: Float[Array, "segments periods units"]
    ceiling: Float[Array, "periods units"]
    # Output above the band's low end, load missed, load exceeded, reserve missed, spare reserve.
    system: Float[Array, "5 periods"]


class _Limits(NamedTuple):
    """One array for each family of inequalities."""

    segments: Float[Array, "2 segments periods units"]  # lower and upper
    units: Float[Array, "4 periods units"]  # ceiling, headroom, rise, fall
    system: Float[Array, "6 periods"]  # five lower, and the band's upper


class _Iterate(NamedTuple):
    variables: _Variables
    prices: Float[Array, "periods 2"]
    slack: _Limits
    dual: _Limits


def _inequalities(v: _Variables) -> _Limits:
    """The linear part of the rows that must not be negative."""
    output = v.used.sum(axis=0)
    before = earlier(output, 0)
    units = jnp.stack([-v.ceiling, v.ceiling - output, before - v.ceiling, output - before])
    return _Limits(jnp.stack([v.used, -v.used]), units, jnp.concatenate([v.system, -v.system[:1]]))


def _equalities(v: _Variables) -> Array:
    output = v.used.sum(axis=(0, 2))
    band, missed, exceeded, short, spare = v.system
    reserve = v.ceiling.sum(axis=1) - output + short - spare
    return jnp.stack([output - band + missed - exceeded, reserve], axis=1)


def _sum(limits: _Limits) -> Array:
    return sum((x.sum() for x in limits), jnp.zeros(()))


def optimal_dispatch(fleet: Fleet, on: Bool[Array, "periods units"]) -> Optimum:
    """Dispatch a commitment at least cost."""
    each = jax.tree.map
    mw, money = (fleet.p_min + fleet.span).mean(), fleet.price_scale
    ceiling = ceilings_of(fleet, on) / mw
    free = ceiling > 1e-9
    width = jnp.where(free, fleet.width[:, None] / mw, 0)
    band = (fleet.net_high - fleet.net_low) / mw
    initial = earlier(jnp.zeros_like(ceiling), fleet.initial_output / mw)
    none, every = jnp.zeros_like(band), band == band
    rise, fall = fleet.ramp_up / mw + initial, fleet.ramp_down / mw - initial
    offset = _Limits(
        jnp.stack([0 * width, width]),
        jnp.stack([ceiling, 0 * ceiling, rise, fall]),
        jnp.stack([none] * 5 + [band]),
    )
    may_rise, may_fall = fleet.ramp_up < fleet.span, fleet.ramp_down < fleet.span
    active = _Limits(
        jnp.stack([width > 1e-9] * 2),
        jnp.stack([free, free, free & may_rise, earlier(free, free[0]) & may_fall]),
        jnp.stack([band > 1e-9, *[every] * 4, band > 1e-9]),
    )
    count = _sum(active)
    load = (fleet.net_low - (on * fleet.p_min).sum(axis=1)) / mw
    wanted = jnp.stack([load, fleet.reserve / mw], axis=1)
    slope, curvature = fleet.slope[:, None] / money, 2 * fleet.curvature * mw / money
    fines = none + _SHORTAGE_PRICE * jnp.array([0, 1, 1, 1, 0])[:, None]
    guess = _Variables(width / 2, ceiling * 0.75, none + jnp.array([0.0, 0, 0, 0, 1])[:, None])
    spread_limits = jax.linear_transpose(_inequalities, guess)
    spread_prices = jax.linear_transpose(_equalities, guess)

    def iterate(state: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
        now, iteration, _ = state
        v, prices, slack, dual = now
        stray = each(lambda g, h, s, a: a * (g + h - s), _inequalities(v), offset, slack, active)
        stiffness = each(jnp.divide, dual, slack)
        gap = _sum(each(jnp.multiply, slack, dual)) / count
        segment_give = active.segments[0] / (stiffness.segments.sum(axis=0) + curvature + _DAMPING)
        output_stiffness = 1 / (segment_give.sum(axis=0) + 1 / _RIGID)
        holds, *springs = stiffness.units
        chains = factorise(output_stiffness, jnp.where(free, holds + _DAMPING, _RIGID), *springs)
        system_stiffness = stiffness.system[:5].at[0].add(stiffness.system[5])
        system_give = active.system[:5] / (system_stiffness + _DAMPING)
        diagonal = jnp.stack([system_give[:3].sum(axis=0), system_give[3:].sum(axis=0)], axis=1)
        schur = compliance(chains) + jnp.diag(diagonal.ravel())
        factor = jnp.linalg.cholesky(schur + 1e-13 * jnp.diag(jnp.diag(schur)))
        gradient = _Variables(slope + curvature * v.used, jnp.zeros_like(ceiling), fines)
        unmet = wanted - _equalities(v)

        def respond(force: _Variables) -> _Variables:
            on_output = output_stiffness * (segment_give * force.used).sum(axis=0)
            output, moved = displace(chains, on_output, force.ceiling)
            used = segment_give * (force.used - on_output + output_stiffness * output)
            return _Variables(used, free * moved, system_give * force.system)

        def direction(index: Array, last: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
            """The predictor at index 0, and the corrector, which uses it, at index 1."""
            (_, _, d_slack, d_dual), length = last
            moved = each(lambda x, d: x + length * d, (slack, dual), (d_slack, d_dual))
            centre = index * gap * (_sum(each(jnp.multiply, *moved)) / count / gap) ** 3
            target = each(
                lambda a, s, ds, dz: a * (centre - length * ds * dz) / s,
                active,
                slack,
                d_slack,
                d_dual,
            )
            pushed = each(lambda t, w, r: t - w * r, target, stiffness, stray)
            force = each(jnp.subtract, spread_limits(pushed)[0], gradient)

            def balance(_: Array, found: tuple[_Variables, Array, Array]) -> tuple:
                new_prices = found[2]
                d_v = respond(each(jnp.add, force, spread_prices(new_prices)[0]))
                change = cho_solve((factor, True), (unmet - _equalities(d_v)).ravel())
                return d_v, new_prices, new_prices + change.reshape(-1, 2)

            d_v, new_prices, _ = lax.fori_loop(0, 2, balance, (v, prices, prices))
            d_slack = each(lambda g, r, a: a * (g + r), _inequalities(d_v), stray, active)
            d_dual = each(lambda t, z, w, ds: t - z - w * ds, target, dual, stiffness, d_slack)
            shrink = each(
                lambda s, z, ds, dz: greater(-ds / s, -dz / (z + 1e-300)).max(),
                *(slack, dual, d_slack, d_dual),
            )
            length = 1 / greater(jnp.stack(shrink).max() / 0.995, 1)
            return _Iterate(d_v, new_prices - prices, d_slack, d_dual), length

        step, length = lax.fori_loop(0, 2, direction, (each(jnp.zeros_like, now), jnp.zeros(())))
        # Near the end, a short step means that rounding has taken over.
        sound = jnp.isfinite(length + step.prices.sum()) & ((gap > _NEAR) | (length > 0.5))
        following = each(lambda x, d: jnp.where(sound, x + length * d, x), now, step)
        return following, iteration + 1, sound & (gap > _ACCURACY)

    slack = each(lambda h: greater(jnp.abs(h) / 2, 0.1), offset)
    dual = each(lambda a, s: a * 3.0 / s, active, slack)
    dual = dual._replace(system=dual.system.at[1:4].set(_SHORTAGE_PRICE))
    slack = slack._replace(system=slack.system.at[1:4].set(10.0 / _SHORTAGE_PRICE))
    state = _Iterate(guess, jnp.zeros_like(wanted), slack, dual), jnp.int32(0), jnp.bool(True)
    found, _, _ = lax.while_loop(lambda s: s[2] & (s[1] < _ITERATIONS), iterate, state)
    output = clamp(found.variables.used.sum(axis=0), 0, ceiling) * mw
    price, reserve_price = _lowest_prices(found, active)
    return Optimum(output, price * money, reserve_price * money)


def _lowest_prices(found: _Iterate, active: _Limits) -> tuple[Array, Array]:
    """Where load or reserve takes all running capacity, prices can rise without end, and an
    interior point drifts that way. Take out the rent that all units share, as a simplex would.
    """
    price, reserve_price = found.prices.T
    ceiling, headroom = found.dual.units[:2]
    full = jnp.where(active.segments[1], found.dual.segments[1], jnp.inf).min(axis=0)
    band = jnp.where(active.system[0], found.dual.system[0], jnp.inf)

    def shared(rent: Array) -> Array:
        return lesser(jnp.where(active.units[0], rent, jnp.inf).min(axis=1), band)

    both = lesser(shared(ceiling), reserve_price)
    energy = shared(full + lesser(ceiling, headroom + both[:, None]))
    return price - greater(lesser(energy, price), both), reserve_price - both
