"""Profile likelihoods of quantiles and reliabilities, for any family.

A problem can fix a parameter, but not a function of them all. So a penalty pulls the quantity
towards a target instead. Wherever that search ends, no parameters with the same value of the
quantity have a higher likelihood: it is exactly a point of the profile, if not quite at the target.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.family import Theta
from aptjax.fitting.problem import Problem
from aptjax.fitting.record import Record
from aptjax.inference.evaluation import has_location
from aptjax.inference.profiles.confidence_sets import Curves, Points, cutoff, pieces_below
from aptjax.inference.profiles.curves import NEAR, can_be_profiled, deviances, refit
from aptjax.inference.quantities import QUANTILE, Quantity
from aptjax.models.model import Model
from aptjax.runtime.chunks import take

# The penalty's curvature over the profile's: enough to land near the target, yet easy to solve.
_STIFFNESS = 20.0
# Units from the estimate. Beyond this, a logarithm is as good as infinite.
_FURTHEST = 700.0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Pull:
    """A quadratic penalty on the quantity's distance from a target."""

    quantity: Quantity = dataclasses.field(metadata={"static": True})
    argument: Any
    target: Any
    weight: Any

    def __call__(self, model: Model, theta: Theta) -> Array:
        place = self.quantity.place(model.family, theta, self.argument)
        return self.weight * jnp.square(place - self.target)


def quantity_limits(
    record: Record,
    quantity: Quantity,
    x: np.ndarray,
    place: np.ndarray,
    error: np.ndarray,
    level: float,
) -> np.ndarray:
    """The ends of the profile intervals, as places: axes are end, sample and argument.

    `place` is the estimate. `error` is its standard error, which only guides the search.
    """
    settled = record.constraints.fixed.all(-1)[:, None] | np.isinf(place)
    limits = np.where(settled, place, np.full((2, 1, 1), np.nan))
    wanted = can_be_profiled(record)[:, None] & ~settled & ~np.isnan(place)
    sample, column = np.nonzero(wanted)
    if not (count := len(sample)):
        return limits
    batch, best, centre = record.as_fitted, take(record.best, sample), place[wanted]
    unit = np.ones(count)
    if quantity is QUANTILE and has_location(record.family):
        unit = batch.total(batch.rows.time)[sample] / batch.sizes[sample]
    rough = unit / np.sqrt(record.batch.failures[sample])
    error = np.where(error[wanted] > 0, error[wanted], rough)
    weight = _STIFFNESS / (2 * error**2 * record.likelihood_factor[sample])
    constraints = take(record.constraints, sample)._replace(init=best.theta)

    def visit(curve: np.ndarray, target: np.ndarray) -> Points:
        pull = _Pull(quantity, x[column[curve]], target, weight[curve])
        problem = Problem(record.model, record.estimator, take(constraints, curve), pull)
        found = refit(record, sample[curve], problem)
        reached = quantity.evaluate(record.family, found.theta, pull.argument)[0]
        objective = found.value - pull.weight * (reached - target) ** 2
        deviance = deviances(record, sample[curve], objective)
        return Points(curve, target, reached, deviance, found.theta, found.side, found.status)

    zeros, limit = np.zeros(count), cutoff(level)
    estimate = Points(np.arange(count), centre, centre, zeros, best.theta, best.side, best.status)
    curves = Curves(
        estimate,
        unit,
        centre - _FURTHEST * unit,
        centre + _FURTHEST * unit,
        whole=np.zeros(count, bool),
    )
    scan = centre[:, None] + np.outer(error * np.sqrt(limit), NEAR)
    pieces = pieces_below(limit, visit, curves, scan)
    # Where bounds stop the quantity short of its target, the furthest it got is the end.
    seen, ends = pieces.visited, np.array(pieces.hull(count))
    for end, side in zip(ends, (-1, 1), strict=True):
        tip = take(seen, np.lexsort((-side * seen.asked, seen.curve)))
        tip = take(tip, np.unique(tip.curve, return_index=True)[1])
        stopped = np.isinf(end) & (side * (tip.asked - tip.reached) > unit)
        end[stopped] = tip.reached[stopped]
    limits[:, sample, column] = ends
    return limits
