"""From one sorted sample to its best optima, as one pure function.

This is where a problem meets the optimiser: it is restated in search coordinates, given its starts,
and minimised by one of three strategies, and the optima are read back as parameters.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.fitting import splits
from aptjax.fitting.collapses import judged
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.coordinates import Coordinates, anchors_of
from aptjax.fitting.endings import optima_of, ranked_as_roots
from aptjax.fitting.excursions import Excursion
from aptjax.fitting.labels import Labels
from aptjax.fitting.problem import Problem
from aptjax.fitting.search_objective import objective_for
from aptjax.fitting.starts import axes_to_scan, has_one_mode, starts_of
from aptjax.fitting.tiles import Tiles
from aptjax.fitting.whitening import whitened
from aptjax.optimise.descent import Start, descend, descend_from_each
from aptjax.optimise.integers import Counts, minimise_over_counts
from aptjax.optimise.multistart import minimise, optima_kept
from aptjax.optimise.objective import Box, Objective
from aptjax.optimise.optima import Optimum, Solution, blank_unless_found, choose
from aptjax.optimise.solvers import Solver
from aptjax.optimise.termination import Ending
from aptjax.runtime.loops import fori_loop


class _Task(NamedTuple):
    """What each strategy is given."""

    problem: Problem
    solver: Solver
    sample: Sample
    tiles: Tiles
    coordinates: Coordinates
    is_valid: Array
    is_local: Array

    def objective_in(self, box: Box) -> Objective:
        return objective_for(self.problem, self.sample.data, self.tiles, self.coordinates, box)

    def optima_of(self, endings: Ending) -> Optimum:
        return optima_of(self.problem.model, self.coordinates, endings, self.tiles.full.scale)


def search(solver: Solver, problem: Problem, sample: Sample, is_local: Array) -> Solution:
    """If it `is_local`, the optimum nearest to `init` will do, and scans are left out."""
    model, constraints, sample = problem.model, problem.constraints, sample.padded()
    anchors, is_valid = anchors_of(sample), (sample.size > 0) & constraints.sound
    tiles, whitening = Tiles.of(model, problem.estimator, sample, constraints.fixed), None
    if model.parts:
        whitening, has_rank = whitened(model, tiles.full.design, sample, anchors, constraints)
        is_valid &= has_rank
    scale = tiles.full.scale

    strategy, kept = _by_scans, optima_kept(axes_to_scan(model, sample.data))
    if has_one_mode(problem, sample.data):
        strategy, kept = _by_one_descent, 1
    if model.family.components:
        strategy, kept = _by_splits, splits.COUNT

    def optima_under(constraints: Constraints) -> Optimum:
        coordinates = Coordinates(anchors, constraints, whitening)
        optima = strategy(_Task(problem, solver, sample, tiles, coordinates, is_valid, is_local))
        if problem.estimator.seeks_root:
            return ranked_as_roots(model, optima, sample, scale)
        return optima

    if model.continuous.all():
        return blank_unless_found(choose(optima_under(constraints), scale), is_valid)
    position = int(np.argmin(model.continuous))
    return minimise_over_counts(
        lambda count: optima_under(_holding_count(constraints, position, count)),
        (kept, len(model.parameters)),
        position,
        _counts(problem, position),
        is_valid,
        scale,
    )


def _by_scans(task: _Task) -> Optimum:
    model = task.problem.model
    starts, box, useful = starts_of(model, task.coordinates, task.is_local)
    axes, wanted = axes_to_scan(model, task.sample.data), useful & task.is_valid
    return task.optima_of(minimise(task.objective_in(box), starts, wanted, axes, task.solver))


def _by_one_descent(task: _Task) -> Optimum:
    starts, box, _ = starts_of(task.problem.model, task.coordinates, task.is_local)
    point = jnp.where(task.is_local, starts[-1], starts[0])
    start = Start(point, jnp.zeros(point.shape, bool), task.is_valid)
    ending = descend(task.objective_in(box), start, task.solver, jnp.asarray(False))
    return task.optima_of(jax.tree.map(lambda part: part[None], ending))


def _by_splits(task: _Task) -> Optimum:
    """Roughly from each split, and then exactly from the best few endings."""
    problem, sample, coordinates = task.problem, task.sample, task.coordinates
    assert isinstance(problem, Excursion)
    labels, stated = Labels.of(problem), problem.stated
    starts, box = splits.splits_of(labels, coordinates, stated, problem.rival, sample)
    objective = task.objective_in(box)

    def one_pass(number: Array, last: tuple[Start, Optimum]) -> tuple[Start, Optimum]:
        starts = last[0]
        endings = descend_from_each(objective, starts, task.solver, number == 0)
        optima = task.optima_of(endings)
        optima, best = judged(labels, optima, stated, sample, coordinates.anchors, objective.scale)
        return Start(endings.point, starts.held, best), optima

    starts = starts._replace(is_wanted=starts.is_wanted & task.is_valid)
    return fori_loop(2, one_pass, (starts, Optimum.none(starts.point.shape, box.low.dtype)))[1]


def _counts(problem: Problem, position: int) -> Counts:
    lower, upper = (jnp.round(jnp.exp(end[position])) for end in problem.constraints[:2])
    _, ceiling = list(problem.model.parameters.values())[position].search_range(lower.dtype)
    least = jnp.maximum(lower, 1)
    return Counts(least, jnp.maximum(jnp.minimum(upper, round(math.exp(ceiling))), least))


def _holding_count(constraints: Constraints, position: int, count: Array) -> Constraints:
    """A count of NaN is left free."""
    lower, upper, init = constraints
    here = (np.arange(len(lower)) == position) & (count > 0)
    lower, upper = (jnp.where(here, jnp.log(count), end) for end in (lower, upper))
    return Constraints(lower, upper, init)
