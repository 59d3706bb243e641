"""Where the searches for one family begin."""

import functools
import itertools

import numpy as np

from aptjax.families.family import Family

# Enough for every named family's whole grid. Deeper stacks keep their likeliest combinations.
_MOST_STARTS = 24


@functools.cache
def start_offsets(family: Family) -> np.ndarray:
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
    return np.count_nonzero(pick).__index__(), sum(pick)
