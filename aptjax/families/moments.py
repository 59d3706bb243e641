"""Moments and the entropy, for flat batches: see `integration.elementwise`."""

import jax.numpy as jnp
from jax import Array, lax

from aptjax.families.family import Family, Theta
from aptjax.families.integrals import Integral, Product, batched, expect, integrate, start_of
from aptjax.families.integration import Rule, rules


def raw(family: Family, theta: Theta, order: Array) -> Array:
    return expect(family, theta, Product(power=order, centre=-start_of(family, theta))).value


def central(family: Family, theta: Theta, order: Array) -> Array:
    return _about_mean(rules(family, theta, Product(power=order)), order).value


def standard_deviation(family: Family, theta: Theta) -> Array:
    two = jnp.full_like(theta[0], 2)
    variance = _about_mean(rules(family, theta, Product(power=two)), two)
    return Integral(jnp.sqrt(variance.scaled), variance.log_scale / 2, variance.divergence).value


def standardised(family: Family, theta: Theta, order: Array) -> Array:
    """A central moment over that power of the standard deviation; NaN if that is infinite."""
    rule = rules(family, theta, Product(power=order))
    return _ratio(_about_mean(rule, order), _about_mean(rule, jnp.full_like(order, 2)), order)


def entropy(family: Family, theta: Theta) -> Array:
    return _entropies(rules(family, theta, Product()))


def entropy_of(rule: Rule) -> Array:
    logpdf = rule.nodes.logpdf
    size = 1 + jnp.abs(lax.stop_gradient(logpdf))
    return integrate(rule, jnp.log(size), -logpdf / size).value


_entropies = batched(entropy_of)


@batched
def _about_mean(rule: Rule, order: Array) -> Integral:
    mean = integrate(rule, rule.nodes.log_time)
    centre = jnp.where(mean.converges, mean.value, 1)
    moment = Product(power=order, centre=centre).expectation(rule)
    # About an infinite mean, an even moment is infinite and an odd one has no sign.
    meanless = jnp.where((order > 0) & (order % 2 == 0), mean.divergence, jnp.nan)
    return moment._replace(
        scaled=jnp.where(order == 1, 0, moment.scaled),
        divergence=jnp.where(mean.converges | (order == 0), moment.divergence, meanless),
    )


@batched
def _ratio(moment: Integral, variance: Integral, order: Array) -> Array:
    return Integral(
        moment.scaled / variance.scaled ** (order / 2),
        moment.log_scale - variance.log_scale * order / 2,
        jnp.where(variance.converges, moment.divergence, jnp.nan),
    ).value
