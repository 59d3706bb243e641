"""The first few moments and L-moments, cheaply enough to sit inside an optimiser.

One fixed trapezoidal rule in the logit of the probability serves every order. Its nodes are
quantiles that derivatives treat as constants: the density at them carries the derivatives, of any
order, so no root is ever differentiated. `adaptive_rule`, which the public properties use, costs
some twenty times as much and holds for any integrand.
"""

import functools
import math
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.families.family import AbstractFamily, Theta, Time
from aptjax.special.elementary import log_range
from aptjax.special.tails import Tails

# logit = 6·sinh(t) + exp(5.3·(t - 3)), from -37 to 1e9. The first term is fine enough for the knee
# that a small alpha puts at a logit of -log alpha. The second strides out along a power tail.
_STEP = 0.075
_T = _STEP * np.arange(-34, 94)
_STRIDE = np.exp(5.3 * (_T - 3))
LOGITS = 6 * np.sinh(_T) + _STRIDE
LOG_WEIGHTS = (
    np.log(_STEP * (6 * np.cosh(_T) + 5.3 * _STRIDE))
    - np.logaddexp(0, LOGITS)
    - np.logaddexp(0, -LOGITS)
)
_MEDIAN = int(np.argmin(np.abs(LOGITS)))
# Any formula holds up to this logit. Beyond it, a user's may overflow.
_SURE_LOGIT = 20.0


class _Nodes(NamedTuple):
    log_time: Array
    """Measured from the start of the support; constant under differentiation."""
    log_weight: Array
    """Likewise constant; -inf at nodes that add nothing."""
    ratio: Array
    """Always 1, but its derivatives are the relative ones of the node's probability."""
    cdf: Array
    diverges: Array
    """For each order."""


def raw_moments(
    family: AbstractFamily, theta: Theta, count: int, log_scale: Array | float
) -> Array:
    """E[(X / scale)^r] for r = 1 … count, for one theta; +inf where it diverges.

    These are not logarithms, because a shifted family's odd moments can be negative. A scale near
    the size of X keeps them in range in any unit.
    """
    nodes = _nodes(family, theta, count)
    log_size, factor = nodes.log_time, jnp.ones_like(nodes.log_time)
    if (location := family.location(theta)) is not None:
        floor = -log_range(log_size.dtype)
        log_size = jnp.maximum(log_size, jnp.log(jnp.abs(lax.stop_gradient(location))).clip(floor))
        factor = jnp.exp(nodes.log_time - log_size) + location * jnp.exp(-log_size)
    orders = jnp.arange(1, count + 1, dtype=log_size.dtype)[:, None]
    log_terms = nodes.log_weight + orders * (log_size - log_scale)
    infinite = nodes.diverges | (log_terms.max(axis=1) > log_range(log_terms.dtype))
    terms = jnp.exp(jnp.where(infinite[:, None], 0, log_terms))
    powers = jnp.stack([factor**order for order in range(1, count + 1)])
    return jnp.where(infinite, jnp.inf, (terms * powers * nodes.ratio).sum(axis=1))


def lmoments(family: AbstractFamily, theta: Theta, count: int) -> Array:
    """The L-moments of orders 1 … count, for one theta; all +inf if the mean is."""
    nodes = _nodes(family, theta, 1)
    log_terms = nodes.log_weight + nodes.log_time
    infinite = nodes.diverges[0] | (log_terms.max() > log_range(log_terms.dtype))
    terms = jnp.exp(jnp.where(infinite, 0, log_terms)) * nodes.ratio
    centred = 2 * nodes.cdf - 1
    legendre = [jnp.ones_like(centred), centred]
    for n in range(1, count - 1):
        legendre.append(((2 * n + 1) * centred * legendre[n] - n * legendre[n - 1]) / (n + 1))
    values = (jnp.stack(legendre[:count]) * terms).sum(axis=1)
    if (location := family.location(theta)) is not None:
        values += jnp.where(np.arange(count) == 0, location, 0)
    return jnp.where(infinite, jnp.inf, values)


def are_sound(log_time: Any, logits: np.ndarray, xp: ModuleType) -> Any:
    """Which nodes hold: where a formula overflows, its numerical quantiles stop advancing."""
    eps = float(xp.finfo(log_time.dtype).eps)
    advancing = xp.diff(log_time, append=-xp.inf) > 4 * eps**0.75 * (1 + xp.abs(log_time))
    return (advancing & xp.isfinite(log_time)) | (logits < _SURE_LOGIT)


def _nodes(family: AbstractFamily, theta: Theta, count: int) -> _Nodes:
    log_time, log_weight, cdf, diverges = _place_nodes(family, lax.stop_gradient(theta), count)
    functions = family.functions(theta, Time.from_log(log_time))
    logpdf = functions.logpdf
    if family.has_formula:  # it may have lost its digits at the first nodes, which add nothing
        logpdf = jnp.where((log_weight < -_SURE_LOGIT) & jnp.isnan(logpdf), 0, logpdf)
    ratio = jnp.exp(logpdf - lax.stop_gradient(logpdf))
    ratio /= (jnp.exp(log_weight) * ratio).sum()
    cdf += functions.tails.cdf - lax.stop_gradient(functions.tails.cdf)
    return _Nodes(log_time, log_weight, ratio, cdf, diverges)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _place_nodes(
    family: AbstractFamily, theta: Theta, count: int
) -> tuple[Array, Array, Array, Array]:
    """The nodes' log times, log weights and probabilities, and which orders diverge."""
    dtype = jnp.result_type(*theta)
    eps = float(jnp.finfo(dtype).eps)
    logits = LOGITS[LOGITS * eps < 1e-3]
    log_weight = jnp.asarray(LOG_WEIGHTS[: logits.size], dtype)
    probability = Tails.from_logit(jnp.asarray(logits, dtype))
    parts = [
        _of_stratum(time.log, log_weight + log_share, logits, count)
        for time, log_share in family.strata(theta, probability)
    ]
    log_time, log_weight, diverges = map(jnp.stack, zip(*parts, strict=True))
    log_time, cdf, diverges = log_time.ravel(), probability.cdf, diverges.any(0)
    if family.components:
        cdf = family.functions(theta, Time.from_log(log_time)).tails.cdf
    if family.is_defective:
        diverges |= family.at_infinity(theta).logsf > -jnp.inf
    return log_time, log_weight.ravel(), cdf, diverges


def _of_stratum(
    log_time: Array, log_weight: Array, logits: np.ndarray, count: int
) -> tuple[Array, Array, Array]:
    eps = float(jnp.finfo(log_time.dtype).eps)
    end = jnp.argmin(are_sound(log_time, logits, jnp))
    usable = np.arange(logits.size) < end
    orders = jnp.arange(count + 1, dtype=log_time.dtype)[:, None]
    log_terms = jnp.where(usable, log_weight + orders * log_time, -jnp.inf)
    diverges = log_terms[:, end - 1] > log_terms[:, end - 2]

    # Nodes that add nothing move to the median, where no derivative can overflow.
    negligible = log_terms < log_terms.max(axis=1, keepdims=True) + 1.25 * math.log(eps)
    unused = (negligible | diverges[:, None]).all(axis=0)
    return (
        jnp.where(unused, log_time[_MEDIAN], log_time),
        jnp.where(unused, -jnp.inf, log_weight),
        diverges[1:],
    )
