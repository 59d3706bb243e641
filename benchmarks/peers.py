"""What people use instead: loops of local fits, warm, and given every core.

A peer's `run(samples, a)` fits each sample from one start, with log alpha = `a`. It returns a row
for each sample, of the objective and then the point reached, and the seconds taken.
"""

import functools
import importlib.util
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peer_fits
from brute_force import EDGE
from measuring import CORES, timed
from starts import LADDER, mean_cumhazard

APTJAX = "aptjax"
SCIPY = "SciPy L-BFGS-B"
SCIPY_GRADIENT = "SciPy, exact gradient"
R = "R nlminb"
JAXOPT = "vmapped jaxopt"
# One sample that stalls holds up its whole batch, so that more would take minutes.
JAXOPT_SAMPLES = 128


class Peer(NamedTuple):
    name: str
    run: Callable
    ladder: tuple[float, ...] = LADDER
    most_samples: int | None = None


def peers_for(pool, family, method):
    """The peers that can fit this family by this method, and notes on the others."""
    if family == "Weibull":
        return _weibull_packages(pool)
    found, notes = [scipy_loop(pool, family, method)], []
    if (family, method) == ("APE", "mle"):
        found.append(Peer(SCIPY_GRADIENT, _pooled(pool, peer_fits.ape_with_exact_gradient)))
        if shutil.which("Rscript"):
            found.append(Peer(R, r_loop))
        else:
            notes.append("R is not installed, so its loop is skipped.")
        found.append(Peer(JAXOPT, vmapped_jaxopt, most_samples=JAXOPT_SAMPLES))
    return found, notes


def scipy_loop(pool, family, method):
    return Peer(SCIPY, _pooled(pool, functools.partial(peer_fits.by_scipy, family, method)))


def _weibull_packages(pool):
    found, notes = [], []
    for module, fit in peer_fits.WEIBULL_PACKAGES.items():
        package = module.split(".")[0]
        if importlib.util.find_spec(package):
            # The likelihood has one mode, and each package chooses its own start.
            found.append(Peer(f"{module} {version(package)}", _pooled(pool, fit), ladder=(0.0,)))
        else:
            notes.append(f'{package} is skipped. `pip install ".[benchmark]"` installs it.')
    return found, notes


def _pooled(pool, fit):
    def over(samples, a):
        # Many small parts keep every core busy to the end.
        parts = np.array_split(samples, min(16 * CORES, len(samples)))
        jobs = [pool.submit(peer_fits.each, fit, part, a) for part in parts]
        return np.concatenate([job.result() for job in jobs])

    warm = False

    def run(samples, a):
        nonlocal warm
        if not warm:
            warm_up(pool, fit, samples[0], a)
            warm = True
        return timed(over, samples, a)

    return run


def warm_up(pool, fit, x, a):
    """Have every worker fit a sample, so that none starts or imports on the clock."""
    workers = set()
    while len(workers) < CORES:
        jobs = [pool.submit(peer_fits.rehearse, fit, x, a) for _ in range(CORES)]
        workers |= {job.result() for job in jobs}


def r_loop(samples, a):
    """APE by R's nlminb, in a process for each core, timed inside R."""
    n = samples.shape[1]
    command = ["Rscript", Path(__file__).with_name("nlminb.R"), n, a, mean_cumhazard(a, n)]

    def share(part):
        with tempfile.TemporaryDirectory() as folder:
            numbers = Path(folder, "numbers")
            part.tofile(numbers)
            subprocess.run([*map(str, command), numbers], check=True)
            return np.fromfile(numbers)

    with ThreadPoolExecutor(CORES) as threads:
        shares = list(threads.map(share, np.array_split(samples, min(CORES, len(samples)))))
    # The mean is the time that the cores would take if they shared the work evenly.
    seconds = sum(share[0] for share in shares) / CORES
    return np.concatenate([share[1:] for share in shares]).reshape(-1, 3), seconds


def vmapped_jaxopt(samples, a):
    """APE by `jax.vmap(LBFGS.run)`: a thread for each core, or one batch on an accelerator."""
    import jax

    count = min(CORES, len(samples)) if jax.default_backend() == "cpu" else 1
    parts = np.array_split(samples, count)
    fits = {part.shape: _compiled_jaxopt(part.shape) for part in parts}
    start = np.array([np.arcsinh(a), np.log(mean_cumhazard(a, samples.shape[1]))])

    def share(part):
        with jax.enable_x64(True):
            return np.asarray(fits[part.shape](part, start))

    with ThreadPoolExecutor(count) as threads:
        return timed(lambda: np.concatenate(list(threads.map(share, parts))))


@functools.cache
def _compiled_jaxopt(shape):
    import jax
    import jax.numpy as jnp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt

    def log_alpha(point):
        return jnp.sinh(jnp.clip(point[0], -EDGE, EDGE))

    def nll(point, x):
        a, log_rate = log_alpha(point), point[1]
        t = jnp.exp(log_rate) * x
        return -jnp.sum(log_rate - t - a * jnp.exp(-t)) - len(x) * jnp.log(a / -jnp.expm1(-a))

    def fit(x, start):
        point, state = jaxopt.LBFGS(nll).run(start.at[1].add(-jnp.log(x.mean())), x)
        return jnp.stack([state.value, log_alpha(point), point[1]])

    with jax.enable_x64(True):
        return jax.jit(jax.vmap(fit, (0, None))).lower(np.ones(shape), np.ones(2)).compile()
