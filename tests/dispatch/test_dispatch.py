import jax
import numpy as np
import pytest

import ucjax
from tests.helpers import small, small_program
from ucjax import Problem, exact
from ucjax.decoders import priced
from ucjax.dispatch.optimal import optimal_dispatch
from ucjax.model.problem import with_renewables
from ucjax.solver.stages import fleet_of

optimal = jax.jit(lambda problem, on: optimal_dispatch(fleet_of(problem), on))
decode = jax.jit(priced.decode)


def verdict_on(problem, on, output):
    on = np.asarray(on)
    return ucjax.verify(
        problem, with_renewables(problem, on, on * (np.asarray(output) + problem.p_min))
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_interior_point_matches_the_linear_programme(seed):
    problem = small(seed)
    best = exact.solve(problem)
    on = best.dispatch.schedule.commitment
    with jax.enable_x64(True):
        found = optimal(problem, on)
    verdict = verdict_on(problem, on, found.output)
    assert verdict.feasible and verdict.cost == pytest.approx(best.cost, rel=1e-7)
    np.testing.assert_allclose(found.price, best.dispatch.price, atol=0.02)
    np.testing.assert_allclose(found.reserve_price, best.dispatch.reserve_price, atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_repair_makes_any_trajectories_obey_the_unit_rules_and_fitness_is_the_cost(seed):
    problem, rng = small(seed), np.random.default_rng(seed)
    _, guide, _ = small_program().start(problem, 0)
    optimum = exact.solve(problem).dispatch.schedule.commitment
    pool = np.concatenate([optimum[None], rng.random((9, 8, 4)) < 0.8])
    keys = np.vstack([np.zeros((1, 4)), rng.random((30, 4))]).astype(np.float32)
    fitness, decoded = decode(guide, pool, keys)
    np.testing.assert_array_equal(decoded.on[0], optimum)
    assert (decoded.missing == 0).any()
    for value, on, output, missing in zip(fitness, decoded.on, decoded.output, decoded.missing):
        verdict = verdict_on(problem, on, output)
        assert {v.kind for v in verdict.violations} <= {"balance", "reserve"}
        if missing == 0:
            assert verdict.feasible and value == pytest.approx(verdict.cost, rel=1e-5)


def test_a_period_at_full_capacity_is_priced_at_its_dearest_unit():
    problem = Problem.from_arrays(demand=[250, 350], p_max=[200, 150], cost_linear=[15, 25])
    with jax.enable_x64(True):
        found = optimal_dispatch(fleet_of(problem), np.ones((2, 2), bool))
    np.testing.assert_allclose(found.price, [25, 25], atol=0.01)
