"""Checks of the values that users give for a family's parameters."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from aptjax.errors import unknown
from aptjax.families.parameters import Parameter
from aptjax.special.arrays import as_real, is_concrete


class Declaring(Protocol):
    """What a message needs of a family."""

    @property
    def name(self) -> str: ...

    @property
    def parameters(self) -> Mapping[str, Parameter]: ...


def checked_value(label: str, parameter: Parameter, raw: Any) -> Any:
    """`raw` as an array. If it is concrete and out of range, an error that starts with `label`."""
    value = as_real(raw, label)
    if is_concrete(value):
        known = np.asarray(value)
        wrong = ~parameter.allows(known, np)
        if wrong.any():
            where = f" at index {np.argwhere(wrong)[0].tolist()}" if known.ndim else ""
            raise ValueError(
                f"{label} must be {parameter.requirement}, but is {known[wrong][0]:g}{where}."
            )
    return value


def in_order(family: Declaring, values: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each parameter and for nothing else, in the order of theta."""
    if not isinstance(values, Mapping):
        raise TypeError(
            f"{family.name} needs a dict with the keys {', '.join(family.parameters)}, "
            f"but got {values!r:.60}."
        )
    for name in values:
        if name not in family.parameters:
            raise TypeError(unknown(f"{family.name} parameter", name, family.parameters))
    if missing := [name for name in family.parameters if name not in values]:
        raise TypeError(
            f"{family.name} needs a value for {' and '.join(missing)}. "
            f"Its parameters are: {', '.join(family.parameters)}."
        )
    return {name: values[name] for name in family.parameters}


def broadcastable(family: Declaring, theta: list[Any]) -> list[Any]:
    shapes = dict(zip(family.parameters, map(np.shape, theta), strict=True))
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(
            f"{family.name}'s parameters must broadcast together, but have shapes {shapes}."
        ) from None
    return theta
