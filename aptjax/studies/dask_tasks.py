"""Tasks on a Dask cluster, by the client's own futures.

Dask's executor wrapper never settles a future whose result could not be fetched.
"""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from aptjax.studies.tasks import Outcome, Task

_POLL_SECONDS = 0.02
# Connections may fail this often with no result between, and each time the pause grows by this.
_MOST_FAILURES, _PAUSE_SECONDS = 5, 0.5
# For a fetch, and for the client to reconnect. By default Dask itself gives up after 30.
_PATIENCE_SECONDS = 120.0
_FETCHED_AT_ONCE = 32
_GONE = "The scheduler has gone, or the Dask client has closed."


class ClusterError(Exception):
    """The cluster cannot finish the tasks, through no fault of theirs."""


class Cluster:
    """A Dask client, and the options of its `submit`, for one run."""

    def __init__(self, client: Any, options: Mapping[str, Any]) -> None:
        self._client, self._options = client, {**options, "pure": False}
        self._running: dict[Any, Task] = {}
        self._again: deque[Task] = deque()
        self._failures = 0

    def outcomes(
        self, run: Callable[[Task], Outcome], tasks: Iterator[Task], window: int
    ) -> Iterator[Outcome]:
        """Each task's outcome, once. Those that a dropped connection lost are run again."""
        try:
            while True:
                room = window - len(self._running) - len(self._again)
                self._again.extend(itertools.islice(tasks, room))
                if not (self._running or self._again):
                    return
                self._await_connection()
                self._submit(run)
                if finished := [each for each in self._running if each.status == "finished"]:
                    yield from self._fetched(finished[:_FETCHED_AT_ONCE])
                else:
                    # Only now, so that all that did finish is stored before an error ends the run.
                    self._take_back_failed()
                    time.sleep(_POLL_SECONDS)
        finally:
            for future in self._running:
                future.release()  # unlike `cancel`, this needs no answer from the scheduler

    def _await_connection(self) -> None:
        client, deadline = self._client, time.monotonic() + _PATIENCE_SECONDS
        # A client can go on saying that it runs after the scheduler has hung up.
        while client.status != "running" or not (line := client.scheduler_comm) or line.closed():
            if client.status in ("closing", "closed") or time.monotonic() > deadline:
                raise ClusterError(_GONE)
            time.sleep(_POLL_SECONDS)

    def _submit(self, run: Callable[[Task], Outcome]) -> None:
        from distributed.client import ClosedClientError

        try:
            while self._again:
                task = self._again.popleft()
                self._running[self._client.submit(run, task, **self._options)] = task
        except ClosedClientError as cause:
            raise ClusterError(_GONE) from cause

    def _fetched(self, futures: list[Any]) -> list[Outcome]:
        """Their outcomes, or none if they have to be asked for again."""
        client = self._client
        try:
            found = client.sync(
                lambda: client.gather(futures, asynchronous=True),
                callback_timeout=_PATIENCE_SECONDS,
            )
        except Exception as cause:
            # A result can be lost with its worker meanwhile, and then its new status tells.
            if client.status == "running" and all(x.status == "finished" for x in futures):
                if not isinstance(cause, OSError):
                    raise
                self._count_failure(cause)
            return []
        self._failures = 0
        for future in futures:
            del self._running[future]
            future.release()
        return found

    def _take_back_failed(self) -> None:
        from distributed import KilledWorker

        dropped = []
        for future in self._running:
            if future.status == "error":
                try:
                    future.result(_PATIENCE_SECONDS)
                except KilledWorker as cause:  # Dask has already tried it on other workers
                    raise ClusterError(
                        "Workers keep dying on one task. See their logs: they may need more memory."
                    ) from cause
            # On losing its scheduler a client forgets its futures, and can miss cancelling one.
            elif future.status == "cancelled" or future.key not in self._client.futures:
                dropped.append(future)
        if not dropped:
            return
        self._await_connection()
        for future in dropped:
            if _was_cancelled_on_purpose(future):
                raise ClusterError("The work was cancelled on the cluster.")
            self._again.append(self._running.pop(future))
            future.release()
        self._count_failure(None)

    def _count_failure(self, cause: Exception | None) -> None:
        self._failures += 1
        if self._failures == _MOST_FAILURES:
            raise ClusterError(
                f"The connection to the Dask cluster failed {_MOST_FAILURES} times in a row. "
                "Check the network and the scheduler."
            ) from cause
        time.sleep(_PAUSE_SECONDS * (self._failures - 1))


def _was_cancelled_on_purpose(future: Any) -> bool:
    try:
        if future.status == "cancelled":
            future.result(_PATIENCE_SECONDS)
    except CancelledError as cause:
        return getattr(cause, "reason", None) != "scheduler-connection-lost"
    return False
