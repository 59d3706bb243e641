"""Users' numbers as arrays: NumPy float64 while concrete, JAX once they come from JAX."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def namespace(*arrays: Any) -> ModuleType:
    """`jax.numpy` if any array is JAX's, or else NumPy, which keeps float64 whatever JAX does."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def masked(values: Any, present: Any, filler: float) -> Any:
    """`where(present, values, filler)`, with no copy if NumPy can see that nothing is absent."""
    xp = namespace(values, present)
    return values if xp is np and np.all(present) else xp.where(present, values, filler)


def is_concrete(value: Any) -> bool:
    """Whether the value is known now, rather than traced by a JAX transformation."""
    return not isinstance(value, jax.core.Tracer)


def as_real(values: Any, label: str, error: type[Exception] = TypeError) -> Any:
    """A floating JAX array if `values` holds any JAX array, or else a NumPy float64 array."""
    if _holds_jax(values):
        array = jnp.asarray(values)
        if jnp.issubdtype(array.dtype, jnp.complexfloating):
            raise error(f"{label} must be real, but is complex.")
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    if np.ma.is_masked(values):
        raise error(f"{label} has masked entries. Remove them first, with `.compressed()`.")
    try:
        raw = np.asarray(values)
        if raw.dtype.kind in "fiub" or (raw.dtype.kind == "O" and values is not None):
            return raw.astype(np.float64, copy=False)
    except (TypeError, ValueError) as cause:
        raise error(f"{label} must be a number or an array of numbers: {cause}") from None
    hint = {
        "m": " Divide durations by a unit, such as `np.timedelta64(1, 'D')`.",
        "M": " Subtract each unit's start from its date, then divide by a unit of time.",
    }.get(raw.dtype.kind, "")
    raise error(f"{label} must be a number or an array of numbers, but is {values!r:.60}.{hint}")


def float_dtype(*values: Any) -> np.dtype:
    """The floating dtype that JAX's rules give these values; the default one if none has a say."""
    typed = [
        leaf
        for value in values
        for leaf in (jax.tree.leaves(value) if _holds_jax(value) else [value])
        if isinstance(leaf, jax.Array | np.ndarray | np.floating)
        and jnp.issubdtype(leaf.dtype, jnp.floating)
    ]
    return jnp.promote_types(jnp.result_type(float, *typed), jnp.float32)


def _holds_jax(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(_holds_jax, values))
    return isinstance(values, jax.Array)
