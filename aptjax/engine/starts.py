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
# A sample is small with at most this many failures, and concentrated if the log of its central
# quantile is within this of its first failure's. In simulations, only those needed every start.
_FEW_FAILURES, _SHORT_LEAD = 40, 1.5


class _Grid(NamedTuple):
    offsets: np.ndarray
    """Combinations of the parameters' starts, a row each, the likeliest first."""
    rare: np.ndarray
    """Which of them hold a rare start."""
    unlikely: np.ndarray
    """Which pair a parameter's later start with another's that is beyond its `partners`."""


@stage(static=1)
def starts_of(family: Family, charts: Chart, wanted: Array) -> tuple[Array, Box, Array]:
    """Per sample: the family's starts and then the user's, their boxes, and which to run."""
    grid = _grid(family)

    def of_one(chart: Chart, is_wanted: Array) -> tuple[Array, Box, Array]:
        init = chart.constraints.init
        offsets = jnp.asarray(grid.offsets, init.dtype)
        leaves = jnp.concatenate([jnp.full_like(offsets, jnp.nan), init[None]])
        enter = jax.vmap(functools.partial(chart.enter, family))
        points, boxes = enter(jnp.concatenate([offsets, offsets[:1]]), leaves)
        useful = is_wanted & jnp.append(_worth_trying(grid, chart.anchors), True)
        # Fixed values and bounds make starts coincide, and so does the lack of an `init`.
        same = useful & (jnp.abs(points - points[:, None]) < 1e-6).all(-1)
        return points, boxes, useful & ~jnp.tril(same, -1).any(-1)

    return jax.vmap(of_one)(charts, wanted)


def start_count(family: Family) -> int:
    return len(_grid(family).offsets) + 1


def _worth_trying(grid: _Grid, anchors: Anchors) -> Array:
    concentrated = anchors.log_middle - jnp.log(anchors.smallest) < _SHORT_LEAD
    return (anchors.failures <= _FEW_FAILURES) | jnp.where(grid.rare, concentrated, ~grid.unlikely)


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
    rare = [np.isin(column, p.rare_starts) for p, column in zip(parameters, offsets.T, strict=True)]
    unlikely = [
        any(i and max(pick) >= p.partners for p, i in zip(parameters, pick, strict=True))
        for pick in picks
    ]
    return _Grid(offsets, np.any(rare, axis=0), np.array(unlikely))


def _unlikeliness(pick: tuple[int, ...]) -> tuple[int, int]:
    # Every start of every parameter is tried on its own before any two are combined.
    return sum(map(bool, pick)), sum(pick)
