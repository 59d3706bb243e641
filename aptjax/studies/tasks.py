"""A study cut into tasks, each of which draws some samples once and fits them by every method."""

import threading
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from aptjax.data.batch import Batch
from aptjax.engine.batching import solve
from aptjax.engine.constraints import constraints_for
from aptjax.engine.search import Search
from aptjax.estimators.methods import as_estimator
from aptjax.inference.result import Fit
from aptjax.studies.coverage import coverage
from aptjax.studies.design import Cell, Design, Scenario
from aptjax.studies.results import Fits, Store
from aptjax.version import __version__

# The engine's own chunk, or fewer replicates if their times would take more than 8 MB.
_MOST_REPS, _MOST_TIMES = 1024, 2**20
# By this many tasks, running stage by stage has cost about what compiling one graph does.
_TASKS_WORTH_ONE_GRAPH = 100


class Task(NamedTuple):
    cell: Cell
    reps: range


class Outcome(NamedTuple):
    task: Task
    fits: Fits
    version: str


def tasks_left(design: Design, reps: int, store: Store) -> Iterator[Task]:
    """What the store lacks. Tasks break at the same replicates however a study is resumed."""
    for cell in design.cells():
        block, start = _block(cell.n), 0
        for held in (*store.held(cell), range(reps, reps)):
            while start < (end := min(held.start, reps)):
                stop = min((start // block + 1) * block, end)
                yield Task(cell, range(start, stop))
                start = stop
            start = max(start, held.stop)


def _block(n: int) -> int:
    return max(min(_MOST_TIMES // n, _MOST_REPS), 1)


def _as_one_graph(design: Design, task: Task) -> bool:
    """The two ways differ by rounding, so the choice cannot depend on `reps` or on what is left."""
    blocks_so_far = task.reps.start // _block(task.cell.n) + 1
    return blocks_so_far * len(design.scenarios) * len(design.sizes) >= _TASKS_WORTH_ONE_GRAPH


def run_task(design: Design, task: Task, stop: threading.Event | None = None) -> Outcome:
    """Raises InterruptedError once `stop` is set."""
    scenario, count = design.scenarios[task.cell.truth], len(task.reps)
    samples, sizes = design.samples(task.cell, task.reps), np.full(count, task.cell.n)
    # Not `as_batch`, which would pick another kernel for a task in which no unit was censored.
    batch = Batch.of(jax.tree.map(np.ravel, samples), sizes, (count,))
    one_graph = _as_one_graph(design, task)
    kernels = [(method, scenario.family, one_graph) for method in design.methods]
    columns: dict[int, Fits] = {}
    for index in _compiling_apart(kernels):
        if stop is not None and stop.is_set():
            raise InterruptedError
        fit = _fit(scenario, design.methods[index], batch, one_graph)
        columns[index] = {
            "status": fit.status.astype(np.int8),
            "objective": fit.objective,
            "params": np.stack(list(fit.params.values()), axis=-1),
        }
        if design.intervals and design.level:
            columns[index] |= coverage(fit, scenario, design.intervals, design.level)
    fits = {
        "rep": np.array(task.reps),
        "failures": sizes if samples.event is None else np.count_nonzero(samples.event, axis=-1),
        **{name: np.stack([columns[i][name] for i in sorted(columns)], 1) for name in columns[0]},
    }
    return Outcome(task, fits, __version__)


def _fit(scenario: Scenario, method: str, batch: Batch, one_graph: bool) -> Fit:
    search = Search(scenario.family, as_estimator(method))
    constraints = constraints_for(scenario.family, batch.shape, scenario.fixed, scenario.bounds)
    solution = solve(search, batch, constraints, one_graph=one_graph)
    return Fit(search, batch, constraints, solution, scenario.fixed, scenario.bounds)


_first_runs: dict[Hashable, threading.Event] = {}


def _compiling_apart(kernels: Sequence[Hashable]) -> Iterator[int]:
    """Each index once, putting off a kernel that another thread is compiling.

    Threads that took the methods in the same order would all wait for the same compilation.
    """
    waiting, put_off = deque(range(len(kernels))), set()
    while waiting:
        index, own = waiting.popleft(), threading.Event()
        first_run = _first_runs.setdefault(kernels[index], own)
        if first_run is own or first_run.is_set() or index in put_off:
            yield index
            first_run.set()
        else:
            put_off.add(index)
            waiting.append(index)
