"""Profile likelihoods of quantiles and reliabilities, for any family.

The engine can fix a parameter, but not a function of them all. So a penalty pulls the quantity
towards a target instead. Wherever that search ends, no parameters with the same value of the
quantity have a higher likelihood: it is exactly a point of the profile, if not quite at the target.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.engine.batching import map_samples
from aptjax.engine.constraints import Constraints
from aptjax.engine.search import Search
from aptjax.engine.solution import Optimum
from aptjax.engine.stages import stage
from aptjax.estimators.estimator import Estimator, Rows, Table, table_width
from aptjax.families.family import Family, Theta
from aptjax.inference.evaluation import has_location
from aptjax.inference.information import likelihood_factor
from aptjax.inference.profile_curves import NEAR, can_be_profiled, deviances
from aptjax.inference.quantities import QUANTILE, Quantity
from aptjax.inference.refitting import as_fitted, rows_of
from aptjax.inference.regions import Curves, Points, cutoff, pieces_below

if TYPE_CHECKING:
    from aptjax.inference.result import Fit

# The penalty's curvature over the profile's: enough to land near the target, and no obstacle.
_STIFFNESS = 20.0
# Units from the estimate. Beyond this, a logarithm is as good as infinite.
_FURTHEST = 700.0


class _Pull(NamedTuple):
    """The penalty is weight·(place − target)², for the quantity at this argument."""

    argument: Any
    target: Any
    weight: Any


def quantity_limits(
    fit: "Fit",
    quantity: Quantity,
    x: np.ndarray,
    place: np.ndarray,
    error: np.ndarray,
    level: float,
) -> np.ndarray:
    """The ends of the profile intervals, as places: axes are end, sample and argument.

    `place` is the estimate. `error` is its standard error, which only guides the search.
    """
    settled = fit._constraints.fixed.all(-1)[:, None] | np.isinf(place)
    limits = np.where(settled, place, np.full((2, 1, 1), np.nan))
    wanted = can_be_profiled(fit)[:, None] & ~settled & ~np.isnan(place)
    sample, column = np.nonzero(wanted)
    if not (count := len(sample)):
        return limits
    batch, best, centre = as_fitted(fit), rows_of(fit._solution.best, sample), place[wanted]
    unit = np.ones(count)
    if quantity is QUANTILE and has_location(fit.family):
        unit = batch.total(batch.rows.time)[sample] / batch.sizes[sample]
    rough = unit / np.sqrt(np.ravel(fit.failures)[sample])
    error = np.where(error[wanted] > 0, error[wanted], rough)
    weight = _STIFFNESS / (2 * error**2 * likelihood_factor(fit)[sample])
    constraints = rows_of(fit._constraints, sample)._replace(init=best.theta)
    search = functools.partial(_pulled_optima, fit._search, quantity)

    def visit(curve: np.ndarray, target: np.ndarray) -> Points:
        pull = _Pull(x[column[curve]], target, weight[curve])
        found = map_samples(search, batch.take(sample[curve]), rows_of(constraints, curve), pull)
        reached = quantity.evaluate(fit.family, found.theta, pull.argument)[0]
        objective = found.value - pull.weight * (reached - target) ** 2
        deviance = deviances(fit, sample[curve], objective)
        return Points(curve, target, reached, deviance, found.theta, found.edge, found.status)

    zeros, limit = np.zeros(count), cutoff(level)
    origin = Points(np.arange(count), centre, centre, zeros, best.theta, best.edge, best.status)
    curves = Curves(origin, unit, centre - _FURTHEST * unit, centre + _FURTHEST * unit, zeros > 0)
    scan = centre[:, None] + np.outer(error * np.sqrt(limit), NEAR)
    pieces = pieces_below(limit, visit, curves, scan)
    # Where bounds stop the quantity short of its target, the furthest it got is the end.
    seen, ends = pieces.visited, np.array(pieces.hull(count))
    for end, side in zip(ends, (-1, 1), strict=True):
        tip = rows_of(seen, np.lexsort((-side * seen.asked, seen.curve)))
        tip = rows_of(tip, np.unique(tip.curve, return_index=True)[1])
        stopped = np.isinf(end) & (side * (tip.asked - tip.reached) > unit)
        end[stopped] = tip.reached[stopped]
    limits[:, sample, column] = ends
    return limits


@dataclasses.dataclass(frozen=True, kw_only=True)
class _PulledSearch(Search):
    """A search whose tables carry each sample's pull."""

    plain: Search
    pull: _Pull

    def tables(self, samples: Sample, constraints: Constraints) -> Table:
        return _with_pull(self.plain.tables(samples, constraints), self.pull)


def _pulled_optima(
    plain: Search, quantity: Quantity, samples: Sample, constraints: Constraints, pull: _Pull
) -> Optimum:
    settings = {field.name: getattr(plain, field.name) for field in dataclasses.fields(plain)}
    settings["estimator"] = _penalised(plain.estimator, quantity)
    return _PulledSearch(**settings, plain=plain, pull=pull)(samples, constraints).best


@stage()
def _with_pull(tables: Table, pull: _Pull) -> Table:
    columns = jax.tree.map(lambda part: jnp.repeat(part[:, None], table_width(tables), 1), pull)
    return tables._replace(columns=(tables.columns, columns))


@functools.cache
def _penalised(estimator: Estimator, quantity: Quantity) -> Estimator:
    def terms(family: Family, theta: Theta, rows: Rows) -> Array:
        own, pull = rows.columns
        argument, target, weight = (column[0] for column in pull)
        penalty = weight * jnp.square(quantity.place(family, theta, argument) - target)
        plain = estimator.terms(family, theta, rows._replace(columns=own))
        return plain + jnp.where(rows.rank == 1, penalty, 0)

    return dataclasses.replace(estimator, terms=terms)
