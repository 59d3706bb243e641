"""A problem as the optimiser sees it: a function of the search coordinates for each sample."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jax import Array

from aptjax.fitting.chain_rule import in_coordinates, theta_at
from aptjax.fitting.coordinates import Coordinates
from aptjax.fitting.problem import Problem
from aptjax.fitting.tiles import SampleRows, Tiles
from aptjax.optimise.objective import Box, Evaluation
from aptjax.runtime.kernels import Effort, compiling_with, is_hasty, kernel
from aptjax.runtime.packing import Packed
from aptjax.runtime.tracing import is_eager

# For a likelihood, this is one unit of its logarithm for each failure.
_BARRIER = 1.0


@dataclass(frozen=True)
class SearchObjective:
    """An `optimise.objective.Objective`, for all the samples or for the slots of one block."""

    problem: Problem
    width: int
    tiles: Tiles
    coordinates: Coordinates
    box: Box
    scale: Array
    packed: Packed
    """Those three, for every sample."""
    is_irregular: Array
    is_rough: Any

    @classmethod
    def of(
        cls,
        problem: Problem,
        width: int,
        rows: SampleRows,
        coordinates: Coordinates,
        box: Box,
        is_irregular: Array,
    ) -> Self:
        """It reads every row, `width` at a time."""
        no, scale = np.asarray(False), rows.full.scale
        tiles, packed = Tiles(rows, None, None, no), _packed((coordinates, box, scale))
        return cls(problem, width, tiles, coordinates, box, scale, packed, is_irregular, no)

    @property
    def barrier(self) -> float:
        # Every root is as low as any other, however high the ridge between them.
        return math.inf if self.problem.estimator.seeks_root else _BARRIER

    def roughly(self, is_rough: Array) -> Self:
        tiles = self.tiles._replace(is_condensed=both(self.tiles.is_condensed, is_rough))
        return replace(self, tiles=tiles, is_rough=is_rough)

    def take(self, index: Array) -> Self:
        coordinates, box, scale = _take(self.packed, index)
        tiles = self.tiles._replace(samples=index)
        return replace(self, tiles=tiles, coordinates=coordinates, box=box, scale=scale)

    def evaluate(self, points: Array, occupied: Array, *, hessian: bool) -> Evaluation:
        # Where compiling is most of the wait, the Hessian's kernels serve for gradients too.
        hessian |= is_hasty()
        theta, units, inner = theta_at(self.problem.model, hessian, self.coordinates, points)
        tiles = self.tiles._replace(occupied=occupied)
        # But a mixture's many descents repay optimising the one kernel that reads the rows.
        is_heavy = is_hasty() and self.problem.model.family.components
        with compiling_with(Effort.QUICK) if is_heavy else contextlib.nullcontext():
            found = self.problem.derivatives(tiles, self.width, theta, units, hessian=hessian)
        return in_coordinates(self.coordinates.whitening, inner, found)


def both(one: Array, other: Array) -> Array:
    """`one & other`, which between kernels compiles nothing."""
    return np.asarray(one) & np.asarray(other) if is_eager((one, other)) else one & other


@kernel()
def _packed(tree: Any) -> Packed:
    return Packed.of(tree)


@kernel()
def _take(packed: Packed, index: Array) -> Any:
    return packed.take(index)
