"""Trials of a user's formula when it is defined, so that a mistake shows then and not in a fit."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.custom.formula import Formula
from aptjax.families.family import Theta
from aptjax.runtime.devices import in_precision
from aptjax.runtime.kernels import options

# An unconstrained coordinate near 0, but clear of the special values 0 and 1 of a parameter.
TYPICAL = 0.15
_ROUNDING = 1e-9
# How near to 0 and to 1 a cdf must come at the ends, loose enough for the heaviest tails.
_ENDS = 0.05


class Probe:
    """`function(grid, theta)` at any unconstrained coordinates, compiled once and hastily."""

    def __init__(
        self, formula: Formula, function: Callable[[Array, Theta], Array], dtype: Any = np.float64
    ) -> None:
        self.formula, self._dtype = formula, dtype
        self.typical = np.full(len(formula.declared), TYPICAL)
        with in_precision(dtype):
            self._function = jax.jit(
                lambda at, where: function(at, self._theta(where, jnp)),
                compiler_options=options(optimised=False),
            )

    def __call__(self, grid: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        with in_precision(self._dtype):
            return np.asarray(self._function(*(x.astype(self._dtype) for x in (grid, coordinates))))

    def moved(self, position: int, step: float) -> np.ndarray:
        return self.typical + step * (np.arange(len(self.typical)) == position)

    def describe(self, coordinates: np.ndarray) -> str:
        pairs = zip(self.formula.declared, self._theta(coordinates, np), strict=True)
        return ", ".join(f"{name}={kind.value(theta_i, np):.3g}" for (name, kind), theta_i in pairs)

    def _theta(self, coordinates: Any, xp: Any) -> Theta:
        return tuple(
            parameter.from_unconstrained(coordinates[position], xp)
            for position, (_, parameter) in enumerate(self.formula.declared)
        )


def implied_cdf(formula: Formula, value: Array) -> Array:
    """The cdf that the formula's value stands for, even if it is no probability."""
    if formula.kind == "logcdf":
        return jnp.exp(value)
    return -jnp.expm1(value if formula.kind == "logsf" else -value)


def check_cdf(cdf: Probe, variable: str, grid: np.ndarray, shown: np.ndarray) -> None:
    """Raise unless the cdf rises from 0 to 1 over `grid`, whose first and last are the ends."""
    count = len(cdf.typical)
    nearby = [cdf.moved(position, step) for position in range(count) for step in (-0.7, 0.7)]
    for coordinates in (cdf.typical, *nearby):
        values = cdf(grid, coordinates)
        # Far out, a correct formula may overflow.
        central = np.abs(np.arange(len(grid)) - len(grid) // 2) <= 2
        faults = {
            "is NaN": np.isnan(values) & central,
            "gives a cdf outside [0, 1]": np.abs(values - 0.5) > 0.5 + _ROUNDING,
            "gives a cdf that decreases": np.diff(values.clip(0, 1), prepend=0) < -_ROUNDING,
        }
        if coordinates is cdf.typical:
            faults["gives a cdf that does not start at 0"] = (grid == grid[0]) & (values > _ENDS)
            faults["gives a cdf that does not reach 1"] = (grid == grid[-1]) & (values < 1 - _ENDS)
        for fault, wrong in faults.items():
            if wrong.any():
                at = int(wrong.argmax())
                raise ValueError(
                    f"{cdf.formula.label} {fault}: the cdf is {values[at]:.3g} at {variable}="
                    f"{shown[at]:.3g} with {cdf.describe(coordinates)}. It must rise from 0 to 1 "
                    f"as {variable} crosses its whole range, for all declared parameter values. "
                    "Check the signs: logcdf and logsf are negative, and cumhazard is -logsf."
                )


def check_quantile(cdf: Probe, ppf: Formula) -> None:
    """Raise unless `ppf` roughly inverts the cdf."""
    wanted = np.linspace(0.1, 0.9, 9)
    grid = Probe(ppf, ppf)(wanted, cdf.typical)
    found = cdf(grid, cdf.typical)
    wrong = ~(np.abs(found - wanted) < 0.02)
    if wrong.any():
        at = int(wrong.argmax())
        raise ValueError(
            f"{ppf.label} does not invert its {cdf.formula.kind}: with {cdf.describe(cdf.typical)},"
            f" the cdf at ppf({wanted[at]:g}) is {found[at]:.3g}. Correct it, or leave it out."
        )
