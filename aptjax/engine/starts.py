"""Where the searches for one family begin."""

import functools
import itertools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.engine.chart import Box, Chart
from aptjax.engine.stages import stage
from aptjax.families.anchors import Anchors
from aptjax.families.family import Family

# Enough for every named family's whole grid. Deeper stacks keep their likeliest combinations.
_MOST_STARTS = 24
# A sample is ordinary unless it has at most this many failures, or the log of its central quantile
# is within this of its first failure's.
_FEW_FAILURES, _SHORT_LEAD = 40, 1.5
# A sample that spreads this widely may be two clusters, of which a bounded distance can prefer to
# fit the lower alone. Moving the scales by this many units puts a start there.
_WIDE_SPREAD, _TO_LOWER_CLUSTER = 4.0, -2.5


class _Grid(NamedTuple):
    offsets: np.ndarray
    """Combinations of the parameters' starts, a row each, the likeliest first."""
    usual: np.ndarray
    """Which of them an ordinary sample needs."""


@stage(static=1)
def starts_of(family: Family, charts: Chart, wanted: Array) -> tuple[Array, Box, Array]:
    """Per sample: the family's starts, a lower cluster's and the user's; boxes; which to run."""
    grid = _grid(family)
    units = np.array([parameter.unit for parameter in family.parameters.values()])
    own = np.vstack([grid.offsets, grid.offsets[0] + _TO_LOWER_CLUSTER * np.sign(units)])

    def of_one(chart: Chart, is_wanted: Array) -> tuple[Array, Box, Array]:
        init = chart.constraints.init
        offsets = jnp.asarray(own, init.dtype)
        theta = jnp.concatenate([jnp.full_like(offsets, jnp.nan), init[None]])
        enter = jax.vmap(functools.partial(chart.enter, family))
        points, boxes = enter(jnp.concatenate([offsets, offsets[:1]]), theta)
        is_wide = chart.anchors.spread > _WIDE_SPREAD
        useful = is_wanted & jnp.hstack([grid.usual | ~_is_ordinary(chart.anchors), is_wide, True])
        # Fixed values and bounds make starts coincide, and so does the lack of an `init`.
        same = useful & (jnp.abs(points - points[:, None]) < 1e-6).all(-1)
        return points, boxes, useful & ~jnp.tril(same, -1).any(-1)

    return jax.vmap(of_one)(charts, wanted)


def start_count(family: Family) -> int:
    return len(_grid(family).offsets) + 2


def may_have_several_modes(family: Family) -> bool:
    return len(_grid(family).offsets) > 1


def _is_ordinary(anchors: Anchors) -> Array:
    lead = anchors.log_middle - jnp.log(anchors.smallest)
    return (anchors.failures > _FEW_FAILURES) & (lead > _SHORT_LEAD)


def _grid(family: Family) -> _Grid:
    parameters = list(family.parameters.values())
    one_shape = len(parameters) == 2 and sum(parameter.unit != 0 for parameter in parameters) == 1
    choices = [
        parameter.starts_alone if one_shape and parameter.starts_alone else parameter.starts
        for parameter in parameters
    ]
    picks: list[tuple[int, ...]] = [()]
    for options in choices:
        longer = itertools.product(picks, range(len(options)))
        picks = sorted(((*pick, option) for pick, option in longer), key=_unlikeliness)
        del picks[_MOST_STARTS:]
    offsets = np.array([list(map(operator.getitem, choices, pick)) for pick in picks])
    usual = [family.is_usual_start(dict(zip(family.parameters, p, strict=True))) for p in picks]
    return _Grid(offsets, np.array(usual))


def _unlikeliness(pick: tuple[int, ...]) -> tuple[int, int]:
    # Every start of every parameter is tried on its own before any two are combined.
    return sum(map(bool, pick)), sum(pick)
