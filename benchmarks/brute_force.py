"""The best objective by brute force: a dense profile over the whole range of log alpha.

It shares nothing with aptjax's search. From alpha = 1, the other parameters are followed outwards
to log alpha = ±700 along several tracks, and the best point of each track is then refined.
"""

import itertools
from typing import NamedTuple

import numpy as np
from formulas import PARAMETERS, baseline_cumhazard, objective, positions

LOG_ALPHA_LIMIT = 700.0
LOG_LIMIT = 40.0
"""Where another parameter's logarithm is larger, the hand-written formulas are rounding error."""
EDGE = float(np.arcsinh(LOG_ALPHA_LIMIT))
GRID = np.linspace(0, EDGE, 41)
MISS = 0.01
"""A log-likelihood further than this below the best known is a miss."""

# APTEE's likelihood is level as beta / rate runs to 0 or to infinity. A free track that slides out
# there at one alpha has no slope to come back by at the next, so these log ratios are held instead.
_APTEE_LOG_ODDS = (-20, -2, -1, 0, 1, 2, 3, 4, 5, 6, 20)


def margin(method, samples):
    """How far above the best objective is a miss, for each sample.

    For "mle" it is MISS. For another method it is what that objective loses by the error in the
    rate that costs MISS in log-likelihood, on a perfect exponential sample of this size and mean.
    """
    perfect = baseline_cumhazard(0.0, positions(samples.shape[-1]))
    x = samples.mean(-1, keepdims=True) * perfect

    def curvature(method):
        value, log_rate = objective("APE", method, x), -np.log(samples.mean(-1, keepdims=True))
        return value(0.0, log_rate + 0.01) + value(0.0, log_rate - 0.01) - 2 * value(0.0, log_rate)

    return MISS * curvature(method) / curvature("mle")


def within_range(points):
    """Whether each point is one at which an objective counts towards the best known."""
    size = np.abs(points)
    return (size[:, 0] <= LOG_ALPHA_LIMIT) & (size[:, 1:] < LOG_LIMIT).all(-1)


def best_objective(family, samples, method="mle"):
    """The lowest objective found for each row of `samples`."""
    search = _weibull if family == "Weibull" else _search
    with np.errstate(all="ignore"):
        chunks = np.array_split(samples, min(-(-samples.size // 20_000), len(samples)))
        return np.concatenate([search(family, method, chunk) for chunk in chunks])


class _Track(NamedTuple):
    second: float | None
    """Where the second of three coordinates starts."""
    followed: list[int]
    """The coordinates that move along the profile."""
    refined: list[int]
    """Those that move afterwards, beside alpha's."""


def _tracks(family, x):
    if len(PARAMETERS[family]) == 1:
        return [_Track(None, [1], [1])]
    if family == "APTEE":
        return [_Track(log_odds, [2], [1, 2]) for log_odds in _APTEE_LOG_ODDS]
    if family == "APEr":
        most = int(1.5 * np.max(x.mean(-1) ** 2 / x.var(-1))) + 3
        return [_Track(np.log(stages), [2], [2]) for stages in range(1, most + 1)]
    return [_Track(second, [1, 2], [1, 2]) for second in (0.0, -2.0, 2.0, 5.0)]


def _surface(family, method, x):
    """The objective of a point for each sample, whose first coordinate is asinh(log alpha)."""
    formula = objective(family, method, x)

    def surface(points):
        z, *others = points.T[..., None]
        if family == "APTEE":
            others[0] = others[0] + others[1]
        value = formula(np.sinh(np.clip(z, -EDGE, EDGE)), *others)
        return np.where(np.isfinite(value) & (np.abs(points[:, 1]) < LOG_LIMIT), value, np.inf)

    return surface


def _search(family, method, x):
    surface, best = _surface(family, method, x), np.inf
    for second, followed, refined in _tracks(family, x):
        centre = np.zeros((len(x), 1 + len(PARAMETERS[family])))
        centre[:, -1] = -np.log(x.mean(-1))
        if second is not None:
            centre[:, 1] = second
        # The last parameter settles first, so that each track keeps a shape of its own.
        centre = _newton(surface, centre, followed[-1:], iterations=25)[0]
        for side in (-1, 1):
            point = _best_of_profile(surface, centre, side * GRID, followed)
            # At the edge only the other coordinates can gain, so they have turns of their own.
            for free, iterations in ((refined, 6), ([0, *refined], 15), (refined, 4)):
                point, value = _newton(surface, point, free, iterations)
            best = np.minimum(best, value)
    return best


def _weibull(family, method, x):
    """It is APTW at alpha = 1, where the likelihood has one mode."""
    point = np.zeros((len(x), 3))
    point[:, -1] = -np.log(x.mean(-1))
    return _newton(_surface("APTW", method, x), point, [1, 2], iterations=50)[1]


def _best_of_profile(surface, centre, grid, free):
    previous = point = centre
    profile = []
    for z in grid:
        ahead, still = 2 * point - previous, point.copy()
        ahead[:, 0] = still[:, 0] = z
        guess = np.where((surface(ahead) < surface(still))[:, None], ahead, still)
        previous, (point, value) = point, _newton(surface, guess, free, iterations=2)
        profile.append((point, value))
    points, values = map(np.array, zip(*profile, strict=True))
    return points[values.argmin(0), np.arange(len(centre))]


def _newton(surface, point, free, iterations):
    """Damped Newton steps by finite differences, in the coordinates `free`."""
    h = 1e-4
    axes = h * np.eye(point.shape[1])[free]
    value = surface(point)
    for _ in range(iterations):
        up, down = (np.array([surface(point + s * axis) for axis in axes]).T for s in (1, -1))
        gradient = np.nan_to_num((up - down) / (2 * h), posinf=0, neginf=0)
        hessian = np.zeros((len(point), len(axes), len(axes)))
        for i, j in itertools.combinations_with_replacement(range(len(axes)), 2):
            if i == j:
                entry = up[:, i] + down[:, i] - 2 * value
            else:
                entry = surface(point + axes[i] + axes[j]) - up[:, i] - up[:, j] + value
            hessian[:, i, j] = hessian[:, j, i] = np.nan_to_num(entry / h**2, posinf=0, neginf=0)
        curvature, basis = np.linalg.eigh(hessian)
        along = -np.einsum("bij,bi->bj", basis, gradient) / np.maximum(np.abs(curvature), 1e-6)
        step = np.einsum("bij,bj->bi", basis, np.clip(along, -2, 2)) @ (axes / h)
        start, before = point, value
        for length in (1, 0.3, 0.05):
            trial = surface(start + length * step)
            better = trial < value
            point = np.where(better[:, None], start + length * step, point)
            value = np.where(better, trial, value)
            if np.all((value < before) | (np.abs(step).max(-1) < 1e-5)):
                break
        if not np.any(value < before - 1e-12 * np.abs(before)) and np.isfinite(before).all():
            break
    return point, value
