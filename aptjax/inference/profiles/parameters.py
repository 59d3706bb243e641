"""Profile likelihoods of parameters: their intervals and curves, and what to say about them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aptjax.errors import checked_level, unknown
from aptjax.fitting.constraints import constraints_for
from aptjax.fitting.record import Record, for_each_record
from aptjax.inference.profiles.confidence_sets import Pieces, cutoff
from aptjax.inference.profiles.curves import ParameterCurves, can_be_profiled, deviances, refit
from aptjax.optimise.status import Status
from aptjax.runtime.chunks import take

_CURVE_POINTS = 80
# A deviance below this is not rounding: the profile has passed a better point than the fit.
_BETTER = -0.01


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The best objective at each value of one parameter, and the values that the data allow.

    `Fit.profile` returns it.

    >>> import aptjax as apt
    >>> profile = apt.fit(apt.Weibull, apt.datasets.load("aircon")).profile("shape")
    >>> [(round(lower, 3), round(upper, 3)) for lower, upper in profile.pieces]
    [(0.636, 1.104)]
    """

    parameter: str
    """The parameter's name."""
    values: np.ndarray
    """The values at which it was held."""
    objective: np.ndarray
    """The least objective at each, over the other parameters."""
    deviance: np.ndarray
    """Twice the loss in log-likelihood."""
    level: float
    """The confidence level of `pieces`."""
    cutoff: float
    """The deviance at the ends of a piece."""
    pieces: list[tuple[float, float]]
    """The confidence set. An end that is open is the end of the parameter's range."""
    note: str
    """In words, whatever makes the set more than an ordinary interval."""

    def __repr__(self) -> str:
        return f"<Profile of {self.parameter}, {100 * self.level:g}%: {_listed(self.pieces)}>"


def check_has_profile(record: Record) -> None:
    if not record.has_likelihood:
        raise ValueError(
            f"The method {record.estimator.name} has no likelihood to profile. "
            'Use kind="bootstrap", or fit by mle or mps.'
        )


def missing_profiles(record: Record) -> str:
    if not (lacking := np.count_nonzero(~can_be_profiled(record))):
        return ""
    if record.shape:
        return f"{lacking:,} of {len(record.batch):,} fits have no optimum, and so no profile."
    has_rival = np.isfinite(record.solution.rival.value[0])
    advice = " The best interior optimum, `.rival`, has one." if has_rival else ""
    return f"The fit has no optimum to measure from, so there is no profile.{advice}"


def deviance_at(record: Record, values: Mapping[str, Any]) -> np.ndarray:
    """Each named parameter's profile at one value: axes are the flat batch, then the names."""
    check_has_profile(record)
    size, positions = len(record.batch), [_position(record, name) for name in values]
    theta = constraints_for(record.model, record.shape, values).lower.reshape(size, -1)[
        :, positions
    ]
    sample, position = np.repeat(np.arange(size), len(positions)), np.tile(positions, size)
    held = take(record.problem, sample).holding(position, theta.ravel())
    found = deviances(record, sample, refit(record, sample, held).value)
    lower, upper = record.constraints.lower[:, positions], record.constraints.upper[:, positions]
    found = np.where((theta < lower) | (theta > upper), np.inf, found.reshape(size, -1))
    return np.where(can_be_profiled(record)[:, None], found, np.nan)


@for_each_record
def profile_limits(
    record: Record, level: float, wanted: tuple[bool, bool]
) -> tuple[np.ndarray, list[str]]:
    """The outermost ends as values, with axes end, sample and parameter; and notes on them.

    The notes are on the `wanted` ends: the lower, the upper or both.
    """
    profiles = ParameterCurves(record, range(len(record.model.parameters)))
    limits = np.where(record.constraints.fixed, record.values, np.full((2, 1, 1), np.nan))
    notes = [missing_profiles(record)]
    if count := len(profiles.sample):
        pieces, every = profiles.pieces(level), np.arange(count)
        for limit, places in zip(limits, pieces.hull(count), strict=True):
            limit[profiles.sample, profiles.position] = profiles.values(every, places)
        if record.shape:
            notes += _tallies(profiles, pieces, wanted)
        else:
            notes += [_note(profiles, pieces, curve, wanted) for curve in range(count)]
    return limits, notes


def profile_of(record: Record, name: str, level: float) -> Profile:
    """One sample's profile of one parameter, with enough points to draw."""
    check_has_profile(record)
    profiles, level = ParameterCurves(record, [_position(record, name)]), checked_level(level)
    if not len(profiles.sample):
        raise ValueError(missing_profiles(record) or f"{name} is fixed, so it has no profile.")
    pieces = profiles.pieces(level)
    places = _places_to_draw(profiles, pieces)
    points = profiles.visit(np.zeros(len(places), int), places)
    values, first = np.unique(profiles.values(points.curve, points.reached), return_index=True)
    deviance = points.deviance[first]
    objective = record.best.value[0] + deviance / (2 * record.likelihood_factor[0])
    spans, note = _spans(profiles, pieces, 0), _note(profiles, pieces, 0, (True, True))
    return Profile(name, values, objective, deviance, level, cutoff(level), spans, note)


def _places_to_draw(profiles: ParameterCurves, pieces: Pieces) -> np.ndarray:
    """Across one curve's confidence set and a little beyond; and the whole of a finite axis."""
    (low, high), seen = profiles.extent[:, 0], pieces.visited.asked
    start, stop = np.clip(np.ravel(pieces.hull(1)), seen[0], seen[-1])
    margin = (stop - start) / 4
    spans = [(max(start - margin, low), min(stop + margin, high))]
    spans += [(low, high)] if profiles.finite[0] else []
    return np.append(profiles.centre, [np.linspace(a, b, _CURVE_POINTS) for a, b in spans])


class _Traits(NamedTuple):
    """For each curve, what makes its confidence set more than an ordinary interval."""

    split: np.ndarray
    uncrossed: np.ndarray
    """Along a first axis: below, then above."""
    unsolved: np.ndarray
    beaten: np.ndarray

    @classmethod
    def of(cls, pieces: Pieces, count: int, wanted: tuple[bool, bool]) -> "_Traits":
        ends, seen = itertools.compress((pieces.lower, pieces.upper), wanted), pieces.visited
        unsolved = np.concatenate([end.curve[end.status == Status.NOT_CONVERGED] for end in ends])
        return cls(
            # A one-sided bound comes from a set at another level, whose pieces would mislead.
            split=(np.bincount(pieces.lower.curve, minlength=count) > 1) & all(wanted),
            uncrossed=np.isinf(pieces.hull(count)) & np.array(wanted)[:, None],
            unsolved=np.isin(np.arange(count), unsolved),
            beaten=np.isin(np.arange(count), seen.curve[seen.deviance < _BETTER]),
        )


def _spans(profiles: ParameterCurves, pieces: Pieces, curve: int) -> list[tuple[float, float]]:
    ends = [take(end, end.curve == curve) for end in (pieces.lower, pieces.upper)]
    return list(zip(*(profiles.values(e.curve, e.reached).tolist() for e in ends), strict=True))


def _note(profiles: ParameterCurves, pieces: Pieces, curve: int, wanted: tuple[bool, bool]) -> str:
    name, parameter = list(profiles.record.model.parameters.items())[profiles.position[curve]]
    spans, traits = (
        _spans(profiles, pieces, curve),
        _Traits.of(pieces, len(profiles.sample), wanted),
    )
    sentences, endless, stopped = [], [], []
    if traits.split[curve]:
        sentences.append(
            f"The confidence set for {name} is in {len(spans)} pieces, {_listed(spans)}; "
            "the interval spans the gap."
        )
    hull = spans[0][0], spans[-1][1]
    outermost = (
        pieces.lower.side[pieces.lower.curve == curve][0],
        pieces.upper.side[pieces.upper.curve == curve][-1],
    )
    for side, way in enumerate(("down", "up")):
        end, names = hull[side], np.array(list(profiles.record.model.parameters))
        if not traits.uncrossed[side, curve]:
            continue
        if parameter.allows(np.float64(end), np):
            stopped.append(f"{end:g}")
        elif len(runaways := names[(outermost[side] != 0) & (names != name)]):
            sentences.append(
                f"The interval for {name} is open-ended: going {way}, no end was found before "
                f"{' and '.join(runaways)} reached the limit of the search."
            )
        else:
            endless.append(f"{way} to {end:g}".replace("inf", "infinity"))
    if endless:
        sentences.append(
            f"The interval for {name} is open-ended: the data allow values all the way "
            f"{' and '.join(endless)}."
        )
    if stopped:
        sentences.append(
            f"The interval for {name} reaches the end of its range, at {' and '.join(stopped)}."
        )
    if traits.unsolved[curve]:
        sentences.append(f"The solver gave up at an end for {name}, which may lie further out.")
    if traits.beaten[curve]:
        sentences.append(f"Other values of {name} fit better than the point measured from.")
    return " ".join(sentences)


def _tallies(profiles: ParameterCurves, pieces: Pieces, wanted: tuple[bool, bool]) -> list[str]:
    """The notes of a batch, as counts."""
    traits, samples = _Traits.of(pieces, len(profiles.sample), wanted), len(profiles.record.batch)
    kinds = {
        "is in several pieces": traits.split,
        "is open-ended, or reaches a bound,": traits.uncrossed.any(0),
        "has an end at which the solver gave up": traits.unsolved,
        "holds a better point than the fit": traits.beaten,
    }
    return [
        f"The confidence set for {name} {kind} in {count:,} of {samples:,} samples."
        for position, name in enumerate(profiles.record.model.parameters)
        for kind, flags in kinds.items()
        if (count := np.count_nonzero(flags & (profiles.position == position)))
    ]


def _position(record: Record, name: str) -> int:
    if name not in record.model.parameters:
        raise ValueError(unknown("parameter", name, record.model.parameters))
    return list(record.model.parameters).index(name)


def _listed(spans: list[tuple[float, float]]) -> str:
    return " and ".join(f"{lower:.4g} to {upper:.4g}" for lower, upper in spans)
