"""Where to evaluate the profiles of parameters. Each point is a whole search over the others."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax.engine.starts import may_have_several_modes
from aptjax.engine.status import Status
from aptjax.families.generators.shifted import Threshold
from aptjax.families.parameters import Between
from aptjax.inference.information import leaf_errors, likelihood_factor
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


def can_be_profiled(fit: "Fit") -> np.ndarray:
    """For each sample of the flat batch: whether there is a best value to measure from."""
    best = fit._solution.best
    return (best.status < Status.NO_SOLUTION) & ~best.unbounded


def deviances(fit: "Fit", sample: np.ndarray, objective: np.ndarray) -> np.ndarray:
    """Twice the log-likelihood lost; inf where no parameters make the data possible."""
    lost = (objective - fit._solution.best.value[sample]) * likelihood_factor(fit)[sample]
    return np.where(np.isnan(lost), np.inf, 2 * lost)


class ParameterCurves:
    """A curve for each free parameter among `positions`, of each sample that has an optimum."""

    def __init__(self, fit: "Fit", positions: Sequence[int]) -> None:
        self.fit, self.batch = fit, as_fitted(fit)
        self.parameters = list(fit.family.parameters.values())
        self.rulers = list(map(ruler_of, self.parameters))
        wanted = np.isin(np.arange(len(self.parameters)), positions) & ~fit._constraints.fixed
        self.sample, self.position = np.nonzero(wanted & can_be_profiled(fit)[:, None])
        self.finite = np.array([ruler.finite for ruler in self.rulers])[self.position]
        self.whole = np.array([parameter.integer for parameter in self.parameters])[self.position]
        self.centre = self._places(fit._solution.best.theta)
        least, most = np.array([p.theta_range(np.float64) for p in self.parameters]).T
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
        held = holding(held, self.position[curve], self._theta(curve, reached))
        found = refit(self.fit, self.batch.take(sample), holding(held, *also) if also else held)
        deviance = deviances(self.fit, sample, found.value)
        return Points(curve, place, reached, deviance, found.theta, found.edge, found.status)

    def pieces(self, level: float) -> Pieces:
        """The confidence sets."""
        fit, limit, count = self.fit, cutoff(level), len(self.sample)
        best, rival = rows_of(fit._solution, self.sample)
        every, centre = np.arange(count), self.centre
        origin = Points(every, centre, centre, np.zeros(count), best.theta, best.edge, best.status)
        # A standard error along each axis, which only spaces the scan.
        unit, nudge = self._units(), 1e-3 * np.nan_to_num(leaf_errors(fit))
        error = 1e3 * (self._places(fit._solution.best.theta + nudge) - centre)
        error = np.where(error > 0, error, unit / np.sqrt(np.ravel(fit.failures)[self.sample]))
        several_modes = may_have_several_modes(fit.family)
        second = np.where(np.isfinite(rival.value), self._places(fit._solution.rival.theta), np.nan)
        scan = [
            centre[:, None] + np.outer(np.minimum(error * np.sqrt(limit), unit), NEAR),
            centre[:, None] + np.outer(np.where(several_modes & ~self.finite, unit, np.nan), _FAR),
            np.array(list(map(even_places, self.parameters)))[self.position],
            np.stack([second, (second + centre) / 2], axis=-1),
        ]
        curves = Curves(origin, unit, self.extent[0], self.extent[1], self.whole)
        pieces = pieces_below(limit, self.visit, curves, np.hstack(scan))
        self._open_false_ends(pieces.lower, -1)
        self._open_false_ends(pieces.upper, 1)
        return pieces

    def _open_false_ends(self, ends: Points, side: int) -> None:
        """Open an outer end that is there only because another parameter can go no further."""
        lower, upper, _ = rows_of(self.fit._constraints, self.sample[ends.curve])
        runs = (ends.edge != 0) & np.isinf(np.where(ends.edge > 0, upper, lower))
        runs &= [not (p.integer or isinstance(p, Between | Threshold)) for p in self.parameters]
        outer = ends.curve != np.roll(np.append(ends.curve, -1), -side)[:-1]
        if not (index := np.flatnonzero(runs.any(-1) & np.isfinite(ends.reached) & outer)).size:
            return
        point, runaway = rows_of(ends, index), runs[index].argmax(-1)
        back = np.choose(runaway, self._retreats(point.theta, point.edge))
        change = self.visit(point.curve, point.asked, (runaway, back)).deviance - point.deviance
        ends.reached[index[change > _RETREAT]] = side * np.inf

    def _retreats(self, theta: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
        columns = zip(self.rulers, theta.T, edges.T, strict=True)
        return [ruler.leaf(ruler.place(leaf) - _RETREAT * edge) for ruler, leaf, edge in columns]

    def values(self, curve: np.ndarray, place: np.ndarray) -> np.ndarray:
        """Places as values. An infinite one is the user's bound, or else the end of the range."""
        values = np.empty(len(curve))
        theta = self._theta(curve, np.where(np.isinf(place), 0, place))
        for position, (name, parameter) in enumerate(self.fit.family.parameters.items()):
            own = self.position[curve] == position
            values[own] = parameter.value(theta[own], np)
            for side, end in zip((-np.inf, np.inf), self.fit._range_of(name), strict=True):
                values = np.where(own & (place == side), end[self.sample[curve]], values)
        return values

    def _units(self) -> np.ndarray:
        """A long step on each axis: 1, but for a location, the sample's mean time."""
        located = np.array([isinstance(p, Threshold) for p in self.parameters])[self.position]
        mean = self.batch.total(self.batch.rows.time)[self.sample] / self.batch.sizes[self.sample]
        return np.where(located, mean, 1.0)

    def _places(self, theta: np.ndarray) -> np.ndarray:
        """Each curve's place, from leaves with axes sample and parameter."""
        places = [ruler.place(column) for ruler, column in zip(self.rulers, theta.T, strict=True)]
        return np.array(places)[self.position, self.sample]

    def _theta(self, curve: np.ndarray, place: np.ndarray) -> np.ndarray:
        theta = np.empty(len(curve))
        for position, ruler in enumerate(self.rulers):
            own = self.position[curve] == position
            theta[own] = ruler.leaf(place[own])
        return theta
