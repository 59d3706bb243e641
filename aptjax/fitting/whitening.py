"""The search coordinates of a model's coefficients, which are fitted to each sample's design.

Each free coordinate moves its part's predictor by one standard deviation over the rows, in a way
that is uncorrelated with the others. So neither a covariate's scale nor its overlap with another
changes the search. A coefficient with bounds keeps a coordinate to itself, so that its bounds stay
faces of a box.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.data.sample import Sample, typical_time
from aptjax.families.anchors import Anchors
from aptjax.families.family import Theta
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.tiles import design_tile
from aptjax.models.effects import TIME
from aptjax.models.model import Model
from aptjax.optimise.linear_algebra import combination, diagonal, for_each_coordinate
from aptjax.optimise.objective import Box
from aptjax.runtime.loops import fori_loop
from aptjax.runtime.subexpressions import inner_products
from aptjax.special.elementary import log

# Standard deviations of a predictor. A steep hazard can call for some tens.
_REACH = 500.0
# A column is collinear if the others leave less than this many roundings of its variance.
_COLLINEAR = 1e3


class Whitening(NamedTuple):
    """For one sample. A row of `directions` is what one coordinate does."""

    origin: Array
    """The coefficients, and then each part's mean predictor, where every coordinate is 0."""
    directions: Array
    start: Array
    """The coordinates of least squares in log time, which ignores censoring; 0 for other parts."""
    init: Array
    """Those of the caller's start."""

    def at(self, point: Array) -> tuple[Array, Theta]:
        """The coefficients, and each part's mean predictor: that of the *central* row."""
        found = self.origin + combination(point, self.directions)
        return found[: len(point)], tuple(jnp.unstack(found[len(point) :]))

    def box(self, constraints: Constraints) -> Box:
        lower, upper = (end[-len(self.init) :] for end in constraints[:2])
        is_fixed, step = lower == upper, diagonal(self.directions)
        low, high = (jnp.where(is_fixed, 0, end / step) for end in (lower, upper))
        nearest = jnp.clip(0, low, high)
        low = jnp.where(low > -jnp.inf, low, nearest - _REACH)
        return Box(low, jnp.where(high < jnp.inf, high, nearest + _REACH), nearest)

    def sides(self, constraints: Constraints, side: Array) -> Array:
        """The coefficients' sides, from those of the coordinates.

        A coordinate moves its own coefficient and the free ones before it. So of those that run
        away, only the last is sure to name a coefficient that does.
        """
        is_free = _is_free(constraints, len(side))
        later = jnp.cumsum((is_free & (side != 0))[::-1], dtype=jnp.int32)[::-1]
        return jnp.where(is_free & (later > 1), 0, side)


def whitened(
    model: Model, design: Array, sample: Sample, anchors: Anchors, constraints: Constraints
) -> tuple[Whitening, Array]:
    """For a padded sample; and whether its design is finite and of full rank."""
    size, dtype = len(design), design.dtype
    member = np.array([np.isin(range(size), range(size)[at]) for at in model.spans], dtype)
    time = typical_time(sample.data)
    log_time = jnp.where(time > 0, log(time) - anchors.log_middle, 0)
    mean, span, covariance, with_time = _moments(design, log_time, sample.units)
    covariance *= member.T @ member
    is_fixed, is_free = constraints.fixed[-size:], _is_free(constraints, size)
    least = _COLLINEAR * jnp.finfo(dtype).eps * diagonal(covariance)
    directions, variance = _orthogonalised(covariance, is_free, least)
    is_regular = jnp.isfinite(covariance).all() & (is_fixed | (variance > least)).all()
    directions /= jnp.sqrt(jnp.where(variance > least, variance, 1))[:, None]
    duals = _product(directions, covariance)
    # Without a scale to absorb their means, covariates do more than least squares supposes.
    in_time = (
        np.array([x.name == TIME and model.family.has_scale for x in model.parts]) @ member > 0
    )
    # A mixture's starts split the times as they are, with no effect taken out.
    is_guessed = in_time & is_free.all() & (not model.family.components)
    start = jnp.where(is_guessed, _product(directions, with_time[:, None])[:, 0], 0)

    # From here on, a column's unit is the user's.
    unit = span / _product(_units(model, anchors)[None], member)[0]
    directions, duals = directions / unit[None], duals * unit[None]
    step = diagonal(directions)
    held = jnp.where(is_fixed, constraints.lower[-size:] / step, 0)
    origin, init = _product(held[None], directions)[0], constraints.init[-size:]
    offset = jnp.where(jnp.isnan(init), 0, init - origin)
    init = jnp.where(is_free, _product(duals, offset[:, None])[:, 0], offset / step)
    both = jnp.vstack([origin, directions])
    both = jnp.hstack([both, _product(both * mean[None], member.T)])
    return Whitening(both[0], both[1:], start, init), is_regular


def _moments(design: Array, response: Array, units: Array) -> tuple[Array, ...]:
    """Each column's mean and span; and per span, its covariance with each and with a response."""
    shares, rows = units / units.sum(), design.shape[-1]
    width = math.gcd(rows, design_tile(rows))
    width = width if width >= design_tile(rows) // 4 else rows
    span, first = design.max(-1) - design.min(-1), design[:, :1]
    span = jnp.where(span == 0, 1, span)

    # A tile at a time, since a long sample's design is too large to copy. Measured from one of
    # the rows, the sums cancel few digits.
    def add_tile(number: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        tile, share, y = (
            lax.dynamic_slice_in_dim(x, number * width, width, -1)
            for x in (design, shares, centred)
        )
        scaled = (tile - first) / span[:, None]
        weighted = scaled * share[None]
        squares = inner_products(weighted, scaled)
        return tuple(map(jnp.add, sums, (weighted.sum(-1), squares, (weighted * y[None]).sum(-1))))

    centred, zeros = response - (shares * response).sum(), jnp.zeros_like(span)
    start: tuple[Array, ...] = zeros, zeros[:, None] * zeros[None], zeros
    mean, squares, crossed = fori_loop(rows // width, add_tile, start, design, shares)
    return first[:, 0] + mean * span, span, squares - mean[:, None] * mean[None], crossed


def _orthogonalised(covariance: Array, is_free: Array, least: Array) -> tuple[Array, Array]:
    """Gram-Schmidt: each column less what the free ones explain, and the variance that is left."""
    position = jnp.arange(len(covariance))

    def eliminate(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, directions = state
        is_due = is_free[i] & (left[i, i] > least[i]) & ((position > i) | ~is_free)
        ratio = jnp.where(is_due, left[:, i] / left[i, i], 0)[:, None]
        return left - ratio * left[i][None], directions - ratio * directions[i][None]

    start = covariance, jnp.eye(len(covariance), dtype=covariance.dtype)
    left, directions = for_each_coordinate(len(covariance), eliminate, start)
    return directions, diagonal(left)


def _units(model: Model, anchors: Anchors) -> Array:
    """A long step in each part's predictor: 1, unless it is added to a time."""
    acted_on = (model.family.parameters.get(part.name) for part in model.parts)
    is_time = np.array([parameter is not None and parameter.has_spike for parameter in acted_on])
    return jnp.where(is_time, jnp.exp(anchors.log_middle), 1)


def _is_free(constraints: Constraints, size: int) -> Array:
    return ((constraints.lower == -jnp.inf) & (constraints.upper == jnp.inf))[-size:]


def _product(left: Array, right: Array | np.ndarray) -> Array:
    """Of small matrices, for which a library call would cost more."""
    return (left[:, :, None] * right[None]).sum(1)
