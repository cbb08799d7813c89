"""What the priced decoder takes from the dual, and the tables that it makes around an anchor."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ucjax.decoders import cuts, local_search, separable
from ucjax.decoders.repair import Repairs, repairs_of
from ucjax.dispatch import market
from ucjax.dispatch.exact import Quotes, quotes_of
from ucjax.dispatch.market import Anchor, Expansion, Market
from ucjax.dispatch.merit import Breakpoints, clearing_price
from ucjax.model.arrays import single, taken
from ucjax.model.fleet import Fleet
from ucjax.model.sharding import each_of
from ucjax.pricing.dual import LATE_SAMPLES, Ascent
from ucjax.rows.instance import Instance, with_lines
from ucjax.rows.system import BALANCE, RESERVE, System

_STRESSED, _ORDINARY = 3, 3  # scenarios that guide the search


class Tables(NamedTuple):
    """For each guiding scenario, what the quick dispatch and local search read."""

    markets: Market
    models: separable.Model


class Guide(NamedTuple):
    """What all restarts share, in single precision."""

    fleet: Fleet
    system: System  # of the guiding scenarios alone, with their weights as probabilities
    guiding: Int[Array, " scenarios"]
    samples: Bool[Array, "samples periods units"]
    repairs: Repairs
    points: Breakpoints
    units: local_search.Units
    bound: Float[Array, ""]
    anchors: Anchor  # at the dual's prices
    centre: cuts.Centre | None  # for all scenarios, in double precision; None without cuts


def guide_of(instance: Instance, ascent: Ascent) -> Guide:
    """Tabulate what the decoder needs."""
    system, prices = with_lines(instance, ascent.table), ascent.prices
    items = system.scenarios, prices.rows, prices.foresight
    quotes = each_of()(lambda rows, item: quotes_of(rows, *item), system.rows, items)
    guiding, weights = _guiding(system.scenarios.probability, quotes)
    learns = instance.lines or len(guiding) < len(system.scenarios.probability)
    centre = cuts.centre_of(system, quotes) if learns else None
    scenarios = taken(instance.system.scenarios, guiding)._replace(probability=weights)
    system = dataclasses.replace(instance.system, scenarios=scenarios)
    fleet, system, quotes, sources, bound = single(
        (instance.planning_fleet, system, *taken((quotes, ascent.sources), guiding), ascent.bound)
    )
    with jax.enable_x64(False):
        points, samples = market.marginal_costs(fleet, system), ascent.samples

        def anchor(_: None, item: tuple) -> Anchor:
            scenario, quotes, sources = item
            # The dual's price also pays for starts, so it lies above the marginal cost.
            price = market.centre_of(system, quotes)
            if market.has_free_sources(system):
                load = scenario.wanted[:, BALANCE] - scenario.high[:, 0]
                price = clearing_price(fleet, points, samples[:LATE_SAMPLES].mean(axis=0), load)
            return Anchor(quotes, price, jnp.zeros_like(samples[0]), 0 * fleet.floor, sources)

        anchors = each_of()(anchor, None, (system.scenarios, quotes, sources))
        units = local_search.units_of(fleet, samples.mean(axis=0))
        return Guide(
            fleet,
            system,
            guiding,
            samples,
            repairs_of(fleet),
            points,
            units,
            bound,
            anchors,
            centre,
        )


def _guiding(probability: Array, quotes: Quotes) -> tuple[Array, Array]:
    """A few scenarios and their weights: those of highest stress, and a spread of the others."""
    if len(probability) <= _STRESSED + _ORDINARY:
        return jnp.arange(len(probability), dtype=jnp.int32), jnp.maximum(probability, 1e-9)
    prices = jnp.abs(quotes.rows[..., BALANCE]) + quotes.rows[..., RESERVE]
    stress = probability * jnp.maximum(prices - 2 * jnp.median(prices, axis=0), 0).sum(axis=1)
    stressed = jax.lax.top_k(stress, _STRESSED)[1]
    rest = probability.at[stressed].set(0)
    _, order = jax.lax.sort(
        (prices.sum(axis=1), jnp.arange(len(rest), dtype=jnp.int32)), num_keys=1
    )
    quantiles = (np.arange(_ORDINARY) + 0.5) / _ORDINARY * rest.sum()
    ordinary = order[(jnp.cumsum(rest[order]) < quantiles[:, None]).sum(axis=1)]
    weights = jnp.concatenate([probability[stressed], jnp.full(_ORDINARY, rest.sum() / _ORDINARY)])
    return jnp.concatenate([stressed, ordinary]), jnp.maximum(weights, 1e-9)


def tables_of(guide: Guide, anchors: Anchor) -> Tables:
    """The tables around these anchors."""

    def tabulate(_: None, item: tuple) -> Tables:
        expansion = Expansion(guide.fleet, guide.system, *item)
        return Tables(expansion.market(guide.points), separable.tabulate(expansion, guide.points))

    return each_of()(tabulate, None, (guide.system.scenarios, anchors))
