"""Statuses in plain words."""

from typing import TYPE_CHECKING

import numpy as np

from aptjax.data.validation import diagnosis
from aptjax.engine.status import Status
from aptjax.inference.weights import weights_fault

if TYPE_CHECKING:
    from aptjax.inference.result import Fit

_MEANINGS = {
    Status.CONVERGED: "The best optimum found is interior, with positive curvature.",
    Status.FLAT: "The data do not identify the parameters: other values fit as well. "
    "Fix a parameter, or choose a smaller family.",
    Status.NO_SOLUTION: "The moment equations have no root, so these are the nearest parameters. "
    "Try mle, or another family.",
    Status.NOT_CONVERGED: "The solver gave up, so these parameters are no optimum. "
    "Check any fixed values and bounds, or try another method or family.",
}


def explanation(fit: "Fit", index: int = 0) -> str:
    """What one sample's status means, and what to do about it. `index` is into the flat batch."""
    status = Status(fit._solution.best.status[index])
    if status is Status.BOUNDARY:
        return _boundary(fit, index)
    if status is Status.INVALID_DATA:
        free = int((~fit._constraints.fixed[index]).sum())
        return (
            diagnosis(fit._batch.sample(index), free)
            or weights_fault(fit._search.estimator, fit._batch.take(np.array([index])))
            or "The sample cannot be fitted."
        )
    return _MEANINGS[status]


def warning_text(fit: "Fit") -> str:
    """Every status but CONVERGED, counted, with the first sample that has it explained."""
    statuses, shape = fit._solution.best.status, fit._batch.shape
    subject = f"{fit.family.name} by {fit.method}"
    if not shape:
        return f"{subject} ended with {Status(statuses[0]).name}. {explanation(fit)}"
    lines = [
        f"{subject}: {np.count_nonzero(statuses):,} of {len(statuses):,} fits did not end "
        "at an interior optimum. See `.status`."
    ]
    for status in np.unique(statuses[statuses != Status.CONVERGED]):
        indices = np.flatnonzero(statuses == status)
        where = ", ".join(map(str, np.unravel_index(indices[0], shape)))
        lines.append(
            f"{len(indices):,} {Status(status).name}, such as sample {where}: "
            + explanation(fit, int(indices[0]))
        )
    return "\n  ".join(lines)


def _boundary(fit: "Fit", index: int) -> str:
    best, (lower, upper, _) = fit._solution.best, fit._constraints
    clauses, advice, runs_away = [], [], False
    for position, (name, parameter) in enumerate(fit.family.parameters.items()):
        if not (side := best.edge[index, position]):
            continue
        leaf, which = best.theta[index, position], "upper" if side > 0 else "lower"
        end, value = parameter.ends[int(side > 0)], parameter.value(leaf, np)
        if np.isclose(leaf, (upper if side > 0 else lower)[index, position]) or value == end:
            clauses.append(f"{name} is on its {which} bound, {value:g}")
            continue
        runs_away = True
        # Advice marks a parameter whose limit is set by the data, not by its own range.
        target = f"its {which} limit" if parameter.boundary_advice else f"{end:g}"
        clauses.append(f"{name} runs to {target.replace('inf', 'infinity')}")
        advice += [parameter.boundary_advice] if parameter.boundary_advice and side > 0 else []
    text = f"The best value is on a boundary: {' and '.join(clauses)}."
    if best.unbounded[index]:
        text += " The objective improves without limit there, so no optimum exists."
    elif runs_away:
        text += " The parameters are the best finite point searched; the limit is another model."
    return " ".join([text, *advice])
