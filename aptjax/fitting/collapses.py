"""Which of a mixture's optima are estimates.

Its likelihood is unbounded, since a component can collapse onto one failure, and near each tight
cluster of a few failures it has a true optimum that means as little. None of those counts.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.data.sample import Sample, typical_time
from aptjax.estimators.estimator import Tile, rows_for
from aptjax.estimators.likelihood import mle
from aptjax.families.anchors import Anchors
from aptjax.families.combinations.share import ALL
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.labels import Labels
from aptjax.fitting.splits import ALONE, GIVEN, with_weights_alone
from aptjax.optimise.optima import Optimum
from aptjax.optimise.status import Status
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.loops import put_rows, varying_alike
from aptjax.special.tails import Tails

FEWEST = 5
"""A component must account for this many failures."""
# It is narrow if the logarithms of its quartiles are closer than those of a Weibull with shape 30,
# and than this share of the sample's spread, so that data which are all tight can still be split.
_NARROW, _OF_SPREAD = math.log(math.log(4) / math.log(4 / 3)) / 30, 0.2
# Even so it is no collapse, if this many different times are its own with these odds.
_DISTINCT, _ODDS = 10, 9
# How many of the roughly best endings are polished: interior optima, and others.
_INTERIOR, _OTHERS = 4, 2
_SAME_THETA = 0.05


def judged(
    labels: Labels,
    optima: Optimum,
    stated: Constraints,
    sample: Sample,
    anchors: Anchors,
    scale: Array,
) -> tuple[Optimum, Array]:
    """The ending of each split, in order and with no value if it is ruled out; and the best few.

    An excursion may thin a component out as it leaves the estimate, or a profile would stop short
    of where the likelihood falls.
    """
    measure = jax.jit(functools.partial(_measured, labels))
    shapes = measure.eval_shape(sample, optima.theta[0])

    def if_found(theta: Array, value: Array) -> tuple[Array, Array, Array]:
        """Most starts are not run, and need no pass over the rows."""
        nothing = varying_alike(jax.tree.map(jnp.zeros_like, shapes), theta)
        return lax.cond(value < jnp.inf, lambda: measure(sample, theta), lambda: nothing)

    failures, distinct, quartiles = lax.map(lambda x: if_found(*x), (optima.theta, optima.value))
    fewest, can_narrow = _demands(labels, stated, anchors.failures)
    width = quartiles[..., 2] - quartiles[..., 0]
    is_wide = width >= jnp.minimum(_NARROW, _OF_SPREAD * anchors.spread)
    is_sound = is_wide | (distinct >= _DISTINCT) | ~can_narrow[None]
    # A component that is left alone has a partner that was never fitted.
    is_sound = put_rows(is_sound, ALONE.start, is_sound[ALONE] | ~np.eye(2, dtype=bool)).all(-1)

    start = np.arange(len(is_sound))
    is_alone = np.isin(start, start[ALONE])
    follows = is_alone | np.isin(start, start[GIVEN]) & labels.is_excursion
    counts = is_sound & ((failures >= fewest[None]).all(-1) | follows)
    # Those starts held the weight at an end of its range.
    side = with_weights_alone(labels, optima.side, jnp.array([1, -1]))
    has_ended = is_alone & (optima.status != Status.NOT_CONVERGED.value)
    status = jnp.where(has_ended, Status.BOUNDARY.value, optima.status)
    optima = optima._replace(side=side, status=status)
    is_reversed = (quartiles[:, 0, 1] > quartiles[:, 1, 1]) & labels.are_interchangeable(stated)
    # An estimate's components are put in order, and an excursion must keep to that order.
    counts &= is_alone | ~(is_reversed & labels.is_excursion)
    swaps = (is_reversed & ~labels.is_excursion)[:, None]
    theta, side = (jnp.where(swaps, labels.swapped(x), x) for x in (optima.theta, optima.side))
    optima = optima._replace(theta=theta, side=side)
    # Two equal components are one, and the status should say which.
    merit = optima.merit - jnp.where(is_alone, 4 * tolerances(scale.dtype).slack * scale, 0)
    optima = optima._replace(
        value=jnp.where(counts, optima.value, jnp.inf),
        merit=jnp.where(counts & ~jnp.isnan(merit), merit, jnp.inf),
        status=jnp.where(counts, optima.status, Status.NOT_CONVERGED.value),
        unbounded=optima.unbounded & counts,
    )
    return optima, (_best_few(optima) | follows) & (optima.merit < jnp.inf)


def _measured(labels: Labels, sample: Sample, theta: Array) -> tuple[Array, Array, Array]:
    """Each component's expected failures, the times that are its own, and its log quartiles."""
    model = labels.model
    rows = rows_for(mle, model, sample)
    at = model.predict(tuple(theta), rows.design)
    weight = len(at) - len(labels.mixture.parameters)
    # Truncation hides a unit whichever its component, so it has no bearing on which that is.
    columns = rows.columns._replace(entry=None, cutoff=None, weights=None)

    def loglik(logit: Array) -> Array:
        alone = (*at[:weight], logit, *at[weight + 1 :])
        return -mle.terms(model.row_family, alone, Tile(columns, *[sample.n] * 3))

    first, second = jax.vmap(loglik)(jnp.asarray([ALL, -ALL], theta.dtype))
    odds = jnp.nan_to_num(at[weight] + first - second)
    odds, time = jnp.stack([odds, -odds]), typical_time(sample.data)
    failures = (jax.nn.sigmoid(odds) * jnp.where(sample.failed, sample.units, 0)[None]).sum(-1)
    is_new = sample.failed & (jnp.diff(time, prepend=-1) != 0)
    distinct = ((odds > math.log(_ODDS)) & is_new[None]).sum(-1)
    typical = [(theta_i * sample.units).sum() / sample.units.sum() for theta_i in at]
    probability = Tails.from_cdf(jnp.asarray([0.25, 0.5, 0.75], theta.dtype))
    quartiles = [part.inverse(own, probability).log for part, own in labels.mixture.parts(typical)]
    return failures, distinct, jnp.stack(quartiles)


def _demands(labels: Labels, stated: Constraints, failures: Array) -> tuple[Array, Array]:
    """The failures that each component needs, and whether its width is the fit's own doing.

    What the user has fixed is not held against it.
    """
    most = jnp.stack([stated.upper[labels.weight], -stated.lower[labels.weight]])
    fewest = jnp.where(most < jnp.inf, jax.nn.sigmoid(most) * failures / 2, FEWEST).clip(max=FEWEST)
    moves, narrows = [], []
    for part, positions in labels.mixture.parts(range(labels.model.own_count)):
        is_free = ~stated.fixed[np.array(positions)]
        moves.append(is_free.any())
        narrows.append((is_free & (np.arange(len(positions)) != part.level)).any())
    return jnp.where(jnp.stack(moves), fewest, 0), jnp.stack(narrows)


def _best_few(optima: Optimum) -> Array:
    merit, start = optima.merit, np.arange(len(optima.merit))
    is_ahead = (merit[None] < merit[:, None]) | (merit[None] == merit[:, None]) & (
        start[None] < start[:, None]
    )
    is_interior = optima.status == Status.CONVERGED.value
    is_ahead &= is_interior[None] == is_interior[:, None]
    is_same = (jnp.abs(optima.theta[None] - optima.theta[:, None]) < _SAME_THETA).all(-1)
    is_first = ~(is_ahead & is_same).any(-1)
    rank = (is_ahead & is_first[None]).sum(-1)
    return is_first & (rank < jnp.where(is_interior, _INTERIOR, _OTHERS))
