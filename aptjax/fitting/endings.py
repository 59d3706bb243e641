"""Where descents ended, read back as parameters and ranked."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.likelihood import negative_loglik
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.coordinates import Coordinates, uncentred
from aptjax.fitting.merging import merged
from aptjax.fitting.starts import scanned
from aptjax.fitting.whitening import Whitening
from aptjax.models.model import Model
from aptjax.optimise.objective import CENTRAL
from aptjax.optimise.optima import Optimum
from aptjax.optimise.status import Status
from aptjax.optimise.termination import Ending
from aptjax.optimise.tolerances import tolerances

# Where theta is clipped to what the precision holds, a search stalls just short of that value.
_NEARLY = 0.999
# A spike is no optimum, and its height tells only where the search stopped. So it displaces a true
# optimum only if it gains this much log-likelihood on it, which a test at 5% would call a gain.
_SPIKE = 1.92


def optima_of(model: Model, coordinates: Coordinates, endings: Ending, scale: Array) -> Optimum:
    """Finished descents in terms of the parameters."""
    parameters = model.parameters.values()
    least, most = np.array([p.theta_range(scale.dtype) for p in parameters], scale.dtype).T
    open_ended = np.array([parameter.open_ended for parameter in parameters])
    has_spike = np.array([parameter.has_spike for parameter in parameters])

    def of_one(coordinates: Coordinates, ending: Ending, scale: Array) -> Optimum:
        point, coefficients, predictors = coordinates.parted(model, ending.point)
        # Limits are those of the central row, since covariates of 0 may lie anywhere.
        theta = jnp.stack([*coordinates.central(model, point, predictors), *coefficients])
        lower, upper, _ = constraints = coordinates.constraints
        # A parameter can reach the end of what the precision holds while still inside its box.
        limit = jnp.where(theta >= most * _NEARLY, 1, jnp.where(theta <= least * _NEARLY, -1, 0))
        at_limit = (limit != 0) & open_ended & ~constraints.fixed
        side = ending.side
        if model.level is not None:
            side = _level_side(model, model.level, coordinates, ending, theta)
        side = jnp.where(at_limit, limit, side)
        if coordinates.whitening is not None:
            side = _with_coefficients(
                model, coordinates.whitening, constraints, ending._replace(side=side)
            )
        could_go_further = (
            open_ended
            & np.array(scanned(model))
            & ~at_limit
            & jnp.isinf(jnp.where(side > 0, upper, lower))
        )
        own = uncentred(model, tuple(jnp.clip(theta, least, most)[: len(point)]), predictors)
        theta = jnp.clip(jnp.stack([*own, *coefficients]), lower, upper)
        optimum = Optimum.of(ending._replace(side=side), theta, could_go_further, scale)
        is_spike = optimum.unbounded & ((side > 0) & has_spike).any()
        allowance = jnp.where(is_spike, _SPIKE * scale / coordinates.anchors.failures, 0)
        return optimum._replace(merit=optimum.merit + allowance)

    return jax.vmap(functools.partial(merged, of_one), (None, 0, None))(coordinates, endings, scale)


def _with_coefficients(
    model: Model, whitening: Whitening, constraints: Constraints, ending: Ending
) -> Array:
    """A coefficient that runs away carries the central row's level along, but maybe not the own."""
    side, point = ending.side, ending.point[model.own_count :]
    # Far out, a runaway's slope is lost in rounding, and the search takes it for a flat ridge.
    is_far = (jnp.abs(point) > CENTRAL) & (jnp.abs(point) == jnp.abs(point).max())
    is_lost = is_far & (ending.status == Status.FLAT.value)
    linear = whitening.sides(
        constraints, jnp.where(is_lost, jnp.sign(point), side[model.own_count :])
    )
    side = jnp.concatenate([side[: model.own_count], linear])
    is_open = jnp.isinf(jnp.where(side > 0, constraints.upper, constraints.lower))
    carries = ((linear != 0) & is_open[model.own_count :]).any()
    return jnp.where(carries & is_open & (np.arange(len(side)) == model.level), 0, side)


def _level_side(
    model: Model, level: int, coordinates: Coordinates, ending: Ending, theta: Array
) -> Array:
    """The sides, by what the level itself does. Its coordinate also runs when its origin does."""
    anchors, (lower, upper, _), _ = coordinates
    parameter = list(model.parameters.values())[level]
    own = parameter.search(theta[level], anchors) - parameter.unit * anchors.log_middle
    is_level, is_far = np.arange(len(theta)) == level, jnp.abs(own) > parameter.reach[1]
    is_bounded = (lower > -jnp.inf) | (upper < jnp.inf)
    offsets = jnp.where(np.array(scanned(model)) & ~is_bounded, ending.point, 0)
    cause = jnp.where(jnp.abs(offsets) == jnp.abs(offsets).max(), jnp.sign(offsets), 0)
    is_carried = (ending.side[level] != 0) & ~is_bounded[level] & (jnp.abs(offsets).max() > CENTRAL)
    instead = jnp.where(
        is_level,
        jnp.where(is_far, jnp.sign(own), 0),
        jnp.where(ending.side != 0, ending.side, cause),
    )
    return jnp.where(is_carried, instead, ending.side)


def ranked_as_roots(model: Model, optima: Optimum, sample: Sample, scale: Array) -> Optimum:
    """Only a root is an answer, and of several, the one with the highest likelihood is best."""
    unlikeliness = jax.lax.map(lambda at: negative_loglik(model, tuple(at), sample), optima.theta)
    is_root = optima.value < tolerances(scale.dtype).gain * scale
    # A root under which an observation is impossible is still a root.
    merit = jnp.fmin(unlikeliness, jnp.finfo(scale.dtype).max / 2)
    return optima._replace(
        status=jnp.where(is_root, optima.status, Status.NO_SOLUTION.value),
        merit=jnp.where(is_root, merit, optima.value),
    )
