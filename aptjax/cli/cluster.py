"""`--scheduler`: connecting to a Dask cluster, and saying plainly what went wrong there."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from aptjax.cli import console


@contextlib.contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    if not address.strip():  # as from an unset variable; Dask would pick an address of its own
        raise ValueError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as cause:
        raise ValueError(
            f"--scheduler {address}: no Dask scheduler answers there ({cause}). "
            "Give the address that `dask scheduler` prints."
        ) from None
    with _without_dask_tracebacks(), client:
        if not client.nthreads():
            console.note(f"Waiting for a worker to join {address}")
        try:
            yield client
        except ImportError as cause:
            raise ValueError(
                f"--scheduler {address}: {cause}. Install the same aptjax here and on every "
                "worker. With --out FOLDER, the same command resumes."
            ) from None


@contextlib.contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """Dask logs several when it loses its scheduler, and they would bury the one message."""

    def is_brief(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    for logger in loggers:
        logger.addFilter(is_brief)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_brief)
