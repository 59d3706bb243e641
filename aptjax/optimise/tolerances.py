"""When the search stops, for each precision.

Gains and curvatures are fractions of the objective's scale. Steps are in the coordinates, where 1
is a long step.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike


class Tolerances(NamedTuple):
    noise: float
    """Objectives that differ by less are equal but for rounding."""
    gain: float
    """An iteration that gains less is idle."""
    slack: float
    """A search that can go no further is at a stationary point if it expects less than this."""
    rough: float
    """Where a few digits will do, a gain or a slope below this is nothing."""
    step: float
    """A point is an optimum if the next step would be shorter."""
    singular: float
    """Less curvature than this is none."""
    floor: float
    """The least curvature that a step is divided by, so that rounding errors move nothing."""


_FLOAT64 = Tolerances(
    noise=4e-15, gain=1e-9, slack=1e-7, rough=1e-5, step=3e-6, singular=1e-9, floor=1e-12
)
_FLOAT32 = Tolerances(
    noise=1e-6, gain=2e-6, slack=1e-4, rough=3e-5, step=2e-3, singular=1e-5, floor=1e-5
)


def tolerances(dtype: DTypeLike) -> Tolerances:
    return _FLOAT64 if jnp.dtype(dtype).itemsize >= 8 else _FLOAT32
