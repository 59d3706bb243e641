"""The fits of a study, and the simplest place to keep them."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from aptjax.studies.design import Cell
from aptjax.studies.outline import Outline

Fits = dict[str, np.ndarray]
"""The arrays that `layout` lists. The first axis of each is the replicate."""

NO_INTERVAL = -1
"""In the array `covered`, a fit without an interval. Otherwise 1 if it holds the truth, else 0."""

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def layout(outline: Outline, truth: int) -> dict[str, tuple[np.dtype, tuple[int, ...]]]:
    """Each array's type, and its shape for one replicate."""
    per_fit = (len(outline.methods),)
    per_parameter = (*per_fit, len(outline.parameters(truth)))
    arrays = {
        "rep": ("<i8", ()),
        "failures": ("<i8", ()),
        "status": ("i1", per_fit),
        "objective": ("<f8", per_fit),
        "params": ("<f8", per_parameter),
    }
    if outline.has_intervals:
        arrays |= {"covered": ("i1", per_parameter), "width": ("<f8", per_parameter)}
    return {name: (np.dtype(dtype), shape) for name, (dtype, shape) in arrays.items()}


def joined(outline: Outline, truth: int, parts: Sequence[Fits]) -> Fits:
    return {
        name: np.concatenate([np.empty((0, *shape), dtype), *(part[name] for part in parts)])
        for name, (dtype, shape) in layout(outline, truth).items()
    }


class Store(Protocol):
    """Runs of consecutive replicates, which do not overlap, for each cell."""

    def held(self, cell: Cell) -> list[range]:
        """In rising order."""

    def get(self, cell: Cell, reps: range) -> Fits: ...

    def put(self, cell: Cell, reps: range, fits: Fits, version: str) -> None:
        """Keep what aptjax `version` computed."""


class MemoryStore:
    def __init__(self) -> None:
        self._parts: dict[Cell, dict[range, Fits]] = defaultdict(dict)

    def held(self, cell: Cell) -> list[range]:
        return sorted(self._parts[cell], key=lambda reps: reps.start)

    def get(self, cell: Cell, reps: range) -> Fits:
        return self._parts[cell][reps]

    def put(self, cell: Cell, reps: range, fits: Fits, version: str) -> None:
        self._parts[cell][reps] = fits


def check_room(outline: Outline, fits: int, remedy: str) -> None:
    """Refuse a number of fits whose table of estimates this machine could not hold."""
    # Six columns and the parameters', held twice while the table is put together.
    needed, memory = 2 * 8 * fits * (6 + len(outline.parameter_names())), machine_memory()
    if memory is not None and needed > memory:
        raise ValueError(
            f"The results of {fits:,} fits need about {needed / 1e9:,.1f} GB of memory, and this "
            f"machine has {memory / 1e9:,.1f} GB. {remedy}"
        )


def machine_memory() -> int | None:
    """In bytes, within a container's or a batch job's limit. None if the system does not say."""
    limits = []
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", {}):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits, default=None)
