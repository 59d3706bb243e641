"""Clocks, memory and fresh processes, for every section of speed.py."""

import contextlib
import ctypes
import gc
import json
import os
import platform
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# On a GPU, this process and the fresh ones must share its memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
_USERS_ENVIRONMENT = dict(os.environ)
_STATUS = Path("/proc/self/status")


def timed(function, *arguments):
    """The function's result, and the seconds that it took by the clock."""
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def steadied(measure, patience=2.0, most=5):
    """Repeat a `measure` that gives (result, seconds) for about `patience` seconds: the median."""
    result, seconds = measure()
    times = [seconds]
    while len(times) < most and sum(times) < patience:
        times.append(measure()[1])
    return result, statistics.median(times)


@contextlib.contextmanager
def worker_pool():
    """A process for each core."""
    # BLAS threads would only fight over the cores.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
        yield pool


def cold_environment(**settings):
    """The user's environment, less any setting of a compilation cache."""
    kept = {
        name: value
        for name, value in _USERS_ENVIRONMENT.items()
        if not (name.startswith(("JAX_", "APTJAX_")) and "CACHE" in name)
    }
    return kept | settings


def in_fresh_process(function, timeout=None, **arguments):
    """Call a function of a module in this folder, in a new Python without a compilation cache."""
    code = (
        f"import json, sys; sys.path.insert(0, {str(Path(__file__).parent.resolve())!r});"
        f"from {Path(function.__code__.co_filename).stem} import {function.__name__} as function;"
        "print(json.dumps(function(**json.loads(sys.argv[1]))))"
    )
    done = subprocess.run(
        [sys.executable, "-P", "-c", code, json.dumps(arguments)],
        env=cold_environment(APTJAX_CACHE="off"),
        stdout=subprocess.PIPE,
        check=True,
        timeout=timeout,
    )
    return json.loads(done.stdout.splitlines()[-1])


def peak_bytes():
    """This process's peak resident memory, or None where there is no Linux to report it."""
    # getrusage would report the peak of the process that started this one, if that is higher.
    return _status_bytes("VmHWM") if _STATUS.exists() else None


def memory_of(function):
    """The bytes that a call's result keeps, and how far above that its peak was; or two Nones."""
    try:
        trim = ctypes.CDLL("libc.so.6").malloc_trim
        before = _settled_bytes(trim)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    except OSError:
        return None, None
    result = function()
    peak, after = peak_bytes(), _settled_bytes(trim)
    del result
    # What stays even without the result is an allocator's or a cache's, so it is working memory.
    kept = max(after - _settled_bytes(trim), 0)
    return kept, peak - before - kept


def machine():
    import jax

    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(x.split(":")[1].strip() for x in lines if x.startswith("model name"))
    return (
        f"{CORES} cores of {processor}; Python {platform.python_version()}, "
        f"SciPy {version('scipy')}, JAX {jax.__version__} on {jax.devices()[0].device_kind}"
    )


def _settled_bytes(trim):
    gc.collect()
    trim(0)
    return _status_bytes("VmRSS")


def _status_bytes(field):
    line = next(line for line in _STATUS.read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024
