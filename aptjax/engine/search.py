"""The engine's kernel: from sorted samples to their best optima, as one pure function."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.data.sample import Sample
from aptjax.engine.anchoring import anchors_of
from aptjax.engine.chart import Box, Chart
from aptjax.engine.constraints import Constraints
from aptjax.engine.descent import Descent, advance
from aptjax.engine.integers import search_integers
from aptjax.engine.queue import run_queue
from aptjax.engine.solution import Optimum, Solution, choose
from aptjax.engine.starts import start_offsets
from aptjax.engine.status import Status
from aptjax.engine.surface import Surface
from aptjax.engine.tolerances import tolerances
from aptjax.estimators.estimator import Estimator, Table, Unknowns, table_width
from aptjax.estimators.likelihood import mle
from aptjax.estimators.objective import continuous_count
from aptjax.families.family import Family
from aptjax.families.parameters import Vast

# Searches per block, and numbers per tile of a block. On a CPU a tile's temporaries should fit the
# cache. An accelerator needs enough work in each launch instead; its figures are not measured.
_CPU_BLOCK, _CPU_TILE = 128, 2048
_ACCELERATOR_BLOCK, _ACCELERATOR_TILE = 16384, 2**21
_NARROWEST_TILE = 16


class Problem(NamedTuple):
    """One sample, ready to be searched."""

    chart: Chart
    table: Table


@dataclass(frozen=True)
class Search:
    """What is compiled. Data, sample sizes, fixed values and bounds are all arguments."""

    family: Family
    estimator: Estimator

    def __call__(self, samples: Sample, constraints: Constraints) -> Solution:
        """The solution for each sample along the first axis."""
        samples = jax.vmap(Sample.padded)(samples)
        problems = jax.vmap(self.problem)(samples, constraints)
        valid = (samples.size > 0) & constraints.sound

        def optima_under(constraints: Constraints, wanted: Array) -> Optimum:
            posed = problems._replace(chart=problems.chart._replace(constraints=constraints))
            optima = self._optima(posed, wanted)
            if self.estimator.seeks_root:
                optima = jax.vmap(self._ranked_as_roots)(optima, samples, problems.table.scale)
            return optima

        scale = problems.table.scale
        if any(parameter.integer for parameter in self.family.parameters.values()):
            solution = search_integers(self.family, optima_under, constraints, valid, scale)
        else:
            solution = jax.vmap(choose)(optima_under(constraints, valid), scale)
        return solution._replace(best=jax.vmap(_blank_unless_found)(solution.best, valid))

    def problem(self, sample: Sample, constraints: Constraints) -> Problem:
        continuous = jnp.array([not p.integer for p in self.family.parameters.values()])
        unknowns = Unknowns(continuous_count(self.family), (continuous & ~constraints.fixed).sum())
        table = self.estimator.table(sample, unknowns)
        return Problem(Chart(anchors_of(sample), constraints), table)

    def _optima(self, problems: Problem, wanted: Array) -> Optimum:
        """Where each start of each wanted sample ends: axes are sample, then start."""
        points, boxes, useful = jax.vmap(self._starts)(problems.chart)
        count, starts = useful.shape
        flat_boxes = jax.tree.map(lambda part: part.reshape(count * starts, -1), boxes)
        block, tile = _layout(count * (starts - 1), table_width(problems.table))

        def advance_block(index: Array, states: Descent) -> Descent:
            block_problems = jax.tree.map(lambda part: part[index // starts], problems)
            tiles = self.estimator.tile_count(block_problems.table.size.max(), tile)

            def advance_one(problem: Problem, box: Box, state: Descent) -> Descent:
                surface = Surface(self.family, self.estimator, *problem, tile, tiles)
                return advance(surface, box, state)

            block_boxes = jax.tree.map(lambda part: part[index], flat_boxes)
            return jax.vmap(advance_one)(block_problems, block_boxes, states)

        states = jax.vmap(Descent.at)(points.reshape(count * starts, -1))
        states = run_queue(advance_block, states, (useful & wanted[:, None]).ravel(), block)
        states = jax.tree.map(lambda part: part.reshape(count, starts, *part.shape[1:]), states)
        return jax.vmap(jax.vmap(self._optimum, (None, 0)))(problems, states)

    def _starts(self, chart: Chart) -> tuple[Array, Box, Array]:
        """The family's starts and then the user's, their boxes, and which are worth running."""
        init = chart.constraints.init
        offsets = jnp.asarray(start_offsets(self.family), init.dtype)
        wanted = jnp.concatenate([jnp.full_like(offsets, jnp.nan), init[None]])
        enter = jax.vmap(functools.partial(chart.enter, self.family))
        points, boxes = enter(jnp.concatenate([offsets, offsets[:1]]), wanted)
        # Fixed values and bounds make starts coincide, and so does the lack of an `init`.
        repeats = jnp.tril((jnp.abs(points - points[:, None]) < 1e-6).all(-1), -1).any(-1)
        return points, boxes, ~repeats

    def _optimum(self, problem: Problem, state: Descent) -> Optimum:
        chart, parameters = problem.chart, list(self.family.parameters.values())
        leaves = jnp.stack(chart.leaves(self.family, state.point))
        # A measured parameter can reach the end of what the precision holds inside its box.
        coordinates = jnp.stack(
            [p.search(leaf, chart.anchors) for p, leaf in zip(parameters, leaves, strict=True)]
        )
        least, most = jnp.array([p.search_range(leaves.dtype) for p in parameters], leaves.dtype).T
        limit = jnp.where(coordinates >= most, 1, jnp.where(coordinates <= least, -1, 0))
        limit *= ~chart.constraints.fixed & (state.status != Status.CONVERGED.value)
        edge = jnp.where(limit != 0, limit, state.heading).astype(jnp.int8)

        # A vast parameter may still be gaining at its limit, but towards a finite value.
        open_ended = jnp.array([not isinstance(p, Vast) for p in parameters]) & (limit == 0)
        bound = jnp.where(edge > 0, chart.constraints.upper, chart.constraints.lower)
        closed = jnp.where(edge > 0, most, -least) <= 1
        falling = (
            -edge * state.gradient > 100 * tolerances(leaves.dtype).slack * problem.table.scale
        )
        return Optimum(
            leaves=jnp.clip(leaves, chart.constraints.lower, chart.constraints.upper),
            point=state.point,
            value=state.value,
            status=jnp.where(edge.any(), Status.BOUNDARY.value, state.status).astype(jnp.int32),
            edge=edge,
            unbounded=(falling & open_ended & jnp.isinf(bound) & ~closed).any(),
            merit=state.value,
        )

    def _ranked_as_roots(self, optima: Optimum, sample: Sample, scale: Array) -> Optimum:
        """Only a root is an answer, and of several, the likeliest is best."""
        table = mle.table(sample, Unknowns(0, jnp.asarray(0)))
        unlikeliness = jax.vmap(lambda at: mle.total(self.family, tuple(at), table))(optima.leaves)
        is_root = optima.value < tolerances(scale.dtype).slack * scale
        gave_up = ~is_root & (optima.status == Status.NOT_CONVERGED)
        status = jnp.where(is_root, optima.status, Status.NO_SOLUTION.value)
        largest = jnp.finfo(scale.dtype).max / 2
        return optima._replace(
            status=jnp.where(gave_up & ~jnp.isfinite(optima.value), optima.status, status),
            merit=jnp.where(is_root, jnp.fmin(unlikeliness, largest), optima.value),
        )


def _layout(searches: int, width: int) -> tuple[int, int]:
    """Searches per block, and rows per tile."""
    on_cpu = jax.default_backend() == "cpu"
    block, numbers = (_CPU_BLOCK, _CPU_TILE) if on_cpu else (_ACCELERATOR_BLOCK, _ACCELERATOR_TILE)
    block = min(block, searches)
    return block, min(max(numbers // block, _NARROWEST_TILE), width)


def _blank_unless_found(best: Optimum, valid: Array) -> Optimum:
    found = valid & jnp.isfinite(best.value)
    failure = jnp.where(valid, Status.NOT_CONVERGED.value, Status.INVALID_DATA.value)
    return best._replace(
        leaves=jnp.where(found, best.leaves, jnp.nan),
        value=jnp.where(found, best.value, jnp.nan),
        status=jnp.where(found, best.status, failure).astype(jnp.int32),
        edge=best.edge * found,
    )
