"""`prior=`, checked and turned into a problem's penalty."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.estimators.estimator import Estimator
from aptjax.estimators.likelihood import mle
from aptjax.families.family import Theta, Time
from aptjax.families.parameters import Parameter
from aptjax.fitting.constraints import Constraints, Values, constraints_for, named
from aptjax.fitting.densities import Density, Given, as_density
from aptjax.fitting.problem import Problem
from aptjax.models.model import Model
from aptjax.special.arrays import is_concrete, namespace

Priors = Mapping[str, Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """Independent priors as a penalty: −log of their density in the unconstrained coordinates.

    There a prior that is proper has a peak, and a change of unit moves it with the parameter.
    """

    densities: tuple[Density, ...]
    positions: tuple[int, ...] = field(metadata={"static": True})

    def __call__(self, model: Model, theta: Theta) -> Array:
        parameters = list(model.parameters.values())
        stretches = (_log_stretch(parameters[i], theta[i]) for i in self.positions)
        return -self.log_density(model, theta) - sum(stretches)

    def log_density(self, model: Model, theta: Theta) -> Array:
        """Of the parameters' values, for one sample at one point."""
        parameters = list(model.parameters.values())
        pairs = zip(self.densities, self.positions, strict=True)
        return functools.reduce(jnp.add, (log_prior(x, parameters[i], theta[i]) for x, i in pairs))


def log_prior(density: Density, parameter: Parameter, theta_i: Array) -> Array:
    if not parameter.integer:
        value = parameter.value(theta_i, jnp)
        return density(Time(value, theta_i) if parameter.held_as == "log" else Time.of(value))
    # The search relaxes a count, so its prior is joined up between whole numbers.
    count = jnp.exp(theta_i)
    below = jnp.floor(count * (1 + 8 * jnp.finfo(count.dtype).eps))
    here, above = density(Time.of(below)), density(Time.of(below + 1))
    return here + (count - below) * jnp.where(jnp.isfinite(above - here), above - here, 0)


def _log_stretch(parameter: Parameter, theta_i: Array) -> Any:
    """The log of the value's derivative in its unconstrained form. A count has none."""
    low, high = parameter.ends
    if parameter.integer or low == -np.inf:
        return 0
    free = parameter.unconstrained(theta_i, jnp)
    if high == np.inf:
        return free
    # A logistic curve between the ends, whose steepness is 1 for a logit and 2 for an arctanh.
    steepness = np.log(3) / parameter.unconstrained(
        parameter.to_theta((low + 3 * high) / 4, np), np
    )
    tails = jax.nn.log_sigmoid(float(steepness) * free) + jax.nn.log_sigmoid(
        -float(steepness) * free
    )
    return float(np.log(steepness * (high - low))) + tails


def given_priors(
    model: Model, shape: tuple[int, ...], prior: Priors | None, fixed: Values | None, dtype: Any
) -> dict[str, Given]:
    """By name, in the order of theta. A fixed parameter's prior would only add a constant."""
    prior = named(model, "prior", prior)
    wanted = [name for name in model.parameters if name in prior and name not in (fixed or {})]
    given = {name: as_density(f"prior[{name!r}]", prior[name], shape, dtype) for name in wanted}
    for name, each in given.items():
        if each.is_discrete and not model.parameters[name].integer:
            raise ValueError(
                f"prior[{name!r}] is for whole numbers, but {name} is continuous. Give a density."
            )
    return given


def problem_with(
    model: Model, estimator: Estimator, constraints: Constraints, priors: dict[str, Given]
) -> Problem:
    """The ends of a prior's support become bounds, on which the search can rest."""
    if not priors:
        return Problem(model, estimator, constraints)
    if estimator != mle:
        raise ValueError(
            f"A prior multiplies the likelihood, which the method {estimator.name} does not use. "
            "Fit by mle, or leave out the prior."
        )
    lower, upper, init = constraints
    for position, name in enumerate(model.parameters):
        if name not in priors:
            continue
        try:
            own = constraints_for(model, lower.shape[:-1], bounds={name: priors[name].support})
            xp = namespace(lower, own.lower)
            lower, upper = xp.maximum(lower, own.lower), xp.minimum(upper, own.upper)
            is_empty = lower[..., position] > upper[..., position]
        except ValueError:
            is_empty = True
        if is_concrete(is_empty) and np.any(is_empty):
            raise ValueError(
                f"prior[{name!r}] allows no value that {name} can take, within its range and any "
                "bounds. Change the prior, or the bounds."
            )
    positions = tuple(i for i, name in enumerate(model.parameters) if name in priors)
    penalty = Prior(tuple(each.density for each in priors.values()), positions)
    return Problem(model, estimator, Constraints(lower, upper, init), penalty)


def settles_everything(problem: Problem) -> Any:
    """Per sample: whether every free parameter has a prior, so that any sound data will do."""
    positions = problem.penalty.positions if isinstance(problem.penalty, Prior) else ()
    has_prior = np.isin(range(len(problem.model.parameters)), positions)
    return (problem.constraints.fixed | has_prior).all(-1) & bool(positions)
