"""From an exact dispatch to a schedule in the problem's own terms, in JAX or on the host."""

from typing import Any

from ucjax.dispatch.exact import Dispatched
from ucjax.model.fields import Values
from ucjax.model.problem import Problem
from ucjax.model.schedule import Schedule, in_scenario, mean_price, shared_out
from ucjax.rows.instance import Instance, line_slots
from ucjax.rows.sources import POOLED
from ucjax.rows.system import BALANCE, RESERVE

_PRICED = 1e-4  # the least price of a binding line row, in typical prices


def schedule_from(
    problem: Problem, instance: Instance, found: Dispatched, flow: Values = None
) -> Schedule:
    """The schedule with its prices per MWh. Arrays stay of the kind that they are."""
    system, hours, xp = (
        instance.system,
        problem.period_minutes / 60,
        found.output.__array_namespace__(),
    )
    arrays: dict[str, Any] = system.split(found.sources)
    prices, demand = found.quotes.rows / hours, system.scenarios.demand
    by_bus = prices[..., BALANCE, None] + found.quotes.congestion / hours
    if (penalty := problem.penalties.unserved_energy) is not None:
        by_bus = xp.where(demand >= 0, xp.minimum(by_bus, penalty), by_bus)
    arrays.update(price=mean_price(demand, by_bus), reserve_price=prices[..., RESERVE], flow=flow)
    if POOLED in arrays:
        arrays["renewable_power"] = shared_out(problem, arrays[POOLED].sum(axis=-1))
    if problem.storage:
        value = prices[..., -len(problem.storage.names) :]
        arrays.update(level=hours * arrays["level"], energy_value=value)
    if "forward" in arrays:
        arrays["link_flow"] = arrays["forward"] - arrays["back"]
    arrays.update({"bus_price": by_bus} if problem.grid else {"unserved": None})
    if table := found.table:
        price = prices[..., line_slots(instance, table)]
        binds = price * hours > _PRICED * instance.fleet.price_scale
        line, lost = (xp.where(binds, x, -1) for x in (table.line, table.lost))
        arrays.update(line_price=binds * price, binding_line=line, lost_line=lost)
    power = found.on * (instance.fleet.p_min + found.output)
    known = {name: x for name, x in arrays.items() if name in Schedule._fields}
    schedule = Schedule(found.on[:, : problem.units], power[..., : problem.units], **known)
    return schedule if problem.scenarios else in_scenario(schedule, 0)
