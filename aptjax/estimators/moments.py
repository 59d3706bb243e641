"""The methods of moments and of L-moments: one equation for each free continuous parameter.

The rows are the equations here, not the observations.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Estimator, Rows, Tile, Unknowns
from aptjax.families.distribution import Family
from aptjax.families.expectations import fixed_rule
from aptjax.families.family import Theta

# Moment equations are nearly dependent, so even a clear root has little curvature along its ridge.
_SCALE = 1e-3


class _Equations(NamedTuple):
    target: Array
    unit: Array
    """The time by which each side is divided: the same in every row."""


def _rows(target: Array, unit: Array, unknowns: Unknowns) -> Rows:
    equations = _Equations(target, jnp.full_like(target, unit))
    return Rows(equations, unknowns.free, jnp.asarray(_SCALE, target.dtype))


def _squared(residual: Array, tile: Tile) -> Array:
    # An equation that is not in use may have diverged.
    return jnp.square(jnp.where(tile.rank <= tile.size, residual, 0))


def _moments_rows(sample: Sample, unknowns: Unknowns) -> Rows:
    time, share = sample.data.time, sample.units / sample.n
    mean = (share * time).sum()
    orders = range(1, unknowns.declared + 1)
    return _rows(jnp.stack([(share * (time / mean) ** r).sum() for r in orders]), mean, unknowns)


def _moments(family: Family, theta: Theta, tile: Tile) -> Array:
    """Σ (the model's r-th raw moment / the sample's − 1)²"""
    target, unit = tile.columns
    model = fixed_rule.raw_moments(family, theta, len(target), jnp.log(unit[0]))
    return _squared(jnp.where(tile.rank <= tile.size, model, 0) / target - 1, tile)


def _lmoments_rows(sample: Sample, unknowns: Unknowns) -> Rows:
    time, n = sample.data.time, sample.n
    below = jnp.arange(len(time), dtype=time.dtype)
    # Hosking's unbiased probability-weighted moments, then the shifted Legendre combinations.
    weight, weighted = sample.units / n, []
    for j in range(max(unknowns.declared, 2)):
        weighted.append((weight * time).sum())
        weight = weight * (below - j) / jnp.maximum(n - 1 - j, 1)
    lmoments = jnp.stack(
        [
            sum(
                (-1) ** (r - j) * math.comb(r, j) * math.comb(r + j, j) * weighted[j]
                for j in range(r + 1)
            )
            for r in range(len(weighted))
        ]
    )
    return _rows(lmoments[: unknowns.declared], lmoments[1], unknowns)


def _lmoments(family: Family, theta: Theta, tile: Tile) -> Array:
    """Σ ((the model's r-th L-moment − the sample's) / the sample's second)²"""
    target, unit = tile.columns
    return _squared((fixed_rule.lmoments(family, theta, len(target)) - target) / unit, tile)


moments = Estimator("moments", _moments_rows, _moments, needs_order=False, seeks_root=True)
lmoments = Estimator("lmoments", _lmoments_rows, _lmoments, seeks_root=True)
