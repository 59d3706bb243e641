"""Running a study's tasks on local threads, or handing them to anything with `submit`."""

import functools
import io
import itertools
import pickle
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future
from typing import Any

import cloudpickle

from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.runtime.devices import Threads
from aptjax.studies.dask_tasks import Cluster
from aptjax.studies.design import Design
from aptjax.studies.identity import catalogue_name
from aptjax.studies.tasks import Outcome, Task, run_task

# Tasks handed to an executor at once: enough for a large cluster, and a bound on results in memory.
_IN_FLIGHT = 1024
_WAKE_SECONDS = 0.5


def as_executor(executor: Any) -> Executor | Cluster | None:
    if hasattr(executor, "get_executor"):  # a Dask client
        return Cluster(executor, {})
    if hasattr(client := getattr(executor, "_client", None), "get_executor"):  # or its wrapper
        return Cluster(client, getattr(executor, "_kwargs", {}))
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a Dask client or a concurrent.futures.Executor, "
            f"but is {executor!r:.60}. For a Dask cluster or address, pass Client(it)."
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ValueError(
            "This executor forks its workers, and JAX hangs in a forked process. Use "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    return executor


def outcomes(
    design: Design, tasks: Iterator[Task], executor: Executor | Cluster | None
) -> Generator[Outcome, None, None]:
    """Each task's outcome, as it comes. Closing the generator cancels the rest."""
    if executor is not None:
        run = functools.partial(_run_packed, _packed(design))
        if isinstance(executor, Cluster):
            yield from executor.outcomes(run, tasks, _IN_FLIGHT)
        else:
            yield from _as_completed(executor, run, tasks, _IN_FLIGHT)
        return
    stop, pool = threading.Event(), Threads()
    try:
        yield from _as_completed(
            pool, functools.partial(run_task, design, stop=stop), tasks, 4 * pool.count
        )
    finally:
        stop.set()
        pool.shutdown(wait=False)  # Ctrl-C must not wait for a compilation


def _as_completed(
    executor: Executor, run: Callable[[Task], Outcome], tasks: Iterator[Task], window: int
) -> Iterator[Outcome]:
    running: set[Future[Outcome]] = set()
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        while True:
            for task in itertools.islice(tasks, window - len(running)):
                running.add(future := executor.submit(run, task))
                future.add_done_callback(finished.put)
                if not finished.empty():  # an executor that runs inside `submit` must not pile up
                    break
            if not running:
                return
            try:
                # Without a timeout, Windows would not deliver Ctrl-C.
                future = finished.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                continue
            running.remove(future)
            yield future.result()
    finally:
        for future in running:
            future.cancel()


class _Packer(cloudpickle.Pickler):
    """Sends users' formulas by value, and built-in ones by name.

    A copy of a built-in family would not equal the worker's own, and so would compile again.
    """

    def reducer_override(self, part: Any) -> Any:
        name = catalogue_name(part)
        return super().reducer_override(part) if name is None else (_built_in, (name,))


def _built_in(name: str) -> Any:
    return GENERATORS.get(name) or FAMILIES[name]


def _packed(design: Design) -> bytes:
    """For the journey to a worker only. Nothing that is stored is pickled."""
    stream = io.BytesIO()
    _Packer(stream).dump(design)
    return stream.getvalue()


@functools.lru_cache(maxsize=8)
def _unpacked(packed: bytes) -> Design:
    return pickle.loads(packed)


def _run_packed(packed: bytes, task: Task) -> Outcome:
    return run_task(_unpacked(packed), task)
