"""A process that compiles without end stays within its system's limit on mappings."""

import subprocess
import sys

import pytest

from aptjax.runtime import memory

# In a process of its own, since making room may clear JAX's caches.
SCRIPT = """
import numpy as np, jax.numpy as jnp
from aptjax.runtime import kernels, memory

@kernels.kernel(static=1)
def sums(factor, x):
    return [jnp.sin(factor * x[:count]).sum() for count in range(1, 9)]

def run(factor):
    x = np.linspace(0, 1, 8, dtype=np.float32)
    np.testing.assert_allclose(sums(factor, x), np.sin(factor * x).cumsum(), atol=1e-5)
    return memory.mappings()

# Threads and the allocator map memory too, so one program's share is a mean over many.
counts = [run(factor) for factor in range(22)]
each, kernels._SMALL_LOADS_PER_CHECK = round((counts[-1] - counts[1]) / 20), 2
memory._SLACK, memory._mapping_limit = 0, lambda: counts[-1] + 3 * each + memory._SPARE_MAPPINGS
print(each, max(map(run, [*range(22, 43), 1])) - counts[-1])
"""


@pytest.mark.skipif(not memory.mappings(), reason="this system does not count mappings")
def test_old_programs_make_room_for_new_ones_and_come_back_when_called():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    each, growth = map(int, done.stdout.split())
    assert each >= 3
    assert growth < 10 * each  # of the 21 that all the programs would take


def test_programs_are_not_dropped_again_and_again_when_others_hold_the_mappings(monkeypatch):
    monkeypatch.setattr(memory, "mappings", lambda: 60_000)
    monkeypatch.setattr(memory, "_mapping_limit", lambda: 65_530)
    monkeypatch.setattr(memory, "_left_by_last_clearing", 0)
    monkeypatch.setattr(memory.jax, "clear_caches", lambda: None)
    programs = dict.fromkeys(range(16))
    for _ in range(2):
        memory.make_room(programs)
        assert list(programs) == [14, 15]
