"""What the optimiser needs to know about the functions that it minimises."""

from typing import Any, NamedTuple, Protocol

from jax import Array


class Evaluation(NamedTuple):
    """Functions at a point each. Every array's last axis is the slot, one for each function.

    Any pytree with these three attributes will do.
    """

    value: Array
    gradient: Array
    hessian: Any = None


class Objective(Protocol):
    """Smooth functions, such as one for each sample, of coordinates in which 1 is a long step."""

    @property
    def scale(self) -> Array:
        """Each function's usual curvature. Tolerances are fractions of it."""

    @property
    def is_rough(self) -> Array:
        """Whether these only stand in for others, so that a few digits of an optimum will do."""

    def take(self, index: Array) -> "Objective":
        """The functions at these places, which may repeat: one for each slot of a block."""

    def evaluate(self, points: Array, *, hessian: bool) -> Any:
        """An `Evaluation` at points whose axes are coordinate and slot."""


class Box(NamedTuple):
    """Where one search may go. A fixed coordinate has `low == high`.

    An unbounded coordinate needs faces too, far enough out to stand for its limits.
    """

    low: Array
    high: Array
    centre: Array
    """An ordinary value of each coordinate. A search that ends far from it was running away."""
