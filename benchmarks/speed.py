"""Time per fit and missed optima, for aptjax and its peers, on the same samples and cores.

    python benchmarks/speed.py [--family APE] [--samples 20000]

aptjax fits every sample. The loops cost the same for each sample, so they fit only the first few
thousand, and misses are counted on those against the best of all the searches and brute force.
"""

import argparse
import os
import platform
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import peers
from brute_force import MISS, best_objective

N = 100
REPEATS = 3
# Family, true parameters, and how many samples the peers and the brute-force search take.
CASES = [
    ("APE", {"alpha": 3, "rate": 3}, 4000),
    ("APE", {"alpha": 0.5, "rate": 0.5}, 4000),
    ("APTW", {"alpha": 0.5, "shape": 1.5, "rate": 1}, 400),
    ("EAPE", {"power": 0.7, "alpha": 3.6, "rate": 1}, 400),
    ("APTEE", {"alpha": 0.5, "beta": 0.5, "rate": 0.8}, 400),
    ("APGamma", {"alpha": 2, "shape": 3, "rate": 1.5}, 200),
]
JAXOPT_SAMPLES = 512


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def run_case(pool, name, params, shared, count):
    import jax

    import aptjax as apt

    truth = getattr(apt, name)(**params)
    with jax.enable_x64(True):
        samples = np.asarray(truth.sample(jax.random.key(0), (count, N)))
    fit, first = timed(lambda: apt.fit(truth.family, samples))
    warm = np.median([timed(lambda: apt.fit(truth.family, samples))[1] for _ in range(REPEATS)])
    some = samples[:shared]
    rows = {"aptjax": (fit.objective, warm), "SciPy L-BFGS-B": peers.scipy_loop(pool, name, some)}
    if name == "APE":
        rows["SciPy, exact gradient"] = peers.scipy_loop(pool, name, some, gradient=True)
        if peers.has_r():
            rows["R nlminb"] = peers.r_loop(some)
        rows["jax.vmap of jaxopt"] = peers.vmapped_jaxopt(some[:JAXOPT_SAMPLES])

    parts = np.array_split(some, peers.CORES)
    best = np.concatenate(list(pool.map(best_objective, [name] * len(parts), parts)))
    best = np.fmin(best, fit.objective[: len(best)])
    print(f"\n{truth!r}, mle, n = {N}. Compiling, on the first call: {max(first - warm, 0):.1f} s")
    print(f"  {'':24}{'fits':>7}{'µs per fit':>12}{'x aptjax':>10}{'missed':>9}")
    for label, (values, seconds) in rows.items():
        each, checked = seconds / len(values), min(len(values), len(best))
        missed = np.mean(~(values[:checked] <= best[:checked] + MISS))
        ratio = each * count / warm
        print(
            f"  {label:24}{len(values):7}{each * 1e6:12.1f}{ratio:10.1f}{missed:9.1%}", flush=True
        )


def main():
    import jax

    import aptjax as apt

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--family", action="append", choices=sorted({case[0] for case in CASES}))
    parser.add_argument("--samples", type=int, default=20_000, help="for APE; a quarter otherwise")
    options = parser.parse_args()
    warnings.simplefilter("ignore", apt.FitWarning)
    # Each worker has a core of its own, so BLAS threads would only fight over them.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

    backend = f"JAX {jax.__version__} on {jax.default_backend()}"
    print(f"{peers.CORES} cores ({platform.machine()}), {backend}.")
    if not peers.has_r():
        print("R is not installed, so its loop is skipped.")
    with ProcessPoolExecutor(peers.CORES, get_context("spawn")) as pool:
        for name, params, shared in CASES:
            if name in (options.family or [name]):
                count = options.samples if name == "APE" else options.samples // 4
                run_case(pool, name, params, min(shared, count), count)


if __name__ == "__main__":
    main()
