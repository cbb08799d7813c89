"""Turning what users pass for a field into an array of the right type and shape."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ucjax.model.errors import InputError

# A NumPy array on the host, a JAX array or tracer under a transformation.
Values = Any


def is_array(value: Any) -> bool:
    """Whether this can be taken for an array of numbers."""
    return isinstance(value, jax.Array | np.ndarray | np.generic | list | int | float)


def typed(name: str, value: Values, kind: Any = float) -> Values:
    """An array of floats, of `np.int32` or of bools. It is a JAX array if any part of it was."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value).astype(kind)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if kind is not float and not np.all((array == np.round(array)) & (np.abs(array) < 2**30)):
        raise InputError(f"{name} must hold whole numbers")
    return array.astype(kind)


def fitted(name: str, array: Values, shape: tuple[int, ...]) -> Values:
    """The array, broadcast to this shape."""
    try:
        if isinstance(array, jax.Array):
            return jnp.broadcast_to(array, shape)
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, but {shape} is needed") from None


def series(name: str, array: Values, periods: int, count: int) -> Values:
    """One value for each of `count` things, or one for each period and thing."""
    if array.ndim == 1 and count == 1 < array.size:
        array = array[:, None]
    return fitted(name, array, (periods, count) if array.ndim > 1 else (count,))


def named(field: str, names: Sequence[str] | None, prefix: str, count: int) -> tuple[str, ...]:
    """These names, or else numbered ones."""
    if names is None:
        return tuple(f"{prefix}{i + 1}" for i in range(count))
    if len(names) != count:
        raise InputError(f"{field} has {len(names)} entries, but {count} are needed")
    return tuple(names)
