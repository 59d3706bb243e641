"""Statuses in plain words."""

import numpy as np

from aptjax.data.validation import diagnosis
from aptjax.estimators.methods import weights_fault
from aptjax.fitting.record import Record
from aptjax.optimise.status import Status

_MEANINGS = {
    Status.CONVERGED: "The best optimum found is interior, with positive curvature.",
    Status.FLAT: "The data do not identify the parameters: other values fit as well. "
    "Fix a parameter, or choose a smaller family.",
    Status.NO_SOLUTION: "The moment equations have no root, so these are the nearest parameters. "
    "Try mle, or another family.",
    Status.NOT_CONVERGED: "The solver gave up, so these parameters are no optimum. "
    "Check any fixed values and bounds, or try another method or family.",
}


def explanation(record: Record, index: int = 0) -> str:
    """What one sample's status means, and what to do about it. `index` is into the flat batch."""
    status = Status(record.best.status[index])
    if status is Status.BOUNDARY:
        return _boundary(record, index)
    if status is Status.INVALID_DATA:
        free = int(record.constraints.free_count[index])
        return (
            diagnosis(record.batch.sample(index), free)
            or weights_fault(record.estimator, record.batch.take(np.array([index])))
            or "The sample cannot be fitted."
        )
    return _MEANINGS[status]


def warning_text(record: Record) -> str:
    """Every status but CONVERGED, counted, with the first sample that has it explained."""
    statuses, shape = record.best.status, record.batch.shape
    subject = f"{record.family.name} by {record.estimator.name}"
    if not shape:
        return f"{subject} ended with {Status(statuses[0]).name}. {explanation(record)}"
    lines = [
        f"{subject}: {np.count_nonzero(statuses):,} of {len(statuses):,} fits did not end "
        "at an interior optimum. See `.status`."
    ]
    for status in np.unique(statuses[statuses != Status.CONVERGED]):
        indices = np.flatnonzero(statuses == status)
        where = ", ".join(map(str, np.unravel_index(indices[0], shape)))
        lines.append(
            f"{len(indices):,} {Status(status).name}, such as sample {where}: "
            + explanation(record, int(indices[0]))
        )
    return "\n  ".join(lines)


def _boundary(record: Record, index: int) -> str:
    best, (lower, upper, _) = record.best, record.constraints
    clauses, advice, runs_away = [], [], False
    for position, (name, parameter) in enumerate(record.model.parameters.items()):
        if not (side := best.side[index, position]):
            continue
        theta_i, which = best.theta[index, position], "upper" if side > 0 else "lower"
        end, value = parameter.ends[int(side > 0)], parameter.value(theta_i, np)
        if np.isclose(theta_i, (upper if side > 0 else lower)[index, position]) or value == end:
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
