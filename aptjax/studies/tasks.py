"""A study cut into tasks, each of which draws some samples once and fits them by every method."""

import threading
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from aptjax.data.batch import Batch
from aptjax.studies.design import Cell, Design
from aptjax.studies.estimation import Estimation
from aptjax.studies.results import Fits, Store
from aptjax.version import __version__

# One chunk, or fewer replicates if their times would take more than 8 MB.
_MOST_REPS, _MOST_TIMES = 1024, 2**20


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


def run_task(design: Design, task: Task, stop: threading.Event | None = None) -> Outcome:
    """Raises InterruptedError once `stop` is set."""
    scenario, count = design.scenarios[task.cell.truth], len(task.reps)
    samples, sizes = design.samples(task.cell, task.reps), np.full(count, task.cell.n)
    batch = Batch.of(jax.tree.map(np.ravel, samples), sizes, (count,))
    estimation, methods = Estimation(design, scenario, batch), design.estimators
    kernels = [(x.estimator, x.uses_prior, scenario.family) for x in methods]
    columns: dict[int, Fits] = {}
    for index in _compiling_apart(kernels):
        if stop is not None and stop.is_set():
            raise InterruptedError
        columns[index] = estimation.by(methods[index])
    fits = {
        "rep": np.array(task.reps),
        "failures": sizes if samples.event is None else np.count_nonzero(samples.event, axis=-1),
        **{name: np.stack([columns[i][name] for i in sorted(columns)], 1) for name in columns[0]},
    }
    return Outcome(task, fits, __version__)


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
