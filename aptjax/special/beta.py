"""The beta function and the regularised incomplete beta function I_x(a, b), in log space."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from aptjax.runtime.loops import fori_loop
from aptjax.special.stirling import (
    as_floats,
    central_deviance,
    log_factorial_and_peak,
    log_other_tail,
)
from aptjax.special.tail_derivatives import Arrays, with_derivatives

# Enough for full accuracy at shapes of 1e6; beyond, only the centre slowly loses digits.
_MOST_TERMS = 1000
# Stands in for the logarithm of 0, so that the derivatives at the ends of the support are numbers.
_LOG_ZERO = -1e9


class _Tails(NamedTuple):
    """The results, and what closes their differential equations in logit x."""

    log_lower: Array
    log_upper: Array
    lower_rate: Array  # x^a (1 - x)^b / (B(a, b) I)
    upper_rate: Array  # x^a (1 - x)^b / (B(a, b) (1 - I))


@jax.jit
def log_beta(a: ArrayLike, b: ArrayLike) -> Array:
    """log B(a, b) = log(Gamma(a) Gamma(b) / Gamma(a + b)), without cancellation at large shapes.

    >>> round(float(jnp.exp(-log_beta(2.0, 3.0))), 3)
    12.0
    """
    a, b = as_floats(a, b)
    return -_log_peak(a, b) - a * jnp.log1p(b / a) - b * jnp.log1p(a / b)


@jax.jit
def log_beta_tails(
    a: ArrayLike, b: ArrayLike, log_x: ArrayLike, log_1mx: ArrayLike
) -> tuple[Array, Array]:
    """log I_x(a, b) and log(1 - I_x(a, b)), each to a relative 1e-11 or so in float64.

    x comes twice, as log x and log(1 - x), which must agree. A shape that is not
    positive gives NaN.

    >>> tails = log_beta_tails(2.0, 1.0, jnp.log(0.5), jnp.log(0.5))
    >>> [round(float(jnp.exp(tail)), 4) for tail in tails]
    [0.25, 0.75]
    """
    a, b, log_x, log_y = as_floats(a, b, log_x, log_1mx)
    at_zero, at_one = log_x == -jnp.inf, log_y == -jnp.inf
    log_x, log_y = jnp.where(at_zero, _LOG_ZERO, log_x), jnp.where(at_one, _LOG_ZERO, log_y)
    shapes = jnp.where(a > 0, a, jnp.nan), jnp.where(b > 0, b, jnp.nan)
    tails = _differentiable_tails(shapes, (log_x - log_y, log_x, log_y))
    return (
        tails.log_lower - jnp.where(at_zero, jnp.inf, 0.0),
        tails.log_upper - jnp.where(at_one, jnp.inf, 0.0),
    )


def _log_peak(a: Array, b: Array) -> Array:
    """The largest value of log(x^a (1 - x)^b / B(a, b)), taken at x = a / (a + b)."""
    peaks = log_factorial_and_peak(jnp.stack(jnp.broadcast_arrays(a, b, a + b)))[1]
    return peaks[0] + peaks[1] - peaks[2]


def _deviance(a: Array, b: Array, gap: Array, log_x: Array) -> Array:
    """a's share of the fall from that peak, where gap = (a + b) x - a."""
    near, v, g = central_deviance(a, gap)
    return jnp.where(near, a * g * v * v, gap - a * (log_x + jnp.log1p(b / a)))


def _terms(a: Array, b: Array) -> Array:
    """How deep the continued fraction must start, for the worst x and the worst pair of shapes."""
    lopsided = jnp.minimum(8 * jnp.sqrt(jnp.maximum(a, b) + 2), 72)
    needed = lax.stop_gradient(lopsided + 8 * jnp.cbrt(jnp.minimum(a, b)))
    needed = jnp.where(jnp.isfinite(a + b), jnp.minimum(needed, _MOST_TERMS), 0)
    return jnp.max(needed, initial=0).astype(jnp.int32)


def _lower_rate(a: Array, b: Array, x: Array, y: Array, gap: Array, terms: Array) -> Array:
    """x^a y^b / (B(a, b) I_x(a, b)), where y = 1 - x and gap = (a + b) x - a is below 1.

    This is DiDonato and Morris's form of the continued fraction, which does not cancel when x
    is near 1. It is summed from the far end, so nothing overflows.
    """

    def step(done: Array, fraction: Array) -> Array:
        n = (terms - done).astype(a.dtype)
        share = x / (a + (2 * n - 1))
        common = n * (b - n) * share
        top = common * (a + (n - 1)) * ((a + b + (n - 1)) * share)
        bottom = n + common + (a + n) / (a + (2 * n + 1)) * (1 - gap + n * (1 + y))
        return top / (bottom + fraction)

    return a / (a + 1) * (1 - gap) + fori_loop(terms, step, jnp.zeros_like(gap), a, b)


def _tails(shapes: Arrays, argument: Arrays) -> _Tails:
    (a, b), (_, log_x, log_y) = shapes, argument
    x, y = jnp.exp(log_x), jnp.exp(log_y)
    gap = b * x - a * y
    log_kernel = _log_peak(a, b) - _deviance(a, b, gap, log_x) - _deviance(b, a, -gap, log_y)
    # The fraction converges fast below x = (a + 1) / (a + b + 2); above, I_y(b, a) = 1 - I_x(a, b).
    upper = gap > y - x

    def ordered(first: Array, second: Array) -> tuple[Array, Array]:
        return jnp.where(upper, second, first), jnp.where(upper, first, second)

    rate = _lower_rate(*ordered(a, b), *ordered(x, y), jnp.where(upper, -gap, gap), _terms(a, b))
    # At a tiny shape, rounding could lift a tail of almost 1 past it.
    log_tail = log_kernel - jnp.log(rate)
    log_tail = jnp.where(log_tail >= 0, -jnp.finfo(a.dtype).eps, log_tail)
    log_other = log_other_tail(log_tail)
    return _Tails(*ordered(log_tail, log_other), *ordered(rate, jnp.exp(log_kernel - log_other)))


def _tails_slope(tails: _Tails, shapes: Arrays, argument: Arrays) -> _Tails:
    (a, b), (_, log_x, log_y) = shapes, argument
    gap = b * jnp.exp(log_x) - a * jnp.exp(log_y)
    return _Tails(
        log_lower=tails.lower_rate,
        log_upper=-tails.upper_rate,
        lower_rate=-tails.lower_rate * (tails.lower_rate + gap),
        upper_rate=tails.upper_rate * (tails.upper_rate - gap),
    )


_differentiable_tails = with_derivatives(_tails, _tails_slope)
