"""Skewness and kurtosis from quantiles, which exist however heavy the tail."""

import jax.numpy as jnp
from jax import Array

from aptjax.families.distribution import Distribution
from aptjax.families.integration import batch_kernel
from aptjax.properties.checks import distribution


def bowley_skewness(dist: Distribution) -> Array:
    """(Q(3/4) + Q(1/4) − 2·Q(1/2)) / (Q(3/4) − Q(1/4)), with Q the quantile function.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.bowley_skewness(apt.Exponential(rate=1.0)):.4f}")
    0.2619
    """
    _, lower, _, median, _, upper, _ = octiles(dist)
    return ((upper - median) - (median - lower)) / (upper - lower)


def moors_kurtosis(dist: Distribution) -> Array:
    """(Q(7/8) − Q(5/8) + Q(3/8) − Q(1/8)) / (Q(3/4) − Q(1/4)), which is 1.233 for a normal.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.moors_kurtosis(apt.Exponential(rate=1.0)):.4f}")
    1.3063
    """
    first, lower, third, _, fifth, upper, seventh = octiles(dist)
    return ((seventh - fifth) + (third - first)) / (upper - lower)


def octiles(dist: Distribution) -> Array:
    """The quantiles at 1/8 … 7/8, along a new first axis."""
    (theta,) = distribution(dist)._operands()
    return _octiles(Distribution(dist.family, theta))


@batch_kernel()
def _octiles(dist: Distribution) -> Array:
    probabilities = jnp.arange(1, 8, dtype=dist._theta[0].dtype) / 8
    return dist.ppf(probabilities.reshape(-1, *(1,) * len(dist.batch_shape)))
