"""Central, probability-weighted and L-moments, and the moment generating function."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from aptjax.families import moments
from aptjax.families.distribution import Distribution
from aptjax.families.family import Family, Theta
from aptjax.families.integrals import Integral, Product, batched, expect, integrate, start_of
from aptjax.families.integration import Rule, batch_kernel, rules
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
    return distribution(dist)._derive(moments.central, r)


def pwm(dist: Distribution, r: ArrayLike, q: ArrayLike) -> Array:
    """The probability-weighted moment E[X^r·F(X)^q].

    >>> import aptjax as apt
    >>> print(f"{apt.properties.pwm(apt.Exponential(rate=1.0), 1, 1):.4f}")
    0.7500
    """
    return distribution(dist)._derive(_pwm, r, q)


def lmoment(dist: Distribution, r: ArrayLike) -> Array:
    """E[X·P(F(X))], with P the shifted Legendre polynomial of degree r − 1, for r from 1 to 30.

    This is the L-moment itself: divide by the second for L-skewness and L-kurtosis.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.lmoment(apt.Exponential(rate=1.0), 3):.4f}")
    0.1667
    """
    return distribution(dist)._derive(_lmoment, rank("An L-moment's order", r, most=_MAX_LMOMENT))


def mgf(dist: Distribution, t: ArrayLike) -> Array:
    """The moment generating function E[exp(t·X)], or inf where that diverges.

    >>> import aptjax as apt
    >>> print(*(f"{m:.4f}" for m in apt.properties.mgf(apt.Exponential(rate=2.0), [-2, 1, 2])))
    0.5000 2.0000 inf
    """
    return distribution(dist)._derive(_mgf, t)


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
