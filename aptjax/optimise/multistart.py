"""The global search: scans show where the basins are, and descents find their floors.

All the functions go through the same `rounds` together, which need only a few digits. A last round
then polishes the optima that could matter.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.descent import descend
from aptjax.optimise.objective import Objective
from aptjax.optimise.rounds import Rounds, Search, Task
from aptjax.optimise.scan import Findings, Routes, scan
from aptjax.optimise.solvers import Solver
from aptjax.optimise.termination import Ending
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import cond, while_loop


class _Progress(NamedTuple):
    number: Array
    is_rough: Array
    searches: Search
    endings: Ending
    """Of the last round's first few descents."""
    busy: Array


def minimise(
    objective: Objective,
    starts: Array,
    wanted: Array,
    scanned: tuple[bool, ...],
    solver: Solver,
    slots: int,
) -> Ending:
    """Each function's best optima, `Rounds.kept` of them. `optima.choose` picks from those.

    The axes of `starts` are function, start and coordinate. Scans go out from the first, along the
    `scanned` coordinates, and without it there are none. Any others are only descended from.
    """
    rounds = Rounds(scanned)
    tasks = Task(starts, wanted, objective.box, objective.scale, objective.is_irregular)

    def one_round(now: _Progress) -> _Progress:
        functions = objective.roughly(now.is_rough)
        endings = descend(functions, now.searches.starts, now.searches.wanted, solver, slots)
        now, routes, going, goes_on = _after_descents(rounds, tasks, now, endings)

        def with_scans() -> _Progress:
            return _after_scans(rounds, tasks, now, routes, scan(functions, routes, going, slots))

        to_polishing = functools.partial(_to_polishing, rounds, tasks, now)
        return cond(goes_on, with_scans, to_polishing) if any(scanned) else to_polishing()

    return while_loop(lambda now: now.busy, one_round, _begin(rounds, tasks)).endings


@kernel(static=1)
def _begin(rounds: Rounds, tasks: Task) -> _Progress:
    searches, yes = jax.vmap(rounds.first)(tasks), jnp.asarray(True)
    nothing = jax.vmap(jax.vmap(Ending.none_at))(searches.optima.point)
    return _Progress(jnp.int32(not any(rounds.scanned)), yes, searches, nothing, yes)


@kernel(static=1)
def _after_descents(
    rounds: Rounds, tasks: Task, now: _Progress, endings: Ending
) -> tuple[_Progress, Routes, Array, Array]:
    """Also the scans, which of them are wanted, and whether another rough round follows."""
    number = now.number
    searches = jax.vmap(functools.partial(rounds.after_descents, number))(
        tasks, now.searches, endings
    )
    searches, routes, going = jax.vmap(functools.partial(rounds.routes, number))(
        tasks, searches, endings
    )
    spreads = jax.vmap(functools.partial(rounds.spreads_next, number))(tasks, searches)
    goes_on = going.any() | (number == 0) | spreads.any()
    kept = jax.tree.map(lambda part: part[:, : rounds.kept], endings)
    now = now._replace(searches=searches, endings=kept, busy=now.is_rough)
    return now, routes, going, goes_on & now.is_rough


@kernel(static=1)
def _after_scans(
    rounds: Rounds, tasks: Task, now: _Progress, routes: Routes, found: Findings
) -> _Progress:
    plan = jax.vmap(functools.partial(rounds.after_scans, now.number))
    searches = plan(tasks, now.searches, routes, found)
    return now._replace(number=now.number + 1, searches=searches)


@kernel(static=1)
def _to_polishing(rounds: Rounds, tasks: Task, now: _Progress) -> _Progress:
    searches = jax.vmap(rounds.last)(tasks, now.searches)
    return now._replace(is_rough=jnp.asarray(False), searches=searches)
