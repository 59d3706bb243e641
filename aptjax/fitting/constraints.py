"""`fixed=`, `bounds=` and `init=`, checked and turned into arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aptjax.errors import unknown
from aptjax.families.arguments import checked_value
from aptjax.families.distribution import Distribution, Family
from aptjax.families.parameters import Parameter
from aptjax.models.model import Model
from aptjax.special.arrays import as_real, is_concrete, namespace

Values = Mapping[str, Any]
Bounds = Mapping[str, tuple[Any, Any]]


class Constraints(NamedTuple):
    """Values of theta, along a last axis."""

    lower: Any
    """−inf for no bound. A fixed parameter has its value here and in `upper`."""
    upper: Any
    init: Any
    """NaN where none is given."""

    @property
    def fixed(self) -> Any:
        return self.lower == self.upper

    @property
    def free_count(self) -> Any:
        return (~self.fixed).sum(-1)

    @property
    def sound(self) -> Any:
        """False where a traced value was out of range."""
        return (self.lower <= self.upper).all(-1)


def constraints_for(
    model: Model | Family,
    shape: tuple[int, ...],
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    init: Values | Distribution | None = None,
) -> Constraints:
    """Constraints of shape `shape + (parameters,)`. Each given value broadcasts to `shape`."""
    init = init.params if isinstance(init, Distribution) else init
    fixed, bounds = named(model, "fixed", fixed), named(model, "bounds", bounds)
    init = named(model, "init", init)
    if not (fixed or bounds or init):
        whole = (*shape, len(model.parameters))
        return Constraints(*(np.full(whole, value) for value in (-np.inf, np.inf, np.nan)))
    columns = []
    for name, parameter in model.parameters.items():
        lower, upper, start = -np.inf, np.inf, np.nan
        if name in bounds:
            lower, upper = _bounds(name, parameter, bounds[name])
        if name in init:
            start = _within(f"init[{name!r}]", parameter, init[name], lower, upper)
        if name in fixed:
            lower = upper = _within(f"fixed[{name!r}]", parameter, fixed[name], lower, upper)
        columns.append([_broadcast(name, part, shape) for part in (lower, upper, start)])
    xp = namespace(*(part for column in columns for part in column))
    return Constraints(*(xp.stack(parts, axis=-1) for parts in zip(*columns, strict=True)))


def named(model: Model | Family, option: str, given: Any) -> Values:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{option} must be a dict keyed by parameter ({', '.join(model.parameters)}), "
            f"but is {given!r:.60}."
        )
    for name, value in given.items():
        if name not in model.parameters:
            raise ValueError(f"In {option}: {unknown('parameter', name, model.parameters)}")
        for part in value if isinstance(value, tuple | list) else [value]:
            if len(dims := getattr(part, "dims", ())) > 1:
                raise ValueError(
                    f"{option}[{name!r}] has the dimensions {dims}, which cannot be matched to the "
                    "batch's. Put them in the data's order with `.transpose(...).to_numpy()`."
                )
    return given


def _within(label: str, parameter: Parameter, raw: Any, lower: Any, upper: Any) -> Any:
    value = checked_value(label, parameter, raw)
    xp = namespace(value)
    theta_i = parameter.to_theta(xp.where(parameter.allows(value, xp), value, np.nan), xp)
    outside = (theta_i < lower) | (theta_i > upper)
    if is_concrete(outside) and np.any(outside):
        raise ValueError(f"{label} lies outside its bounds. Change the one or the other.")
    return theta_i


def _bounds(name: str, parameter: Parameter, pair: Any) -> tuple[Any, Any]:
    label = f"bounds[{name!r}]"
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise TypeError(
            f"{label} must be a pair (lower, upper), with None for an open end, but is {pair!r}."
        ) from None
    low = as_real(-np.inf if low is None else low, label)
    high = as_real(np.inf if high is None else high, label)
    xp = namespace(low, high)
    if parameter.integer:
        low, high = xp.ceil(low), xp.floor(high)
    least, most = parameter.ends
    low, high = xp.maximum(low, least), xp.minimum(high, most)
    usable = (low < high) | (low == high) & parameter.allows(low, xp)
    if is_concrete(usable) and not np.all(usable):
        raise ValueError(
            f"{label} = {pair!r} leaves no value. Give (lower, upper) in rising order; "
            f"{name} must be {parameter.requirement}."
        )

    def bound(end: Any, natural: float, missing: float) -> Any:
        binds = (end != natural) | (low == high)
        inside = xp.where(binds, end, np.clip(1.0, least, most))
        return xp.where(usable, xp.where(binds, parameter.to_theta(inside, xp), missing), np.nan)

    return bound(low, least, -np.inf), bound(high, most, np.inf)


def _broadcast(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    try:
        return namespace(value).broadcast_to(value, shape)
    except ValueError:
        raise ValueError(
            f"A value given for {name} has shape {np.shape(value)}, which does not broadcast to "
            f"the batch's shape {shape}. Give one number, or one per sample."
        ) from None
