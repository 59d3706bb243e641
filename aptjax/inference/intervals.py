"""Wald, profile and bootstrap intervals, for parameters and for functions of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from aptjax.errors import checked_count
from aptjax.families.combinations.share import NONE
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.record import Record, for_each_record
from aptjax.fitting.solve import solve
from aptjax.fitting.starts import scanned
from aptjax.inference import information
from aptjax.inference.bootstrap import losses_note, simulated, why_not_simulated
from aptjax.inference.confidence import Confidence
from aptjax.inference.joint import Joint
from aptjax.inference.profiles.confidence_sets import cutoff
from aptjax.inference.profiles.curves import ParameterCurves
from aptjax.inference.profiles.derived import quantity_limits
from aptjax.inference.profiles.parameters import check_has_profile, missing_profiles, profile_limits
from aptjax.inference.quantities import Quantity

if TYPE_CHECKING:
    import pandas as pd

_WALD_ADVICE = 'which a Wald interval cannot show. Use kind="profile".'

_SIGNS = np.array([-1, 1])[:, None, None]

Note = str | Callable[[], str]
"""A sentence, or "" for none. One that takes more fits is found only when it is read."""


def parameter_table(record: Record, asked: Confidence) -> "pd.DataFrame":
    import pandas as pd

    from aptjax.inference.tables import noted

    (lower, upper), notes = limits_and_notes(record, asked)
    rows = pd.Index(list(record.model.parameters), name="parameter")
    return noted({"lower": lower, "upper": upper}, record.shape, rows, notes)


def limits_and_notes(record: Record, asked: Confidence) -> tuple[np.ndarray, list[Note]]:
    ends, notes = _parameter_limits(record, asked)
    return ends, _wald_notes(record, asked.central) if asked.kind == "wald" else notes


def parameter_limits(record: Record, kind: str | None, level: float) -> np.ndarray:
    """The lower and upper ends, each with axes sample and parameter."""
    return _parameter_limits(record, Confidence(kind, level))[0]


def quantity_columns(
    joint: Joint, quantity: Quantity, asked: Confidence
) -> tuple[dict[str, np.ndarray], list[Note]]:
    """The estimate, lower and upper, each with axes sample and figure; and notes on them."""
    kind, scale = checked_kind(joint.records, asked.kind), quantity.scale
    place, gradient = quantity.evaluate(joint.theta[:, None], np.arange(quantity.count))
    gradient = np.where(np.isinf(place)[..., None], 0, gradient)
    if kind == "bootstrap":
        ends, notes = _percentiles(joint, quantity.places, quantity.count, asked)
    elif kind == "wald":
        ends, notes = _wald_places(joint, quantity, place, gradient, asked)
    else:
        ends, note = quantity_limits(joint, quantity, place, gradient, asked)
        notes = [*_of_each(joint, lambda record: [missing_profiles(record)]), note]
        ends = _with_leaps(joint, quantity, place, gradient, asked, ends)
    if (np.isnan(place) & np.isfinite(joint.theta).all(-1, keepdims=True)).any():
        notes.append("Where the estimate is NaN, the function has no value at the fit.")
    lower, upper = asked.opened(scale.value(ends), (scale.low, scale.high))
    return {"estimate": scale.value(place), "lower": lower, "upper": upper}, notes


def _with_leaps(
    joint: Joint,
    quantity: Quantity,
    place: np.ndarray,
    gradient: np.ndarray,
    asked: Confidence,
    ends: np.ndarray,
) -> np.ndarray:
    """Profile ends, mended for a figure that is finite only while a share stays at its end.

    With nobody cured the mean is finite. But a few may yet be, so its upper end is infinite, and
    its lower end lies among the fits that cure nobody.
    """
    if not joint.at_ends.any():
        return ends
    beside = quantity.places(
        np.where(joint.at_ends, np.sign(joint.theta) * -(NONE + 1), joint.theta)
    )
    if not (leaps := np.isinf(beside) & np.isfinite(place)).any():
        return ends
    held = Joint(*map(_held_at_ends, joint.records))
    others = quantity_limits(held, quantity, np.where(leaps, place, np.nan), gradient, asked)[0]
    return np.where(leaps, np.where(np.sign(beside) == _SIGNS, beside, others), ends)


def _held_at_ends(record: Record) -> Record:
    theta, (lower, upper, init) = record.estimates, record.constraints
    lower, upper = (
        np.where(np.abs(theta - record.best.theta) > 0, theta, end) for end in (lower, upper)
    )
    problem = replace(record.problem, constraints=Constraints(lower, upper, init))
    solution = solve(problem, record.as_fitted, record.solver)
    return replace(record, problem=problem, solution=solution)


def checked_kind(records: Sequence[Record], kind: str | None) -> str:
    if kind is None:
        return "profile" if all(record.has_likelihood for record in records) else "bootstrap"
    if kind == "profile":
        for record in records:
            check_has_profile(record)
    return kind


def _parameter_limits(record: Record, asked: Confidence) -> tuple[np.ndarray, list[Note]]:
    kind, parameters = checked_kind([record], asked.kind), record.model.parameters
    extremes = np.stack([record.range_of(name) for name in parameters], axis=-1)
    notes: list[Note] = []
    if kind == "profile":
        ends, remarks = profile_limits(record, asked.central, asked.wanted)
        notes += remarks
    else:
        if kind == "wald":
            theta = _wald_theta(record, asked.central)
        else:
            theta, notes = _percentiles(Joint(record), lambda at: at, len(parameters), asked)
        with np.errstate(over="ignore"):
            values = [p.value(theta[..., i], np) for i, p in enumerate(parameters.values())]
        ends = np.clip(np.stack(values, axis=-1), *extremes)
    return np.where(record.constraints.fixed, record.values, asked.opened(ends, extremes)), notes


def _of_each(joint: Joint, notes_on: Callable[[Record], list[Note]]) -> list[Note]:
    """The notes on each fit, which are numbered if there are several."""
    if len(joint.records) == 1:
        return notes_on(joint.records[0])

    def numbered(number: int, note: Note) -> Note:
        return lambda: (text := note() if callable(note) else note) and f"Fit {number}: {text}"

    return [numbered(i, note) for i, x in enumerate(joint.records, 1) for note in notes_on(x)]


def _wald_offsets(level: float) -> np.ndarray:
    return np.sqrt(cutoff(level)) * _SIGNS


def _wald_places(
    joint: Joint, quantity: Quantity, place: np.ndarray, gradient: np.ndarray, asked: Confidence
) -> tuple[np.ndarray, list[Note]]:
    """The delta method, on the quantity's scale."""
    offsets, error = _wald_offsets(asked.central), np.sqrt(joint.variances(gradient).sum(0))
    notes = _of_each(joint, lambda record: _wald_notes(record, asked.central))
    is_infinite = np.isinf(quantity.scale.value(place)) & ~joint.fixed.all(-1, keepdims=True)
    if is_infinite.any():
        notes.append('An infinite estimate has no Wald interval. Use kind="profile".')
    if quantity.may_diverge:
        step = joint.covariances(gradient) / np.where(error > 0, error, np.nan)[..., None]
        theta = joint.theta[:, None] + offsets[list(asked.wanted), ..., None] * step
        at_ends = quantity.evaluate(
            np.clip(theta, *joint.extent[:, :, None]), np.arange(quantity.count)
        )[0]
        if np.isinf(quantity.scale.value(at_ends)).any():
            notes.append(f"An infinite value fits nearly as well, {_WALD_ADVICE}")
    return np.where(is_infinite, np.nan, place + offsets * error), notes


def _wald_theta(record: Record, level: float) -> np.ndarray:
    """Symmetric in the unconstrained coordinates, so that no end leaves a parameter's range."""
    errors = information.theta_errors(record) * information.slopes(record, "unconstrained")
    steps, theta = _wald_offsets(level) * errors, record.best.theta
    with np.errstate(over="ignore"):
        columns = [
            parameter.from_unconstrained(
                parameter.unconstrained(theta[:, i], np) + steps[..., i], np
            )
            for i, parameter in enumerate(record.model.parameters.values())
        ]
    return np.stack(columns, axis=-1)


@for_each_record
def wald_misleads(record: Record, level: float) -> np.ndarray:
    """For each sample: whether a second mode or a limit lies within the interval's cutoff."""
    misleads = has_close_rival(record, level)
    if (unsure := record.converged & ~misleads).any():
        flat = record.select(unsure.reshape(record.shape))
        # Under a cutoff the scale has a limit too, at which almost every unit fails unseen.
        may_run = np.array(scanned(record.model))
        may_run[: record.model.own_count] |= record.batch.rows.cutoff is not None
        profiles = ParameterCurves(flat, np.flatnonzero(may_run & record.model.continuous).tolist())
        if len(profiles.sample):
            misleads[np.flatnonzero(unsure)[profiles.sample[profiles.allows_a_limit(level)]]] = True
    return misleads & record.converged


def has_close_rival(record: Record, level: float) -> np.ndarray:
    """For each sample: whether a second mode lies within the interval's cutoff."""
    best, rival = record.solution
    lost = 2 * (rival.value - best.value) * record.likelihood_factor
    return (lost < cutoff(level)) & record.converged


def _wald_notes(record: Record, level: float) -> list[Note]:
    notes: list[Note] = [information.missing_errors(record)]
    if not record.has_likelihood:
        return notes
    if close := np.count_nonzero(has_close_rival(record, level)):
        where = f" in {close:,} of {len(record.batch):,} samples" if record.shape else ""
        notes.append(f"A second mode fits nearly as well{where}, {_WALD_ADVICE}")
    # Looking for limits takes more fits, which a batch should not wait for.
    elif not record.shape:
        text = f"A limit of the parameters fits nearly as well, {_WALD_ADVICE}"
        notes.append(lambda: text if wald_misleads(record, level)[0] else "")
    return notes


def _percentiles(
    joint: Joint, figures: Callable[[np.ndarray], np.ndarray], count: int, asked: Confidence
) -> tuple[np.ndarray, list[Note]]:
    """Percentiles of `count` figures of the refitted theta: axes are end, sample and figure."""
    tail = (1 - asked.central) / 2
    # With fewer, the ends would be the extreme resamples, and cover less than the level.
    boot = checked_count("boot", asked.boot, int(np.ceil(1 / tail - 1 - 1e-9)))
    ends, drawn, kept, undefined = np.full((2, len(joint.theta), count), np.nan), 0, 0, 0
    for index, theta in joint.resampled(boot, checked_count("seed", asked.seed)):
        drawn, kept = drawn + boot, kept + len(theta)
        if len(theta):
            found = figures(theta)
            usable, undefined = (~np.isnan(found)).sum(0), undefined + np.isnan(found).any(1).sum()
            rank = ((usable + 1) * tail + 1e-9).astype(int)
            rows = np.array([rank - 1, usable - rank]) * (rank > 0)
            ends[:, index] = np.where(rank, np.take_along_axis(np.sort(found, 0), rows, 0), np.nan)
    notes = [losses_note(drawn - kept, drawn), *_of_each(joint, _resampling_notes)]
    if undefined:
        notes.append(f"{undefined:,} of {drawn:,} resamples gave NaN, which is left out.")
    return ends, notes


def _resampling_notes(record: Record) -> list[Note]:
    if not (reason := why_not_simulated(record.batch)):
        return []
    some, their = ("Some of the", "their ") if simulated(record.batch).any() else ("The", "")
    return [f"{some} data have {reason}, so {their}resamples are drawn from the data themselves."]
