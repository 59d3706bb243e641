"""Wald, profile and bootstrap intervals, for parameters and for functions of them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax.errors import unknown
from aptjax.inference import information
from aptjax.inference.bootstrap import (
    RESAMPLES,
    losses_note,
    refitted_leaves,
    simulated,
    why_not_simulated,
)
from aptjax.inference.options import checked_count, checked_level
from aptjax.inference.profile import check_has_profile, missing_profiles, profile_limits
from aptjax.inference.quantities import Quantity
from aptjax.inference.quantity_profile import quantity_limits
from aptjax.inference.regions import cutoff
from aptjax.special.arrays import as_real

if TYPE_CHECKING:
    import pandas as pd

    from aptjax.inference.result import Fit

KINDS = ("profile", "wald", "bootstrap")


def parameter_table(
    fit: "Fit", kind: str | None, level: float, boot: int, seed: int
) -> "pd.DataFrame":
    import pandas as pd

    from aptjax.inference.tables import noted

    lower, upper, notes = _parameter_limits(fit, kind, level, boot, seed)
    rows = pd.Index(list(fit.family.parameters), name="parameter")
    return noted({"lower": lower, "upper": upper}, fit.shape, rows, notes)


def parameter_limits(
    fit: "Fit", kind: str | None, level: float, boot: int = RESAMPLES, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper ends, each with axes sample and parameter."""
    return _parameter_limits(fit, kind, level, boot, seed)[:2]


def quantity_table(
    fit: "Fit", quantity: Quantity, at: Any, kind: str | None, level: float, boot: int, seed: int
) -> "pd.DataFrame":
    import pandas as pd

    from aptjax.inference.tables import noted

    kind, level, x = _checked_kind(fit, kind), checked_level(level), _arguments(quantity, at)
    family = fit.family
    place, gradient = quantity.evaluate(family, fit._solution.best.theta[:, None], x)
    if kind == "bootstrap":
        ends, notes = _percentiles(
            fit, lambda at: quantity.evaluate(family, at[:, None], x)[0], len(x), level, boot, seed
        )
    else:
        gradient = np.where(
            fit._constraints.fixed[:, None] | np.isinf(place)[..., None], 0, gradient
        )
        error = np.sqrt(np.einsum("sxi,sij,sxj->sx", gradient, fit._leaf_covariance, gradient))
        if kind == "wald":
            ends, notes = place + _wald_offsets(level) * error, _wald_notes(fit)
        else:
            ends = quantity_limits(fit, quantity, x, place, error, level)
            notes = [missing_profiles(fit)]
    with np.errstate(over="ignore"):
        estimate, ends = quantity.value(family, place), quantity.value(family, ends)
    columns = {"estimate": estimate, "lower": ends.min(0), "upper": ends.max(0)}
    return noted(columns, fit.shape, pd.Index(x, name=quantity.argument), notes)


def _parameter_limits(
    fit: "Fit", kind: str | None, level: float, boot: int, seed: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    kind, level = _checked_kind(fit, kind), checked_level(level)
    if kind == "profile":
        return profile_limits(fit, level)
    if kind == "wald":
        theta, notes = _wald_leaves(fit, level), _wald_notes(fit)
    else:
        count = len(fit.family.parameters)
        theta, notes = _percentiles(fit, lambda at: at, count, level, boot, seed)
    with np.errstate(over="ignore"):
        columns = [
            np.clip(parameter.value(theta[..., position], np), *fit._range_of(name))
            for position, (name, parameter) in enumerate(fit.family.parameters.items())
        ]
    lower, upper = np.where(fit._constraints.fixed, fit._values, np.stack(columns, axis=-1))
    return lower, upper, notes


def _wald_offsets(level: float) -> np.ndarray:
    return np.sqrt(cutoff(level)) * np.array([-1, 1])[:, None, None]


def _wald_leaves(fit: "Fit", level: float) -> np.ndarray:
    """Symmetric in the unconstrained coordinates, so that no end leaves a parameter's range."""
    errors = information.leaf_errors(fit) * information.slopes(fit, "unconstrained")
    steps, theta = _wald_offsets(level) * errors, fit._solution.best.theta
    with np.errstate(over="ignore"):
        columns = [
            parameter.from_unconstrained(
                parameter.unconstrained(theta[:, i], np) + steps[..., i], np
            )
            for i, parameter in enumerate(fit.family.parameters.values())
        ]
    return np.stack(columns, axis=-1)


def _wald_notes(fit: "Fit") -> list[str]:
    notes = [information.missing_errors(fit)]
    if information.has_likelihood(fit):
        best, rival = fit._solution
        lost = 2 * (rival.value - best.value) * information.likelihood_factor(fit)
        if close := np.count_nonzero((lost < cutoff(0.95)) & np.ravel(fit.converged)):
            where = f" in {close:,} of {lost.size:,} samples" if fit.shape else ""
            notes.append(
                f"A second mode fits nearly as well{where}, which a Wald interval cannot show. "
                'Use kind="profile".'
            )
    return notes


def _percentiles(
    fit: "Fit",
    figures: Callable[[np.ndarray], np.ndarray],
    count: int,
    level: float,
    boot: int,
    seed: int,
) -> tuple[np.ndarray, list[str]]:
    """Percentiles of `count` figures of the refitted leaves: axes are end, sample and figure."""
    # With fewer, the ends would be the extreme resamples, and cover less than `level`.
    boot = checked_count("boot", boot, int(np.ceil(2 / (1 - level) - 1 - 1e-9)))
    ends, drawn, kept = np.full((2, len(fit._batch), count), np.nan), 0, 0
    for index, theta in refitted_leaves(fit, boot, seed):
        drawn, kept = drawn + boot, kept + len(theta)
        if rank := int((len(theta) + 1) * (1 - level) / 2 + 1e-9):
            ends[:, index] = np.sort(figures(theta), axis=0)[[rank - 1, -rank]]
    notes = [losses_note(drawn - kept, drawn)]
    if reason := why_not_simulated(fit._batch):
        some, their = ("Some of the", "their ") if simulated(fit._batch).any() else ("The", "")
        notes.append(
            f"{some} data have {reason}, so {their}resamples are drawn from the data themselves."
        )
    return ends, notes


def _checked_kind(fit: "Fit", kind: str | None) -> str:
    if kind is None:
        return "profile" if information.has_likelihood(fit) else "bootstrap"
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(unknown("kind of interval", kind, KINDS))
    if kind == "profile":
        check_has_profile(fit)
    return kind


def _arguments(quantity: Quantity, at: Any) -> np.ndarray:
    x = np.atleast_1d(np.asarray(as_real(at, quantity.argument), np.float64))
    if x.ndim > 1 or not x.size:
        raise ValueError(
            f"{quantity.argument} must be a number or a list of them, but has shape {x.shape}."
        )
    if not (allowed := quantity.allows(x)).all():
        raise ValueError(
            f"{quantity.argument} must {quantity.requirement}, but is {x[~allowed][0]:g}."
        )
    return x
