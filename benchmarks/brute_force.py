"""The best likelihood by brute force: a dense profile over the whole range of log alpha.

It shares nothing with aptjax's engine. From alpha = 1, the other parameters are followed outwards
to log alpha = ±700 along several tracks, and the best point of the profile is then refined.
"""

import itertools

import numpy as np
from formulas import FORMULAS

EDGE = np.arcsinh(700.0)
GRID = np.linspace(0, EDGE, 41)
MISS = 0.01
"""A log-likelihood further than this below the best known is a miss."""


def best_objective(family, samples):
    """The lowest negative log-likelihood found for each row of `samples`."""
    formula, names = FORMULAS[family]
    with np.errstate(all="ignore"):
        chunks = np.array_split(samples, -(-samples.size // 20_000))
        return np.concatenate([_search(formula, len(names), chunk) for chunk in chunks])


def _search(formula, inner, x):
    def objective(points):
        z, *others = points.T[..., None]
        value = formula(x, np.sinh(np.clip(z, -EDGE, EDGE)), *others)
        # Further out than this, the hand-written formulas are rounding error.
        sane = np.isfinite(value) & (np.abs(points[:, 1]) < 40)
        return np.where(sane, value, np.inf)

    profile = []
    for shape_start in (0.0, -2.0, 2.0, 5.0) if inner > 1 else (0.0,):
        centre = np.zeros((len(x), inner + 1))
        centre[:, -1] = -np.log(x.mean(-1))
        centre[:, 1] += shape_start
        # The last parameter settles first, so that each track keeps a shape of its own.
        centre = _newton(objective, centre, first=inner, iterations=25)[0]
        for side in (-1, 1):
            previous = point = centre
            for z in GRID:
                ahead, still = 2 * point - previous, point.copy()
                ahead[:, 0] = still[:, 0] = side * z
                guess = np.where((objective(ahead) < objective(still))[:, None], ahead, still)
                previous, (point, value) = point, _newton(objective, guess, first=1, iterations=2)
                profile.append((point, value))
    points, values = map(np.array, zip(*profile, strict=True))
    best = points[values.argmin(0), np.arange(len(x))]
    best = _newton(objective, best, first=1, iterations=10)[0]
    return _newton(objective, best, first=0, iterations=15)[1]


def _newton(objective, point, first, iterations):
    """Damped Newton steps by finite differences, in the coordinates from `first` on."""
    h = 1e-4
    axes = h * np.eye(point.shape[1])[first:]
    value = objective(point)
    for _ in range(iterations):
        up, down = (np.array([objective(point + s * axis) for axis in axes]).T for s in (1, -1))
        gradient = np.nan_to_num((up - down) / (2 * h), posinf=0, neginf=0)
        hessian = np.zeros((len(point), len(axes), len(axes)))
        for i, j in itertools.combinations_with_replacement(range(len(axes)), 2):
            if i == j:
                entry = up[:, i] + down[:, i] - 2 * value
            else:
                entry = objective(point + axes[i] + axes[j]) - up[:, i] - up[:, j] + value
            hessian[:, i, j] = hessian[:, j, i] = np.nan_to_num(entry / h**2, posinf=0, neginf=0)
        curvature, basis = np.linalg.eigh(hessian)
        along = -np.einsum("bij,bi->bj", basis, gradient) / np.maximum(np.abs(curvature), 1e-6)
        step = np.einsum("bij,bj->bi", basis, np.clip(along, -2, 2)) @ (axes / h)
        start = point
        for length in (1, 0.3, 0.05):
            trial = objective(start + length * step)
            better = trial < value
            point = np.where(better[:, None], start + length * step, point)
            value = np.where(better, trial, value)
    return point, value
