"""Tiny cases whose optima are worked out here. The verifier must catch a breach of each rule."""

import numpy as np
import pytest

import ucjax
from ucjax import Problem, exact
from ucjax.model.schedule import schedule_of


def pair(demand=(100, 100), **changes):
    """A cheap unit at 10 per MWh and a dear one at 30."""
    fields = {"p_max": [100, 100], "cost_linear": [10, 30]} | changes
    return Problem.from_arrays(demand=None if "grid" in changes else demand, **fields)


def store(**changes):
    return {"charge_limit": 50, "discharge_limit": 50, "energy_maximum": [100]} | changes


def triangle(**changes):
    """Three equal lines: two thirds of what goes from bus 0 to bus 1 take line 0."""
    lines = {"line_from": [0, 0, 2], "line_to": [1, 2, 1], "reactance": [1, 1, 1]}
    return {"demand": [[0, 90, 0]], "unit_bus": [0, 1], **lines} | changes


NONE = np.inf
RAMPS = {"ramp_up": [20, NONE], "startup_limit": [80, NONE]}
WEATHER = {"demand": [[50], [150]], "probability": [0.75, 0.25]}
# The case, its optimum, a change that makes it cheaper, and what that cheaper schedule breaks.
RULES = {
    "derate": (pair(p_max=[[100, 100], [60, 100]]), 1600 + 1200, {"p_max": 100}, "p_max"),
    "outage": (pair(available=[[1, 1], [0, 1]]), 1000 + 3000, {"available": 1}, "unavailable"),
    "must run": (
        pair(p_min=[0, 20], must_run=[[0, 0], [0, 1]]),
        1800 + 600,
        {"must_run": 0},
        "must_run",
    ),
    "minimum": (pair(p_min=[[0, 0], [0, 40]], must_run=1), 1600 + 1200, {"p_min": 0}, "p_min"),
    "reserve": (
        pair([50], reserve=30, p_min=10, reserve_eligible=[0, 1]),
        400 + 300,
        {"reserve_eligible": 1},
        "reserve",
    ),
    "ramp at a start": (pair([100], **RAMPS), 200 + 2400, {"ramp_at_switch": 0}, "ramp_up"),
    "start limit": (
        pair([100], **RAMPS, ramp_at_switch=0),
        800 + 600,
        {"startup_limit": NONE},
        "startup_limit",
    ),
    "start minimum": (
        pair([110], startup_minimum=[0, 50]),
        600 + 1500,
        {"startup_minimum": 0},
        "startup_minimum",
    ),
    "half hours": (
        pair(period_minutes=30, ramp_up=[60, NONE], initial_on=[1, 0]),
        (30 * 10 + 70 * 30 + 60 * 10 + 40 * 30) / 2,
        {"ramp_up": 120},
        "ramp_up",
    ),
    "up time in half hours": (
        pair([110, 50, 50], period_minutes=30, p_min=10, min_up=0.75),
        (1000 + 300 + 400 + 300 + 500) / 2,
        {"min_up": 0.5},
        "min_up",
    ),
    "efficiency": (
        pair([50, 150], storage=store(charge_efficiency=0.8, discharge_efficiency=0.5)),
        2000 + 30 * 30,
        {"storage": {"discharge_efficiency": 1}},
        "storage_level_step",
    ),
    "standing loss": (
        pair([50, 150], storage=store(standing_loss=0.2)),
        2000 + 10 * 30,
        {"storage": {"standing_loss": 0}},
        "storage_level_step",
    ),
    "energy": (
        pair([50, 150], storage=store(energy_maximum=[20])),
        1700 + 30 * 30,
        {"storage": {"energy_maximum": [50]}},
        "storage_level",
    ),
    "power": (
        pair([50, 150], storage=store(discharge_limit=10)),
        1600 + 40 * 30,
        {"storage": {"discharge_limit": 50}},
        "storage_discharge",
    ),
    "final level": (
        pair([150], storage=store(energy_t0=60, energy_final=40)),
        1000 + 30 * 30,
        {"storage": {"energy_final": 0}},
        "storage_final_level",
    ),
    "inflow": (
        pair([180], storage=store(inflow=20)),
        1000 + 60 * 30,
        {"storage": {"inflow": 99}},
        "storage_level_step",
    ),
    "not cyclic": (
        pair([150, 50], storage=store()),
        1500 + 50 * 30,
        {"storage": {"cyclic": True}},
        "storage_level_step",
    ),
    "flexible load": (
        pair([60], flexible_loads={"maximum": 30, "value": [20]}),
        900 - 30 * 20,
        {"flexible_loads": {"maximum": 90}},
        "flexible_range",
    ),
    "imports": (
        pair([150], renewable_max=[20], renewable_cost=[25]),
        1000 + 20 * 25 + 30 * 30,
        {"renewable_max": 50},
        "renewable_range",
    ),
    "no lost load": (pair([150]), 2500, {"penalties": {"unserved_energy": 20}}, "balance"),
    "line": (
        pair(grid=triangle(limit=[40, NONE, NONE])),
        600 + 900,
        {"grid": {"limit": 99, "emergency_limit": 99}},
        "line_limit",
    ),
    "contingency": (
        pair(grid=triangle(emergency_limit=[50, NONE, NONE], contingencies=[1])),
        500 + 1200,
        {"grid": {"contingencies": []}},
        "emergency_limit",
    ),
    "link": (
        pair(
            grid={
                "demand": [[0, 90]],
                "unit_bus": [0, 1],
                "link_from": [0],
                "link_to": [1],
                "link_limit": 50,
                "link_efficiency": 0.8,
            }
        ),
        500 + 50 * 30,
        {"grid": {"link_limit": 70}},
        "link_limit",
    ),
}
PRICED = {
    "fuel factor": (pair(cost_factor=[[1, 1], [4, 1]], start_cost=[7, 0]), 1000 + 3000 + 7),
    "lost load": (pair([250], penalties={"unserved_energy": 100}), 4000 + 50 * 100),
    "surplus": (pair([20], p_min=[50, 0], penalties={"surplus_energy": 2}), 500 + 30 * 2),
    "reserve": (pair([150], reserve=80, penalties={"reserve_shortfall": 5}), 2500 + 30 * 5),
    "overload": (
        pair(
            grid=triangle(limit=[40, NONE, NONE], contingencies=[1, 2]),
            penalties={"line_overload": 4},
        ),
        900 + 50 * 4,  # paid once, on the worst of 20 MW and twice 50 MW
    ),
    "cyclic": (pair([150, 50], storage=store(cyclic=True)), 2000),
    "scenarios": (
        pair([0], p_min=[0, 20], scenarios=WEATHER),
        0.75 * (300 + 600) + 0.25 * (1000 + 1500),
    ),
    "nothing to commit": (
        Problem.from_arrays(
            demand=[30], p_max=[], renewable_max=[[20, 50]], renewable_cost=[[1, 2]]
        ),
        20 + 10 * 2,
    ),
    "outage in period 1": (
        pair(
            [50],
            available=[[0, 1]],
            initial_on=[1, 0],
            initial_power=[90, 0],
            ramp_down=10,
            min_up=9,
            initial_hours=1,
        ),
        1500,
    ),
}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_binds_and_its_breach_is_caught(name):
    problem, optimum, relief, kind = RULES[name]
    assert exact.solve(problem).cost == pytest.approx(optimum)
    cheaper = exact.solve(problem.replace(**relief))
    assert cheaper.cost < optimum - 1
    verdict = ucjax.verify(problem, cheaper.dispatch.schedule)
    assert kind in {violation.kind for violation in verdict.violations}


@pytest.mark.parametrize("name", PRICED)
def test_what_has_a_price_is_paid_for(name):
    problem, optimum = PRICED[name]
    assert exact.solve(problem).cost == pytest.approx(optimum)


def test_a_shortfall_is_listed_with_its_place():
    problem = PRICED["overload"][0]
    verdict = ucjax.verify(problem, exact.solve(problem).dispatch.schedule)
    assert [str(x) for x in verdict.shortfalls] == ["period 1, line L1: 50 MW of line_overload"]


def test_every_scenario_is_checked():
    problem = PRICED["scenarios"][0]
    schedule = schedule_of(exact.solve(problem).dispatch.schedule)
    schedule.power[1, 0, 1] -= 5
    (violation,) = ucjax.verify(problem, schedule).violations
    assert (violation.scenario, violation.kind) == ("s2", "balance")


def test_prices_by_bus_line_and_store():
    found = ucjax.optimize(RULES["line"][0])
    np.testing.assert_allclose(found.bus_price, [[10, 30, 20]], atol=1e-6)
    (pair,) = found.tables()["binding_lines"].to_dict("records")
    assert (pair["line"], pair["price"]) == ("L1", pytest.approx(30))
    np.testing.assert_allclose(ucjax.optimize(RULES["efficiency"][0]).energy_value, 15, atol=1e-6)
