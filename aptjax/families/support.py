"""A family's formulas extended to the whole real line, with the exact limits at the edges."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.families.family import AbstractFamily, Functions, Theta, Time, formula_error
from aptjax.special.elementary import log_range, log_sum
from aptjax.special.tails import Tails


def evaluate_observed(family: AbstractFamily, theta: Theta, time: Time) -> Functions:
    """The family at positive, finite times, such as a checked sample's: the fast path."""
    location = family.location(theta)
    if location is None:
        return family.functions(theta, time)
    return _evaluate_masked(family, theta, time.value - location)


def evaluate_anywhere(family: AbstractFamily, theta: Theta, x: Array) -> Functions:
    """The family at any x."""
    x = _from_start(family, theta, x)
    functions = _past_overflow(_evaluate_masked(family, theta, x))
    at_start, at_infinity = (_limit(family, theta, x.dtype, side) for side in (-1, 1))
    loghazard = jnp.where(x == jnp.inf, at_infinity, functions.loghazard)
    rates = (jnp.where(x == 0, at_start, rate) for rate in (functions.logpdf, loghazard))
    logpdf, loghazard = (jnp.where(_any_nan(x, theta), jnp.nan, rate) for rate in rates)
    return Functions(logpdf, loghazard, _with_ends(family, theta, x, functions.tails))


def tails_anywhere(family: AbstractFamily, theta: Theta, x: Array) -> Tails:
    """Only the tails, which take a third as long to trace."""
    x = _from_start(family, theta, x)
    return _with_ends(family, theta, x, _evaluate_masked(family, theta, x).tails)


def quantile_anywhere(family: AbstractFamily, theta: Theta, p: Array, *, upper: bool) -> Array:
    """The time with probability `p` below it, or above it if `upper`."""
    inside = (p > 0) & (p < 1)
    tails = Tails.from_cdf(jnp.where(inside, p, 0.5))
    x = confirmed_inverse(family, theta, tails.flipped() if upper else tails).value
    first, last = (p == 1, p == 0) if upper else (p == 0, p == 1)
    x = jnp.where(inside, x, jnp.where(first, 0, jnp.where(last, jnp.inf, jnp.nan)))
    location = family.location(theta)
    return jnp.where(_any_nan(p, theta), jnp.nan, x if location is None else x + location)


def confirmed_inverse(family: AbstractFamily, theta: Theta, probability: Tails) -> Time:
    """The quantile, or NaN if the search for it ended where a user's formula loses its digits."""
    time = family.inverse(theta, probability)
    if not family.has_formula:
        return time
    found = family.functions(*lax.stop_gradient((theta, time))).tails.logit
    allowed = formula_error(found.dtype) * (1 + jnp.abs(probability.logit))
    holds = (
        (jnp.abs(found - probability.logit) <= allowed) | (time.value == 0) | jnp.isinf(time.value)
    )
    return Time(*(jnp.where(holds, part, jnp.nan) for part in time))


def quantile_observed(family: AbstractFamily, theta: Theta, probability: Tails) -> Array:
    """The quantile at a probability strictly between 0 and 1: the fast path."""
    x, location = family.inverse(theta, probability).value, family.location(theta)
    return x if location is None else x + location


def log_quantile_grid(family: AbstractFamily, theta: Theta, logits: Array) -> Array:
    """Rising log times that pass over nothing: quantiles of the units that fail, of each kind."""
    probability = Tails.from_logit(logits)
    if family.components:
        strata = family.strata(theta, probability)
        return jnp.sort(jnp.concatenate([stratum.time.log for stratum in strata]))
    return family.inverse(theta, of_all_units(family, theta, probability)).log


def of_all_units(family: AbstractFamily, theta: Theta, probability: Tails) -> Tails:
    """The probability that is this share of the units that ever fail."""
    if not family.is_defective:
        return probability
    last = family.at_infinity(theta)
    logsf = log_sum(last.logsf, last.logcdf + probability.logsf)
    return Tails.from_logs(last.logcdf + probability.logcdf, logsf)


def start_of(family: AbstractFamily, theta: Theta) -> Array:
    """Where the support starts, for each element of a flat batch."""
    location = family.location(theta)
    return jnp.zeros_like(theta[0]) if location is None else location


def _from_start(family: AbstractFamily, theta: Theta, x: Array) -> Array:
    location = family.location(theta)
    return x if location is None else x - location


def _with_ends(family: AbstractFamily, theta: Theta, x: Array, tails: Tails) -> Tails:
    if family.is_defective:
        tails = family.at_infinity(theta).where(x == jnp.inf, tails)
    undefined = _any_nan(x, theta)
    return jax.tree.map(lambda part: jnp.where(undefined, jnp.nan, part), tails)


def _any_nan(x: Array, theta: Theta) -> Array:
    undefined = jnp.isnan(x)
    for theta_i in theta:
        undefined |= jnp.isnan(theta_i)
    return undefined


def _evaluate_masked(family: AbstractFamily, theta: Theta, x: Array) -> Functions:
    inside = (x > 0) & (x < jnp.inf)
    # Outside the support a dummy time is used. An overflow there must not reach theta's gradient.
    theta = tuple(jnp.where(inside, theta_i, lax.stop_gradient(theta_i)) for theta_i in theta)
    functions = family.functions(theta, Time.of(jnp.where(inside, x, 1)))
    past = (x > 0).astype(x.dtype)
    nothing = jnp.full_like(x, -jnp.inf)
    outside = Functions(nothing, nothing, Tails(past, 1 - past, jnp.log(past), jnp.log(1 - past)))
    return jax.tree.map(
        lambda own, edge: jnp.where(inside, own, lax.stop_gradient(edge)), functions, outside
    )


def _past_overflow(functions: Functions) -> Functions:
    """Where even a tail's logarithm is −inf, a formula gives inf − inf. Make that −inf."""
    zero_cdf, zero_sf = functions.tails.logcdf == -jnp.inf, functions.tails.logsf == -jnp.inf
    return Functions(
        jnp.where(
            (zero_cdf | zero_sf) & ~jnp.isfinite(functions.logpdf), -jnp.inf, functions.logpdf
        ),
        jnp.where(zero_cdf & ~jnp.isfinite(functions.loghazard), -jnp.inf, functions.loghazard),
        functions.tails,
    )


def _limit(family: AbstractFamily, theta: Theta, dtype: jnp.dtype, side: int) -> Array:
    """The log hazard's limit at the start of the support (side −1) or at infinity (side 1).

    That far out a hazard is a power of x, or steeper, so two times tell whether it vanishes,
    diverges or has settled. At the start, the density has the same limit.
    """
    theta = lax.stop_gradient(theta)
    log_far = side * 0.8 * log_range(dtype)
    rank = max(theta_i.ndim for theta_i in theta)
    log_times = jnp.asarray([log_far / 2, log_far], dtype).reshape(2, *(1,) * rank)
    near, far = _past_overflow(family.functions(theta, Time.from_log(log_times))).loghazard
    noise = formula_error(dtype) if family.has_formula else 30 * abs(log_far) * jnp.finfo(dtype).eps
    settled = jnp.abs(far - near) < noise
    rising = (far > near) | (far == jnp.inf)
    # A user's formula may break down that far out, and then the limit is unknown.
    limit = jnp.where(settled, far, jnp.where(rising, jnp.inf, -jnp.inf))
    return jnp.where(jnp.isnan(near) | jnp.isnan(far), jnp.nan, limit)
