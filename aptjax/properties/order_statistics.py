"""The sorted values of a sample."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from aptjax.families.broadcasting import batch_kernel
from aptjax.families.distribution import (
    Distribution,
    extended,
    in_own_precision,
    operands,
    theta_of,
)
from aptjax.families.generators.beta_generated import beta_generated
from aptjax.families.support import evaluate_anywhere
from aptjax.properties.checks import distribution, rank


def order_statistic(dist: Distribution, i: ArrayLike, n: ArrayLike) -> Distribution:
    """The distribution of the i-th smallest of n independent lifetimes.

    Its cdf is I_F(i, n − i + 1), so its family is `beta_generated(dist.family)`.

    >>> import aptjax as apt
    >>> first = apt.properties.order_statistic(apt.Exponential(rate=2.0), 1, 5)
    >>> print(f"{first.sf(0.1):.4f}")
    0.3679
    """
    dist, size = distribution(dist), rank("n", n)
    position = rank("i", i, most=size, most_label="n")
    return extended(dist, beta_generated(dist.family), position, size - position + 1)


@in_own_precision
def joint_order_pdf(
    dist: Distribution, i: ArrayLike, j: ArrayLike, n: ArrayLike, x: ArrayLike, y: ArrayLike
) -> Array:
    """The joint density of the i-th smallest of n at x and the j-th smallest at y, for i < j.

    It is f(x)·f(y)·F(x)^(i−1)·(F(y) − F(x))^(j−i−1)·S(y)^(n−j) times the number of arrangements,
    and zero if x > y.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.joint_order_pdf(apt.Exponential(rate=1.0), 1, 2, 2, 0.4, 0.6):.4f}")
    0.7358
    """
    dist, size = distribution(dist), rank("n", n)
    second = rank("j", j, most=size, most_label="n")
    first = rank("i", i, most=second - 1, most_label="j - 1")
    theta, *arguments = operands(dist, first, second, size, x, y)
    return _joint_pdf(Distribution(dist.family, theta), *arguments)


@batch_kernel()
def _joint_pdf(dist: Distribution, i: Array, j: Array, n: Array, x: Array, y: Array) -> Array:
    left, right = (evaluate_anywhere(dist.family, theta_of(dist), time) for time in (x, y))
    # The probability between the two, from the tail in which it does not cancel.
    lower = left.tails.logcdf < right.tails.logsf
    whole = jnp.where(lower, right.tails.logcdf, left.tails.logsf)
    part = jnp.where(lower, left.tails.logcdf, right.tails.logsf)
    apart = part < whole
    log_between = whole + jnp.log(-jnp.expm1(jnp.where(apart, part - whole, -1)))

    log_value, possible = gammaln(n + 1), x <= y
    for count, log_factor in (
        (i - 1, left.tails.logcdf),
        (1, left.logpdf),
        (j - i - 1, jnp.where(apart, log_between, -jnp.inf)),
        (1, right.logpdf),
        (n - j, right.tails.logsf),
    ):
        vanishes = log_factor == -jnp.inf
        possible &= ~(vanishes & (count > 0))
        log_value += count * jnp.where(vanishes, 0, log_factor)
    log_value -= gammaln(i) + gammaln(j - i) + gammaln(n - j + 1)
    undefined = jnp.isnan(left.logpdf) | jnp.isnan(right.logpdf) | jnp.isnan(i + j + n)
    return jnp.where(undefined, jnp.nan, jnp.exp(jnp.where(possible, log_value, -jnp.inf)))
