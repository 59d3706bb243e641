"""The probability that one lifetime exceeds another."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.families.broadcasting import batched, elementwise
from aptjax.families.distribution import Distribution, Family, in_own_precision, operands, theta_of
from aptjax.families.expectations.adaptive_rule import HUGE, Nodes, Rule, rules
from aptjax.families.expectations.integrals import integrate
from aptjax.families.family import Theta, Time, formula_error
from aptjax.families.support import start_of
from aptjax.properties.checks import distribution
from aptjax.special.elementary import log_range


@in_own_precision
def stress_strength(strength: Distribution, stress: Distribution) -> Array:
    """P(strength > stress), for independent variables of any two families.

    A small probability keeps its relative accuracy, so for 1 minus this, swap the arguments.
    If both can be infinite, that tie counts for neither.

    >>> import aptjax as apt
    >>> strength, stress = apt.Exponential(rate=1.0), apt.Exponential(rate=3.0)
    >>> print(f"{apt.properties.stress_strength(strength, stress):.4f}")
    0.7500
    """
    (own,), (other,) = operands(distribution(strength)), operands(distribution(stress))
    dtype = jnp.result_type(*own, *other)
    own, other = (tuple(theta_i.astype(dtype) for theta_i in theta) for theta in (own, other))
    return elementwise(_exceedance, stress.family, other, Distribution(strength.family, own))


class _Survival(NamedTuple):
    """The strength's survival function, as an integrand under the stress."""

    strength: Distribution
    lead: Array
    """How much later the stress's support starts than the strength's."""

    def log_size(self, nodes: Nodes) -> Array:
        reach = log_range(nodes.log_time.dtype)
        log_time = nodes.log_time.clip(-reach, reach)
        age = jnp.exp(log_time) + self.lead
        begun = age > 0
        # Without a lead, log x is exact even where x is out of range.
        log_age = jnp.log(jnp.where(begun, age, 1))
        log_age += jnp.where((self.lead == 0) | (log_time > 0), nodes.log_time - log_time, 0)
        family, theta = self.strength.family, theta_of(self.strength)
        tails = family.functions(theta, Time.from_log(log_age)).tails
        logsf = (tails.with_rough_logs() if family.has_formula else tails).logsf
        # A formula breaks down only far out in a tail.
        logsf = jnp.where(jnp.isnan(logsf), jnp.where(log_age > 0, -HUGE, 0), logsf)
        # Nothing exceeds an infinite stress, not even an infinite strength.
        return jnp.where(nodes.log_time >= HUGE, -HUGE, jnp.where(begun, logsf.clip(-HUGE), 0))


def _exceedance(family: Family, theta: Theta, strength: Distribution) -> Array:
    lead = start_of(family, theta) - start_of(strength.family, theta_of(strength))
    survival = _Survival(strength, lead)
    return _mean_survival(rules(family, theta, survival), survival)


@batched
def _mean_survival(rule: Rule, survival: _Survival) -> Array:
    # Where survival is certain or nil, derivatives add nothing but may overflow, so stop them.
    level = lax.stop_gradient(survival.log_size(rule.nodes))
    reach = log_range(level.dtype)
    moves = (level < -jnp.exp(-reach / 4)) & (level > -1.1 * reach)

    def masked(array: Array) -> Array:
        return jnp.where(moves, array, lax.stop_gradient(array))

    total = integrate(rule, masked(jax.tree.map(masked, survival).log_size(rule.nodes)))
    undefined = jnp.isnan(jnp.stack(theta_of(survival.strength))).any()
    probability = total.scaled * jnp.exp(total.log_scale)
    if (strength := survival.strength).family.has_formula:
        # Where its digits are lost, the survival function is known only to the rounding of 1.
        tails = strength.family.functions(
            theta_of(strength), Time.from_log(rule.nodes.log_time)
        ).tails
        floor = 10 * jnp.finfo(level.dtype).eps / formula_error(level.dtype)
        undefined |= jnp.isnan(tails.logsf).any() & (probability < floor)
    return jnp.where(undefined, jnp.nan, jnp.where(probability > 1, 1, probability))
