"""The covariance of a fit's estimates: from the observed information, or from the bootstrap.

Both are found for the leaves, which are logarithms for positive parameters, and carried to other
scales by the chain rule.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.engine.batching import map_samples
from aptjax.engine.stages import stage, stage_by_stage
from aptjax.engine.status import Status
from aptjax.estimators.estimator import Estimator, Unknowns
from aptjax.estimators.likelihood import mle
from aptjax.estimators.spacings import mps
from aptjax.families.family import Family
from aptjax.inference.bootstrap import RESAMPLES, refitted_leaves
from aptjax.inference.refitting import as_fitted

if TYPE_CHECKING:
    from aptjax.inference.result import Fit

# The methods whose objective acts as a negative log-likelihood once it is multiplied by this
# function of the number of failures. The objective of mps is a mean over spacings.
_LIKELIHOODS: dict[Estimator, Callable[[np.ndarray], np.ndarray]] = {
    mle: np.ones_like,
    mps: lambda failures: failures + 1,
}
# A correlation matrix with a smaller eigenvalue is singular but for rounding.
_SINGULAR = 1e-13


def has_likelihood(fit: "Fit") -> bool:
    """Whether the fit's method has an observed information and a profile."""
    return fit._search.estimator in _LIKELIHOODS


def likelihood_factor(fit: "Fit") -> np.ndarray:
    """For each sample of the flat batch: what puts the objective on a log-likelihood's scale."""
    return _LIKELIHOODS[fit._search.estimator](np.ravel(fit.failures).astype(float))


def is_integer(family: Family) -> np.ndarray:
    return np.array([parameter.integer for parameter in family.parameters.values()])


def leaf_covariance(fit: "Fit") -> np.ndarray:
    """For each sample of the flat batch. It is given the fixed and the integer parameters."""
    varies = ~fit._constraints.fixed & ~is_integer(fit.family)
    block = varies[:, :, None] & varies[:, None, :]
    covariance = _inverse_information(fit, block) if has_likelihood(fit) else _resampled(fit)
    return np.where(block, covariance, 0)


def leaf_errors(fit: "Fit") -> np.ndarray:
    """Standard errors of the leaves: NaN for a free integer, and for a sample with no estimates."""
    errors = np.sqrt(np.diagonal(fit._leaf_covariance, axis1=1, axis2=2))
    counted = is_integer(fit.family) & ~fit._constraints.fixed
    return np.where(counted | np.isnan(fit._solution.best.theta), np.nan, errors)


def standard_errors(fit: "Fit") -> np.ndarray:
    with np.errstate(over="ignore"):
        return leaf_errors(fit) * slopes(fit, "value")


def covariance(fit: "Fit") -> np.ndarray:
    slope = np.where(np.isnan(leaf_errors(fit)), np.nan, slopes(fit, "value"))
    with np.errstate(over="ignore"):
        return fit._leaf_covariance * slope[:, :, None] * slope[:, None, :]


def slopes(fit: "Fit", form: str) -> np.ndarray:
    """The derivative in each leaf of that parameter's `value` or `unconstrained` form."""
    with jax.enable_x64(True), stage_by_stage():
        return np.array(_slopes(fit.family, fit._solution.best.theta)[form])


@stage(static=1)
def _slopes(family: Family, theta: Array) -> dict[str, Array]:
    def slope(form: str, parameter: Any, column: Array) -> Array:
        convert = functools.partial(getattr(parameter, form), xp=jnp)
        return jax.jvp(convert, (column,), (jnp.ones_like(column),))[1]

    pairs = list(zip(family.parameters.values(), theta.T, strict=True))
    return {
        form: jnp.stack([slope(form, *pair) for pair in pairs], axis=-1)
        for form in ("value", "unconstrained")
    }


def missing_errors(fit: "Fit") -> str:
    """Why some standard errors are NaN, or "" if none is."""
    lacking = np.isnan(fit._leaf_covariance).any((1, 2))
    if fit.shape and lacking.any():
        return (
            f"{lacking.sum():,} of {lacking.size:,} fits have no standard errors, which need an "
            "interior optimum with positive curvature."
        )
    if lacking.any() and not has_likelihood(fit):
        return "There are no standard errors, because too few resamples could be fitted."
    if lacking.any():
        reason = "the observed information is not positive definite"
        if not fit.converged:
            reason = f"the fit ended with {fit.status.name}, not at an interior optimum"
        return f"There are no standard errors, because {reason}."
    counted = (is_integer(fit.family) & ~fit._constraints.fixed).any(0)
    if names := [name for name, flag in zip(fit.family.parameters, counted, strict=True) if flag]:
        return f"As a whole number, {' and '.join(names)} has no standard error."
    return ""


def _inverse_information(fit: "Fit", block: np.ndarray) -> np.ndarray:
    best = fit._solution.best
    function = functools.partial(_hessians, fit.family, fit._search.estimator)
    hessians = map_samples(function, as_fitted(fit), best.theta)
    identity = np.eye(block.shape[-1])
    information = np.where(block, hessians * likelihood_factor(fit)[:, None, None], identity)
    # Scaling to a unit diagonal keeps parameters of very different sizes from passing as singular.
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 1 / np.sqrt(np.diagonal(information, axis1=1, axis2=2))
        scale = scale[:, :, None] * scale[:, None, :]
        scaled = information * scale
    sound = (best.status == Status.CONVERGED) & np.isfinite(scaled).all((1, 2))
    sound[sound] = np.linalg.eigvalsh(scaled[sound])[:, 0] > _SINGULAR
    inverse = np.full_like(information, np.nan)
    inverse[sound] = np.linalg.inv(scaled[sound]) * scale[sound]
    return (inverse + inverse.swapaxes(1, 2)) / 2


@stage(static=2)
def _hessians(family: Family, estimator: Estimator, samples: Sample, theta: Array) -> Array:
    count = len(family.parameters)

    def of_one(sample: Sample, at: Array) -> Array:
        table = estimator.table(sample.padded(), Unknowns(count, jnp.asarray(count)))
        return jax.hessian(lambda at: estimator.total(family, tuple(at), table))(at)

    return jax.vmap(of_one)(samples, theta)


def _resampled(fit: "Fit") -> np.ndarray:
    samples, count = fit._solution.best.theta.shape
    covariances = np.full((samples, count, count), np.nan)
    for index, theta in refitted_leaves(fit, RESAMPLES, seed=0):
        if len(theta) > count:
            covariances[index] = np.cov(theta.T)
    return covariances
