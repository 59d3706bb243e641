"""What people use instead: loops of one-start fits, given every core."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from formulas import FORMULAS
from scipy.optimize import minimize

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
START_LOG_ALPHA = 0.5

_R_LOOP = f"""
files <- commandArgs(TRUE)
x <- matrix(readBin(files[1], "double", file.size(files[1]) / 8), nrow = as.integer(files[2]))
nll <- function(p, x) {{
  t <- exp(p[2]) * x
  size <- max(abs(p[1]), 1e-12)
  -sum(p[2] - t - p[1] * expm1(-t)) - length(x) * (log(size / -expm1(-size)) - max(p[1], 0))
}}
one <- function(x) nlminb(c({START_LOG_ALPHA}, -log(mean(x))), nll, x = x)$objective
invisible(apply(x[, 1:20], 2, one))
seconds <- system.time(values <- apply(x, 2, one))[["elapsed"]]
writeBin(c(seconds, values), files[1])
"""


def _start(x, inner):
    return np.array([START_LOG_ALPHA, *[0.0] * (inner - 1), -np.log(x.mean())])


def _ape_with_gradient(point, x):
    a, log_rate = point
    t = np.exp(log_rate) * x
    cdf, size = -np.expm1(-t), max(abs(a), 1e-6)
    total_cdf, total_t, n = cdf.sum(), t.sum(), len(x)
    log_norm = np.log(size / -np.expm1(-size)) - max(a, 0)
    norm_slope = np.copysign(1, a) * (1 / size - 1 / np.expm1(size)) - (a >= 0)
    value = n * (log_rate + log_norm) - total_t + a * total_cdf
    return -value, -np.array([total_cdf + n * norm_slope, n - total_t + a * (total_t - t @ cdf)])


def _scipy_share(family, samples, gradient):
    formula, names = FORMULAS[family]
    function = _ape_with_gradient if gradient else lambda point, x: formula(x, *point)
    with np.errstate(all="ignore"):
        return [
            minimize(function, _start(x, len(names)), (x,), "L-BFGS-B", jac=gradient).fun
            for x in samples
        ]


def scipy_loop(pool, family, samples, gradient=False):
    """Objectives and seconds for L-BFGS-B, in a pool of processes that are already warm."""

    def run(some):
        jobs = [
            pool.submit(_scipy_share, family, part, gradient)
            for part in np.array_split(some, 8 * CORES)
        ]
        return np.concatenate([job.result() for job in jobs])

    run(samples[: 16 * CORES])
    began = time.perf_counter()
    return run(samples), time.perf_counter() - began


def has_r():
    return shutil.which("Rscript") is not None


def r_loop(samples):
    """Objectives and seconds for APE by R's nlminb, a process per core, timed inside R."""

    def share(part):
        with tempfile.TemporaryDirectory() as folder:
            script, numbers = Path(folder, "loop.R"), Path(folder, "numbers")
            script.write_text(_R_LOOP)
            part.tofile(numbers)
            subprocess.run(["Rscript", script, numbers, str(part.shape[1])], check=True)
            return np.fromfile(numbers)

    with ThreadPoolExecutor(CORES) as threads:
        shares = list(threads.map(share, np.array_split(samples, CORES)))
    return np.concatenate([s[1:] for s in shares]), max(s[0] for s in shares)


def vmapped_jaxopt(samples):
    """Objectives and warm seconds for APE by `jax.vmap(LBFGS.run)`, a thread per core."""
    import jax
    import jax.numpy as jnp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt

    def nll(point, x):
        a, log_rate = point
        t = jnp.exp(log_rate) * x
        return -jnp.sum(log_rate - t - a * jnp.expm1(-t)) - len(x) * jnp.log(a / jnp.expm1(a))

    @jax.jit
    @jax.vmap
    def fit(x):
        start = jnp.array([START_LOG_ALPHA, -jnp.log(x.mean())])
        return jaxopt.LBFGS(nll).run(start, x).state.value

    def share(part):
        with jax.enable_x64(True):
            return np.asarray(fit(part))

    parts = np.array_split(samples, CORES)
    share(parts[0])
    with ThreadPoolExecutor(CORES) as threads:
        began = time.perf_counter()
        return np.concatenate(list(threads.map(share, parts))), time.perf_counter() - began
