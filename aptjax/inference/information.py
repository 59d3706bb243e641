"""The covariance of a fit's estimates: from the observed information, or from the bootstrap.

Both are found for theta, and carried to other scales by the chain rule.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.fitting.problem import Problem
from aptjax.fitting.record import Record, for_each_record
from aptjax.inference.bootstrap import RESAMPLES, refitted_theta
from aptjax.models.model import Model
from aptjax.optimise.status import Status
from aptjax.runtime.chunks import Chunk, take
from aptjax.runtime.devices import host
from aptjax.runtime.kernels import kernel
from aptjax.runtime.native import for_each_sample

# A correlation matrix with a smaller eigenvalue is singular but for rounding.
_SINGULAR = 1e-13


@for_each_record
def theta_covariance(record: Record) -> np.ndarray:
    """Conditional on the fixed parameters and the counts."""
    varies = ~record.constraints.fixed & record.model.continuous
    mask = varies[:, :, None] & varies[:, None, :]
    found = _inverse_information(record, mask) if record.has_likelihood else _resampled(record)
    return np.where(mask, found, 0)


def theta_errors(record: Record) -> np.ndarray:
    """Standard errors of theta: NaN for a free integer, and for a sample with no estimates."""
    errors = np.sqrt(np.diagonal(theta_covariance(record), axis1=1, axis2=2))
    is_count = ~record.model.continuous & ~record.constraints.fixed
    return np.where(is_count | np.isnan(record.best.theta), np.nan, errors)


def standard_errors(record: Record) -> np.ndarray:
    with np.errstate(over="ignore"):
        return theta_errors(record) * slopes(record, "value")


def covariance(record: Record) -> np.ndarray:
    slope = np.where(np.isnan(theta_errors(record)), np.nan, slopes(record, "value"))
    with np.errstate(over="ignore"):
        return theta_covariance(record) * slope[:, :, None] * slope[:, None, :]


def slopes(record: Record, form: str) -> np.ndarray:
    """The derivative in theta of each parameter's `value` or `unconstrained` form."""
    with host():
        return np.array(_slopes(record.model, record.best.theta)[form])


@kernel(static=1)
def _slopes(model: Model, theta: Array) -> dict[str, Array]:
    def slope(form: str, parameter: Any, column: Array) -> Array:
        convert = functools.partial(getattr(parameter, form), xp=jnp)
        return jax.jvp(convert, (column,), (jnp.ones_like(column),))[1]

    pairs = list(zip(model.parameters.values(), theta.T, strict=True))
    return {
        form: jnp.stack([slope(form, *pair) for pair in pairs], axis=-1)
        for form in ("value", "unconstrained")
    }


def missing_errors(record: Record) -> str:
    """Why some standard errors are NaN, or "" if none is."""
    lacking = np.isnan(theta_covariance(record)).any((1, 2))
    if record.shape and lacking.any():
        return (
            f"{lacking.sum():,} of {lacking.size:,} fits have no standard errors, which need an "
            "interior optimum with positive curvature."
        )
    if lacking.any() and not record.has_likelihood:
        return "There are no standard errors, because too few resamples could be fitted."
    if lacking.any():
        reason = "the observed information is not positive definite"
        if not record.converged[0]:
            status = Status(record.best.status[0])
            reason = f"the fit ended with {status.name}, not at an interior optimum"
        return f"There are no standard errors, because {reason}."
    is_count = (~record.model.continuous & ~record.constraints.fixed).any(0)
    if names := [
        name for name, flag in zip(record.model.parameters, is_count, strict=True) if flag
    ]:
        return f"As a whole number, {' and '.join(names)} has no standard error."
    return ""


def _inverse_information(record: Record, mask: np.ndarray) -> np.ndarray:
    best = record.best
    found = hessians(record, best.theta)
    identity = np.eye(mask.shape[-1])
    information = np.where(mask, found * record.likelihood_factor[:, None, None], identity)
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


def hessians(record: Record, at: np.ndarray) -> np.ndarray:
    """The objective's Hessian at a theta for each sample."""
    batch = record.as_fitted.with_covariates(record.model.variables)
    usable = record.best.status != Status.INVALID_DATA

    def of_chunk(chunk: Chunk, samples: Sample) -> Array:
        problems, theta = chunk.padded(take((record.problem, at), chunk.indices))
        return _hessians(problems, samples, theta, chunk.used)

    return batch.map(of_chunk, usable, record.problem.depth)


@kernel(cost=math.inf)
def _hessians(problems: Problem, samples: Sample, theta: Array, count: Array) -> Array:
    return for_each_sample(Problem.hessian, problems, samples, theta, count=count)


def _resampled(record: Record) -> np.ndarray:
    samples, count = record.best.theta.shape
    covariances = np.full((samples, count, count), np.nan)
    for index, theta in refitted_theta(record, RESAMPLES, seed=0):
        if len(theta) > count:
            covariances[index] = np.cov(theta.T)
    return covariances
