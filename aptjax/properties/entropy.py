"""Rényi's entropies."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from aptjax.families.distribution import Distribution
from aptjax.families.family import Family, Theta
from aptjax.families.integrals import Product, batched, integrate
from aptjax.families.integration import Rule, rules
from aptjax.families.moments import entropy_of
from aptjax.properties.checks import distribution


def renyi_entropy(dist: Distribution, order: ArrayLike) -> Array:
    """log(∫ pdf^order) / (1 − order), which passes smoothly through `dist.entropy()` at order 1.

    Where the integral diverges, this is inf below order 1 and −inf above it.

    >>> import aptjax as apt
    >>> print(f"{apt.properties.renyi_entropy(apt.Exponential(rate=1.0), 2):.4f}")
    0.6931
    """
    return distribution(dist)._derive(_renyi, order)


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
    finite = jnp.where(near, series, direct)
    return jnp.where(total.converges, finite, total.divergence * jnp.where(excess > 0, -1, 1))
