"""Where the searches for one model begin."""

import functools
import itertools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.fitting.coordinates import Coordinates
from aptjax.models.model import Model
from aptjax.optimise.objective import Box
from aptjax.runtime.kernels import kernel

# Enough for every named family's whole grid. Deeper stacks keep their likeliest combinations.
_MOST_STARTS = 24
# A sample is ordinary if it has more than this many failures, and its central quantile is more than
# this far above its first failure, in logarithms.
_FEW_FAILURES, _CONCENTRATED = 40, 1.5
# A sample that spreads this widely may be two clusters, of which a bounded distance can prefer to
# fit the lower alone. Moving the scales by this many units puts a start there.
_WIDE_SPREAD, _TO_LOWER_CLUSTER = 4.0, -2.5


class _Grid(NamedTuple):
    offsets: np.ndarray
    """Combinations of the parameters' starts, a row each, the likeliest first."""
    usual: np.ndarray
    """Which of them an ordinary sample needs."""


@kernel(static=1)
def starts_of(model: Model, coordinates: Coordinates, wanted: Array) -> tuple[Array, Box, Array]:
    """Each sample's starts, their boxes, and which to run. The last two starts are one for a
    lower cluster, and the user's.
    """
    grid = _grid(model)
    units = np.array([parameter.unit for parameter in model.parameters.values()])
    own = np.vstack([grid.offsets, grid.offsets[0] + _TO_LOWER_CLUSTER * np.sign(units)])

    def of_one(coordinates: Coordinates, is_wanted: Array) -> tuple[Array, Box, Array]:
        init = coordinates.constraints.init
        offsets = jnp.asarray(own, init.dtype)
        theta = jnp.concatenate([jnp.full_like(offsets, jnp.nan), init[None]])
        enter = jax.vmap(functools.partial(coordinates.enter, model))
        points, boxes = enter(jnp.concatenate([offsets, offsets[:1]]), theta)
        is_wide = coordinates.anchors.spread > _WIDE_SPREAD
        useful = is_wanted & jnp.hstack(
            [grid.usual | ~_is_ordinary(coordinates.anchors), is_wide, True]
        )
        # Fixed values and bounds make starts coincide, and so does the lack of an `init`.
        same = useful & (jnp.abs(points - points[:, None]) < 1e-6).all(-1)
        return points, boxes, useful & ~jnp.tril(same, -1).any(-1)

    return jax.vmap(of_one)(coordinates, wanted)


def start_count(model: Model) -> int:
    return len(_grid(model).offsets) + 2


def may_have_several_modes(model: Model) -> bool:
    return len(_grid(model).offsets) > 1


def _is_ordinary(anchors: Anchors) -> Array:
    distance = anchors.log_middle - jnp.log(anchors.smallest)
    return (anchors.failures > _FEW_FAILURES) & (distance > _CONCENTRATED)


def _grid(model: Model) -> _Grid:
    parameters = list(model.parameters.values())
    one_shape = len(parameters) == 2 and sum(parameter.unit != 0 for parameter in parameters) == 1
    choices = [
        parameter.starts_alone if one_shape and parameter.starts_alone else parameter.starts
        for parameter in parameters
    ]
    picks: list[tuple[int, ...]] = [()]
    for options in choices:
        longer = itertools.product(picks, range(len(options)))
        picks = sorted(((*pick, option) for pick, option in longer), key=_priority)
        del picks[_MOST_STARTS:]
    offsets = np.array([list(map(operator.getitem, choices, pick)) for pick in picks])
    usual = [model.is_usual_start(dict(zip(model.parameters, p, strict=True))) for p in picks]
    return _Grid(offsets, np.array(usual))


def _priority(pick: tuple[int, ...]) -> tuple[int, int]:
    # Every start of every parameter is tried on its own before any two are combined.
    return sum(map(bool, pick)), sum(pick)
