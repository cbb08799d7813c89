import jax
import numpy as np
import pytest

from ucjax.dispatch import chains


@pytest.mark.parametrize("periods", [6, 21])
def test_the_schur_complement_is_the_same_by_a_scan_by_halves_and_at_once(periods):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.01, 10, (5, periods, 200))
    power, reserve = rng.normal(size=(2, periods, 32, 200))

    def above(weights, power, reserve, wide):
        return chains.schur_complement(chains.factorise(*weights, wide), power, reserve, wide)[1]

    with jax.enable_x64(True):
        compiled = jax.jit(above, static_argnums=3)
        narrow, wide = (np.asarray(compiled(weights, power, reserve, x)) for x in (False, True))
    np.testing.assert_allclose(narrow, wide, atol=1e-10)
    assert abs(narrow[0, :, -1]).max() > 0
