"""Where the searches for one family begin."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.engine.chart import Box, Chart
from aptjax.engine.stages import stage
from aptjax.families.family import Family

# Enough for every named family's whole grid. Deeper stacks keep their likeliest combinations.
_MOST_STARTS = 24


@stage(static=1)
def starts_of(family: Family, charts: Chart, wanted: Array) -> tuple[Array, Box, Array]:
    """Per sample: the family's starts and then the user's, their boxes, and which to run."""

    def of_one(chart: Chart, is_wanted: Array) -> tuple[Array, Box, Array]:
        init = chart.constraints.init
        offsets = jnp.asarray(_offsets(family), init.dtype)
        leaves = jnp.concatenate([jnp.full_like(offsets, jnp.nan), init[None]])
        enter = jax.vmap(functools.partial(chart.enter, family))
        points, boxes = enter(jnp.concatenate([offsets, offsets[:1]]), leaves)
        # Fixed values and bounds make starts coincide, and so does the lack of an `init`.
        repeats = jnp.tril((jnp.abs(points - points[:, None]) < 1e-6).all(-1), -1).any(-1)
        return points, boxes, is_wanted & ~repeats

    return jax.vmap(of_one)(charts, wanted)


def start_count(family: Family) -> int:
    return len(_offsets(family)) + 1


def _offsets(family: Family) -> np.ndarray:
    """Combinations of the parameters' starts, a row each, the likeliest first."""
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
    return np.array(
        [[options[i] for options, i in zip(choices, pick, strict=True)] for pick in picks]
    )


def _unlikeliness(pick: tuple[int, ...]) -> tuple[int, int]:
    # Every start of every parameter is tried on its own before any two are combined.
    return sum(map(bool, pick)), sum(pick)
