import gc
import itertools
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

# Compiling is most of the suite's time, so its workers and subprocesses share what they compile.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="aptjax-tests-", ignore_cleanup_errors=True)
    os.environ["APTJAX_CACHE"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
# Only a debugger needs each operation's place in the source.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
# Kernels set their own level, and tests of values ask for XLA's default. The rest is too small to
# repay optimising.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# Each core has a worker already, so splitting a program among threads only adds work.
# XLA's older code generators compile sooner, but later releases abort on the flag for them.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_parallel_codegen_split_count=1"
    + (" --xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else ""),
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Subprocesses test this checkout too, whatever is installed and whichever folder they start in.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent.parent), os.environ.get("PYTHONPATH")])
)

import jax
import pytest
from hypothesis import HealthCheck, find, settings, strategies

# Tests of float32 behaviour switch this off with `jax.enable_x64(False)`.
jax.config.update("jax_enable_x64", True)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


_tests_run = itertools.count()
# A worker takes a file at a time. The longest go first, so that the workers finish together.
LONGEST = ["invariants", "docs", "conformance", "paper_forms", "cure_and_mixtures", "optima"]


def pytest_collection_modifyitems(items):
    places = {f"test_{name}": place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def pytest_collection_finish():
    # On its first use Hypothesis asks the collector who holds its random generator, and warns if
    # the holder has been frozen.
    find(strategies.none(), lambda _: True)


def pytest_runtest_setup():
    # Tracing allocates a great deal, and each collection would walk all that JAX has cached.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def room_for_more_programs():
    """JAX keeps all that the tests jit, and Linux allows a process 65,530 memory mappings."""
    maps = Path("/proc/self/maps")
    if maps.exists() and next(_tests_run) % 8 == 0 and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.unfreeze()
        gc.collect()


def pytest_unconfigure():
    if "_cache" in globals():
        _cache.cleanup()
