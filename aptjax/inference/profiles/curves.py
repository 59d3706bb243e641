"""Where to evaluate the profiles of parameters. Each point is a whole search over the others."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aptjax.families.generators.shifted import Threshold
from aptjax.families.parameters import Between, Parameter, Vast
from aptjax.fitting.excursions import excursion
from aptjax.fitting.problem import Problem
from aptjax.fitting.record import Record
from aptjax.fitting.runaways import runs_away
from aptjax.fitting.solve import solve
from aptjax.fitting.starts import scanned
from aptjax.inference.information import theta_errors
from aptjax.inference.profiles.confidence_sets import Curves, Pieces, Points, cutoff, pieces_below
from aptjax.optimise.optima import Optimum
from aptjax.optimise.status import Status
from aptjax.runtime.chunks import take

# Multiples of the distance at which a quadratic would cross the cutoff.
NEAR = np.array([-1.4, -0.9, 0.9, 1.4])
# Where to look for another piece, in a family that can have several modes.
_FAR = np.outer([-1, 1], [0.5, 1, 1.5, 2, 3, 4, 6, 10]).ravel()
# An end is the search's own doing if moving a runaway parameter back by this much changes the
# deviance there by as much.
_RETREAT = 0.1
# A profile has levelled off if it changes by less than this over these units before an end.
_LEVEL, _STRETCH = 0.03, (1, 2, 3)
_EVEN_STEPS = 28
# Units from the estimate at which a profile is as good as at its limit.
_TOWARDS_LIMITS = np.array([-15, -6, 6, 15])


def can_be_profiled(record: Record) -> np.ndarray:
    """For each sample of the flat batch: whether there is a best value to measure from."""
    best = record.best
    return (best.status < Status.NO_SOLUTION) & ~best.unbounded


def refit(
    record: Record, sample: np.ndarray, problem: Problem, near: np.ndarray | None = None
) -> Optimum:
    """The best optimum of another problem for each of these samples, which may repeat.

    Given a theta for each, the optimum `near` it will do.
    """
    problem = problem if near is None else problem.starting_at(near)
    best, rival = take(record.solution, sample)
    other = np.where(np.isfinite(rival.value)[:, None], rival.theta, np.nan)
    problem = excursion(problem, take(record.constraints, sample), best.theta, other)
    batch, is_local = record.as_fitted.take(sample), near is not None
    return solve(problem, batch, record.solver, is_local=is_local).best


def deviances(record: Record, sample: np.ndarray, objective: np.ndarray) -> np.ndarray:
    """Twice the log-likelihood lost; inf where no parameters make the data possible."""
    lost = (objective - record.best.value[sample]) * record.likelihood_factor[sample]
    return np.where(np.isnan(lost), np.inf, 2 * lost)


def homes_of(record: Record) -> np.ndarray:
    """For a scale that ran away, its theta at the data's own size; for a coefficient, 0; else NaN.

    A profile is level all the way back from such an estimate, and bends only near there.
    """
    batch, parameters = record.as_fitted, record.model.parameters.values()
    powers = np.array([0 if p.theta_unit else p.unit for p in parameters])
    with np.errstate(all="ignore"):
        homes = np.outer(np.log(batch.total(batch.rows.time) / batch.sizes), powers)
    has_home = (powers != 0) | (np.arange(len(powers)) >= record.model.own_count)
    return np.where(runs_away(record.problem, record.best.side) & has_home, homes, np.nan)


class ParameterCurves:
    """A curve for each free parameter among `positions`, of each sample that has an optimum."""

    def __init__(self, record: Record, positions: Sequence[int]) -> None:
        self.record, self.batch = record, record.as_fitted
        self.parameters = list(record.model.parameters.values())
        self.axes = list(map(axis_of, self.parameters))
        wanted = np.isin(np.arange(len(self.parameters)), positions) & ~record.constraints.fixed
        self.sample, self.position = np.nonzero(wanted & can_be_profiled(record)[:, None])
        self.finite = np.array([axis.finite for axis in self.axes])[self.position]
        self.whole = np.array([parameter.integer for parameter in self.parameters])[self.position]
        self.centre = self._places(record.best.theta)
        least, most = record.model.theta_range(np.float64)
        low = self._places(np.maximum(record.constraints.lower, least))
        high = self._places(np.minimum(record.constraints.upper, most))
        # Nothing lies beyond a parameter that is already on its way to a limit.
        side = record.best.side[self.sample, self.position]
        low, high = np.minimum(low, self.centre), np.maximum(high, self.centre)
        self.extent = np.where([side < 0, side > 0], self.centre, [low, high])
        home = self._places(homes_of(record))
        self.home = np.where(np.isnan(home), self.centre, home)

    def visit(
        self, curve: np.ndarray, place: np.ndarray, near: Any = None, *, also: Any = None
    ) -> Points:
        """A `Visit`. `also` holds a second parameter: its positions, and its theta."""
        reached = place.copy()
        reached[self.whole[curve]] = np.log(np.round(np.exp(place[self.whole[curve]])))
        sample = self.sample[curve]
        held = take(self.record.problem, sample)
        held = held.holding(self.position[curve], self._theta(curve, reached))
        found = refit(self.record, sample, held.holding(*also) if also else held, near)
        deviance = deviances(self.record, sample, found.value)
        return Points(curve, place, reached, deviance, found.theta, found.side, found.status)

    def pieces(self, level: float) -> Pieces:
        """The confidence sets."""
        record, limit, count = self.record, cutoff(level), len(self.sample)
        best, rival = take(record.solution, self.sample)
        every, centre = np.arange(count), self.centre
        estimate = Points(
            every, centre, centre, np.zeros(count), best.theta, best.side, best.status
        )
        # A standard error along each axis, which only spaces the scan.
        unit, nudge = self._units(), 1e-3 * np.nan_to_num(theta_errors(record))
        error = 1e3 * (self._places(record.best.theta + nudge) - centre)
        error = np.where(error > 0, error, unit / np.sqrt(record.batch.failures[self.sample]))
        several_modes = any(scanned(record.model)) & (self.position < record.model.own_count)
        second = np.where(
            np.isfinite(rival.value), self._places(record.solution.rival.theta), np.nan
        )
        scan = [
            centre[:, None] + np.outer(np.minimum(error * np.sqrt(limit), unit), NEAR),
            centre[:, None] + np.outer(np.where(several_modes & ~self.finite, unit, np.nan), _FAR),
            np.array(list(map(even_places, self.parameters)))[self.position],
            np.where(self.home != centre, self.home, np.nan)[:, None] + np.outer(unit, _FAR),
            np.stack([second, (second + centre) / 2], axis=-1),
        ]
        curves = Curves(estimate, unit, self.extent[0], self.extent[1], self.whole)
        may_jump = bool(record.family.components)
        pieces = pieces_below(limit, self.visit, curves, np.hstack(scan), may_jump=may_jump)
        for ends, side in (pieces.lower, -1), (pieces.upper, 1):
            outer = ends.curve != np.roll(np.append(ends.curve, -1), -side)[:-1]
            self._open_ends_at_a_limit(ends, outer, side)
            self._open_ends_at_a_cliff(ends, outer, side)
        return pieces

    def allows_a_limit(self, level: float) -> np.ndarray:
        """For each curve: whether it is below the cutoff far out, towards either end."""
        far = self.centre[:, None] + np.outer(self._units(), _TOWARDS_LIMITS)
        far = np.where(self.finite[:, None], np.sign(_TOWARDS_LIMITS) * np.inf, far)
        curve = np.repeat(np.arange(len(far)), far.shape[1])
        found = self.visit(curve, np.clip(far, *self.extent[..., None]).ravel())
        return found.deviance.reshape(far.shape).min(-1) < cutoff(level)

    def _open_ends_at_a_limit(self, ends: Points, outer: np.ndarray, side: int) -> None:
        """Open an outer end that is there only because another parameter can go no further."""
        sample = self.sample[ends.curve]
        runs = runs_away(take(self.record.problem, sample), ends.side)
        # A threshold that has reached the first failure has nowhere further to go.
        runs &= ~((ends.side > 0) & [p.has_spike for p in self.parameters])
        if not (index := np.flatnonzero(runs.any(-1) & np.isfinite(ends.reached) & outer)).size:
            return
        point, runaway = take(ends, index), runs[index].argmax(-1)
        first = self.batch.take(sample[index]).first_failures
        steps = self.record.long_steps[sample[index]].T
        columns = zip(self.parameters, point.theta.T / steps, point.side.T, strict=True)
        backs = steps * [p.retreat(at, side, first, _RETREAT) for p, at, side in columns]
        back = backs[runaway, np.arange(len(index))]
        held_back = self.visit(point.curve, point.asked, also=(runaway, back))
        ends.reached[index[held_back.deviance - point.deviance > _RETREAT]] = side * np.inf

    def _open_ends_at_a_cliff(self, ends: Points, outer: np.ndarray, side: int) -> None:
        """Open an outer end that follows a long, level stretch: the search lost a valley there."""
        unit, centre = self._units()[ends.curve], self.home[ends.curve]
        is_far = np.isfinite(ends.reached) & (
            side * (ends.asked - centre) > 2 * max(_STRETCH) * unit
        )
        if (index := np.flatnonzero(outer & is_far & ~self.finite[ends.curve])).size:
            before = ends.asked[index, None] - side * np.outer(unit[index], _STRETCH)
            found = self.visit(ends.curve[index].repeat(len(_STRETCH)), before.ravel())
            with np.errstate(invalid="ignore"):
                is_level = np.ptp(found.deviance.reshape(before.shape), axis=-1) < _LEVEL
            ends.reached[index[is_level]] = side * np.inf

    def values(self, curve: np.ndarray, place: np.ndarray) -> np.ndarray:
        """Places as values. An infinite one is the user's bound, or else the end of the range."""
        values = np.empty(len(curve))
        theta = self._theta(curve, np.where(np.isinf(place), 0, place))
        for position, (name, parameter) in enumerate(self.record.model.parameters.items()):
            own = self.position[curve] == position
            with np.errstate(over="ignore"):
                values[own] = parameter.value(theta[own], np)
            for side, end in zip((-np.inf, np.inf), self.record.range_of(name), strict=True):
                values = np.where(own & (place == side), end[self.sample[curve]], values)
        return values

    def _units(self) -> np.ndarray:
        """A long step on each axis. For a location, it is the sample's mean time."""
        located = np.array([isinstance(p, Threshold) for p in self.parameters])[self.position]
        mean = self.batch.total(self.batch.rows.time)[self.sample] / self.batch.sizes[self.sample]
        return np.where(located, mean, self.record.long_steps[self.sample, self.position])

    def _places(self, theta: np.ndarray) -> np.ndarray:
        """Each curve's place, from theta with axes sample and parameter."""
        places = [axis.place(column) for axis, column in zip(self.axes, theta.T, strict=True)]
        return np.array(places)[self.position, self.sample]

    def _theta(self, curve: np.ndarray, place: np.ndarray) -> np.ndarray:
        theta = np.empty(len(curve))
        for position, axis in enumerate(self.axes):
            own = self.position[curve] == position
            theta[own] = axis.theta(place[own])
        return theta


class Axis(NamedTuple):
    """A rising map between a parameter's theta and a place on its axis."""

    place: Callable[[Any], Any]
    theta: Callable[[Any], Any]
    finite: bool
    """Whether the axis is short enough to be scanned from end to end."""


def axis_of(parameter: Parameter) -> Axis:
    if isinstance(parameter, Vast):
        return Axis(np.arcsinh, np.sinh, finite=True)
    if isinstance(parameter, Between) or parameter.integer:
        return Axis(np.positive, np.positive, finite=not parameter.integer)

    def place(theta_i: Any) -> Any:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(theta_i), theta_i, parameter.unconstrained(theta_i, np))

    return Axis(place, lambda place: parameter.from_unconstrained(place, np), finite=False)


def even_places(parameter: Parameter) -> np.ndarray:
    """Places that span a finite axis; all NaN for any other."""
    axis = axis_of(parameter)
    if not axis.finite:
        return np.full(_EVEN_STEPS + 1, np.nan)
    low, high = map(axis.place, parameter.theta_range(np.float64))
    return np.linspace(low, high, _EVEN_STEPS + 1)
