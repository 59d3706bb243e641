"""The rule that says whether a printed number and ours agree. It is applied on every run."""

import enum
import math
from decimal import Decimal
from typing import NamedTuple

_STANDARD_ERRORS = 3


class Agreement(enum.Enum):
    AGREES = enum.auto()
    UNDECIDED = enum.auto()
    """Too far apart to agree, but no further than two simulations may be by chance."""
    DIFFERS = enum.auto()


class Margin(NamedTuple):
    """What a difference may be, beyond one unit in the last printed digit."""

    relative: float = 0.0
    absolute: float = 0.0


EXACT = Margin(relative=0.001)
# Optimisers stop at different points of a flat optimum, which hardly moves the likelihood.
FITTED = Margin(relative=0.02)
LIKELIHOOD = Margin(absolute=0.01)
SIMULATED = Margin(relative=0.1)

RULE = (
    "A printed number agrees with ours if they differ by at most one unit in its last digit "
    "(half, if it is just one unit) plus: "
    f"{EXACT.relative:.1%} of it for a property of a distribution or a sample; "
    f"{FITTED.relative:.0%} for an estimate, a standard error, a distance or a p-value; "
    f"{LIKELIHOOD.absolute} for a log-likelihood, a criterion or a likelihood ratio; "
    f"{SIMULATED.relative:.0%} for a simulated figure. Whole numbers must be equal. "
    "Otherwise ours is marked *, as it is where no such value exists. A simulated figure is "
    f"marked ? instead if it is within {_STANDARD_ERRORS} Monte Carlo standard errors, "
    "which more replicates may settle."
)


class Value(NamedTuple):
    """One of our numbers. It is NaN if there is no such value."""

    value: float
    margin: Margin
    noise: float = 0.0
    """The standard error of the difference from the printed number, if that is right."""


def last_digit(printed: str) -> float:
    """One unit in the last printed place, or 0 for a count.

    >>> [last_digit(text) for text in ("0.250", "2.01e-4", "3")]
    [0.001, 1e-06, 0.0]
    """
    return 0.0 if printed.isdigit() else float(f"1e{Decimal(printed).as_tuple().exponent}")


def allowance(printed: str, margin: Margin) -> float:
    if printed.isdigit():
        return 0.0
    size = abs(float(printed))
    # A whole unit covers truncation as well as rounding, but must not let 0.0001 stand for 1e-7.
    rounding = min(last_digit(printed), size / 2 or math.inf)
    return rounding + margin.absolute + margin.relative * size


def judge(printed: str, ours: Value) -> Agreement:
    gap = abs(ours.value - float(printed)) if math.isfinite(ours.value) else math.inf
    if gap <= allowance(printed, ours.margin):
        return Agreement.AGREES
    if gap <= last_digit(printed) + _STANDARD_ERRORS * ours.noise and ours.noise:
        return Agreement.UNDECIDED
    return Agreement.DIFFERS
