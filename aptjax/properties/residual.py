"""Expectations over the lifetimes on one side of a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from aptjax.families.broadcasting import batch_kernel, spread_like
from aptjax.families.distribution import Distribution, Family, derive
from aptjax.families.expectations.adaptive_rule import Cut
from aptjax.families.expectations.integrals import Integral, Product, expect
from aptjax.families.family import Functions, Theta, Time
from aptjax.families.support import start_of
from aptjax.properties.checks import distribution
from aptjax.special.arrays import is_concrete


def residual_moment(dist: Distribution, r: ArrayLike, t: ArrayLike) -> Array:
    """E[(X − t)^r given X > t], also where the survival function underflows.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.residual_moment(apt.Exponential(rate=0.5), 2, 10.0):.4f}")
    8.0000
    """
    return derive(distribution(dist), _residual_moment, r, t)


def mean_residual_life(dist: Distribution, t: ArrayLike) -> Array:
    """E[X − t given X > t]: the life left, on average, to a unit that has reached age t.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.mean_residual_life(apt.Lomax(shape=3.0, rate=1.0), 4.0):.4f}")
    2.5000
    """
    return residual_moment(dist, 1, t)


def mean_waiting_time(dist: Distribution, t: ArrayLike) -> Array:
    """E[t − X given X ≤ t]: how long ago, on average, a unit found dead at t failed.

    Zero at the start of the support, and NaN before it.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.mean_waiting_time(apt.Exponential(rate=1.0), 1.0):.4f}")
    0.5820
    """
    return derive(distribution(dist), _mean_waiting_time, t)


def incomplete_moment(dist: Distribution, r: ArrayLike, t: ArrayLike) -> Array:
    """E[X^r; X ≤ t]: the part of the r-th moment that lies below t.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.incomplete_moment(apt.Exponential(rate=1.0), 1, 1.0):.4f}")
    0.2642
    """
    return derive(distribution(dist), _incomplete_moment, r, t)


class _Age(NamedTuple):
    """A time, and the condition that the lifetime is on one side of it."""

    value: Array
    """Measured from the start of the support."""
    cut: Cut
    """No condition, where the time is outside the support or remote."""
    remote: Array
    """Whether the condition is so unlikely that the distance from the time is exponential."""
    log_rate: Array
    """That exponential's rate."""


def _residual_moment(family: Family, theta: Theta, r: Array, t: Array) -> Array:
    age = _age(family, theta, t, jnp.ones_like(t))
    total = expect(family, theta, _residual_product(age, r), age.cut)
    if not is_concrete(t) or (t == jnp.inf).any():
        limit = jnp.log(Distribution(family, lax.stop_gradient(theta)).hazard(jnp.inf))
        age = age._replace(log_rate=jnp.where(t == jnp.inf, limit, age.log_rate))
    return _residual_value(age, total, r)


@batch_kernel()
def _residual_product(age: _Age, r: Array) -> Product:
    before = age.value <= 0
    product = Product(
        power=jnp.where(before, r, 0),
        centre=jnp.where(before, age.value, 0),
        gap_power=jnp.where(age.cut.side != 0, r, 0),
    )
    return spread_like(r, product)


@batch_kernel()
def _residual_value(age: _Age, total: Integral, r: Array) -> Array:
    limiting = age.remote | (age.value == jnp.inf)
    order = jnp.where(limiting & (r > -1), r, 0)
    log_limit = gammaln(order + 1) - order * jnp.where(order == 0, 0, age.log_rate)
    value = jnp.where(limiting, jnp.where(r <= -1, jnp.inf, jnp.exp(log_limit)), total.value)
    value = jnp.where(age.value == -jnp.inf, jnp.inf ** lax.stop_gradient(r), value)
    return jnp.where(jnp.isnan(age.value + 0 * r), jnp.nan, value)


def _mean_waiting_time(family: Family, theta: Theta, t: Array) -> Array:
    age = _age(family, theta, t, -jnp.ones_like(t))
    return _waiting_value(age, expect(family, theta, Product(gap_power=1.0), age.cut))


@batch_kernel()
def _waiting_value(age: _Age, total: Integral) -> Array:
    outside = jnp.where(age.value >= 0, lax.stop_gradient(age.value), jnp.nan)
    value = jnp.where(age.cut.side != 0, total.value, outside)
    return jnp.where(age.remote, jnp.exp(-age.log_rate), value)


def _incomplete_moment(family: Family, theta: Theta, r: Array, t: Array) -> Array:
    age = _age(family, theta, t, -jnp.ones_like(t))
    product = Product(power=r, centre=-start_of(family, theta))
    return _incomplete_value(age, expect(family, theta, product, age.cut))


@batch_kernel()
def _incomplete_value(age: _Age, total: Integral) -> Array:
    empty = age.remote | (age.value <= 0)
    log_scale = jnp.where(empty, 0, total.log_scale + age.cut.log_kept)
    value = jnp.where(empty, 0, total._replace(log_scale=log_scale).value)
    return jnp.where(jnp.isnan(age.value), jnp.nan, value)


@batch_kernel(static=1)
def _age(family: Family, theta: Theta, t: Array, side: Array) -> _Age:
    age = t - start_of(family, theta)
    age = jnp.where(jnp.isnan(jnp.stack(theta)).any(axis=0), jnp.nan, age)
    inside = (age > 0) & (age < jnp.inf)
    log_age = jnp.log(jnp.where(inside, age, 1))
    # Outside the support a dummy time is used. An overflow there must not reach theta's gradient.
    theta = tuple(jnp.where(inside, theta_i, lax.stop_gradient(theta_i)) for theta_i in theta)

    def logcdf_at(log_time: Array) -> tuple[Array, Functions]:
        functions = family.functions(theta, Time.from_log(log_time))
        return functions.tails.logcdf, functions

    # pdf / cdf cancels far in the lower tail, where the slope of log cdf does not.
    _, slope, functions = jax.jvp(logcdf_at, (log_age,), (jnp.ones_like(log_age),), has_aux=True)
    tails = functions.tails.flipped_unless(side > 0)
    if family.has_formula:  # only the tail that is kept needs its digits
        tails = tails._replace(logcdf=tails.with_rough_logs().logcdf)
    # At a depth of H, the exponential is off by 1 / H, and the rule by H roundings.
    remote = inside & (tails.logsf < -(jnp.finfo(t.dtype).eps ** -0.5))
    slope = jnp.where(tails.logsf == -jnp.inf, jnp.inf, slope)
    log_reversed = jnp.log(jnp.where(remote & (side < 0), slope, 1)) - log_age
    log_rate = jnp.where(remote, jnp.where(side > 0, functions.loghazard, log_reversed), 0)
    cut = jax.tree.map(
        lambda own, none: jnp.where(inside & ~remote, own, none),
        Cut(side, log_age, tails.logsf, tails.logcdf),
        Cut(),
    )
    return _Age(age, cut, remote, log_rate)
