"""Where the search for a mixture begins: the ways of splitting a sample between two components.

Its optima differ in which failures each component takes, and no scan along a parameter passes from
one to another. So each start gives one component a *window*, a run of the ordered failures.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample, typical_time
from aptjax.families.anchors import Anchors
from aptjax.families.distribution import Family
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.coordinates import Coordinates
from aptjax.fitting.labels import Labels
from aptjax.optimise.descent import Start
from aptjax.optimise.objective import Box
from aptjax.runtime.loops import put, put_rows
from aptjax.special.tails import Tails

# Shares of the failures at which the sample is tabulated, closer together towards the ends.
_TABLE = (1 - np.cos(np.pi * (np.arange(96) + 0.5) / 96)) / 2
# Shares of a window's failures, at which its anchors lie.
_ANCHORED = (0.15, 0.6, 0.85)
# One component takes the failures before such a share, and the other those after it.
_CUTS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)
# Or it takes most of a window, against a background of them all: each width, at this many places.
_WINDOWS, _MOST = ((0.0, 2), (0.08, 21), (0.25, 7), (0.5, 3), (0.75, 2)), 0.6
# A window holds at least this many failures, and its anchors are at least this far apart.
_FEWEST, _LEAST_SPREAD = 6, 0.12
# An excursion makes many searches, and knows the best optima already. It takes only these cuts, and
# the middle half as a window.
_FEW_CUTS = (0.25, 0.5, 0.75)

_ALL_CUTS = np.union1d(_CUTS, _FEW_CUTS)
_WIDTH = np.concatenate([np.full(places, width) for width, places in _WINDOWS])
_PLACE = np.concatenate([np.linspace(0, 1, places) for _, places in _WINDOWS])
_IS_IN_ESTIMATE = np.append(np.isin(_ALL_CUTS, _CUTS), np.ones(len(_WIDTH), bool))
_IS_IN_EXCURSION = np.append(np.isin(_ALL_CUTS, _FEW_CUTS), (_WIDTH == 0.5) & (_PLACE == 0.5))

GIVEN, ALONE = slice(0, 2), slice(2, 4)
"""The places of the caller's two starts, and of those that leave each component by itself."""
COUNT = ALONE.stop + 2 * len(_IS_IN_EXCURSION)
"""How many starts there are."""


def with_weights_alone(labels: Labels, rows: Array, weights: Array) -> Array:
    """With these as the weight's entries in the two rows that leave a component alone."""
    is_weight = np.arange(rows.shape[-1]) == labels.weight
    return put_rows(rows, ALONE.start, jnp.where(is_weight, weights[:, None], rows[ALONE]))


def splits_of(
    labels: Labels,
    coordinates: Coordinates,
    stated: Constraints,
    rival: Array,
    sample: Sample,
) -> tuple[Start, Box]:
    """The starts, along a first axis, and the box."""
    model, init = labels.model, coordinates.constraints.init
    guesses = _guesses(labels, coordinates, sample)
    before = jnp.full((len(guesses), labels.weight), jnp.nan, init.dtype)
    after = jnp.full((len(guesses), len(init) - model.own_count), jnp.nan, init.dtype)
    none = jnp.full_like(init, jnp.nan)
    given = jnp.stack([init, rival])
    theta = jnp.vstack([given, none, none, jnp.hstack([before, guesses, after])])
    offsets = jnp.asarray([p.starts[0] for p in model.parameters.values()], init.dtype)
    points, boxes = jax.vmap(functools.partial(coordinates.enter, model, offsets))(theta)
    box = jax.tree.map(lambda part: part[ALONE.start], boxes)
    points = with_weights_alone(labels, points, jnp.stack([box.high, box.low])[:, labels.weight])
    held = np.zeros(points.shape, bool)
    held[ALONE] = ~labels.members
    held[ALONE] &= labels.members.any(0) | labels.of_weight

    # Where the labels are interchangeable, a start's mirror image would only repeat it.
    mirror = ~labels.are_interchangeable(stated) | labels.is_excursion
    can_vanish = jnp.isinf(stated.upper[labels.weight]), jnp.isinf(stated.lower[labels.weight])
    planned = jnp.where(labels.is_excursion, _IS_IN_EXCURSION, _IS_IN_ESTIMATE)
    splits = jnp.append(planned, planned & mirror)
    useful = jnp.hstack([~jnp.isnan(given).all(-1), can_vanish[0], can_vanish[1] & mirror, splits])
    return Start(box.clip(points), jnp.asarray(held), useful), box


def _guesses(labels: Labels, coordinates: Coordinates, sample: Sample) -> Array:
    """The mixture's theta, a row for each split and then one for each mirror image."""
    anchors, family = coordinates.anchors, labels.model.family
    dtype = anchors.spread.dtype
    table = jnp.asarray(_TABLE, dtype)
    time, cdf = _tabulated(sample, table)
    origin = coordinates.theta(labels.model, jnp.zeros_like(coordinates.constraints.init))
    if (location := family.location(origin[: len(family.parameters)])) is not None:
        time = jnp.maximum(time - location, anchors.extent / 100)
    if family.is_defective:
        cdf *= table[-1] / cdf[-1]
    log_time = jnp.log(time)

    def seen_in(low: Array, high: Array, is_last: bool) -> tuple[Anchors, Array]:
        """A window's anchors, and its share of all units. The last takes the survivors too."""
        shares = low + (high - low) * jnp.asarray([0, *_ANCHORED, 1], dtype)
        logs, reached = (jnp.interp(shares, table, column) for column in (log_time, cdf))
        reached = put(reached, 0, reached[0] * (low > 0))
        size = (1 if is_last else reached[-1]) - reached[0]
        within = ((reached[1:-1] - reached[0]) / size).clip(1e-12, 0.95)
        # As for the whole sample, an outlier must not start too far into a tail.
        spread = jnp.maximum(logs[3] - logs[1], (logs[4] - logs[2]) / 2)
        own = anchors._replace(
            log_middle=logs[2],
            middle=Tails.from_cdf(within[1]),
            spread=jnp.maximum(spread, jnp.minimum(_LEAST_SPREAD, anchors.spread / 3)),
            outer=Tails.from_cdf(within[::2]),
        )
        return own, size

    def split(low: Array, high: Array, rest: Array) -> Array:
        (window, size), (others, _) = seen_in(low, high, False), seen_in(rest, 1 + 0 * rest, True)
        logit = Tails.from_cdf(size * jnp.where(rest > 0, 1, _MOST)).logit
        first, second = labels.mixture.components
        return jnp.stack(
            [
                jnp.hstack([logit, *_at_origin(first, window), *_at_origin(second, others)]),
                jnp.hstack([-logit, *_at_origin(first, others), *_at_origin(second, window)]),
            ]
        )

    least = jnp.clip(_FEWEST / anchors.failures, 4 * _TABLE[1], 0.4)
    cuts = jnp.asarray(_ALL_CUTS, dtype).clip(least, 1 - least)
    span = jnp.maximum(_WIDTH.astype(dtype), least)
    low = _PLACE.astype(dtype) * (1 - span)
    bounds = (0 * cuts, low), (cuts, low + span), (cuts, 0 * low)
    return jnp.vstack(jax.vmap(split, out_axes=1)(*map(jnp.concatenate, bounds)))


def _tabulated(sample: Sample, shares: Array) -> tuple[Array, Array]:
    """Many quantiles of the failures, and the cdf at each."""
    time, units = typical_time(sample.data), sample.units
    failed = jnp.where(sample.failed, units, 0)
    deaths = shares * failed.sum()
    quantiles = time[jnp.searchsorted(jnp.cumsum(failed), deaths, side="right")]
    withdrawn = jax.lax.map(lambda at: jnp.where(time < at, units - failed, 0).sum(), quantiles)
    new = jnp.diff(deaths, prepend=0)
    at_risk = units.sum() - withdrawn - (deaths - new)
    return quantiles, -jnp.expm1(jnp.cumsum(jnp.log1p(-new / at_risk)))


def _at_origin(family: Family, anchors: Anchors) -> tuple[Array, ...]:
    parameters = list(family.parameters.values())

    def choose(position: int, origin: Array, seen: Anchors) -> Array:
        parameter = parameters[position]
        coordinate = jnp.clip(origin + parameter.starts[0], *parameter.search_range(origin.dtype))
        return parameter.from_search(coordinate, seen)

    return family.place(anchors, choose)
