"""Expectations under a rule, including the tails beyond its nodes, which may diverge.

Functions here take one rule. `batched` makes a function of that kind take a flat batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.families.family import Family, Theta
from aptjax.families.integration import HUGE, Cut, Nodes, Rule, batch_kernel, rules, spread_like
from aptjax.special.elementary import log_range


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    return batch_kernel()(jax.vmap(function))


class Integral(NamedTuple):
    """scaled·exp(log_scale), unless it diverges."""

    scaled: Array
    log_scale: Array
    divergence: Array
    """Zero if it converges; otherwise an infinity, or NaN if it has no sign."""

    @property
    def converges(self) -> Array:
        return self.divergence == 0

    @property
    def value(self) -> Array:
        finite = self.scaled * jnp.exp(jnp.where(self.converges, self.log_scale, 0))
        return jnp.where(self.converges, finite, self.divergence)


class Product(NamedTuple):
    """(x - centre)^power · |x - cut|^gap_power · F^cdf_power · f^pdf_power · exp(tilt·x)

    Here x is measured from the start of the support.
    """

    power: Any = 0.0
    centre: Any = 0.0
    gap_power: Any = 0.0
    cdf_power: Any = 0.0
    pdf_power: Any = 0.0
    tilt: Any = 0.0

    def log_size(self, nodes: Nodes) -> Array:
        log_unit, difference = self._difference(nodes)
        time = jnp.exp(jnp.minimum(nodes.log_time, log_range(log_unit.dtype)))
        return (
            self.power * (log_unit + jnp.log(jnp.abs(difference)))
            + self.gap_power * nodes.log_gap
            + self.cdf_power * nodes.logcdf
            + self.pdf_power * nodes.logpdf
            + jnp.clip(self.tilt * time, -HUGE, HUGE)
        )

    def expectation(self, rule: Rule) -> Integral:
        negative = self._difference(rule.nodes)[1] < 0
        parity = self.power % 2
        sign = jnp.where(parity == 0, 1, jnp.where(parity == 1, -1, jnp.full_like(parity, jnp.nan)))
        total = integrate(rule, self.log_size(rule.nodes), jnp.where(negative, sign, 1))
        pole = (self.power < 0) & negative.any() & ~negative.all()
        at_pole = jnp.where(pole, jnp.inf + sign * jnp.inf, 0)
        return total._replace(divergence=total.divergence + at_pole)

    def _difference(self, nodes: Nodes) -> tuple[Array, Array]:
        """x - centre, as the log of a unit and a multiple of it, since x may overflow."""
        dtype = nodes.log_time.dtype
        log_unit = lax.stop_gradient(jnp.maximum(nodes.log_time, jnp.log(jnp.abs(self.centre))))
        # A centre of zero still has derivatives, which this keeps from overflowing.
        floor = jnp.where(self.centre == 0, -log_range(dtype) / 3, -jnp.inf)
        difference = jnp.exp(nodes.log_time - log_unit)
        difference -= self.centre * jnp.exp(-jnp.maximum(log_unit, floor))
        return log_unit, difference + jnp.where(difference == 0, jnp.finfo(dtype).eps, 0)


def expect(family: Family, theta: Theta, product: Product, cut: Cut | None = None) -> Integral:
    """The product's expectation, given the cut, for each element of a flat batch."""
    product = spread_like(theta[0], product)
    return _expectations(product, rules(family, theta, product, cut))


_expectations = batched(Product.expectation)


def start_of(family: Family, theta: Theta) -> Array:
    """Where the support starts, for each element of a flat batch."""
    location = family.location(theta)
    return jnp.zeros_like(theta[0]) if location is None else location


def integrate(rule: Rule, log_size: Array, factor: Array | float = 1.0) -> Integral:
    """E[exp(log_size)·factor], from their values at the rule's nodes. `factor` must be bounded.

    With H the negative log of a tail's probability, that tail adds ∫ exp(log_size - H) dH. Where
    this is slow to converge its exponent is linear in H, so the last probes give the remainder.
    """
    count = rule.log_mass.size
    factor = jnp.broadcast_to(factor, log_size.shape).astype(log_size.dtype)
    probed, end_factor = log_size[count:].reshape(2, -1), factor[count:].reshape(2, -1)[:, -1]
    runs = -jnp.diff(rule.log_beyond)
    falls = runs - jnp.diff(probed)
    converges = _converges(*lax.stop_gradient((-rule.log_beyond, runs, falls)))
    log_decay = jnp.log(jnp.where(converges, falls.sum(axis=1) / runs.sum(axis=1), 1))
    log_terms = jnp.concatenate(
        [rule.log_mass + log_size[:count], rule.log_beyond[:, -1] + probed[:, -1] - log_decay]
    )
    log_scale = lax.stop_gradient(log_terms.max())
    scaled = (jnp.exp(log_terms - log_scale) * jnp.concatenate([factor[:count], end_factor])).sum()
    divergence = jnp.where(converges, 0, jnp.sign(lax.stop_gradient(end_factor)) * jnp.inf).sum()
    return Integral(scaled, log_scale, jnp.where(jnp.isnan(scaled), jnp.nan, divergence))


def _converges(depth: Array, runs: Array, falls: Array) -> Array:
    """Whether each tail's integrand falls faster than 1 / H, or exponentially however slowly."""
    # Parameters are held as logarithms, so a critical order is known only to this many roundings.
    noise = 4 * log_range(depth.dtype) * jnp.finfo(depth.dtype).eps * depth[:, -1]
    fall, decay = falls.sum(axis=1) - noise, falls / runs
    exponential = jnp.abs(decay[:, 0] - decay[:, 1]) < 1e-3 * decay[:, 1]
    return fall > jnp.where(exponential, 0, 1.01 * jnp.log(depth[:, -1] / depth[:, 0]))
