"""The density that points are drawn from: a mixture of heavy-tailed bells, fitted to the posterior.

Each array's first axis is the sample, and the next is the component. Within a component the
coordinates are a linear map of independent Student's t variables, whose density with five degrees
of freedom takes no logarithm.
"""

import functools
import itertools
import math
import threading
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from aptjax.runtime.kernels import kernel
from aptjax.runtime.subexpressions import stored

_FREEDOM = 5
_LOG_PEAK = math.log(8 / (3 * math.pi * math.sqrt(_FREEDOM)))
COMPONENTS = 10
# These shares of the points stay with two components that are not fitted: one a few times as wide
# as the whole posterior, for the tails, and one that spans every shape, for a mode that was missed.
_GUARDS, _WIDER = np.array([0.15, 0.03]), 1.6
_FITTED = COMPONENTS - len(_GUARDS)
# A component's scale, as a share of the standard deviation of the points that it answers for.
_SCALE = 0.9
# How far along each shape the posterior may reach, and how far a coordinate that nothing holds.
_SPAN, _LOOSE = 2.5, 1.5
# SciPy loads Sobol's tables on first use, and a second thread may read them while they are empty.
_making_sobol = threading.Lock()


class Proposal(NamedTuple):
    weight: Any
    mean: Any
    factor: Any
    """Lower triangular."""
    inverse: Any

    @classmethod
    def of(cls, weight: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> "Proposal":
        size = mean.shape[-1]
        # A ridge can be thinner than rounding lets a covariance say.
        factor = np.linalg.cholesky(covariance * (1 + 1e-10 * np.eye(size)) + 1e-30 * np.eye(size))
        return cls(weight / weight.sum(-1, keepdims=True), mean, factor, np.linalg.inv(factor))

    @property
    def covariance(self) -> np.ndarray:
        return self.factor @ self.factor.swapaxes(-1, -2)

    def draw(self, standard: Array) -> list[Array]:
        """Points from a row of `standard_points` for each coordinate, after one for the choice."""
        edges = jnp.cumsum(self.weight, -1)
        chosen = sum(
            (standard[0] > edges[:, k, None]).astype("int32") for k in range(COMPONENTS - 1)
        )

        def own(part: Array) -> Array:
            return jnp.take_along_axis(part, jnp.asarray(chosen), 1, mode="promise_in_bounds")

        return [
            stored(
                own(self.mean[..., i])
                + sum(own(self.factor[..., i, j]) * standard[1 + j] for j in range(i + 1))
            )
            for i in range(self.mean.shape[-1])
        ]

    def terms(self, point: Any) -> Array:
        """Each component's weight times its density, along a second axis."""
        offsets = [x[:, None] - self.mean[..., i, None] for i, x in enumerate(point)]
        height, depth = self.weight * math.exp(len(point) * _LOG_PEAK), 1.0
        for i in range(len(point)):
            score = sum(self.inverse[..., i, j, None] * offsets[j] for j in range(i + 1))
            height, depth = height * self.inverse[..., i, i], depth * (1 + score * score / _FREEDOM)
        return height[..., None] / (depth * depth * depth)


@functools.lru_cache(maxsize=16)
def standard_points(size: int, count: int, seed: int, stream: int) -> np.ndarray:
    """Scrambled Sobol points, as columns: a uniform, and then `size` of Student's t."""
    from scipy.stats import qmc  # slow to import, and only a posterior needs it

    with _making_sobol:
        sobol = qmc.Sobol(size + 1, seed=np.random.default_rng([seed, stream]))
    uniform = sobol.random(count).T + 2.0**-31  # never 0
    return np.vstack([uniform[:1], special.stdtrit(_FREEDOM, uniform[1:])])


def around_modes(modes: np.ndarray, information: np.ndarray, is_shape: np.ndarray) -> Proposal:
    """The first proposal, from the best mode and its rival. The axes are sample, then mode.

    Beside each mode's own bell there are wider ones, and others that reach along each shape, since
    much of a posterior can lie on a ridge far from any mode.
    """
    curvature, axes = np.linalg.eigh(np.where(np.isfinite(information), information, 0))
    variance = 1 / (np.abs(curvature) + _LOOSE**-2)
    local = (axes * variance[..., None, :]) @ axes.swapaxes(-1, -2)
    shapes = np.eye(len(is_shape))[is_shape] if is_shape.any() else np.zeros((1, len(is_shape)))
    reaches = [np.diag(axis * _SPAN**2) for axis in shapes]
    bells = [(mode, factor * local[:, mode]) for factor in (1, 4) for mode in (0, 1)]
    pairs = itertools.cycle(zip([0, 1] * len(reaches), np.repeat(reaches, 2, 0), strict=True))
    bells += [(i, 2 * local[:, i] + reach) for i, reach in itertools.islice(pairs, _FITTED - 4)]
    bells += [(0, 9 * local[:, 0]), (0, 4 * local[:, 0] + sum(reaches))]
    mean = modes[:, [mode for mode, _ in bells]]
    return Proposal.of(np.ones(mean.shape[:2]), mean, np.stack([x for _, x in bells], 1))


def seeded(last: Proposal, points: np.ndarray, weights: np.ndarray) -> Proposal:
    """Components that cut the weighted points into equal slices across their longest axis."""
    centre, whole = _overall(points, weights)
    along = (np.linalg.eigh(whole)[1][..., -1:] * points).sum(1)
    order = np.argsort(along, -1)
    ordered, reached = np.take_along_axis(weights, order, -1), np.empty_like(weights)
    np.put_along_axis(reached, order, ordered.cumsum(-1) - ordered / 2, -1)
    slices = (reached * _FITTED).astype(int)[:, None] == np.arange(_FITTED)[:, None]
    offsets = points - centre[..., None]
    sums = (slices * weights[:, None]) @ _features(offsets, np).swapaxes(1, 2)
    return _refitted(last, centre, whole, sums, weights)


def improved(last: Proposal, points: np.ndarray, weights: np.ndarray) -> Proposal:
    """One step of expectation-maximisation. The points' axes are sample, coordinate and point."""
    centre, whole = _overall(points, weights)
    sums = np.asarray(_expected_sums(last, centre, points, weights))
    return _refitted(last, centre, whole, sums, weights)


@kernel(cost=math.inf)
def _expected_sums(proposal: Proposal, centre: Array, points: Array, weights: Array) -> Array:
    terms = proposal.terms(jnp.unstack(points, axis=1))[:, :_FITTED]
    total = sum(jnp.unstack(terms, axis=1))
    shares = terms * (weights / jnp.where(total > 0, total, 1))[:, None]
    features = _features(points - centre[..., None], jnp)
    return jnp.einsum("skn,sfn->skf", shares, features, precision="highest")


def _features(offsets: Any, xp: Any) -> Any:
    squares = (offsets[:, :, None] * offsets[:, None]).reshape(len(offsets), -1, offsets.shape[-1])
    return xp.concatenate([xp.ones_like(offsets[:, :1]), offsets, squares], 1)


def _overall(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = np.vecdot(points, weights[:, None])
    offsets = points - centre[..., None]
    return centre, (offsets * weights[:, None]) @ offsets.swapaxes(1, 2)


def _refitted(
    last: Proposal, centre: np.ndarray, whole: np.ndarray, sums: np.ndarray, weights: np.ndarray
) -> Proposal:
    size = centre.shape[-1]
    mass = np.maximum(sums[..., 0], 1e-12)
    offset = sums[..., 1 : 1 + size] / mass[..., None]
    spread = sums[..., 1 + size :].reshape(*mass.shape, size, size) / mass[..., None, None]
    spread -= offset[..., None] * offset[..., None, :]
    # A component that few points speak for leans on the others' shape, or it would collapse.
    pooled = (mass[..., None, None] * spread).sum(1, keepdims=True) + 1e-6 * whole[:, None]
    count = (mass / np.vecdot(weights, weights)[:, None])[..., None, None]
    spread = (count * spread + (size + 1) * pooled) / (count + size + 1)
    shares = (1 - _GUARDS.sum()) * (mass + 0.01) / (mass + 0.01).sum(-1, keepdims=True)
    return Proposal.of(
        np.hstack([shares, np.tile(_GUARDS, (len(mass), 1))]),
        np.hstack([centre[:, None] + offset, centre[:, None], last.mean[:, -1:]]),
        np.hstack([_SCALE**2 * spread, _WIDER**2 * whole[:, None], last.covariance[:, -1:]]),
    )
