"""Moments, the entropy and other expectations, with the tails beyond a rule's nodes.

A function of a `Rule` takes one distribution. A function of a family and theta takes a flat batch:
see `broadcasting.elementwise`.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from aptjax.families.broadcasting import batched, spread_like
from aptjax.families.expectations.adaptive_rule import HUGE, Cut, Nodes, Rule, rules
from aptjax.families.family import AbstractFamily, Theta
from aptjax.families.support import start_of
from aptjax.special.elementary import log_range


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


def expect(
    family: AbstractFamily, theta: Theta, product: Product, cut: Cut | None = None
) -> Integral:
    """The product's expectation, given the cut, for each element of a flat batch."""
    product = spread_like(theta[0], product)
    return _expectations(product, rules(family, theta, product, cut))


_expectations = batched(Product.expectation)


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
    if rule.allowed is not None:
        shares = jnp.exp(log_terms[count:] - logsumexp(log_terms))
        ends = -rule.log_beyond, falls / runs, converges, shares
        scaled = jnp.where(_is_settled(*lax.stop_gradient(ends), rule.allowed), scaled, jnp.nan)
    divergence = jnp.where(jnp.isnan(scaled), jnp.nan, divergence)
    if rule.log_never is not None:
        # Their node stands for infinity, and so does any value that is as large there.
        is_infinite = (rule.log_never > -jnp.inf) & (log_size[0] > math.log(HUGE) - 1)
        endless = jnp.sign(lax.stop_gradient(factor[0])) * jnp.inf
        divergence = jnp.where(is_infinite, endless, divergence)
    return Integral(scaled, log_scale, divergence)


def _converges(depth: Array, runs: Array, falls: Array) -> Array:
    """Whether each tail's integrand falls faster than 1 / H, or exponentially however slowly."""
    # Parameters are held as logarithms, so a critical order is known only to this many roundings.
    noise = 4 * log_range(depth.dtype) * jnp.finfo(depth.dtype).eps * depth[:, -1]
    fall, decay = falls.sum(axis=1) - noise, falls / runs
    exponential = jnp.abs(decay[:, 0] - decay[:, 1]) < 1e-3 * decay[:, 1]
    return fall > jnp.where(exponential, 0, 1.01 * jnp.log(depth[:, -1] / depth[:, 0]))


def _is_settled(
    depth: Array, decay: Array, converges: Array, share: Array, allowed: Array
) -> Array:
    """Whether the tails were followed far enough to trust the verdict, and the remainders.

    `decay` is the integrand's rate of fall in H over each tail's last two runs, and `share` is what
    the remainder adds to the integral.
    """
    (near, far), middles = decay.T, (depth[:, :-1] + depth[:, 1:]).T / 2
    change = jnp.where(jnp.abs(far - near) > 10 * allowed * (1 + jnp.abs(far)), far - near, 0)
    # The slowest approach to a limit that is at all usual is a log-normal's, as 1 / sqrt(H).
    limit = far + change / (jnp.sqrt(middles[1] / middles[0]) - 1)
    # A growth that is speeding up, as that of exp(t·x) is on a heavy tail, may yet win.
    speeds_up = (far < 1 - allowed) & (1 - far > 1.05 * (1 - near))
    error = share * jnp.abs(far - near) / ((middles[1] - middles[0]) * far**2)
    is_finite = (limit > 0) & ~speeds_up & (error < allowed)
    # One tail that surely diverges decides it.
    return (converges & is_finite).all() | (~converges & (limit < 100 * allowed)).any()


def raw_moment(family: AbstractFamily, theta: Theta, order: Array) -> Array:
    return expect(family, theta, Product(power=order, centre=-start_of(family, theta))).value


def central_moment(family: AbstractFamily, theta: Theta, order: Array) -> Array:
    return _about_mean(rules(family, theta, Product(power=order)), order).value


def standard_deviation(family: AbstractFamily, theta: Theta) -> Array:
    two = jnp.full_like(theta[0], 2)
    variance = _about_mean(rules(family, theta, Product(power=two)), two)
    return Integral(jnp.sqrt(variance.scaled), variance.log_scale / 2, variance.divergence).value


def standardised_moment(family: AbstractFamily, theta: Theta, order: Array) -> Array:
    """A central moment over that power of the standard deviation; NaN if that is infinite."""
    rule = rules(family, theta, Product(power=order))
    return _ratio(_about_mean(rule, order), _about_mean(rule, jnp.full_like(order, 2)), order)


def entropy(family: AbstractFamily, theta: Theta) -> Array:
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
