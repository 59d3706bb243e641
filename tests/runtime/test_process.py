"""The library leaves the process that it runs in as it found it."""

import subprocess
import sys
from pathlib import Path

import pytest

UNTOUCHED = """
import gc, sys, threading, warnings
import jax, numpy as np
import aptjax as apt
fit = apt.fit

def forbidden(*_):
    raise AssertionError("a setting of the process was changed")

gc.disable = gc.freeze = gc.set_threshold = sys.setswitchinterval = jax.clear_caches = forbidden
filters = list(warnings.filters)
fit(apt.Exponential, np.random.default_rng(0).exponential(size=(100, 9))).se
assert warnings.filters == filters
assert threading.enumerate() == [threading.main_thread()]
"""

MAPPINGS = """
import pathlib
import numpy as np, jax.numpy as jnp
from aptjax.runtime import kernels

@kernels.kernel(static=1)
def times(factor, x):
    return factor * x

def run(factor):
    assert times(factor, np.float32(2)) == 2 * factor
    return pathlib.Path("/proc/self/maps").read_bytes().count(b"\\n")

most = kernels.MOST_PROGRAMS
counts = [run(factor) for factor in [*range(2, 2 * most), 2]]
print(counts[most - 1] - counts[0], counts[-1] - counts[most - 1])
"""


def printed_by(script, monkeypatch):
    monkeypatch.setenv("APTJAX_CACHE", "off")
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_fit_changes_no_setting_and_leaves_no_thread(monkeypatch):
    assert printed_by(UNTOUCHED, monkeypatch) == ""


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="mappings are not counted here")
def test_old_programs_make_room_for_new_ones_and_come_back_when_called(monkeypatch):
    filling, when_full = map(int, printed_by(MAPPINGS, monkeypatch).split())
    assert when_full < filling / 4
