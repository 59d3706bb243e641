"""Checks of the arguments that properties share."""

from typing import Any

import numpy as np

from aptjax.families.arguments import checked_value
from aptjax.families.distribution import Distribution, Family
from aptjax.families.parameters import Count
from aptjax.special.arrays import is_concrete, namespace


def distribution(dist: object) -> Distribution:
    """`dist` itself, or an error that says how to make a distribution of it."""
    if isinstance(dist, Distribution):
        return dist
    if isinstance(dist, Family):
        example = ", ".join(f"{name}=..." for name in dist.parameters)
        raise TypeError(f"{dist} is a family. Give it parameters first: {dist}({example}).")
    hint = " Pass its `.dist`." if hasattr(dist, "dist") else ""
    raise TypeError(f"Expected a distribution, but got {type(dist).__name__}.{hint}")


def rank(label: str, value: Any, *, most: Any = np.inf, most_label: str = "") -> Any:
    """A whole number from 1 to `most`. Anything else is an error, or NaN if it is traced."""
    value = checked_value(label, Count(), value)
    if is_concrete(value) and is_concrete(most):
        given, limit = np.broadcast_arrays(value, most)
        if (over := given > limit).any():
            bound = f"{most_label} = " * bool(most_label) + f"{limit[over][0]:g}"
            raise ValueError(f"{label} must be at most {bound}, but is {given[over][0]:g}.")
    xp = namespace(value, most)
    checked = xp.where(Count().allows(value, xp) & (value <= most), value, xp.nan)
    # A Python number has no say in the precision of the result.
    return float(checked) if xp is np and checked.ndim == 0 else checked
