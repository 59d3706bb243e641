"""What a formula says of a distribution at one point, with the error of each figure."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.families.custom import terms
from aptjax.families.custom.rounding import Rounded, holds
from aptjax.families.custom.terms import Term, negative
from aptjax.special.tails import Tails


class Reading(NamedTuple):
    """A distribution at one point. Its density and hazard are per unit of the argument."""

    logcdf: Rounded
    logsf: Rounded
    logpdf: Rounded
    loghazard: Rounded

    @property
    def rough_logit(self) -> Array:
        """Unchecked, which takes half the work and is enough to find a root by."""
        return self.logcdf.value - self.logsf.value

    def checked(self, allowed: float) -> tuple[Array, Array, Tails]:
        """The log density, the log hazard and the tails, with NaN for a logarithm that is lost.

        The tails themselves stay as long as their absolute error is small, since a distance or a
        generator needs no more. One whose logarithm is lost is 0 only if the density is too.
        """
        is_lower = self.logcdf.value < self.logsf.value
        small = self.logcdf.where(is_lower, self.logsf)
        # The large tail is near 1, so the error of its logarithm is the absolute error of both.
        doubt = self.logsf.where(is_lower, self.logcdf).bound
        tails = Tails.from_logs(self.logcdf.value, self.logsf.value).flipped_unless(is_lower)
        is_known, limits = holds(small, allowed), jnp.finfo(small.value.dtype)
        is_nil = self.logpdf.value < math.log(limits.tiny)
        least = jnp.where(is_known | is_nil, 0, jnp.minimum(doubt, allowed) + float(limits.tiny))
        tails = tails._replace(
            cdf=jnp.where(tails.cdf < least, least, tails.cdf),
            logcdf=jnp.where(is_known, tails.logcdf, jnp.nan),
        )
        tails = jax.tree.map(lambda x: jnp.where(is_known | (doubt <= allowed), x, jnp.nan), tails)
        logpdf, loghazard = (jnp.where(holds(x, allowed), x.value, jnp.nan) for x in self[2:])
        return logpdf, loghazard, tails.flipped_unless(is_lower)


def reading_of(kind: str, result: Term) -> Reading:
    """From the value of a formula of this kind."""
    stated = negative(result) if kind == "cumhazard" else result
    if not (stated.slope and stated.exp.slope):
        raise ValueError("The formula has no derivative in its first argument, and so no density.")
    rises = 1 if kind == "logcdf" else -1
    logpdf, log_rate = (_log_of(x, rises) for x in (stated.exp.slope, stated.slope))
    # Where the stated tail is nearly 1, the other is the depth, whose logarithm cannot underflow.
    own, other = stated.value, terms.Exponential(stated).plus(-1).size
    # A tail above 1 is rounding, or a formula that does not hold. Either way that is its error.
    is_probability, zero = ~(own.value > 0), jnp.zeros_like(own.value)
    other = other.where(is_probability, Rounded(zero - jnp.inf, zero + jnp.inf))
    own = own.where(is_probability, Rounded(zero, own.size + own.bound))
    if kind != "logcdf":
        return Reading(other, own, logpdf, log_rate)
    # A density that has underflowed says nothing of its ratio to a tail that is as small.
    is_known = (logpdf.value > -jnp.inf) | (other.value > own.value)
    return Reading(own, other, logpdf, (logpdf - other).where(is_known, math.nan))


def _log_of(term: Term, sign: int) -> Rounded:
    return (term if sign > 0 else negative(term)).unless_negative(term.size)
