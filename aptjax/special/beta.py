"""The beta function and the regularised incomplete beta function I_x(a, b), in log space."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from aptjax.runtime.loops import fori_loop
from aptjax.special.elementary import exp, log, log1p, reciprocal
from aptjax.special.stirling import (
    as_floats,
    central_deviance,
    log_factorial_and_peak,
    log_gamma_ratio,
    log_other_tail,
)
from aptjax.special.tail_derivatives import Arrays, with_derivatives

# Enough for full accuracy at shapes of 1e6; beyond, only the centre slowly loses digits.
_MOST_TERMS = 1000
# The lower tail is computed below x = (a + this) / (a + b + twice this), and the upper one above.
# At 1 the fraction needs twice the terms if one shape is large, and beyond 3 its sum cancels.
_BORDER = 2.5
# Below this shape a tail is so near 1 that only the power series keeps its complement's digits.
_TINY_SHAPE, _SERIES_TERMS = 0.05, 40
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
    """How deep the recurrence must start, for the worst x at each pair of shapes."""
    small, large = jnp.minimum(a, b), jnp.maximum(a, b)
    needed = jnp.minimum(8 * jnp.sqrt(large + 2), 30) + 8 * jnp.cbrt(small)
    needed = lax.stop_gradient(jnp.where(small < _TINY_SHAPE, _SERIES_TERMS, needed))
    return jnp.floor(jnp.where(jnp.isfinite(a + b), jnp.minimum(needed, _MOST_TERMS), 0))


def _recur(a: Array, b: Array, x: Array, y: Array, gap: Array, terms: Array) -> Array:
    """A continued fraction t, or for a tiny shape a series s, summed from the far end.

    With y = 1 - x and gap = (a + b) x - a:

        I = x^a y^b / (B(a, b) (a (1 - gap) / (a + 1) + t))
        I = x^a (1 + a s) / (a B(a, b)),    s = sum over n >= 1 of (1 - b)_n x^n / (n! (a + n))

    The fraction is in DiDonato and Morris's form, which does not cancel when x is near 1.
    """
    is_tiny, deepest = a < _TINY_SHAPE, jnp.max(terms, initial=0).astype(jnp.int32)

    def step(done: Array, rest: Array) -> Array:
        n = (deepest - done).astype(a.dtype)
        inverse = reciprocal(a + jnp.where(is_tiny, n, 2 * n - 1))
        common = n * (b - n) * x * inverse
        top = common * (a + (n - 1)) * ((a + b + (n - 1)) * x * inverse)
        share = 1 - (n + 1) * reciprocal(a + (2 * n + 1))
        fraction = top * reciprocal(n + common + share * (1 - gap + n * (1 + y)) + rest)
        series = (n - b) * (x * (1 / n)) * (inverse + rest)
        # Each element starts at its own depth, so that no digit depends on the others' shapes.
        return jnp.where(n > terms, 0, jnp.where(is_tiny, series, fraction))

    return fori_loop(deepest, step, jnp.zeros_like(gap), a, b)


def _tails(shapes: Arrays, argument: Arrays) -> _Tails:
    (a, b), (_, log_x, log_y) = shapes, argument
    x, y = jnp.exp(log_x), jnp.exp(log_y)
    gap = b * x - a * y
    log_kernel = _log_peak(a, b) - _deviance(a, b, gap, log_x) - _deviance(b, a, -gap, log_y)
    # Above the border, I_y(b, a) = 1 - I_x(a, b).
    upper = gap > _BORDER * (y - x)

    def ordered(first: Array, second: Array) -> tuple[Array, Array]:
        return jnp.where(upper, second, first), jnp.where(upper, first, second)

    (own, other), gap = ordered(a, b), jnp.where(upper, -gap, gap)
    rest = _recur(own, other, *ordered(x, y), gap, _terms(a, b))
    rate = own / (own + 1) * (1 - gap) + rest
    log_factor = ordered(a * log_x - _log_shape_beta(a, b), b * log_y - _log_shape_beta(b, a))[0]
    is_tiny = own < _TINY_SHAPE
    log_tail = jnp.where(is_tiny, log_factor + log1p(own * rest), log_kernel - log(rate))
    rate = jnp.where(is_tiny, exp(log_kernel - log_tail), rate)
    log_other = log_other_tail(log_tail)
    return _Tails(*ordered(log_tail, log_other), *ordered(rate, exp(log_kernel - log_other)))


def _log_shape_beta(a: Array, b: Array) -> Array:
    """log(a B(a, b)), to relative accuracy as a -> 0."""
    a, b = jnp.broadcast_arrays(a, b)
    return log_gamma_ratio(jnp.ones_like(a), a) - log_gamma_ratio(b, a)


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
