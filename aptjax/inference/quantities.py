"""Quantiles and reliabilities as functions of the parameters, on scales that have no ends."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.distribution import Family
from aptjax.families.family import Theta, Time
from aptjax.families.support import evaluate_observed, quantile_observed
from aptjax.inference.evaluation import elementwise, has_location
from aptjax.runtime.kernels import kernel
from aptjax.special.tails import Tails


class Quantity(NamedTuple):
    """A figure that depends on the parameters and on one argument."""

    argument: str
    allows: Callable[[np.ndarray], np.ndarray]
    requirement: str
    place: Callable[[Family, Theta, Array], Array]
    """The figure on the scale where intervals are found."""
    value: Callable[[Family, np.ndarray], np.ndarray]
    """The way back from that scale, which may be rising or falling."""

    def evaluate(self, family: Family, theta: np.ndarray, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """The place, and along a last axis its gradient in theta."""
        place, gradient = elementwise(functools.partial(_sloped, self.place, family), theta, x)
        return np.where(np.isnan(theta).any(-1), np.nan, place), np.stack(gradient, axis=-1)


@kernel(static=2)
def _sloped(place: Callable[..., Array], family: Family, theta: Theta, x: Array) -> Any:
    value, pull_back = jax.vjp(lambda at: place(family, at, x), theta)
    return value, pull_back(jnp.ones_like(value))[0]


def _quantile_place(family: Family, theta: Theta, p: Array) -> Array:
    """The logarithm, unless the quantile can be negative."""
    if has_location(family):
        return quantile_observed(family, theta, Tails.from_cdf(p))
    return family.inverse(theta, Tails.from_cdf(p)).log


def _log_cumhazard(family: Family, theta: Theta, time: Array) -> Array:
    place = evaluate_observed(family, theta, Time.of(jnp.where(time > 0, time, 1)))
    return jnp.where(time > 0, place.tails.log_cumhazard, -jnp.inf)


QUANTILE = Quantity(
    "p",
    lambda p: (p > 0) & (p < 1),
    "lie strictly between 0 and 1, such as 0.1 for the B10 life",
    _quantile_place,
    lambda family, place: place if has_location(family) else np.exp(place),
)
RELIABILITY = Quantity(
    "time",
    lambda time: (time >= 0) & (time < np.inf),
    "be finite, and zero or more",
    _log_cumhazard,
    lambda family, place: np.exp(-np.exp(place)),
)
