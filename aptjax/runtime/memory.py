"""Keeping compiled programs from using up what a process may have.

XLA maps three regions of memory for each loop that it compiles, so a fused search takes thousands.
Linux allows a process about 65,000, and beyond that even Python's own allocations fail.
"""

import contextlib
import ctypes
import gc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

# Room for the largest programs that can be compiled and loaded at the same time.
_SPARE_MAPPINGS = 20_000
# Where mappings are not counted, this bounds the memory.
_MOST_PROGRAMS = 2048
# If others hold the mappings, programs are dropped again only once there are this many more.
_SLACK = 4000

_left_by_last_clearing = 0


def make_room(programs: dict[Any, Any]) -> None:
    """Before more are loaded or compiled: drop the oldest, if need be. They stay on disk."""
    global _left_by_last_clearing
    _drop_oldest(programs, len(programs) - _MOST_PROGRAMS)
    most = _mapping_limit() - _SPARE_MAPPINGS
    if mappings() <= max(most, _left_by_last_clearing + _SLACK):
        return
    for _ in range(3):
        _drop_oldest(programs, (len(programs) + 1) // 2)
        gc.collect()
        if mappings() > most:
            # Some releases hold on to our programs. This is second, as it drops the user's too.
            jax.clear_caches()
        if (left := mappings()) <= most:
            break
    _left_by_last_clearing = left


def mappings() -> int:
    """How many this process has, or 0 if the system does not say."""
    with contextlib.suppress(OSError):
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    return 0


def return_freed_memory() -> None:
    """A large compilation frees half a gigabyte, which glibc would keep for its thread alone."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


@contextlib.contextmanager
def collections_paused() -> Iterator[None]:
    """Tracing makes many objects that live on, and each collection would walk them all again.

    Of several threads, the one that paused the collector resumes it.
    """
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _mapping_limit() -> int:
    with contextlib.suppress(OSError, ValueError):
        return int(Path("/proc/sys/vm/max_map_count").read_text())
    return 2**31


def _drop_oldest(programs: dict[Any, Any], count: int) -> None:
    for oldest in list(programs)[: max(count, 0)]:
        programs.pop(oldest, None)
