"""A process that is forked after JAX has run is told so, and one that is forked before works."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, warnings
import aptjax as apt
warnings.simplefilter("ignore")

def attempt(name):
    try:
        getattr(apt, name)(apt.Exponential, [1.0, 2.0, 3.0])
        return "fitted"
    except RuntimeError as error:
        return "spawn" in str(error) and "refused"

def forked(*names):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map_async(attempt, names).get(120))

apt.Weibull(shape=1.0, rate=1.0)
forked("fit")
attempt("fit")
forked("fit", "estimate", "compare")
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fit_after_a_fork_raises():
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert printed.split() == ["fitted", "refused", "refused", "refused"]
