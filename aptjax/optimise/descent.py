"""A descent: from one start, down to an optimum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.objective import Objective
from aptjax.optimise.solvers import Solver
from aptjax.optimise.termination import Ending, State, advance
from aptjax.optimise.trust_region import iterate
from aptjax.runtime.loops import fori_loop, put, while_loop


class Start(NamedTuple):
    point: Array
    held: Array
    """Which coordinates stay where they start."""
    is_wanted: Array


def descend(objective: Objective, start: Start, solver: Solver, is_rough: Array) -> Ending:
    """If it `is_rough`, a few digits will do. A start that is not wanted has an infinite value."""
    box, scale = objective.box, objective.scale
    low, high = (jnp.where(start.held, start.point, face) for face in (box.low, box.high))
    objective = objective._replace(box=box._replace(low=low, high=high))

    def one_iteration(state: State) -> State:
        region, progress = iterate(solver, objective, state.resume, state.radius, is_rough)
        return advance(solver.most_iterations, state, region, progress, scale, is_rough)

    first = State.at(start.point)._replace(done=~start.is_wanted)
    return while_loop(lambda state: ~state.done, one_iteration, first).result


def descend_from_each(
    objective: Objective, starts: Start, solver: Solver, is_rough: Array
) -> Ending:
    """The starts, like the endings, lie along a first axis."""

    def from_one(index: Array, endings: Ending) -> Ending:
        start = jax.tree.map(lambda part: jnp.asarray(part)[index], starts)
        return put(endings, index, descend(objective, start, solver, is_rough))

    return fori_loop(len(starts.point), from_one, jax.vmap(Ending.none_at)(starts.point))
