"""From sorted samples to their best optima, as one pure function that is made of kernels.

This is where a problem meets the optimiser: it is restated in search coordinates, given its starts,
and minimised, and the optima are read back as parameters.
"""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.families.anchors import Anchors
from aptjax.fitting import splits
from aptjax.fitting.collapses import judged
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.coordinates import Coordinates, anchors_of
from aptjax.fitting.derivatives import symmetric
from aptjax.fitting.endings import optima_of, ranked_as_roots
from aptjax.fitting.excursions import Excursion
from aptjax.fitting.labels import Labels
from aptjax.fitting.problem import Problem
from aptjax.fitting.search_objective import SearchObjective, both
from aptjax.fitting.starts import axes_to_scan, has_one_mode, starts_of
from aptjax.fitting.tiles import Tiles
from aptjax.fitting.whitening import whitened
from aptjax.models.model import Model
from aptjax.optimise.descent import Starts, descend
from aptjax.optimise.integers import Counts, minimise_over_counts
from aptjax.optimise.multistart import minimise
from aptjax.optimise.objective import Box
from aptjax.optimise.optima import Optimum, Solution, blank_unless_found, choose
from aptjax.optimise.rounds import Rounds
from aptjax.optimise.solvers import Solver
from aptjax.optimise.termination import Ending
from aptjax.runtime.devices import Block
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import while_loop


def search(
    solver: Solver, block: Block, problem: Problem, samples: Sample, is_local: Any = np.False_
) -> Solution:
    """The solution for each sample along the first axis.

    If it `is_local`, the optimum nearest to `init` will do, and scans are left out.
    """
    model = problem.model
    samples, anchors, valid, is_irregular = _survey(samples, problem.constraints)
    rows = problem.rows(samples)
    scale, width = rows.full.scale, min(block.tile, rows.full.width)
    whitening = None
    if model.parts:
        whitening, has_rank = whitened(
            model, rows.full.design, samples, anchors, problem.constraints
        )
        valid = both(valid, has_rank)
    axes = axes_to_scan(model, samples.data)

    def objective_in(coordinates: Coordinates, box: Box) -> SearchObjective:
        return SearchObjective.of(problem, width, rows, coordinates, box, is_irregular)

    def by_scans(coordinates: Coordinates, wanted: Array) -> Optimum:
        starts, box, useful = starts_of(model, coordinates, wanted, is_local)
        in_full = objective_in(coordinates, box)

        def one_group(now: _Group) -> _Group:
            tiles = Tiles(rows, None, None, now.can_condense)
            objective = replace(in_full, tiles=tiles, is_rough=now.can_condense)
            found = minimise(objective, starts, now.wanted, axes, solver, block.slots)
            return _next_group(now, found, useful)

        first = _first_group(Rounds(axes).kept, starts, useful, rows.can_condense)
        endings = while_loop(lambda now: now.busy, one_group, first).endings
        return optima_of(model, coordinates, endings, scale)

    def by_splits(coordinates: Coordinates, wanted: Array) -> Optimum:
        """Rows are never condensed, since a narrow component would settle on one of the nodes."""
        labels = Labels.of(problem)
        stated, rival = problem.constraints, None
        if isinstance(problem, Excursion):
            stated, rival = problem.stated, problem.rival
        starts, box, wanted = splits.splits_of(labels, coordinates, stated, rival, samples, wanted)
        objective = objective_in(coordinates, box)
        for is_rough in (True, False):
            functions = replace(objective, is_rough=np.asarray(is_rough))
            endings = descend(functions, starts, wanted, solver, block.slots)
            optima = optima_of(model, coordinates, endings, scale)
            optima, wanted = judged(labels, optima, stated, samples, anchors, scale)
            starts = starts._replace(point=endings.point)
        return optima

    def by_one_descent(coordinates: Coordinates, wanted: Array) -> Optimum:
        starts, box, useful = starts_of(model, coordinates, wanted, np.False_)
        first, wanted = _first_start(starts, useful)
        endings = descend(objective_in(coordinates, box), first, wanted, solver, block.slots)
        return optima_of(model, coordinates, endings, scale)

    way, kept = by_scans, Rounds(axes).kept
    if has_one_mode(problem, samples.data):
        way, kept = by_one_descent, 1
    if model.family.components:
        way, kept = by_splits, splits.count_for(Labels.of(problem))

    def optima_under(constraints: Constraints, wanted: Array) -> Optimum:
        """Where each start of each wanted sample ends: the axes are sample, then start."""
        optima = way(Coordinates(anchors, constraints, whitening), wanted)
        if problem.estimator.seeks_root:
            return ranked_as_roots(model, optima, samples, scale)
        return optima

    if model.continuous.all():
        return _choose(optima_under(problem.constraints, valid), valid, scale)
    position = int(np.argmin(model.continuous))
    return minimise_over_counts(
        lambda count: optima_under(*_holding_count(position, problem.constraints, count)),
        (kept, len(model.parameters)),
        position,
        _counts(model, position, problem.constraints),
        valid,
        scale,
    )


def hessians_at(block: Block, problem: Problem, samples: Sample, theta: np.ndarray) -> np.ndarray:
    """Each concrete sample's Hessian in theta. A block at a time, so the search's kernels serve."""
    rows = problem.rows(_survey(samples, problem.constraints)[0])
    parts: list[np.ndarray] = []
    for first in range(0, len(theta), block.slots):
        index = np.minimum(first + np.arange(block.slots, dtype=np.int32), len(theta) - 1)
        tiles = Tiles(rows, index, np.arange(block.slots) < len(theta) - first, np.asarray(False))
        width = min(block.tile, rows.full.width)
        units: Any = tuple(
            np.ones(block.slots) if p.theta_unit else None
            for p in problem.model.family.parameters.values()
        )
        found = problem.derivatives(tiles, width, tuple(theta[index].T), units, hessian=True)
        parts.append(np.array(found.second if problem.model.parts else symmetric(found.second)).T)
    return np.concatenate(parts)


@kernel()
def _first_start(starts: Array, useful: Array) -> tuple[Starts, Array]:
    return Starts(starts[:, :1], jnp.zeros_like(starts[:, :1], bool)), useful[:, :1]


class _Group(NamedTuple):
    """Samples that are searched together: first those that condense, and then the others."""

    wanted: Array
    can_condense: Array
    endings: Ending
    busy: Array


@kernel(static=1)
def _first_group(count: int, starts: Array, useful: Array, can_condense: Array) -> _Group:
    any_condense = (can_condense & useful.any(-1)).any()
    wanted = useful & (can_condense | ~any_condense)[:, None]
    nothing = jax.vmap(jax.vmap(Ending.none_at))(starts[:, :1].repeat(count, 1))
    return _Group(wanted, any_condense, nothing, jnp.asarray(True))


@kernel()
def _next_group(last: _Group, found: Ending, useful: Array) -> _Group:
    endings = jax.tree.map(
        lambda new, old: jax.vmap(jnp.where)(last.wanted.any(-1), new, old), found, last.endings
    )
    wanted = useful & ~last.wanted & last.can_condense
    return _Group(wanted, jnp.asarray(False), endings, wanted.any())


@kernel()
@jax.vmap
def _survey(sample: Sample, constraints: Constraints) -> tuple[Sample, Anchors, Array, Array]:
    """The padded sample and its anchors; whether it can be fitted; and whether it is irregular."""
    padded = sample.padded()
    time, entry, upper = padded.data.time, padded.data.entry, padded.data.upper
    # Truncation and intervals hide parts of a distribution, which leaves its limits much freedom.
    hides = False if entry is None else entry > 0
    hides |= False if upper is None else (upper > time) & (upper < jnp.inf)
    if padded.data.cutoff is not None:
        hides |= padded.data.cutoff < jnp.inf
    return padded, anchors_of(padded), (sample.size > 0) & constraints.sound, jnp.any(hides)


@kernel()
@jax.vmap
def _choose(optima: Optimum, valid: Array, scale: Array) -> Solution:
    return blank_unless_found(choose(optima, scale), valid)


@kernel(static=2)
def _counts(model: Model, position: int, constraints: Constraints) -> Counts:
    _, ceiling = list(model.parameters.values())[position].search_range(constraints.lower.dtype)
    lower, upper = (jnp.round(jnp.exp(end[:, position])) for end in constraints[:2])
    least = jnp.maximum(lower, 1)
    return Counts(least, jnp.maximum(jnp.minimum(upper, round(math.exp(ceiling))), least))


@kernel(static=1)
def _holding_count(
    position: int, constraints: Constraints, count: Array
) -> tuple[Constraints, Array]:
    """One pass's constraints, and its samples. A count of NaN is left free, and 0 sits out."""
    here = (jnp.arange(constraints.lower.shape[-1]) == position)[None] & (count > 0)[:, None]
    hold = functools.partial(jnp.where, here, jnp.log(jnp.where(count > 0, count, 1))[:, None])
    lower, upper, init = constraints
    return Constraints(hold(lower), hold(upper), init), count != 0
