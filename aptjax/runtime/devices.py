"""Where work runs: the user's devices, how much to give each at once, and the host's threads."""

import contextlib
import contextvars
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from aptjax.runtime.tracing import require_eager, unchecked

Item = TypeVar("Item")
Result = TypeVar("Result")


class Layout(NamedTuple):
    """How much work suits one device at once. Sizes count the numbers in one column of data."""

    chunk_sizes: tuple[int, ...]
    """For one call from Python, smallest first. The largest bounds working memory."""
    pass_size: int
    """In one pass of a formula. On a CPU, its many temporaries should fit the cache."""


# A CPU skips a chunk's empty places, so one size serves every batch.
_CPU = Layout((2**18,), pass_size=2**12)
# An accelerator needs enough work in each launch. These figures are reasoned, not measured.
_ACCELERATOR = Layout((2**14, 2**18, 2**22), pass_size=2**21)

_HAVE_FLOAT64 = "cpu", "gpu", "cuda", "rocm"
_NO_MESH = jax.sharding.AbstractMesh((), ())
_CONTROL_GROUP = Path("/sys/fs/cgroup")

# JAX's own settings are per thread, so the choice travels to our threads in this.
_chosen: contextvars.ContextVar[Sequence[Any]] = contextvars.ContextVar("devices", default=())


def devices() -> Sequence[Any]:
    """The devices that the user chose, by `jax.default_device` or `jax.set_mesh`; or else all."""
    if (default := jax.default_device.value) is not None:
        return jax.local_devices(backend=default)[:1] if isinstance(default, str) else [default]
    if not jax.sharding.get_abstract_mesh().empty:
        with contextlib.suppress(ValueError):  # inside a `jit`, a mesh has no devices
            return jax.sharding.get_mesh().local_devices
    return _chosen.get() or jax.local_devices()


def lone_device(tree: Any) -> Any:
    """The one device that holds all these concrete arrays, or None if they or a mesh span more."""
    arrays = jax.tree.leaves(tree)
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)]
    places = set().union(*(array.devices() for array in arrays))
    return places.pop() if len(places) == 1 and all(mesh.empty for mesh in meshes) else None


def on_cpu() -> bool:
    return devices()[0].platform == "cpu"


def layout() -> Layout:
    return _CPU if on_cpu() else _ACCELERATOR


def prefers_polynomials(x: jax.Array) -> bool:
    """Whether plain arithmetic beats XLA's own `exp` and `log` on this array.

    It does for float64 on a CPU. For a few numbers, the library call is cheaper to compile.
    """
    return x.dtype == "float64" and x.size > 8 and on_cpu()


def usable_cores() -> int:
    """Those that this process may run on, and that its container may keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota(_CONTROL_GROUP)))


@functools.cache
def cpu_quota(group: Path) -> float:
    """In cores, from either version of Linux's control groups; inf if there is none."""
    for files in ["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]:
        with contextlib.suppress(OSError, ValueError):  # no quota is written "max", or -1
            quota, period = map(int, " ".join((group / x).read_text() for x in files).split())
            if quota > 0:
                return quota / period
    return math.inf


def thread_count() -> int:
    """One for each core. An accelerator gets two: one prepares a chunk while the other waits."""
    return usable_cores() if on_cpu() else 2 * len(devices())


@contextlib.contextmanager
def host(device: Any = None) -> Iterator[None]:
    """The host level's settings: float64, and arrays on one device, whatever mesh is set.

    A device without float64, such as a TPU or Apple's GPU, leaves the work to the CPU.

    Inside a `jit` it raises, and says what to call instead. An array must become NumPy's before it
    leaves, or it decays to float32.
    """
    require_eager()
    with jax.enable_x64(True), unchecked(), contextlib.ExitStack() as stack:
        if (device or devices()[0]).platform not in _HAVE_FLOAT64:
            device = jax.local_devices(backend="cpu")[0]
        if not jax.sharding.get_abstract_mesh().empty:
            device = device or devices()[0]
            try:
                stack.enter_context(jax.set_mesh(None))
            except ValueError:  # under `shard_map`, only the abstract mesh can be put aside
                stack.enter_context(jax.sharding.use_abstract_mesh(_NO_MESH))
        if device is not None:
            stack.enter_context(jax.default_device(device))
        yield


@contextlib.contextmanager
def in_precision(dtype: Any) -> Iterator[None]:
    """`host`, for work of our own that may fall due while a caller's function is being traced."""
    with jax.core.eval_context(), host(), jax.enable_x64(dtype == np.float64):
        yield


class Threads(ThreadPoolExecutor):
    """Threads that use their creator's devices. XLA and NumPy release the GIL, so they overlap."""

    def __init__(self) -> None:
        self.count = thread_count()
        super().__init__(self.count, "aptjax", _chosen.set, (devices(),))


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map` on every core."""
    if len(items) == 1:
        yield function(items[0])
        return
    pool = Threads()
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
