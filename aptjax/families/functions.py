"""The compiled functions behind a distribution's methods."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.families.broadcasting import common_shape
from aptjax.families.family import AbstractFamily, Functions, Theta
from aptjax.families.support import evaluate_anywhere, quantile_anywhere, quantile_observed
from aptjax.special.tails import Tails

_FUNCTIONS: dict[str, Callable[[Functions], Array]] = {
    "logpdf": lambda functions: functions.logpdf,
    "pdf": lambda functions: jnp.exp(functions.logpdf),
    "cdf": lambda functions: functions.tails.cdf,
    "logcdf": lambda functions: functions.tails.logcdf,
    "sf": lambda functions: functions.tails.sf,
    "logsf": lambda functions: functions.tails.logsf,
    "hazard": lambda functions: jnp.exp(functions.loghazard),
    "cumhazard": lambda functions: 0 - functions.tails.logsf,
}


@functools.partial(jax.jit, static_argnums=(0, 1))
def evaluate(family: AbstractFamily, name: str, theta: Theta, x: Array) -> Array:
    common_shape((theta, x))
    functions = evaluate_anywhere(family, theta, x)
    value = _FUNCTIONS[name](functions)
    if family.has_formula and name in ("cdf", "sf"):
        # A tail whose logarithm is lost is only a bound, unless it has underflowed.
        return jnp.where(
            jnp.isnan(_FUNCTIONS[f"log{name}"](functions)) & (value > 0), jnp.nan, value
        )
    return value


@functools.partial(jax.jit, static_argnums=(0, 1))
def quantile(family: AbstractFamily, upper: bool, theta: Theta, p: Array) -> Array:
    common_shape((theta, p))
    return quantile_anywhere(family, theta, p, upper=upper)


@functools.partial(jax.jit, static_argnums=(0, 1))
def sample(family: AbstractFamily, shape: tuple[int, ...], theta: Theta, key: Array) -> Array:
    dtype = theta[0].dtype
    # Uniforms are multiples of eps in [0, 1); the midpoints between them avoid a lifetime of 0.
    uniform = jax.random.uniform(key, shape, dtype) + jnp.finfo(dtype).eps / 2
    return quantile_observed(family, theta, Tails.from_cdf(uniform))
