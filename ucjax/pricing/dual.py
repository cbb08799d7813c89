"""The ascent of the Lagrangian dual, by Adam. On a grid it also finds the line rows that bind."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jaxtyping import Bool, Float

from ucjax.model.arrays import chosen, clamp, greater, lesser, positive, product
from ucjax.model.sharding import Each
from ucjax.pricing import relaxation
from ucjax.pricing.relaxation import Prices, Response
from ucjax.pricing.runs import timing
from ucjax.rows import lines as line_rows
from ucjax.rows.instance import Instance, line_slots, with_lines
from ucjax.rows.system import BALANCE, Rows, System

LATE_SAMPLES = 24  # trajectories kept from late iterates
NOISY_SAMPLES = 24  # trajectories kept from responses to noisy prices
_FIRST_STEP, _LAST_STEP = 0.2, 0.0004  # as shares of the fleet's price scale
_NOISE = 0.003, 0.15  # the least and the greatest relative shake
_LATE = 0.4  # the share of the iterations that counts as late
_MEMORY = 0.04  # the weight of a new iterate in the running means
_SCREENINGS = 24  # of the lines
_ADAM = optax.scale_by_adam(b1=0.8, b2=0.9, eps=1e-6)


class Ascent(NamedTuple):
    """The outcome of the dual ascent."""

    prices: Prices
    bound: Float[Array, ""]  # the dual value at those prices
    samples: Bool[Array, "samples periods units"]  # trajectories that units chose on the way
    sources: Float[Array, "scenarios periods sources"]  # their mean output in late iterates
    table: line_rows.Table | None


class _State(NamedTuple):
    prices: Prices
    moments: Any
    mean_prices: Prices
    mean_power: Array | None  # on a grid
    joined: Float[Array, "periods rows"]  # the progress at which each row came in
    best: Ascent


class _Plan(NamedTuple):
    """What an iteration does. After the climb come the mean prices, and then noisy ones."""

    progress: Array  # from 0 to 1 while climbing; 2 for the mean, 3 for noise
    slot: Array  # of the sample
    shake: Array


def ascend(instance: Instance, iterations: int, slots: int, each: Each) -> Ascent:
    """Climb the dual, then shake the best prices to see what else each unit would do."""
    fleet, lines = instance.planning_fleet, instance.lines
    times, limits = timing(fleet), relaxation.limits_of(fleet)
    plans = _plans(iterations, len(fleet.reserve), _SCREENINGS if lines else 1)

    def climb(state: _State, plans: _Plan) -> tuple[_State, None]:
        system = with_lines(instance, state.best.table)

        def iterate(state: _State, plan: _Plan) -> tuple[_State, None]:
            prices = _to_try(system.rows, state, plan)
            response = relaxation.respond(fleet, limits, times, system, prices, each)
            state = _recorded(state, plan, prices, response)
            return _stepped(system, fleet.price_scale, state, plan, response.slope), None

        state, _ = lax.scan(iterate, state, plans)
        return (_screened(instance, state, plans.progress[-1], each) if lines else state), None

    start = _start(instance, line_rows.empty_table(lines, slots) if lines else None)
    return lax.scan(climb, start, plans)[0].best


def _plans(iterations: int, periods: int, parts: int) -> _Plan:
    """The plans of all iterations, in so many equal parts."""
    iterations += -(iterations + 1 + NOISY_SAMPLES) % parts
    progress = np.arange(iterations) / iterations
    late = np.maximum(progress - (1 - _LATE), 0) * (LATE_SAMPLES / _LATE)
    slots = np.r_[late, LATE_SAMPLES - 1, LATE_SAMPLES + np.arange(NOISY_SAMPLES)].astype(np.int32)
    # The same noise serves every seed: the bound belongs to the problem, not to a restart.
    noise = np.random.default_rng(0).normal(size=(NOISY_SAMPLES, periods + 1))
    noise = (noise[:, 1:] + noise[:, :1]) * np.geomspace(*_NOISE, NOISY_SAMPLES)[:, None]
    shake = np.vstack([np.zeros((iterations + 1, periods)), noise])
    plans = _Plan(np.r_[progress, 2, [3] * NOISY_SAMPLES], slots, shake)  # type: ignore[arg-type]
    return jax.tree.map(lambda x: jnp.asarray(x.reshape(parts, -1, *x.shape[1:])), plans)


def _start(instance: Instance, table: line_rows.Table | None) -> _State:
    fleet, scenarios = instance.fleet, instance.system.scenarios
    count, periods, rows = scenarios.wanted.shape
    by_unit = jnp.zeros((count, *fleet.floor.shape), fleet.floor.dtype)
    by_row = jnp.zeros_like(
        by_unit, shape=(count, periods, rows + (table.line.shape[1] if table else 0))
    )
    # Rows without units value stored energy, which begins at the price of energy.
    stored = np.arange(-by_row.shape[2], 0) >= instance.system.rows.power.shape[1] - rows
    by_row += 0.7 * fleet.price_scale * (stored | (np.arange(len(stored)) == BALANCE))
    prices = Prices(by_row, by_unit, by_unit)
    samples = jnp.zeros((LATE_SAMPLES + NOISY_SAMPLES, *fleet.floor.shape), bool)
    best = Ascent(prices, fleet.price_scale - jnp.inf, samples, scenarios.low, table)
    return _State(
        prices, _ADAM.init(prices), prices, by_unit if table else None, 0 * by_row[0], best
    )


def _to_try(rows: Rows, state: _State, plan: _Plan) -> Prices:
    """The iterate; or the mean of the last ones, which a concave dual favours; or a shaken best."""
    best = state.best.prices
    shaken = best._replace(rows=best.rows.at[..., BALANCE].multiply(1 + plan.shake))
    prices = chosen(
        plan.progress < 2, state.prices, chosen(plan.progress == 2, state.mean_prices, shaken)
    )
    return prices._replace(rows=_allowed(rows, prices.rows))


def _allowed(rows: Rows, prices: Array) -> Array:
    """Prices within what missing a row would cost. Beyond that, the bound would not hold."""
    prices = clamp(prices, -rows.over_cost, rows.short_cost)
    if rows.payer is None:
        return prices
    shared = (rows.payer[:, :, None] == rows.payer[:, None]).astype(prices.dtype)
    together = product("tab,stb->sta", shared, prices)
    return prices * jnp.where(together > rows.short_cost, rows.short_cost / together, 1)


def _recorded(state: _State, plan: _Plan, prices: Prices, response: Response) -> _State:
    """Keep the best prices, the sample and the running means."""
    best, weight = state.best, jnp.where(plan.progress < 2, _MEMORY, 0)
    better = response.value > best.bound

    def mean(old: Any, new: Any) -> Any:
        return old if old is None else jax.tree.map(lambda a, b: a + weight * (b - a), old, new)

    best = best._replace(
        prices=chosen(better, prices, best.prices),
        bound=jnp.where(better, response.value, best.bound),
        samples=best.samples.at[plan.slot].set(response.on),
        sources=mean(best.sources, response.sources),
    )
    means = mean(state.mean_prices, prices), mean(state.mean_power, response.power)
    return _State(prices, state.moments, *means, state.joined, best)


def _stepped(system: System, scale: Array, state: _State, plan: _Plan, slope: Prices) -> _State:
    """One step of Adam, whose length falls as each row gets older."""

    def length(progress: Array) -> Array:
        # Ramp prices travel far in a windy case, so the steps stay long at first.
        return _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** lesser(progress, 1) ** 1.5

    rows, prices = system.rows, state.prices
    direction, moments = _ADAM.update(slope, state.moments)
    # Scarcity needs prices many times the usual, so high ones move in proportion.
    usual = greater(jnp.abs(prices.rows[..., :1]) / 2, scale)
    age = (plan.progress - state.joined) / (1 - state.joined)
    moved = prices.rows + length(age) * greater(jnp.abs(prices.rows) / 2, usual) * direction.rows
    # Where free sources can be curtailed, the dual has a kink at a price of zero.
    scenarios = system.scenarios
    curtails = ((scenarios.cost == 0) & (scenarios.high > scenarios.low)).any(axis=-1)
    energy = moved[..., BALANCE]
    energy = jnp.where(curtails & (energy * prices.rows[..., BALANCE] < 0), 0, energy)
    if state.mean_power is not None:
        usual = greater(jnp.abs(jax.vmap(rows.unit_prices)(prices.rows)[0]) / 2, scale)
    pace = length(plan.progress) * usual
    up, down = (positive(old + pace * way) for old, way in zip(prices[1:], direction[1:]))
    return state._replace(
        prices=Prices(moved.at[..., BALANCE].set(energy), up, down), moments=moments
    )


def _screened(instance: Instance, state: _State, progress: Array, each: Each) -> _State:
    """Admit the line rows that the mean injections break."""
    table = state.best.table
    assert table is not None
    slots = line_slots(instance, table)

    def screen(shared: tuple, item: tuple) -> line_rows.Worst:
        lines, outlets, sites = shared
        injection = sites.injection(*item)
        # Iterates do not balance. Demand, not the reference bus, takes up the difference.
        weight = jnp.abs(item[0]) + 1e-9
        injection -= weight * (injection.sum(axis=1) / weight.sum(axis=1))[:, None]
        worst = line_rows.screen(lines, lines.flows(injection))
        return outlets.unscreened(worst) if outlets else worst

    items = instance.system.scenarios.demand, state.mean_power, state.best.sources
    shared = instance.lines, instance.outlets, instance.system.sites
    worst = line_rows.worst_of(table, each(screen, shared, items))
    worst = worst._replace(excess=jnp.where(progress < 0.85, worst.excess, 0))
    in_use = greater(state.prices.rows, state.mean_prices.rows)[..., slots]
    table, new = line_rows.admit(
        table, (in_use > 1e-3 * instance.fleet.price_scale).any(axis=0), worst
    )
    new = jnp.zeros(state.joined.shape, bool).at[:, slots].set(new)

    def cleared(prices: Any) -> Any:
        return prices._replace(rows=jnp.where(new, 0, prices.rows))

    # The best prices so far may be those of a row that has left, so their bound starts afresh.
    stale = (new & (state.best.prices.rows > 0)).any()
    bound = jnp.where(stale, -jnp.inf, state.best.bound)
    return state._replace(
        prices=cleared(state.prices),
        mean_prices=cleared(state.mean_prices),
        moments=state.moments._replace(mu=cleared(state.moments.mu), nu=cleared(state.moments.nu)),
        joined=jnp.where(new, progress, state.joined),
        best=state.best._replace(table=table, bound=bound),
    )
