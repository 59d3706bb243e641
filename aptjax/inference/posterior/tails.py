"""Whether an integral over a parameter exists, judged by its integrand far out towards each end.

No sum of weighted points can tell that, since it is always finite. Far out, an integrand in the
unconstrained coordinate u is a power of u or steeper. Its integral exists if it falls faster than
1/u, which two places show.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy import special

from aptjax.families.parameters import Parameter
from aptjax.fitting.densities import Density, Given
from aptjax.fitting.priors import Prior, log_prior
from aptjax.fitting.record import Record, for_each_record
from aptjax.fitting.solve import solve
from aptjax.inference.posterior.sampling import free_positions
from aptjax.runtime.chunks import take
from aptjax.runtime.devices import host
from aptjax.runtime.kernels import kernel

LogFunction = Callable[[np.ndarray], np.ndarray]
"""The logarithm of the size of a function of a parameter's value."""

# From the nearer place to the farther, u grows by a factor of e. So the logarithm of 1/u falls by
# 1, and that of 1/u² by 2.
_FALL = 1.5
# A prior that falls by less is level.
_LEVEL = 1e-3
_GRID, _ZOOMS, _NEGLIGIBLE = 4096, 3, 40.0


class Line:
    """A parameter's whole range, stretched over the reals, and how far out it can be followed."""

    def __init__(self, parameter: Parameter) -> None:
        self.parameter, (low, high) = parameter, parameter.ends
        self._is_real = low == -np.inf
        reach = 300.0 if self._is_real else 680.0 if high == np.inf else 16.0
        self.ends = np.array(
            parameter.theta_range(np.float64) if parameter.integer else (-reach, reach)
        )

    @property
    def far_out(self) -> np.ndarray:
        """Two places towards each end. The axes are end, then distance."""
        return np.outer(self.ends, np.exp([-1, 0]))

    def theta(self, place: np.ndarray) -> np.ndarray:
        if self.parameter.integer:
            return place
        return np.sinh(place) if self._is_real else self.parameter.from_unconstrained(place, np)

    def log_stretch(self, place: np.ndarray) -> np.ndarray:
        """Of the value, for each unit of the place."""
        if self.parameter.ends[1] < np.inf:
            below, above = (self.parameter.value(self.theta(place + x), np) for x in (-1e-2, 1e-2))
            return np.log((above - below) / 2e-2)
        return np.logaddexp(place, -place) - np.log(2) if self._is_real else place


def check_proper(name: str, parameter: Parameter, given: Given) -> None:
    if given.is_normalised:
        return
    line = Line(parameter)
    places = line.far_out
    near, far = _log_integrand(line, take(given.density, 0), places).T
    is_open = [
        end is None or np.isinf(end).all() or end == own
        for end, own in zip(given.support, parameter.ends, strict=True)
    ]
    is_level = (far > near - _LEVEL) & (line.ends != 0) & is_open
    if is_level.any():
        ends = (f"{end:g}".replace("inf", "infinity") for end in np.array(parameter.ends)[is_level])
        raise ValueError(
            f"prior[{name!r}] is improper: its integral diverges towards {' or '.join(ends)}. "
            "These likelihoods can level off towards a limit, and then there is no posterior. Give "
            "a proper prior, such as apt.LogNormal(mu=0, sigma=2) for a positive parameter."
        )


def log_mass(name: str, parameter: Parameter, given: Given) -> np.ndarray | float:
    """Of each sample's prior over the parameter's range, which the evidence divides by."""
    low, high = (
        own if x is None else x for x, own in zip(given.support, parameter.ends, strict=True)
    )
    is_inside = np.all(low >= parameter.ends[0]) and np.all(high <= parameter.ends[1])
    if given.is_normalised and is_inside and given.is_discrete == parameter.integer:
        return 0.0
    leaves = given.density.leaves
    rows = np.hstack([x.reshape(len(x), -1) for x in leaves]) if leaves else np.zeros((1, 1))
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    found = np.array([_log_integral(Line(parameter), take(given.density, i)) for i in first])
    if not np.isfinite(found).all():
        raise ValueError(
            f"prior[{name!r}] is zero, or has no value, wherever it was tried in the range of "
            f"{name}. Give the logarithm of a density, or a distribution."
        )
    return found[inverse.ravel()]


def normalised_prior(record: Record, position: int, values: np.ndarray) -> np.ndarray:
    """The log density of a lone sample's prior for one parameter."""
    line, density = _line(record, position), _density(record, position)
    with host():
        theta = line.parameter.to_theta(values, np)[None]
        found = np.array(_at_places(line.parameter, density, theta))[0]
    return found - _log_integral(line, take(density, 0))


def _line(record: Record, position: int) -> Line:
    return Line(list(record.model.parameters.values())[position])


def _density(record: Record, position: int) -> Density:
    assert isinstance(record.problem.penalty, Prior)
    return record.problem.penalty.densities[free_positions(record).index(position)]


def diverges(record: Record, position: int, function: LogFunction) -> np.ndarray:
    """For each end and sample: whether the posterior mean of a function of a parameter does."""
    line, prior = _line(record, position), _prior_far_out(record, position)
    with np.errstate(all="ignore"):
        tilt = function(line.parameter.value(line.theta(line.far_out), np))[..., None]
        # The likelihood is bounded, so what exists under the prior exists under the posterior.
        if not (doubtful := _fails_to_fall(tilt + prior)).any():
            return doubtful
        return doubtful & _fails_to_fall(tilt + prior + _likelihood_far_out(record, position))


def _fails_to_fall(heights: np.ndarray) -> np.ndarray:
    return (heights[:, 1] > heights[:, 0] - _FALL) | (heights[:, 1] == np.inf)


@for_each_record
def _prior_far_out(record: Record, position: int) -> np.ndarray:
    """At the places `Line.far_out`: the axes are end, distance and sample."""
    line, density = _line(record, position), _density(record, position)
    places = line.far_out
    theta, count = line.theta(places), len(record.batch)
    with host():
        found = np.array(_at_places(line.parameter, density, np.tile(theta.ravel(), (count, 1))))
    found = found.T.reshape(2, 2, count) + line.log_stretch(places)[..., None]
    lower, upper, _ = (end[:, position] for end in record.constraints)
    is_open = np.array([lower == -np.inf, upper == np.inf]) & (line.ends != 0)[:, None]
    return np.where(is_open[:, None] & ~np.isnan(found), found, -np.inf)


@for_each_record
def _likelihood_far_out(record: Record, position: int) -> np.ndarray:
    """The best that the data and the other priors can do at each of those places."""
    line, prior = _line(record, position), _prior_far_out(record, position)
    *place, sample = np.nonzero(prior > -np.inf)
    at = line.far_out[tuple(place)]
    held = take(record.problem, sample).holding(np.full(len(sample), position), line.theta(at))
    value = solve(held, record.batch.take(sample), record.solver).best.value
    own = prior[*place, sample] - line.log_stretch(at) + _penalty_stretch(line, at)
    found = np.full(prior.shape, -np.inf)
    found[*place, sample] = np.where(np.isnan(value), -np.inf, -value - own)
    return found


def _penalty_stretch(line: Line, place: np.ndarray) -> Any:
    """What the penalty adds to the prior's own log density."""
    is_measured = line.parameter.integer or line.parameter.ends[0] == -np.inf
    return 0 if is_measured else line.log_stretch(place)


def _log_integral(line: Line, density: Density) -> float:
    if line.parameter.integer:
        counts = np.log(np.arange(1, round(np.exp(line.ends[1])) + 1))
        return special.logsumexp(_log_integrand(line, density, counts) - counts)
    span = np.arcsinh(line.ends)
    for _ in range(_ZOOMS):
        nodes, step = np.linspace(span[0], span[1], _GRID, retstep=True)
        terms = _log_integrand(line, density, np.sinh(nodes)) + np.log(np.cosh(nodes) * step)
        matter = nodes[terms >= terms.max() - _NEGLIGIBLE]
        span = np.clip([matter[0] - step, matter[-1] + step], *span)
    return special.logsumexp(terms)


def _log_integrand(line: Line, density: Density, places: np.ndarray) -> np.ndarray:
    """Of one sample's prior."""
    with host(), np.errstate(all="ignore"):
        theta = line.theta(places).reshape(1, -1)
        found = np.array(_at_places(line.parameter, take(density, None), theta))
        found = found.reshape(places.shape) + line.log_stretch(places)
    return np.where(np.isnan(found), -np.inf, found)


@kernel(static=1)
def _at_places(parameter: Parameter, density: Density, theta: Array) -> Array:
    return jax.vmap(jax.vmap(lambda own, at: log_prior(own, parameter, at), (None, 0)))(
        density, theta
    )
