"""The value that a method minimises, as a pure function."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.data.batch import check_not_a_table
from aptjax.data.lifetimes import Lifetimes, with_covariates
from aptjax.data.sample import Sample, arrange
from aptjax.data.validation import rows_are_sound
from aptjax.errors import DataError
from aptjax.estimators.estimator import Estimator, rows_for
from aptjax.estimators.methods import as_estimator, check_can_fit, check_usable
from aptjax.families.distribution import Distribution, Family, in_own_precision, operands
from aptjax.families.family import Theta
from aptjax.models.model import Model
from aptjax.models.regression import ByRow


@in_own_precision
def objective(
    dist: Distribution, data: Any, method: str = "mle", *, per_row: bool | None = None
) -> Array:
    """The value that `method` minimises, for each sample: −log-likelihood for "mle".

    It works under `jit`, `vmap` and `grad`. A sample with an impossible value gives NaN.

    Args:
        dist: one distribution, or a batch of them.
        data: times or `Lifetimes`, whose last axis holds the rows of a sample.
        method: as for `fit`.
        per_row: True if the distributions' last axis pairs up with the rows, as a network's outputs
            do; False if each distribution takes a whole sample. It is needed only where the shapes
            allow both. A regression's distributions are known to be for rows.

    >>> import aptjax as apt
    >>> float(apt.objective(apt.Exponential(rate=1.0), [0.5, 1.0, 2.0]))
    3.5
    >>> float(apt.objective(apt.Exponential(rate=[1.0, 1.0]), [0.5, 1.0], per_row=True))
    1.5
    """
    if not isinstance(dist, Distribution):
        raise TypeError(
            f"objective needs a distribution, such as APE(alpha=3, rate=1), but got {dist!r:.60}."
        )
    estimator = as_estimator(method)
    columns, structure = jax.tree.flatten(with_covariates(as_lifetimes(data, estimator), ()))
    theta, *columns = operands(dist, *columns)
    lifetimes = jax.tree.unflatten(structure, columns)
    if is_by_row := _is_by_row(dist, lifetimes.shape, per_row):
        check_can_fit(estimator, is_regression=True)
        theta = jnp.broadcast_arrays(*theta)
    return _objective(dist.family, estimator, is_by_row, tuple(theta), lifetimes)


def _is_by_row(dist: Distribution, shape: tuple[int, ...], per_row: bool | None) -> bool:
    own = dist.batch_shape
    fits_rows = own[-1:] == shape[-1:] and _broadcast(own[:-1], shape[:-1])
    fits_samples = _broadcast(own, shape[:-1])
    if per_row or (per_row is None and isinstance(dist, ByRow)):
        if fits_rows or not own:
            return fits_rows
        remedy = "Give each parameter a last axis with a value for each row."
        if isinstance(dist, ByRow):
            remedy = "For other data, use model.dist(params, covariates)."
        raise ValueError(
            f"These distributions are for rows of shape {own}, but the data have shape {shape}. "
            + remedy
        )
    # A network's one output for each row often keeps a last axis of length 1.
    if per_row is None and fits_samples and (fits_rows or own == (*shape, 1)):
        column = "" if fits_rows else ", and drop their last axis with `[..., 0]`"
        raise ValueError(
            f"Distributions of shape {own} fit data of shape {shape} in two ways. If there is one "
            f"for each row, give per_row=True{column}. If each takes a whole sample, give "
            "per_row=False."
        )
    if not fits_samples and not (per_row is None and fits_rows):
        raise ValueError(
            f"The distribution's batch shape {own} does not broadcast against the data's, "
            f"{shape[:-1]}. The data's last axis holds each sample's times."
        )
    return not fits_samples


def _broadcast(one: tuple[int, ...], other: tuple[int, ...]) -> bool:
    return all(a == b or 1 in (a, b) for a, b in zip(one[::-1], other[::-1], strict=False))


def as_lifetimes(data: Any, estimator: Estimator) -> Lifetimes:
    """Data for a pure function, which can check shapes and columns but not values."""
    if isinstance(data, list | tuple) and len({jnp.shape(item) for item in map(_time, data)}) > 1:
        raise DataError("A pure function needs samples of one length. apt.fit takes any lengths.")
    check_not_a_table(data)
    lifetimes = data if isinstance(data, Lifetimes) else Lifetimes(data)
    if not lifetimes.shape[-1]:
        raise DataError("The sample is empty. Give at least two times.")
    check_usable(estimator, lifetimes)
    return lifetimes


def _time(item: Any) -> Any:
    return Lifetimes(item).time if isinstance(item, list | tuple) else item


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _objective(
    family: Family, estimator: Estimator, is_by_row: bool, theta: Theta, data: Lifetimes
) -> Array:
    rows = data.shape[-1:] if is_by_row else ()
    values = functools.partial(_values, family, estimator, rows)
    # Where shardings are part of the types, the result is sharded as the batch is, and the
    # compiler lays out the rest: neither `vmap` nor a sort takes every explicit sharding.
    across = tuple(range(-len(rows), 0))
    batch = sum(x.sum(across) for x in theta) + sum(x.sum(-1) for x in jax.tree.leaves(data))
    sharding = jax.typeof(batch).sharding
    if axes := sharding.mesh.explicit_axes:
        # Otherwise a derivative in the parameters would come back typed for automatic axes.
        theta = tuple(theta_i + jnp.expand_dims(jnp.zeros_like(batch), across) for theta_i in theta)
        values = jax.sharding.auto_axes(values, axes=axes, out_sharding=sharding)
    return values(theta, data)


def _values(
    family: Family, estimator: Estimator, rows: tuple[int, ...], theta: Theta, data: Lifetimes
) -> Array:
    """`rows` is the last axis of theta's entries, if they have a value for each row."""
    sound = rows_are_sound(data)
    if estimator.needs_order:
        sample = arrange(data, jnp.ones(data.shape, bool), sound)
    else:
        sample = Sample(data, jnp.where(sound, data.shape[-1], 0))
    model = Model(family)

    def of_one(theta: Theta, sample: Sample) -> Array:
        # A broken sample counts its stand-in rows, so that it adds no NaN to any gradient.
        whole = sample.padded()._replace(size=jnp.asarray(data.shape[-1]))
        return estimator.total(model, theta, rows_for(estimator, model, whole))

    shape = jnp.broadcast_shapes(sound.shape, *(x.shape[: x.ndim - len(rows)] for x in theta))
    for _ in shape:
        of_one = jax.vmap(of_one)
    value = of_one(
        tuple(jnp.broadcast_to(theta_i, shape + rows) for theta_i in theta),
        jax.tree.map(lambda x: jnp.broadcast_to(x, shape + x.shape[sound.ndim :]), sample),
    )
    return jnp.where(sound, value, jnp.nan)
