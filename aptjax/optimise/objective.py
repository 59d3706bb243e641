"""What the optimiser needs to know about the function that it minimises."""

from typing import Any, NamedTuple, Protocol

from jax import Array

CENTRAL = 3.0
"""Within this distance of the box's centre, no coordinate is anywhere near a limit."""
FAR = 8.0
"""Beyond this one, it is taken to be on its way to a limit."""


class Evaluation(NamedTuple):
    value: Array
    gradient: Array
    hessian: Any = None
    """None unless it was asked for."""


class Box(NamedTuple):
    """Where a function is searched. A fixed coordinate has `low == high`.

    An unbounded coordinate needs faces too, far enough out to stand for its limits.
    """

    low: Array
    high: Array
    centre: Array
    """An ordinary value of each coordinate. A search that ends far from it was running away."""

    def clip(self, point: Array) -> Array:
        return point.clip(self.low, self.high)

    def within(self, distance: float) -> "Box":
        """The part that lies this near the centre."""
        return Box(
            self.clip(self.centre - distance), self.clip(self.centre + distance), self.centre
        )


class Evaluate(Protocol):
    def __call__(self, point: Array, is_rough: Array, *, hessian: bool) -> Evaluation:
        """If it `is_rough`, a cheaper function with nearly the same optima may stand in."""


class Objective(NamedTuple):
    """A smooth function, of coordinates in which 1 is a long step."""

    evaluate: Evaluate
    box: Box
    scale: Array
    """Its usual curvature. Tolerances are fractions of it."""
    barrier: float = float("inf")
    """No better basin lies beyond a ridge that is higher than this many times the scale."""
    is_irregular: Array | bool = False
    """Whether it is known to have basins that lie off every scan's way."""
