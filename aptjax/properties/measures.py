"""Numbers that describe a whole distribution: moments, entropies, and shapes from quantiles."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from aptjax.families.broadcasting import batch_kernel, batched
from aptjax.families.distribution import (
    Distribution,
    Family,
    derive,
    in_own_precision,
    operands,
    theta_of,
)
from aptjax.families.expectations import integrals
from aptjax.families.expectations.adaptive_rule import Rule, rules
from aptjax.families.expectations.integrals import Integral, Product, entropy_of, expect, integrate
from aptjax.families.family import Theta
from aptjax.families.support import start_of
from aptjax.properties.checks import distribution, rank
from aptjax.special.arrays import is_concrete

# The highest order whose polynomial the rule's starting panels still integrate to seven digits.
_MAX_LMOMENT = 30


def central_moment(dist: Distribution, r: ArrayLike) -> Array:
    """E[(X − mean)^r]. NaN unless r is a whole number, since X − mean takes both signs.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.central_moment(apt.Exponential(rate=1.0), 3):.4f}")
    2.0000
    """
    return derive(distribution(dist), integrals.central_moment, r)


def pwm(dist: Distribution, r: ArrayLike, q: ArrayLike) -> Array:
    """The probability-weighted moment E[X^r·F(X)^q].

    >>> import aptjax as apt
    >>> print(f"{apt.properties.pwm(apt.Exponential(rate=1.0), 1, 1):.4f}")
    0.7500
    """
    return derive(distribution(dist), _pwm, r, q)


def lmoment(dist: Distribution, r: ArrayLike) -> Array:
    """E[X·P(F(X))], with P the shifted Legendre polynomial of degree r − 1, for r from 1 to 30.

    This is the L-moment itself: divide by the second for L-skewness and L-kurtosis.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.lmoment(apt.Exponential(rate=1.0), 3):.4f}")
    0.1667
    """
    return derive(distribution(dist), _lmoment, rank("An L-moment's order", r, most=_MAX_LMOMENT))


def mgf(dist: Distribution, t: ArrayLike) -> Array:
    """The moment generating function E[exp(t·X)], or inf where that diverges.

    >>> import aptjax as apt
    >>> print(*(f"{m:.4f}" for m in apt.properties.mgf(apt.Exponential(rate=2.0), [-2, 1, 2])))
    0.5000 2.0000 inf
    """
    return derive(distribution(dist), _mgf, t)


def _pwm(family: Family, theta: Theta, r: Array, q: Array) -> Array:
    product = Product(power=r, centre=-start_of(family, theta), cdf_power=q)
    return expect(family, theta, product).value


def _lmoment(family: Family, theta: Theta, r: Array) -> Array:
    return _lmoment_of(rules(family, theta, Product(power=1.0)), r, start_of(family, theta))


@batched
def _lmoment_of(rule: Rule, r: Array, start: Array) -> Array:
    centred = 2 * jnp.exp(rule.nodes.logcdf) - 1

    def raise_degree(n: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        previous, current = pair
        following = ((2 * n + 1) * centred * current - n * previous) / (n + 1)
        return jnp.where(n + 1 < r, current, previous), jnp.where(n + 1 < r, following, current)

    first = jnp.zeros_like(centred), jnp.ones_like(centred)
    _, legendre = lax.fori_loop(0, _MAX_LMOMENT - 1, raise_degree, first)
    value = integrate(rule, rule.nodes.log_time, legendre).value
    return jnp.where(jnp.isnan(r), jnp.nan, value + jnp.where(r == 1, start, 0))


def _mgf(family: Family, theta: Theta, t: Array) -> Array:
    value = _shifted_mgf(expect(family, theta, Product(tilt=t)), t, start_of(family, theta))
    if is_concrete(t) and not (t > 0).any():
        return value
    # If the hazard fades slowly enough, exp(t·x) overtakes the tail only beyond every node.
    fades = Distribution(family, lax.stop_gradient(theta)).hazard(jnp.inf) == 0
    return jnp.where((t > 0) & fades, jnp.inf, value)


@batch_kernel()
def _shifted_mgf(total: Integral, t: Array, start: Array) -> Array:
    # For negative t the integrand is bounded, however steeply it rises towards the start.
    divergence = jnp.where(t < 0, 0, total.divergence)
    return Integral(total.scaled, total.log_scale + t * start, divergence).value


def renyi_entropy(dist: Distribution, order: ArrayLike) -> Array:
    """log(∫ pdf^order) / (1 − order), which passes smoothly through `dist.entropy()` at order 1.

    Where the integral diverges, this is inf below order 1 and −inf above it.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.renyi_entropy(apt.Exponential(rate=1.0), 2):.4f}")
    0.6931
    """
    return derive(distribution(dist), _renyi, order)


def _renyi(family: Family, theta: Theta, order: Array) -> Array:
    excess = order - 1
    return _renyi_of(rules(family, theta, Product(pdf_power=excess)), excess)


@batched
def _renyi_of(rule: Rule, excess: Array) -> Array:
    # This is the cumulant generating function of log pdf(X), over -excess. Near zero that is 0 / 0,
    # and its series takes over.
    entropy = entropy_of(rule)
    mass = jnp.exp(rule.log_mass)
    deviation = jnp.where(mass > 0, rule.nodes.logpdf[: mass.size] + entropy, 0)
    second, third = ((mass * deviation**power).sum() for power in (2, 3))
    series = entropy - excess * (second / 2 + excess * third / 6)
    near = (excess == 0) | (jnp.square(excess) * second < jnp.finfo(mass.dtype).eps ** 0.5)

    total = integrate(rule, excess * rule.nodes.logpdf)
    direct = -(total.log_scale + jnp.log(total.scaled)) / jnp.where(near, 1, excess)
    finite = jnp.where(near, jnp.where(jnp.isinf(entropy), entropy, series), direct)
    return jnp.where(total.converges, finite, total.divergence * jnp.where(excess > 0, -1, 1))


@in_own_precision
def bowley_skewness(dist: Distribution) -> Array:
    """(Q(3/4) + Q(1/4) − 2·Q(1/2)) / (Q(3/4) − Q(1/4)), with Q the quantile function.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.bowley_skewness(apt.Exponential(rate=1.0)):.4f}")
    0.2619
    """
    _, lower, _, median, _, upper, _ = octiles(dist)
    return ((upper - median) - (median - lower)) / (upper - lower)


@in_own_precision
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
    (theta,) = operands(distribution(dist))
    return _octiles(Distribution(dist.family, theta))


@batch_kernel()
def _octiles(dist: Distribution) -> Array:
    probabilities = jnp.arange(1, 8, dtype=theta_of(dist)[0].dtype) / 8
    return dist.ppf(probabilities.reshape(-1, *(1,) * len(dist.batch_shape)))
