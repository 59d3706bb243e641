"""Statuses in plain words."""

import numpy as np

from aptjax.data.validation import diagnosis
from aptjax.errors import listing
from aptjax.estimators.methods import weights_fault
from aptjax.families.limits import Limit
from aptjax.fitting.collapses import FEWEST
from aptjax.fitting.designs import barren_levels, sample_fault
from aptjax.fitting.labels import Labels
from aptjax.fitting.record import Record, for_each_record
from aptjax.fitting.runaways import runaway, runs_away
from aptjax.fitting.solve import refitter
from aptjax.optimise.status import Status
from aptjax.runtime.chunks import take

# A last step that gained this much log-likelihood, or this share of a distance, left more to gain.
_NOTICEABLE = 1e-3

_SOUND = f"with two components that each account for {FEWEST} failures and have not collapsed"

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
            or sample_fault(
                record.model, record.batch.sample(index), record.constraints.fixed[index]
            )
            or "The sample cannot be fitted."
        )
    if record.family.is_defective and record.estimator.seeks_root and status:
        return "Where some units never fail, no moment is finite. Use mle, or another method."
    if record.family.components and np.isnan(record.best.value[index]):
        return (
            f"There is no estimate, because no optimum was found {_SOUND}. "
            "Loosen any fixed values and bounds, or fit one component alone."
        )
    if record.family.has_formula and status is Status.NOT_CONVERGED:
        return (
            f"{_MEANINGS[status]} Your formula may also have run out of digits, if a time lies far "
            "into a tail. Write that tail's logarithm, with no difference of nearly equal terms."
        )
    return _MEANINGS[status]


def warning_text(record: Record) -> str:
    """Every status but CONVERGED, counted, with the first sample that has it explained."""
    statuses, shape = record.best.status, record.batch.shape
    subject = f"{record.model.name} by {record.estimator.name}"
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


def known_limit(record: Record, index: int = 0) -> Limit | None:
    """What the family tends to where this sample's fit ended, if it declares that."""
    lower, upper, _ = take(record.constraints, index)
    # A limit needs the other parameters to move in step.
    if record.unbounded[index] or np.isfinite([lower, upper]).any():
        return None
    own, linear = np.split(record.best.side[index], [record.model.own_count])
    # A parameter that differs from row to row does not reach a limit in them all.
    if linear.any() or any(part.name in record.family.parameters for part in record.model.parts):
        return None
    return record.family.limit(own.tolist())


@for_each_record
def _boundary(record: Record, index: int) -> str:
    problem, best = take((record.problem, record.best), np.array([index]))
    side, gain, running = best.side, np.zeros(1), runs_away(problem, best.side)
    # In a batch a call must not wait for another fit, and only the search's own finding is given.
    if running.any() and not record.shape:
        side, gain, _ = runaway(refitter(record.solver), problem, record.as_fitted, best)
        running = runs_away(problem, side)
    clauses, advice = [], []
    for position, (name, parameter) in enumerate(record.model.parameters.items()):
        if not side[0, position]:
            continue
        is_upper = side[0, position] > 0
        which = "upper" if is_upper else "lower"
        if not running[0, position]:
            clauses.append(
                f"{name} is on its {which} bound, {parameter.value(best.theta[0, position], np):g}"
            )
        elif parameter.boundary_advice and is_upper:  # the data set this limit, not the range
            clauses.append(f"{name} runs to its upper limit")
            advice.append(parameter.boundary_advice)
        else:
            clauses.append(
                f"{name} runs to " + f"{parameter.ends[int(is_upper)]:g}".replace("inf", "infinity")
            )
    sentences = [f"The best value is on a boundary: {listing(clauses)}."]
    if running[0, record.model.own_count :].any():
        barren = barren_levels(record.model, record.batch.sample(index))
        cause = f"No unit failed with {listing(barren)}, so the" if barren else "The"
        sentences.append(
            f"{cause} data bound such an effect on one side only, which a profile interval shows. "
            "Merge the level with another, or drop the term."
        )
    elif best.unbounded[0]:
        sentences.append("The objective improves without limit there, so no optimum exists.")
    elif running.any():
        known = known_limit(record, index)
        limit = known or "another model"
        if known is not None and known.advice:
            advice.append(known.advice)
        if record.family.components and running[0, Labels(record.model).weight]:
            advice.append(
                f"No better optimum was found {_SOUND}. "
                "The parameters of the component that has no weight mean nothing."
            )
        unit = 1 / record.likelihood_factor[index] if record.has_likelihood else best.value[0]
        better = ", which fits better than they do" if gain[0] > _NOTICEABLE * unit else ""
        sentences.append(
            f"The parameters are the best finite point searched; the limit is {limit}{better}."
        )
    return " ".join([*sentences, *advice])
