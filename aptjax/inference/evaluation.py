"""A family's functions at the host level: NumPy in and out, float64, and two compiled shapes.

`theta` has the parameters along a last axis, and the rest of its shape broadcasts.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.distribution import Family
from aptjax.families.family import Theta
from aptjax.families.support import quantile_observed, tails_anywhere
from aptjax.runtime.devices import host
from aptjax.runtime.kernels import kernel
from aptjax.special.tails import Tails

# The numbers in one call. A few need no optimised code, and many repay it.
_SHORT_SLAB, _LONG_SLAB, _MANY = 4096, 8192, 2**15


def log_tails(
    family: Family, theta: np.ndarray, time: Any, *, rough: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """log cdf and log sf. If a `rough` one will do, a user's formula gives that in place of NaN."""
    return elementwise(functools.partial(_tails, family, rough and family.has_formula), theta, time)


def quantile(family: Family, theta: np.ndarray, logit: Any) -> np.ndarray:
    """The time at which log(cdf / sf) takes this finite value."""
    return elementwise(functools.partial(_quantile, family), theta, logit)


def quantile_between(
    family: Family, theta: np.ndarray, logsf: np.ndarray, entry: Any, cutoff: Any
) -> np.ndarray:
    """The time with this log survival, among the units that fail between `entry` and `cutoff`."""
    # Each tail there is a weighted mean of that tail at the two ends, so nothing cancels.
    ends = zip(log_tails(family, theta, entry), log_tails(family, theta, cutoff), strict=True)
    logcdf = np.log(-np.expm1(logsf))
    below, above = (np.logaddexp(logsf + first, logcdf + last) for first, last in ends)
    return np.clip(quantile(family, theta, below - above), entry, cutoff)


def has_location(family: Family) -> bool:
    """Whether the support starts at a parameter, so that a quantile may be negative."""
    return family.location(tuple(np.zeros(len(family.parameters)))) is not None


def elementwise(function: Callable[[Theta, Array], Any], theta: np.ndarray, x: Any) -> Any:
    """A kernel applied to every element, a slab of them at a time."""
    operands = np.broadcast_arrays(*np.moveaxis(theta, -1, 0), np.asarray(x, np.float64))
    shape, size = operands[0].shape, operands[0].size
    length = _LONG_SLAB if size > _MANY else _SHORT_SLAB
    slabs = np.ones((len(operands), max(-(-size // length), 1) * length))
    for row, operand in zip(slabs, operands, strict=True):
        row[:size].reshape(shape)[...] = operand
    with host():
        parts = [
            function(tuple(slab[:-1]), slab[-1])
            for slab in np.split(slabs, slabs.shape[1] // length, axis=1)
        ]
        return jax.tree.map(lambda *part: np.concatenate(part)[:size].reshape(shape), *parts)


@kernel(static=2)
def _tails(family: Family, rough: bool, theta: Theta, time: Array) -> tuple[Array, Array]:
    found = tails_anywhere(family, theta, time)
    found = found.with_rough_logs() if rough else found
    return found.logcdf, found.logsf


@kernel(static=1)
def _quantile(family: Family, theta: Theta, logit: Array) -> Array:
    time = quantile_observed(family, theta, Tails.from_logit(logit))
    return jnp.where(jnp.isnan(sum(theta)), jnp.nan, time)
