"""Descents: from each start, down to an optimum."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from aptjax.optimise.objective import Objective
from aptjax.optimise.queue import run_jobs
from aptjax.optimise.solvers import Solver
from aptjax.optimise.termination import Ending, State, advance
from aptjax.optimise.trust_region import iterate


class Starts(NamedTuple):
    """The first axes are function and start."""

    point: Array
    held: Array
    """Which coordinates stay where they start."""


def descend(
    objective: Objective, starts: Starts, wanted: Array, solver: Solver, slots: int
) -> Ending:
    """Where each descent ends. A start that is not wanted ends with an infinite value."""

    def one_iteration(function: Array, occupied: Array, state: State) -> State:
        chosen = objective.take(function)
        region, progress = iterate(solver, chosen, occupied, state.resume, state.held, state.radius)
        return advance(
            solver.most_iterations, state, region, progress, chosen.scale, chosen.is_rough
        )

    return run_jobs(slots, _begin, one_iteration, starts, wanted)


def _begin(starts: Starts) -> State:
    return State.at(starts.point, jnp.asarray(starts.held))
