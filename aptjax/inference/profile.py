"""Profile likelihoods of parameters. Every point is a whole search over the other parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax.engine.constraints import constraints_for
from aptjax.engine.starts import start_count
from aptjax.engine.status import Status
from aptjax.errors import unknown
from aptjax.families.generators.shifted import Threshold
from aptjax.inference.information import has_likelihood, leaf_errors, likelihood_factor
from aptjax.inference.options import checked_level
from aptjax.inference.refitting import as_fitted, holding, refit, rows_of
from aptjax.inference.regions import Curves, Pieces, Points, cutoff, pieces_below
from aptjax.inference.rulers import even_places, ruler_of

if TYPE_CHECKING:
    from aptjax.inference.result import Fit

# Multiples of the distance at which a quadratic would cross the cutoff.
NEAR = np.array([-1.4, -0.9, 0.9, 1.4])
# Where to look for another piece, in a family that can have several modes.
_FAR = np.outer([-1, 1], [0.5, 1, 1.5, 2, 3, 4, 6, 10]).ravel()
# An end is the search's own doing if moving a runaway parameter back by this much changes the
# deviance there by as much.
_RETREAT = 0.1
_CURVE_POINTS = 80


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The best objective at each value of one parameter, and the values that the data allow."""

    parameter: str
    values: np.ndarray
    objective: np.ndarray
    deviance: np.ndarray
    """Twice the loss in log-likelihood."""
    level: float
    cutoff: float
    """The deviance at the ends of a piece."""
    pieces: list[tuple[float, float]]
    """The confidence set. An end that is open is the end of the parameter's range."""
    note: str
    """In words, whatever makes the set more than an ordinary interval."""

    def __repr__(self) -> str:
        return f"<Profile of {self.parameter}, {100 * self.level:g}%: {_listed(self.pieces)}>"


def check_has_profile(fit: "Fit") -> None:
    if not has_likelihood(fit):
        raise ValueError(
            f"The method {fit.method} has no likelihood to profile. "
            'Use kind="bootstrap", or fit by mle or mps.'
        )


def can_be_profiled(fit: "Fit") -> np.ndarray:
    """For each sample of the flat batch: whether there is a best value to measure from."""
    best = fit._solution.best
    return (best.status < Status.NO_SOLUTION) & ~best.unbounded


def missing_profiles(fit: "Fit") -> str:
    if not (lacking := np.count_nonzero(~can_be_profiled(fit))):
        return ""
    if fit.shape:
        return f"{lacking:,} of {len(fit._batch):,} fits have no optimum, and so no profile."
    advice = "" if fit.rival is None else " The best interior optimum, `.rival`, has one."
    return f"The fit has no optimum to measure from, so there is no profile.{advice}"


def deviances(fit: "Fit", sample: np.ndarray, objective: np.ndarray) -> np.ndarray:
    """Twice the log-likelihood lost; inf where no parameters make the data possible."""
    lost = (objective - fit._solution.best.value[sample]) * likelihood_factor(fit)[sample]
    return np.where(np.isnan(lost), np.inf, 2 * lost)


def deviance_at(fit: "Fit", values: Mapping[str, Any]) -> np.ndarray:
    """Each named parameter's profile at one value: axes are the flat batch, then the names."""
    check_has_profile(fit)
    size, positions = len(fit._batch), [_position(fit, name) for name in values]
    leaves = constraints_for(fit.family, fit.shape, values).lower.reshape(size, -1)[:, positions]
    sample, position = np.repeat(np.arange(size), len(positions)), np.tile(positions, size)
    held = holding(rows_of(fit._constraints, sample), position, leaves.ravel())
    found = deviances(fit, sample, refit(fit, as_fitted(fit).take(sample), held).value)
    lower, upper = fit._constraints.lower[:, positions], fit._constraints.upper[:, positions]
    found = np.where((leaves < lower) | (leaves > upper), np.inf, found.reshape(size, -1))
    return np.where(can_be_profiled(fit)[:, None], found, np.nan)


def profile_limits(fit: "Fit", level: float) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The outermost ends as values, with axes sample and parameter; and notes on them."""
    profiles = _Profiles(fit, range(len(fit.family.parameters)))
    limits = np.where(fit._constraints.fixed, fit._values, np.full((2, 1, 1), np.nan))
    notes = [missing_profiles(fit)]
    if count := len(profiles.sample):
        pieces, every = profiles.pieces(level), np.arange(count)
        for limit, places in zip(limits, pieces.hull(count), strict=True):
            limit[profiles.sample, profiles.position] = profiles.values(every, places)
        if fit.shape:
            notes += profiles.tallies(pieces)
        else:
            notes += [profiles.note(pieces, curve) for curve in every]
    return limits[0], limits[1], notes


def profile_of(fit: "Fit", name: str, level: float) -> Profile:
    """One sample's profile of one parameter, with enough points to draw."""
    profiles, level = _Profiles(fit, [_position(fit, name)]), checked_level(level)
    if not len(profiles.sample):
        raise ValueError(missing_profiles(fit) or f"{name} is fixed, so it has no profile.")
    pieces = profiles.pieces(level)
    seen, (lower, upper) = pieces.visited, pieces.hull(1)
    ends = np.clip([lower[0], upper[0]], seen.asked[0], seen.asked[-1])
    margin = np.ptp(ends) / 4 * np.array([-1, 1])
    places = np.linspace(*np.clip(ends + margin, *profiles.extent[:, 0]), _CURVE_POINTS)
    if profiles.finite[0]:
        places = np.append(places, np.linspace(*profiles.extent[:, 0], _CURVE_POINTS))
    places = np.append(places, profiles.centre)
    points = profiles.visit(np.zeros(len(places), int), places)
    values, first = np.unique(profiles.values(points.curve, points.reached), return_index=True)
    deviance = points.deviance[first]
    objective = fit.objective + deviance / (2 * likelihood_factor(fit)[0])
    spans, note = profiles.spans(pieces, 0), profiles.note(pieces, 0)
    return Profile(name, values, objective, deviance, level, cutoff(level), spans, note)


class _Profiles:
    """A curve for each free parameter among `positions`, of each sample that has an optimum."""

    def __init__(self, fit: "Fit", positions: Sequence[int]) -> None:
        check_has_profile(fit)
        self.fit, self.batch = fit, as_fitted(fit)
        self.parameters = list(fit.family.parameters.values())
        self.rulers = list(map(ruler_of, self.parameters))
        wanted = np.isin(np.arange(len(self.parameters)), positions) & ~fit._constraints.fixed
        self.sample, self.position = np.nonzero(wanted & can_be_profiled(fit)[:, None])
        self.finite = np.array([ruler.finite for ruler in self.rulers])[self.position]
        self.whole = np.array([parameter.integer for parameter in self.parameters])[self.position]
        self.centre = self._places(fit._solution.best.leaves)
        least, most = np.array([p.leaf_range(np.float64) for p in self.parameters]).T
        low = self._places(np.maximum(fit._constraints.lower, least))
        high = self._places(np.minimum(fit._constraints.upper, most))
        # Nothing lies beyond a parameter that is already on its way to a limit.
        edge = fit._solution.best.edge[self.sample, self.position]
        self.extent = np.where([edge < 0, edge > 0], self.centre, [low, high])

    def visit(self, curve: np.ndarray, place: np.ndarray, also: Any = None) -> Points:
        """`also` holds a second parameter: its positions, and its leaves."""
        reached = place.copy()
        reached[self.whole[curve]] = np.log(np.round(np.exp(place[self.whole[curve]])))
        sample = self.sample[curve]
        held = rows_of(self.fit._constraints, sample)
        held = holding(held, self.position[curve], self._leaves(curve, reached))
        found = refit(self.fit, self.batch.take(sample), holding(held, *also) if also else held)
        deviance = deviances(self.fit, sample, found.value)
        return Points(curve, place, reached, deviance, found.leaves, found.edge, found.status)

    def pieces(self, level: float) -> Pieces:
        fit, limit, count = self.fit, cutoff(level), len(self.sample)
        best, rival = rows_of(fit._solution, self.sample)
        every, centre = np.arange(count), self.centre
        origin = Points(every, centre, centre, np.zeros(count), best.leaves, best.edge, best.status)
        unit, nudge = self._units(), 1e-3 * np.nan_to_num(leaf_errors(fit))
        error = 1e3 * (self._places(fit._solution.best.leaves + nudge) - centre)
        error = np.where(error > 0, error, unit / np.sqrt(np.ravel(fit.failures)[self.sample]))
        several_modes = start_count(fit.family) > 2
        second = np.where(
            np.isfinite(rival.value), self._places(fit._solution.rival.leaves), np.nan
        )
        scan = [
            centre[:, None] + np.outer(np.minimum(error * np.sqrt(limit), unit), NEAR),
            centre[:, None] + np.outer(np.where(several_modes & ~self.finite, unit, np.nan), _FAR),
            np.array(list(map(even_places, self.parameters)))[self.position],
            np.stack([second, (second + centre) / 2], axis=-1),
        ]
        curves = Curves(origin, unit, *self.extent, self.whole)
        pieces = pieces_below(limit, self.visit, curves, np.hstack(scan))
        self._open_false_ends(pieces.lower, -1)
        self._open_false_ends(pieces.upper, 1)
        return pieces

    def _open_false_ends(self, ends: Points, side: int) -> None:
        """Open an outer end that is there only because another parameter can go no further."""
        lower, upper, _ = rows_of(self.fit._constraints, self.sample[ends.curve])
        runs = (ends.edge != 0) & np.isinf(np.where(ends.edge > 0, upper, lower))
        runs &= [isinstance(p.ends[0], float) and np.isinf(p.ends).any() for p in self.parameters]
        runs &= [not (p.integer or isinstance(p, Threshold)) for p in self.parameters]
        outer = ends.curve != np.roll(np.append(ends.curve, -1), -side)[:-1]
        if not (index := np.flatnonzero(runs.any(-1) & np.isfinite(ends.reached) & outer)).size:
            return
        point, runaway = rows_of(ends, index), runs[index].argmax(-1)
        back = np.choose(runaway, self._retreats(point.leaves, point.edge))
        change = self.visit(point.curve, point.asked, (runaway, back)).deviance - point.deviance
        ends.reached[index[change > _RETREAT]] = side * np.inf

    def _retreats(self, leaves: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
        columns = zip(self.rulers, leaves.T, edges.T, strict=True)
        return [ruler.leaf(ruler.place(leaf) - _RETREAT * edge) for ruler, leaf, edge in columns]

    def values(self, curve: np.ndarray, place: np.ndarray) -> np.ndarray:
        """Places as values. An infinite one is the user's bound, or else the end of the range."""
        values = np.empty(len(curve))
        leaves = self._leaves(curve, np.where(np.isinf(place), 0, place))
        for position, (name, parameter) in enumerate(self.fit.family.parameters.items()):
            own = self.position[curve] == position
            values[own] = parameter.value(leaves[own], np)
            for side, end in zip((-np.inf, np.inf), self.fit._range_of(name), strict=True):
                values = np.where(own & (place == side), end[self.sample[curve]], values)
        return values

    def spans(self, pieces: Pieces, curve: int) -> list[tuple[float, float]]:
        ends = [rows_of(end, end.curve == curve) for end in (pieces.lower, pieces.upper)]
        return list(zip(*(self.values(e.curve, e.reached).tolist() for e in ends), strict=True))

    def note(self, pieces: Pieces, curve: int) -> str:
        """What a reader should know about one curve's confidence set."""
        name = list(self.fit.family.parameters)[self.position[curve]]
        spans, (split, below, above, unsure) = self.spans(pieces, curve), self._traits(pieces)
        sentences = []
        if split[curve]:
            sentences.append(
                f"The confidence set for {name} is in {len(spans)} pieces, {_listed(spans)}; "
                "the interval spans the gap."
            )
        reaches = [f"down to {spans[0][0]:g}"] * below[curve] + [f"up to {spans[-1][1]:g}"] * above[
            curve
        ]
        if reaches:
            sentences.append(
                f"The interval for {name} is open-ended: the data allow values all the way "
                f"{' and '.join(reaches).replace('inf', 'infinity')}."
            )
        if unsure[curve]:
            sentences.append(f"The solver gave up at an end for {name}, which may lie further out.")
        return " ".join(sentences)

    def tallies(self, pieces: Pieces) -> list[str]:
        """The same for a batch, as counts."""
        split, below, above, unsure = self._traits(pieces)
        kinds = {"in several pieces": split, "open-ended": below | above, "uncertain": unsure}
        return [
            f"The confidence set for {name} is {kind} in {count:,} of {len(self.batch):,} samples."
            for position, name in enumerate(self.fit.family.parameters)
            for kind, flags in kinds.items()
            if (count := np.count_nonzero(flags & (self.position == position)))
        ]

    def _traits(self, pieces: Pieces) -> np.ndarray:
        """Per curve: whether it is split, open below, open above, and not fully solved at an end."""
        count, ends = len(self.sample), (pieces.lower, pieces.upper)
        failed = [end.curve[end.status == Status.NOT_CONVERGED] for end in ends]
        return np.array(
            [
                np.bincount(pieces.lower.curve, minlength=count) > 1,
                *np.isinf(pieces.hull(count)),
                np.isin(np.arange(count), np.concatenate(failed)),
            ],
            int,
        )

    def _units(self) -> np.ndarray:
        """A long step on each axis: 1, but for a location, the sample's mean time."""
        located = np.array([isinstance(p, Threshold) for p in self.parameters])[self.position]
        mean = self.batch.total(self.batch.rows.time)[self.sample] / self.batch.sizes[self.sample]
        return np.where(located, mean, 1.0)

    def _places(self, leaves: np.ndarray) -> np.ndarray:
        """Each curve's place, from leaves with axes sample and parameter."""
        places = [ruler.place(column) for ruler, column in zip(self.rulers, leaves.T, strict=True)]
        return np.array(places)[self.position, self.sample]

    def _leaves(self, curve: np.ndarray, place: np.ndarray) -> np.ndarray:
        leaves = np.empty(len(curve))
        for position, ruler in enumerate(self.rulers):
            own = self.position[curve] == position
            leaves[own] = ruler.leaf(place[own])
        return leaves


def _position(fit: "Fit", name: str) -> int:
    if name not in fit.family.parameters:
        raise ValueError(unknown("parameter", name, fit.family.parameters))
    return list(fit.family.parameters).index(name)


def _listed(spans: list[tuple[float, float]]) -> str:
    return " and ".join(f"{lower:.4g} to {upper:.4g}" for lower, upper in spans)
