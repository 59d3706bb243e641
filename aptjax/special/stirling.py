"""The pieces of x^a e^-x / Gamma(a), arranged so that large terms never cancel.

log(x^a e^-x / Gamma(a)) = log_peak(a) - deviance, where deviance = x - a - a log(x / a).
The incomplete gamma and beta functions share these, and the few primitives that keep them small.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from aptjax.runtime.subexpressions import computed_once
from aptjax.special.elementary import exp, expm1, log, polynomial, reciprocal

# Stirling's series, B_2k / (2k (2k - 1)), is exact to double precision from this argument on.
_LARGE = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_REMAINDER_AT_LARGE = sum(c / _LARGE ** (2 * k + 1) for k, c in enumerate(_STIRLING))
# ((1 + a)(1 + a/2)...(1 + a/9) - 1) / a, which carries a small argument up to that range.
_RISING = tuple(
    float(c) / math.factorial(_LARGE - 1) for c in np.poly(-np.arange(1.0, _LARGE))[-2::-1]
)
# (atanh(v) - v) / v^3 in powers of v^2, and the |v| up to which these terms suffice.
_ATANH = tuple(1 / (2 * k + 3) for k in range(12))
_NEAR = 0.25


def as_floats(*values: ArrayLike) -> tuple[Array, ...]:
    """The values in their common floating type, each keeping its own shape."""
    dtype = jnp.result_type(*values, float)
    return tuple(jnp.asarray(value, dtype) for value in values)


def log_factorial_and_peak(a: Array) -> tuple[Array, Array]:
    """log Gamma(1 + a), to relative accuracy as a -> 0, and log(a^a e^-a / Gamma(a))."""
    is_small = a < _LARGE
    small = jnp.where(is_small, a, 1.0)
    inverse = reciprocal(jnp.where(is_small, a + _LARGE, a))
    remainder = inverse * polynomial(_STIRLING, inverse * inverse)
    log_a = jnp.log(a)
    log_factorial = (
        (small + (_LARGE - 0.5)) * jnp.log1p(small / _LARGE)
        + small * (math.log(_LARGE) - 1)
        + (remainder - _REMAINDER_AT_LARGE)
        - jnp.log1p(small * polynomial(_RISING, small))
    )
    log_peak = 0.5 * (log_a - math.log(2 * math.pi)) - remainder
    total = (a + 1) * log_a - a
    known = computed_once(jnp.where(is_small, log_factorial, log_peak), a)
    return jnp.where(is_small, known, total - known), jnp.where(is_small, total - known, known)


def log_gamma_ratio(z: Array, step: Array) -> Array:
    """log(Gamma(z + step) / Gamma(z)), to relative accuracy however small the step, up to 1."""
    far = z + _LARGE
    before, after = reciprocal(far), reciprocal(far + step)
    # Horner's rule for Stirling's series and, beside it, for its divided difference in 1 / z².
    series, slope = jnp.zeros_like(before), jnp.zeros_like(after)
    for coefficient in reversed(_STIRLING):
        series, slope = series * before**2 + coefficient, slope * after**2 + series
    remainder = -step * before * after * (series + after * (before + after) * slope)
    counts = jnp.arange(_LARGE, dtype=far.dtype).reshape((1,) * z.ndim + (-1,))
    shifts = jnp.log1p(step[..., None] * reciprocal(z[..., None] + counts)).sum(-1)
    return (far - 0.5) * jnp.log1p(step * before) - step * (jnp.log(after) + 1) + remainder - shifts


def central_deviance(a: Array, gap: Array) -> tuple[Array, Array, Array]:
    """Whether x = a + gap is near a and, valid only there, v and g with deviance = a g v^2.

    v = (x - a) / (x + a) and g is near 2, so the deviance's signed root is smooth at x = a.
    """
    v = gap * reciprocal(2 * a + gap)
    g = 2 + gap * reciprocal(a) - 2 * v * polynomial(_ATANH, v * v)
    return jnp.abs(gap) < _NEAR * (2 * a + gap), v, computed_once(g, gap)


@jax.custom_jvp
def log_other_tail(log_tail: Array) -> Array:
    """log(1 - exp(log_tail)) with a single logarithm, the dearest step of a tail function."""
    tail, other = exp(log_tail), -expm1(log_tail)
    # log(u) / (1 - u) hardly feels the rounding of u near 1, and `tail` restores the scale.
    return tail * jnp.where(other == 1, -1.0, log(other) / (1 - other))


@log_other_tail.defjvp
def _log_other_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    log_other = log_other_tail(*primals)
    return log_other, -exp(primals[0] - log_other) * tangents[0]
