"""Array operations written the way XLA runs them fastest.

`jnp.minimum` and its kin propagate NaN, which costs extra instructions in every inner loop. The
solver rejects NaN input at the door, so these need not.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def lesser(a: ArrayLike, b: ArrayLike) -> Array:
    """The elementwise minimum."""
    return jnp.where(jnp.less(a, b), a, b)


def greater(a: ArrayLike, b: ArrayLike) -> Array:
    """The elementwise maximum."""
    return jnp.where(jnp.greater(a, b), a, b)


def clamp(x: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
    """`x` held within [low, high]; `high` wins where they cross."""
    return lesser(greater(x, low), high)


def positive(x: ArrayLike) -> Array:
    """The positive part."""
    return greater(x, 0)


def total(x: Array) -> Array:
    """The sum over the last axis, as a product at full precision."""
    return jnp.dot(x, jnp.ones(x.shape[-1], x.dtype), precision=lax.Precision.HIGHEST)


def least(x: Array) -> tuple[Array, Array]:
    """The minimum over the first axis, and its first index.

    Quicker than `argmin`, which also cannot be lowered in a locally enabled double precision.
    """
    value = x.min(axis=0)
    index = lax.broadcasted_iota(jnp.int32, x.shape, 0)
    return value, jnp.where(x == value, index, len(x) - 1).min(axis=0)


def unsigned(index: Array) -> Array:
    """An index that JAX need not test for being negative, which spares code at each use."""
    return index.astype(jnp.uint32)


def indices(count: int) -> Array:
    """The unsigned indices below `count`."""
    return lax.iota(jnp.uint32, count)


def earlier(x: Array, first: ArrayLike) -> Array:
    """Each period's previous value, along the first axis."""
    return jnp.concatenate([jnp.broadcast_to(jnp.asarray(first, x.dtype), x[:1].shape), x[:-1]])


def later(x: Array, last: ArrayLike) -> Array:
    """Each period's next value, along the first axis."""
    return jnp.concatenate([x[1:], jnp.broadcast_to(jnp.asarray(last, x.dtype), x[:1].shape)])
