"""Elementary functions that stay accurate, with their derivatives, where the naive forms cancel.

On a CPU, XLA's float64 `log` and `log1p` call the C library one element at a time, and its `exp`
and `expm1` use narrow vectors. The versions here are plain arithmetic, which it vectorises fully.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.runtime.devices import prefers_polynomials
from aptjax.runtime.subexpressions import stored

# atanh(s) / s in powers of s², enough for float64 when |s| <= 0.172.
_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in range(11))
# (log_exprel'(z) − 1/2) / z in powers of z², from the Bernoulli numbers: enough for float64 within
# the radius, beyond which the closed forms lose only a few bits.
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_SLOPE_SERIES = tuple(b / math.factorial(2 * k + 2) for k, b in enumerate(_BERNOULLI))
_BEND_SERIES = tuple((2 * k + 1) * c for k, c in enumerate(_SLOPE_SERIES))
_SLOPE_RADIUS = 0.4
SERIES_RADIUS = 0.25
# exp(r) = (even + odd) / (even − odd), Padé's [6/6] form, exact in float64 when |r| <= log(2) / 2.
_PADE = tuple(math.comb(6, k) / math.perm(12, k) for k in range(7))
# log 2 in two parts, the first short enough that its multiples are exact.
_LOG2_HEAD, _LOG2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
_EXPONENT_BIAS = 1023
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52


def log_range(dtype: jax.typing.DTypeLike) -> float:
    """The largest |log x| at which x and 1 / x still leave room for a little arithmetic."""
    return 700.0 if jnp.dtype(dtype).itemsize >= 8 else 80.0


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    """Σ coefficients[k]·x^k. Each derivative is one more polynomial, which keeps graphs small."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@polynomial.defjvp
def _polynomial_jvp(
    coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    slope = tuple(k * c for k, c in enumerate(coefficients))[1:] or (0.0,)
    return polynomial(coefficients, *primals), polynomial(slope, *primals) * tangents[0]


@jax.custom_jvp
def reciprocal(z: Array) -> Array:
    """1 / z, whose derivatives of every order reuse the one division, and never square z."""
    return 1 / z


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = reciprocal(*primals)
    return inverse, -inverse * (inverse * tangents[0])


@jax.custom_jvp
@jax.jit
def log_near_one(x: Array, x_minus_one: Array) -> Array:
    """log x, given x − 1 as well, so that it keeps its relative accuracy as x nears 1."""
    if not prefers_polynomials(x):
        return jnp.where(jnp.abs(x_minus_one) < 0.5, jnp.log1p(x_minus_one), jnp.log(x))
    # x = mantissa·2^exponent with the mantissa in [√½, √2), and log m = 2·atanh((m − 1)/(m + 1)).
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    excess = jnp.where(exponent == 0, x_minus_one, mantissa - 1)
    s = excess / (2 + excess)
    octaves = exponent.astype(jnp.int32).astype(x.dtype)
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    series = octaves * math.log(2) + 2 * s * polynomial(_ATANH_SERIES, s * s)
    return stored(jnp.where((x > 0) & (x < jnp.inf), series, edge))


@log_near_one.defjvp
def _log_near_one_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    x = primals[0]
    return log_near_one(*primals), jnp.where(x > 0.5, tangents[1], tangents[0]) / x


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm."""
    return log_near_one(x, x - 1) if prefers_polynomials(x) else jnp.log(x)


log.defjvps(lambda dx, _, x: dx * reciprocal(x))


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x)."""
    return log_near_one(1 + x, x) if prefers_polynomials(x) else jnp.log1p(x)


log1p.defjvps(lambda dx, _, x: dx / (1 + x))


def _exponential(x: Array) -> tuple[Array, Array, Array, Array]:
    """exp(x) as a numerator and a denominator, whether x is small, and if so exprel's numerator."""
    # Beyond these ends the power of two is 0 or inf, and so is the result.
    x = jnp.clip(x, -709, 710)
    octaves = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - octaves * _LOG2_HEAD - octaves * _LOG2_TAIL
    even = polynomial(_PADE[::2], rest * rest)
    odd = polynomial(_PADE[1::2], rest * rest)
    exponent = octaves.astype(jnp.int32).astype(jnp.int64) + _EXPONENT_BIAS
    power = lax.bitcast_convert_type(exponent << _MANTISSA_BITS, jnp.float64)
    return power * (even + rest * odd), even - rest * odd, octaves == 0, 2 * odd


@jax.custom_jvp
@jax.jit
def exp(x: Array) -> Array:
    """The exponential function."""
    if not prefers_polynomials(x):
        return jnp.exp(x)
    above, below, _, _ = _exponential(x)
    return above / below


exp.defjvps(lambda dx, value, _: dx * value)


@jax.custom_jvp
@jax.jit
def expm1(x: Array) -> Array:
    """exp(x) − 1."""
    if not prefers_polynomials(x):
        return jnp.expm1(x)
    above, below, small, relative = _exponential(x)
    return jnp.where(small, x * relative, above - below) / below


expm1.defjvps(lambda dx, value, _: dx * (value + 1))


@jax.custom_jvp
@jax.jit
def exprel(z: Array) -> Array:
    """expm1(z) / z, smooth through 0."""
    if not prefers_polynomials(z):
        return jnp.where(z == 0, 1, jnp.expm1(z)) / jnp.where(z == 0, 1, z)
    above, below, small, relative = _exponential(z)
    return jnp.where(small, relative, above - below) / jnp.where(small, below, below * z)


@jax.custom_jvp
@jax.jit
def log_exprel_slope(z: Array) -> Array:
    """The derivative of log exprel(z), which rises from 0 to 1, wherever exp(z) is finite."""
    small, value, growth = _exprel_parts(z)
    series = 0.5 + z * polynomial(_SLOPE_SERIES, z * z)
    return jnp.where(small, series, growth - value) / jnp.where(small, 1, z * value)


@jax.jit
def _log_exprel_bend(z: Array) -> Array:
    small, value, growth = _exprel_parts(z)
    series = polynomial(_BEND_SERIES, jnp.square(jnp.where(small, z, 0)))
    square = value * value
    return jnp.where(small, series, square - growth) / jnp.where(small, 1, z * z * square)


exprel.defjvps(lambda dz, value, z: dz * (value * log_exprel_slope(z)))
log_exprel_slope.defjvps(lambda dz, _, z: dz * _log_exprel_bend(z))


def _exprel_parts(z: Array) -> tuple[Array, Array, Array]:
    """Whether z is within the series' radius, exprel(z), and exp(z) to absolute accuracy."""
    value = exprel(z)
    vanishes = z < math.log(jnp.finfo(z.dtype).eps)
    return jnp.abs(z) < _SLOPE_RADIUS, value, jnp.where(vanishes, 0, 1 + z * value)


def negative_part(z: Array) -> Array:
    """−|z|, with the slope at 0 that agrees with every other branch on `z > 0`."""
    return jnp.where(z > 0, -z, z)


def log_exprel(z: Array) -> Array:
    """log(expm1(z) / z), smooth through 0 and free of overflow."""
    return jnp.where(z > 0, z, 0) + log(exprel(negative_part(z)))


def log1prel(y: Array) -> Array:
    """log1p(y) / y, for |y| <= SERIES_RADIUS only."""
    half = 1 / (2 + y)
    return 2 * half * polynomial(_ATANH_SERIES, jnp.square(y * half))


@jax.custom_jvp
def x_minus_log1p(x: Array) -> Array:
    """x − log1p(x), which is x²/2 near 0."""
    s = x / (2 + x)
    series = x * s - 2 * s**3 * polynomial(_ATANH_SERIES[1:], s * s)
    return jnp.where(jnp.abs(x) < SERIES_RADIUS, series, x - log1p(x))


x_minus_log1p.defjvps(lambda dx, _, x: dx * (x / (1 + x)))


def sinh(x: Array) -> Array:
    """To absolute accuracy. This and `asinh` compile in a fraction of the time that JAX's take."""
    growth = exp(x)
    return (growth - 1 / growth) / 2


def asinh(x: Array) -> Array:
    return jnp.sign(x) * log(jnp.abs(x) + jnp.sqrt(1 + x * x))


def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return jnp.where(x > 0, x, 0) + log1p(exp(negative_part(x)))


def log_sum(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)), where either or both may be infinite."""
    larger, smaller = jnp.where(a > b, a, b), jnp.where(a > b, b, a)
    is_alone = jnp.isinf(larger) | (smaller == -jnp.inf)
    return larger + log1p(exp(jnp.where(is_alone, -jnp.inf, smaller - larger)))


def log_difference(a: Array, b: Array) -> Array:
    """log(exp(a) − exp(b)), or −inf if that is not positive."""
    apart = a > b
    gap = jnp.where(apart, b - a, -1).clip(-log_range(a.dtype))
    return jnp.where(apart, a + log_near_one(-expm1(gap), -exp(gap)), -jnp.inf)
