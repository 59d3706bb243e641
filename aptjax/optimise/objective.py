"""What the optimiser needs to know about the functions that it minimises."""

from typing import Any, NamedTuple, Protocol

from jax import Array

CENTRAL = 3.0
"""Within this distance of the box's centre, no coordinate is anywhere near a limit."""
FAR = 8.0
"""Beyond this one, it is taken to be on its way to a limit."""


class Evaluation(NamedTuple):
    """Functions at a point each. Every array's last axis is the slot, one for each function."""

    value: Array
    gradient: Array
    hessian: Any = None


class Box(NamedTuple):
    """Where a function is searched. A fixed coordinate has `low == high`.

    An unbounded coordinate needs faces too, far enough out to stand for its limits.
    """

    low: Array
    high: Array
    centre: Array
    """An ordinary value of each coordinate. A search that ends far from it was running away."""


class Objective(Protocol):
    """Smooth functions, such as one for each sample, of coordinates in which 1 is a long step."""

    @property
    def scale(self) -> Array:
        """Each function's usual curvature. Tolerances are fractions of it."""

    @property
    def is_rough(self) -> Array:
        """Whether a few digits of an optimum will do."""

    @property
    def box(self) -> Box:
        """Each function's box."""

    @property
    def barrier(self) -> float:
        """No better basin lies beyond a ridge that is higher than this many times the scale."""

    @property
    def is_irregular(self) -> Array:
        """Which functions are known to have basins that lie off every scan's way."""

    def roughly(self, is_rough: Array) -> "Objective":
        """The same functions, or cheaper ones that have nearly the same optima."""

    def take(self, index: Array) -> "Objective":
        """The functions at these places, which may repeat: one for each slot of a block."""

    def evaluate(self, points: Array, occupied: Array, *, hessian: bool) -> Evaluation:
        """At points whose axes are coordinate and slot. Only the `occupied` slots need be right."""
