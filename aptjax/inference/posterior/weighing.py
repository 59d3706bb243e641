"""The posterior's density at many points of each sample, in coordinates that range over all reals.

Those are the search's own, in which a ridge is nearly straight, with the faces of its box pushed
out to infinity. The rows are taken one at a time, so memory does not grow with a sample's size.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Rows, Tile, rows_for
from aptjax.estimators.likelihood import mle
from aptjax.families.family import Theta
from aptjax.fitting.coordinates import Coordinates, anchors_of
from aptjax.fitting.merging import merged, merged_partial
from aptjax.fitting.priors import Prior
from aptjax.fitting.problem import Problem
from aptjax.inference.posterior.proposals import Proposal
from aptjax.models.model import Model
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import fori_loop
from aptjax.runtime.subexpressions import stored
from aptjax.special.elementary import exp, log, softplus

# A mode on a face of the box is moved this share of the way in, or this share of a unit.
_INSIDE = 0.05


class Target(NamedTuple):
    """Some samples' posteriors. Each array's first axis is the sample."""

    prior: Prior
    rows: Rows
    coordinates: Coordinates
    low: Array
    high: Array


class Weighed(NamedTuple):
    """Points from a proposal. The first axis is the sample, and the last the point."""

    points: Any
    theta: Any
    """Of the free parameters."""
    log_weight: Any
    is_at_limit: Any
    """Whether it is near a face that is only where the search ends."""


@kernel(cost=math.inf)
def target_of(problem: Problem, samples: Sample, modes: Array) -> tuple[Target, Array, Array]:
    """Also the coordinates of each sample's `modes`, and there the Jacobian of the free theta."""
    model, prior = problem.model, problem.penalty
    assert isinstance(prior, Prior)
    free = np.array(prior.positions)

    def of_one(problem: Problem, sample: Sample, modes: Array) -> tuple[Target, Array, Array]:
        sample = sample.padded()
        coordinates = Coordinates(anchors_of(sample), problem.constraints)
        points, boxes = jax.vmap(lambda at: coordinates.enter(model, jnp.zeros_like(at), at))(modes)
        low, high = boxes.low[0, free], boxes.high[0, free]
        # Each whole number stands for the reals that round to it.
        is_count = ~model.continuous[free]
        low = jnp.where(is_count, jnp.log(jnp.exp(low) - 0.5), low)
        high = jnp.where(is_count, jnp.log(jnp.exp(high) + 0.5), high)
        margin = _INSIDE * jnp.minimum(high - low, 1)
        inside = jnp.clip(points[:, free], low + margin, high - margin)
        opened = inside + jnp.log(jnp.expm1(low - inside) / jnp.expm1(inside - high))

        def theta(point: Array) -> Array:
            found = _placed(model, prior.positions, coordinates, list(_boxed(point, low, high)))
            return jnp.stack(found)[free]

        rows, own = rows_for(mle, model, sample), problem.penalty
        assert isinstance(own, Prior)
        return (
            Target(own, rows, coordinates, low, high),
            opened,
            jax.vmap(jax.jacfwd(theta))(opened),
        )

    return jax.vmap(of_one)(problem, samples, modes)


@kernel(static=1, cost=math.inf)
def weighed(model: Model, target: Target, proposal: Proposal, standard: Array) -> Weighed:
    points, prior = proposal.draw(standard), target.prior
    # From here on the last two axes are sample and point.
    coordinates, low, high = jax.tree.map(
        lambda x: jnp.moveaxis(x, 0, -1)[..., None], (target.coordinates, target.low, target.high)
    )
    theta, log_stretch, is_at_limit = merged(
        functools.partial(_parameters, model, prior.positions), coordinates, points, low, high
    )
    theta = tuple(stored(jnp.broadcast_to(theta_i, points[0].shape)) for theta_i in theta)
    at_each = jax.vmap(lambda own, at: own.log_density(model, at), (None, 0))
    log_density = jax.vmap(at_each)(prior, theta) + _loglik(model, target.rows, theta)
    log_weight = log_density + log_stretch - log(sum(jnp.unstack(proposal.terms(points), axis=1)))
    return Weighed(
        jnp.stack(points, 1),
        jnp.stack([theta[i] for i in prior.positions], 1),
        # Far out in a tail a formula may fail, where the posterior has no mass.
        jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.inf),
        is_at_limit,
    )


def _boxed(point: Array, low: Array, high: Array) -> Array:
    """The point itself well inside the box, and a logistic curve across one that is narrow."""
    return jnp.clip(point, low, high) + softplus(-abs(point - low)) - softplus(-abs(point - high))


def _placed(model: Model, free: tuple[int, ...], coordinates: Coordinates, point: Any) -> Theta:
    given = dict(zip(free, point, strict=True))
    whole = tuple(given.get(i, jnp.zeros_like(point[0])) for i in range(len(model.parameters)))
    return coordinates.central(model, whole, ())


def _parameters(
    model: Model, free: tuple[int, ...], coordinates: Coordinates, points: Any, low: Any, high: Any
) -> tuple[Theta, Array, Array]:
    """Theta, the log of the volume of values for each unit of the coordinates, and the flag."""
    parameters, (lower, upper, _) = list(model.parameters.values()), coordinates.constraints
    inside, log_stretch, is_at_limit = [], 0 * points[0], jnp.zeros(points[0].shape, bool)
    for i, point, start, end in zip(free, points, low, high, strict=True):
        place = _boxed(point, start, end)
        log_stretch += (
            log(-jnp.expm1(start - end)) - softplus(start - point) - softplus(point - end)
        )
        if not parameters[i].is_closed:
            is_at_limit |= (point > end - 1) & (upper[i] == jnp.inf)
        if parameters[i].integer:
            log_stretch, place = log_stretch + place, log(jnp.round(exp(place)).clip(1))
        elif not parameters[i].is_closed:
            is_at_limit |= (point < start + 1) & (lower[i] == -jnp.inf)
        inside.append(stored(place))

    # An origin depends only on the parameters placed before it, so the Jacobian is triangular.
    for k, i in enumerate(free):

        def value(place: Array, k: int = k, i: int = i) -> Array:
            theta = _placed(model, free, coordinates, [*inside[:k], place, *inside[k + 1 :]])
            return parameters[i].value(theta[i], jnp)

        if not parameters[i].integer:
            log_stretch += log(jax.jvp(value, (inside[k],), (jnp.ones_like(inside[k]),))[1])
    return _placed(model, free, coordinates, inside), log_stretch, is_at_limit


def _loglik(model: Model, rows: Rows, theta: Theta) -> Array:
    size = rows.size[:, None].astype(theta[0].dtype)

    def row(number: Array) -> Tile:
        columns = jax.tree.map(
            lambda x: jax.lax.dynamic_slice_in_dim(x, number, 1, 1), rows.columns
        )
        rank = jnp.full_like(size, number + 1)
        return Tile(columns, rank, size, (rank <= size).astype(size.dtype))

    count = rows.size.max()
    terms = functools.partial(mle.weighted_terms, model.family)
    term = merged_partial(terms, (theta,), (jax.eval_shape(row, count),))
    return fori_loop(count, lambda i, total: total - term(row(i)), jnp.zeros_like(theta[0]), theta)
