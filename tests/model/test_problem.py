import jax
import numpy as np
import pytest

import ucjax
from tests.helpers import small
from ucjax import exact
from ucjax.model.impossible import impossibilities


def test_plain_arrays_get_sensible_defaults():
    problem = ucjax.Problem.from_arrays(
        demand=[5, 12], p_max=[10, 10], cost_linear=[1, 2], start_cost=[0, 3]
    )
    assert (problem.periods, problem.units, problem.unit_names) == (2, 2, ("G1", "G2"))
    assert exact.solve(problem).cost == pytest.approx(5 + 10 + 4 + 3)


def test_is_a_pytree_that_can_be_built_under_jit():
    built = jax.jit(lambda d: ucjax.Problem.from_arrays(demand=d, p_max=[9], reserve=d / 2))(
        np.ones(3)
    )
    assert built.reserve.tolist() == [0.5] * 3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"p_min": [1, 2, 3]}, r"p_min has shape \(3,\)"),
        ({"pmin": 1}, "no field 'pmin'"),
        ({"min_up": 1.5}, "whole numbers"),
        ({"curve_cost": [1, 2]}, "go together"),
    ],
)
def test_bad_arrays_are_named(fields, message):
    with pytest.raises(ucjax.InputError, match=message):
        ucjax.Problem.from_arrays(demand=[1], p_max=[1, 2], **fields)


def test_impossibilities_name_the_period_and_the_megawatts():
    problem = ucjax.Problem.from_arrays(
        demand=[50, 95, 20], reserve=10, p_max=[100], p_min=30, must_run=True
    )
    remedy, short, excess = impossibilities(problem)
    assert "reserve_shortfall and surplus_energy" in remedy
    assert short.startswith("period 2") and short.endswith("5 MW missing")
    assert excess.startswith("period 3") and excess.endswith("10 MW too much")


def test_whatever_is_called_impossible_is_so():
    problems = [
        (p := small(seed)).replace(demand=p.demand * scale)
        for seed in range(15)
        for scale in (0.3, 1.45)
    ]
    refused = [problem for problem in problems if impossibilities(problem)]
    assert len(refused) > 5
    assert {exact.solve(problem).status for problem in refused} == {"infeasible"}
