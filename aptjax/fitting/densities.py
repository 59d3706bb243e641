"""What a user gives as one parameter's prior, as a pytree that is a log density of its value.

The numbers in it are leaves, so that they have derivatives, and changing them compiles nothing.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.distribution import Distribution, Family, theta_of
from aptjax.families.family import Time
from aptjax.families.support import evaluate_observed
from aptjax.runtime.computations import Computation, trace
from aptjax.special.arrays import namespace

_EXAMPLE = "such as apt.LogNormal(mu=0, sigma=2)"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """Each leaf has the batch's axes first. Called, it must be one sample's."""

    function: Callable[[tuple[Any, ...], Time], Array] = field(metadata={"static": True})
    leaves: tuple[Any, ...]

    def __call__(self, value: Time) -> Array:
        """At one value, which comes with its logarithm if it is positive."""
        return self.function(self.leaves, value)


class Given(NamedTuple):
    """A prior, and what is known of it without evaluating it."""

    density: Density
    support: tuple[Any, Any]
    is_normalised: bool
    """Whether its integral over the support is known to be 1."""
    is_discrete: bool = False


def as_density(label: str, prior: Any, shape: tuple[int, ...], dtype: Any) -> Given:
    """For a batch of this shape. An error starts with `label`."""
    if isinstance(prior, Distribution):
        return _of_distribution(label, prior, shape)
    if isinstance(prior, Family):
        raise TypeError(f"{label} is a family. Give it its parameters, {_EXAMPLE}.")
    numpyro = sys.modules.get("numpyro.distributions")
    if numpyro is not None and isinstance(prior, numpyro.Distribution):
        given = _of_numpyro(label, numpyro, prior, dtype)
    elif callable(prior) and not isinstance(prior, type):
        given = Given(_traced(label, lambda _, x: prior(x), (), dtype), (None, None), False)
    else:
        raise TypeError(
            f"{label} must be an aptjax or numpyro distribution, {_EXAMPLE}, or a JAX function "
            f"that gives a log density, but is {prior!r:.60}. For a known value, use fixed=."
        )
    leaves = [namespace(x).broadcast_to(x, shape + np.shape(x)) for x in given.density.leaves]
    return given._replace(density=replace(given.density, leaves=tuple(leaves)))


def _of_distribution(label: str, prior: Distribution, shape: tuple[int, ...]) -> Given:
    try:
        theta = tuple(namespace(x).broadcast_to(x, shape) for x in theta_of(prior))
    except ValueError:
        raise ValueError(
            f"{label} has the batch shape {prior.batch_shape}, which does not broadcast to the "
            f"data's, {shape}. Give one prior, or one for each sample."
        ) from None
    start = prior.family.location(theta)
    support = 0.0 if start is None else start, None
    return Given(Density(_OfFamily(prior.family), theta), support, not prior.family.is_defective)


@dataclass(frozen=True)
class _OfFamily:
    family: Family

    def __call__(self, theta: tuple[Any, ...], value: Time) -> Array:
        return evaluate_observed(self.family, theta, value).logpdf


def _of_numpyro(label: str, numpyro: Any, prior: Any, dtype: Any) -> Given:
    if prior.shape():
        raise ValueError(
            f"{label} has the shape {prior.shape()}, and a numpyro prior must be for one number. "
            "For a prior for each sample, use an aptjax distribution with arrays for parameters."
        )
    leaves, structure = jax.tree.flatten(prior)

    def log_density(leaves: tuple[Any, ...], value: Array) -> Array:
        own = jax.tree.unflatten(structure, leaves)
        return jnp.where(own.support(value), own.log_prob(value), -jnp.inf)

    ends = (getattr(prior.support, end, None) for end in ("lower_bound", "upper_bound"))
    density = _traced(label, log_density, tuple(leaves), dtype)
    return Given(
        density, (next(ends), next(ends)), _is_normalised(numpyro, prior), prior.support.is_discrete
    )


def _is_normalised(numpyro: Any, prior: Any) -> bool:
    """Whether it and all that it is built on are numpyro's own true densities.

    Any other is integrated numerically, which also shows whether it is proper.
    """
    doubtful = numpyro.ImproperUniform | numpyro.MaskedDistribution | numpyro.Unit
    if isinstance(prior, doubtful) or not type(prior).__module__.startswith("numpyro."):
        return False
    parts = jax.tree.leaves(vars(prior), is_leaf=lambda x: isinstance(x, numpyro.Distribution))
    return all(_is_normalised(numpyro, x) for x in parts if isinstance(x, numpyro.Distribution))


def _traced(label: str, function: Callable[..., Any], leaves: Any, dtype: Any) -> Density:
    def of_one(leaves: tuple[Any, ...], value: Array) -> Array:
        return jnp.asarray(function(leaves, value), value.dtype).reshape(())

    try:
        traced = trace(of_one, leaves, jax.ShapeDtypeStruct((), dtype))
    except TypeError as error:
        raise TypeError(
            f"{label} must take one value and return its log density, as one number, in a way that "
            "JAX can trace. Use jax.numpy and jax.scipy in place of numpy, math and scipy, and "
            "jax.numpy.where in place of `if`."
        ) from error
    given = (
        x if isinstance(x, jax.core.Tracer) else np.array(x) for x in (*traced.consts, *leaves)
    )
    return Density(_OfFunction(Computation(traced.jaxpr)), tuple(given))


@dataclass(frozen=True)
class _OfFunction:
    """The arrays that the function reads are leaves too, and come first."""

    computation: Computation

    def __call__(self, leaves: tuple[Any, ...], value: Time) -> Array:
        jaxpr = self.computation.jaxpr
        pairs = zip((*leaves, value.value), (*jaxpr.constvars, *jaxpr.invars), strict=True)
        return self.computation(*(jnp.asarray(x).astype(each.aval.dtype) for x, each in pairs))[0]
