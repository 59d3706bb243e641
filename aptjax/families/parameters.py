"""What a family declares about each parameter: its range, its unit, and where to search.

A parameter has four forms:

    value           what users give and see
    theta_i         what a distribution holds: the logarithm of a positive value, or else the value
    unconstrained   any real number, for training
    search          what the optimiser moves, in a box whose faces stand for the ends of the range
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.special.elementary import asinh, exp, log_range, sinh

Origin = Callable[[Anchors, Mapping[str, Array]], Array]

# At a factor of e^20 from the data's own scale, most families are within 1e-8 of their limiting
# form. Much further out, rounding errors would create false optima.
_REACH = 20.0


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """The base of the ranges, which by itself allows any real number.

    Methods that take `xp` serve NumPy, for concrete values, and `jax.numpy` alike.
    """

    unit: int = 0
    """Multiplying the times by c adds unit·log c to the search coordinate: −1 for a rate."""
    starts: tuple[float, ...] = (0.0,)
    """Search coordinates, measured from the origin: where its scan begins, then further starts."""
    origin: Origin | None = None
    """The search coordinate that matches the anchors, given the entries of theta chosen so far."""
    reach: tuple[float, float] = (-_REACH, _REACH)
    """How far from the origin the search goes."""
    boundary_advice: str = ""
    """What to tell the user when a fit ends with this parameter on a boundary."""

    integer: ClassVar[bool] = False
    is_closed: ClassVar[bool] = False
    """Whether it can take the ends of its range, and so never runs away."""
    can_settle: ClassVar[bool] = False
    """Whether an end of its range is a value, which a search only comes near. See `settled`."""
    has_spike: ClassVar[bool] = False
    """Whether its upper end is the first failure, where a density may be made as high as any."""
    open_ended: ClassVar[bool] = True
    """Whether a likelihood that still rises steadily at the end of the reach is unbounded."""
    held_as: ClassVar[str] = ""
    """The function of the value that theta_i is, or "" if it is the value itself."""

    def __post_init__(self) -> None:
        if not isinstance(self.unit, int):
            raise TypeError(
                f"unit must be an integer, such as -1 for a rate, but is {self.unit!r}."
            )
        try:
            starts = tuple(map(float, self.starts))
        except (TypeError, ValueError):
            starts = ()
        if not starts or not all(map(math.isfinite, starts)):
            raise ValueError(
                f"starts must list one or more finite numbers, but is {self.starts!r}."
            )
        object.__setattr__(self, "starts", starts)  # a family must be hashable

    @property
    def requirement(self) -> str:
        return "a finite number"

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of the range of values."""
        return -math.inf, math.inf

    @property
    def theta_unit(self) -> int:
        """The power of time that theta_i itself carries, which a logarithm does not."""
        return 0

    def allows(self, value: Any, xp: ModuleType) -> Any:
        return xp.isfinite(value)

    def to_theta(self, value: Any, xp: ModuleType) -> Any:
        return value

    def value(self, theta_i: Any, xp: ModuleType) -> Any:
        return theta_i

    def unconstrained(self, theta_i: Any, xp: ModuleType) -> Any:
        return theta_i

    def from_unconstrained(self, coordinate: Any, xp: ModuleType) -> Any:
        return coordinate

    def settled(self, theta_i: Any) -> Any:
        """A fitted value, or the end of the range if it stands for that and the end is a value."""
        return theta_i

    def moved(self, theta_i: Array, change: Array) -> Array:
        """With `change` added to the unconstrained form: what a linear predictor does."""
        return theta_i + change

    def stretched(self, theta_i: Array, log_factor: Array) -> Array:
        """For times that are exp(`log_factor`) times as long."""
        if self.theta_unit:
            return theta_i * exp(self.theta_unit * log_factor)
        return theta_i + self.unit * log_factor if self.unit else theta_i

    def search(self, theta_i: Array, anchors: Anchors) -> Array:
        """The search coordinate, which rises with the value."""
        return self.unconstrained(theta_i, jnp)

    def from_search(self, coordinate: Array, anchors: Anchors) -> Array:
        return self.from_unconstrained(coordinate, jnp)

    def search_range(self, dtype: Any) -> tuple[float, float]:
        """The search coordinates whose values `dtype` can hold."""
        return -math.inf, math.inf

    def theta_range(self, dtype: Any) -> tuple[float, float]:
        """theta_i at the ends of `search_range`."""
        return self.search_range(dtype)

    def retreat(self, theta_i: Any, side: Any, first_failure: Any, steps: float = 1) -> Any:
        """A long step back from an end: a factor of e, in the value or in a vast logarithm."""
        return np.where(
            side * theta_i > 5 * _REACH, theta_i / np.exp(steps), theta_i - side * steps
        )

    def log_change(self, theta_i: Any, before: Any, first_failure: Any) -> Any:
        """How far it has risen from `before`, as the logarithm of a factor."""
        return theta_i - before


@dataclass(frozen=True, kw_only=True)
class Real(Parameter):
    """Declares a parameter that may be any real number.

    `unit=1` marks the logarithm of a time, such as a log-normal's mu.

    >>> import aptjax as apt
    >>> apt.Real(unit=1).requirement
    'a finite number'
    """


@dataclass(frozen=True, kw_only=True)
class Positive(Parameter):
    """Declares a parameter above zero, which a distribution holds as its logarithm.

    `unit` is the power of time that it carries: 1 for a scale, −1 for a rate, 0 for a shape.

    >>> import aptjax as apt
    >>> apt.Positive(unit=-1).requirement
    'positive and finite'
    """

    held_as: ClassVar[str] = "log"

    @property
    def requirement(self) -> str:
        return "positive and finite"

    @property
    def ends(self) -> tuple[float, float]:
        return 0.0, math.inf

    def allows(self, value: Any, xp: ModuleType) -> Any:
        return xp.isfinite(value) & (value > 0)

    def to_theta(self, value: Any, xp: ModuleType) -> Any:
        return xp.log(value)

    def value(self, theta_i: Any, xp: ModuleType) -> Any:
        return xp.exp(theta_i)

    def search_range(self, dtype: Any) -> tuple[float, float]:
        # Short of the full range, so that a product with a tail near underflow is still accurate.
        limit = log_range(dtype) - _REACH
        return -limit, limit


@dataclass(frozen=True, kw_only=True)
class Vast(Positive):
    """A positive parameter whose *logarithm* ranges over hundreds: searched as asinh(log value)."""

    reach: tuple[float, float] = (-math.inf, math.inf)

    open_ended: ClassVar[bool] = False

    def theta_range(self, dtype: Any) -> tuple[float, float]:
        return -log_range(dtype), log_range(dtype)

    def search(self, theta_i: Array, anchors: Anchors) -> Array:
        return asinh(theta_i)

    def from_search(self, coordinate: Array, anchors: Anchors) -> Array:
        return sinh(coordinate)

    def search_range(self, dtype: Any) -> tuple[float, float]:
        limit = math.asinh(log_range(dtype))
        return -limit, limit


@dataclass(frozen=True, kw_only=True)
class Count(Positive):
    """A positive integer. The search tries whole values."""

    integer: ClassVar[bool] = True

    @property
    def requirement(self) -> str:
        return "a whole number, 1 or more"

    @property
    def ends(self) -> tuple[float, float]:
        return 1.0, math.inf

    def allows(self, value: Any, xp: ModuleType) -> Any:
        return xp.isfinite(value) & (value >= 1) & (value == xp.round(value))

    def value(self, theta_i: Any, xp: ModuleType) -> Any:
        return xp.round(xp.exp(theta_i))

    def from_unconstrained(self, coordinate: Any, xp: ModuleType) -> Any:
        return xp.log(xp.maximum(xp.round(xp.exp(coordinate)), 1))

    def from_search(self, coordinate: Array, anchors: Anchors) -> Array:
        return coordinate

    def search_range(self, dtype: Any) -> tuple[float, float]:
        return 0.0, math.log(1e6)


@dataclass(frozen=True, kw_only=True)
class NonNegative(Positive):
    """A parameter that may be zero, and so is held as it is."""

    held_as: ClassVar[str] = ""

    @property
    def requirement(self) -> str:
        return "finite, and zero or more"

    @property
    def theta_unit(self) -> int:
        return self.unit

    def allows(self, value: Any, xp: ModuleType) -> Any:
        return xp.isfinite(value) & (value >= 0)

    def to_theta(self, value: Any, xp: ModuleType) -> Any:
        return value

    def value(self, theta_i: Any, xp: ModuleType) -> Any:
        return theta_i

    def unconstrained(self, theta_i: Any, xp: ModuleType) -> Any:
        zero = theta_i == 0
        return xp.where(zero, -xp.inf, xp.log(xp.where(zero, 1, theta_i)))

    def from_unconstrained(self, coordinate: Any, xp: ModuleType) -> Any:
        return xp.exp(coordinate)

    def moved(self, theta_i: Array, change: Array) -> Array:
        return theta_i * exp(change)

    def theta_range(self, dtype: Any) -> tuple[float, float]:
        return 0.0, math.exp(self.search_range(dtype)[1])

    def retreat(self, theta_i: Any, side: Any, first_failure: Any, steps: float = 1) -> Any:
        return theta_i * np.exp(-side * steps)

    def log_change(self, theta_i: Any, before: Any, first_failure: Any) -> Any:
        return np.log(theta_i / before)


@dataclass(frozen=True)
class Between(Parameter):
    """Declares a parameter in a closed interval, searched as it is so that the ends can be reached.

    >>> import aptjax as apt
    >>> apt.Between(0, 1).requirement
    'between 0 and 1'
    """

    low: float
    high: float

    is_closed: ClassVar[bool] = True
    open_ended: ClassVar[bool] = False

    def theta_range(self, dtype: Any) -> tuple[float, float]:
        return self.ends

    def __post_init__(self) -> None:
        super().__post_init__()
        if not -math.inf < self.low < self.high < math.inf:
            raise ValueError(
                f"Between needs finite ends, the lower first, but got {self.low} and {self.high}. "
                "For an unbounded range, use Positive or Real."
            )
        if self.unit:
            raise ValueError("A parameter between fixed ends cannot carry the unit of time.")
        # NumPy scalars would promote float32 to float64.
        object.__setattr__(self, "low", float(self.low))
        object.__setattr__(self, "high", float(self.high))

    @property
    def requirement(self) -> str:
        return f"between {self.low:g} and {self.high:g}"

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high

    def allows(self, value: Any, xp: ModuleType) -> Any:
        return (value >= self.low) & (value <= self.high)

    def unconstrained(self, theta_i: Any, xp: ModuleType) -> Any:
        centred = self._centred(theta_i)
        end = xp.abs(centred) >= 1
        return xp.where(end, xp.copysign(xp.inf, centred), xp.arctanh(xp.where(end, 0, centred)))

    def from_unconstrained(self, coordinate: Any, xp: ModuleType) -> Any:
        return self._uncentred(xp.tanh(coordinate))

    def moved(self, theta_i: Array, change: Array) -> Array:
        # The addition formula of tanh, which unlike arctanh is smooth at the ends.
        centred, step = self._centred(theta_i), jnp.tanh(change)
        return self._uncentred((centred + step) / (1 + centred * step))

    def search(self, theta_i: Array, anchors: Anchors) -> Array:
        return self._centred(theta_i)

    def from_search(self, coordinate: Array, anchors: Anchors) -> Array:
        return self._uncentred(coordinate)

    def search_range(self, dtype: Any) -> tuple[float, float]:
        return -1.0, 1.0

    def _centred(self, value: Any) -> Any:
        return (2 * value - (self.low + self.high)) / (self.high - self.low)

    def _uncentred(self, centred: Any) -> Any:
        return ((1 - centred) * self.low + (1 + centred) * self.high) / 2
