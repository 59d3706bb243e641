"""The axis along which each kind of parameter is profiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aptjax.families.parameters import Between, Parameter, Vast

_EVEN_STEPS = 28


class Ruler(NamedTuple):
    """A rising map between a parameter's leaf and a place on its axis."""

    place: Callable[[Any], Any]
    leaf: Callable[[Any], Any]
    finite: bool
    """Whether the axis is short enough to be scanned from end to end."""


def ruler_of(parameter: Parameter) -> Ruler:
    if isinstance(parameter, Vast):
        return Ruler(np.arcsinh, np.sinh, finite=True)
    if isinstance(parameter, Between) or parameter.integer:
        return Ruler(np.positive, np.positive, finite=not parameter.integer)

    def place(leaf: Any) -> Any:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(leaf), leaf, parameter.unconstrained(leaf, np))

    return Ruler(place, lambda place: parameter.from_unconstrained(place, np), finite=False)


def even_places(parameter: Parameter) -> np.ndarray:
    """Places that span a finite axis; all NaN for any other."""
    ruler = ruler_of(parameter)
    if not ruler.finite:
        return np.full(_EVEN_STEPS + 1, np.nan)
    low, high = map(ruler.place, parameter.theta_range(np.float64))
    return np.linspace(low, high, _EVEN_STEPS + 1)
