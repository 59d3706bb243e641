"""Time Weibull regressions beside R's survreg and lifelines, on the same samples and cores.

    python benchmarks/regression_speed.py [--only lone batch long] [--quick]

A peer that is not installed is left out. Run nothing else on the machine meanwhile.
"""

import argparse
import functools
import importlib.util
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from brute_force import MISS
from measuring import CORES, in_fresh_process, machine, peak_bytes, steadied, timed, worker_pool

# Samples, rows in each, and covariates.
SHAPES = {"lone": (200, 200, 3), "batch": (1000, 200, 3), "long": (1, 1_000_000, 20)}


def draw(count, n, p):
    """Each sample's time, event and correlated covariates, as rows. A third are censored."""
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((count, 2 + p, n))
    x = samples[:, 2:]
    x += 0.5 * samples[:, :1]
    x[:, 0] = x[:, 0] > 0
    life = np.exp(np.linspace(0.5, -0.5, p) @ x) * rng.weibull(1.5, (count, n))
    end = rng.exponential(2.5, (count, n))
    samples[:, 0], samples[:, 1] = np.minimum(life, end), life <= end
    return samples


def by_aptjax(shape, together):
    """In a fresh process with no cache: the first call, and then later ones."""
    import aptjax as apt

    samples, names = draw(*shape), [f"x{i}" for i in range(shape[-1])]

    def fit(columns):
        model = apt.regression(apt.Weibull, time=" + ".join(names))
        data = apt.Lifetimes(*columns[:2], covariates=dict(zip(names, columns[2:], strict=True)))
        return apt.fit(model, data).loglik

    calls = [samples.swapaxes(0, 1)] if together else list(samples)
    first = timed(fit, calls[0])[1]
    logliks, steady = steadied(lambda: timed(lambda: list(map(fit, calls))), most=15)
    return first, steady / len(samples), np.ravel(logliks).tolist(), peak_bytes()


def by_r(function, samples, cores):
    def share(part):
        with tempfile.TemporaryDirectory() as folder:
            file, script = Path(folder) / "samples", Path(__file__).with_name("survreg.R")
            part.tofile(file)
            sizes = part.shape[2], part.shape[1] - 2
            subprocess.run(["Rscript", script, *map(str, sizes), function, file], check=True)
            return np.fromfile(file)

    with ThreadPoolExecutor(cores) as threads:
        found = list(threads.map(share, np.array_split(samples, cores)))
    return np.concatenate([x[1:] for x in found]), max(x[0] for x in found)


def by_lifelines(samples):
    with worker_pool() as pool:
        list(pool.map(_lifelines_fit, samples[: 2 * CORES]))
        return timed(lambda: np.array(list(pool.map(_lifelines_fit, samples))))


def _lifelines_fit(columns):
    import pandas as pd
    from lifelines import WeibullAFTFitter

    table = pd.DataFrame(columns.T).add_prefix("c")
    return WeibullAFTFitter().fit(table, "c0", "c1").log_likelihood_


def peers(section, samples):
    """One fit has one core, and a batch has them all."""
    if shutil.which("Rscript"):
        function, cores = ("survreg.fit", CORES) if section == "batch" else ("survreg", 1)
        yield function, functools.partial(by_r, function, samples, cores)
    if section == "batch" and importlib.util.find_spec("lifelines"):
        yield "lifelines", functools.partial(by_lifelines, samples[: 20 * CORES])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--quick", action="store_true", help="use few samples and rows")
    options = parser.parse_args(arguments)
    print("| work | fitted by | ms per fit | times aptjax's | missed | first call, s | peak, GB |")
    print("|---|---|---|---|---|---|---|")
    for section in options.only:
        count, n, p = SHAPES[section]
        shape = (min(count, 8), min(n, 2000), p) if options.quick else (count, n, p)
        first, ours, logliks, peak = in_fresh_process(
            by_aptjax, shape=shape, together=section == "batch"
        )
        results = {"aptjax": (np.array(logliks), ours * len(logliks))}
        results |= {name: steadied(run) for name, run in peers(section, draw(*shape))}
        best = np.array(logliks)
        for found, _ in results.values():
            best[: len(found)] = np.fmax(best[: len(found)], found)
        label = f"{shape[0] if section == 'batch' else 1:,} of {shape[1]:,} rows by {p}"
        rest = f"{first:.3g} | {'' if peak is None else f'{peak / 1e9:.2f}'}"
        for name, (found, spent) in results.items():
            each, missed = spent / len(found), np.sum(~(found > best[: len(found)] - MISS))
            figures = f"{1e3 * each:.4g} | {each / ours:.4g} | {missed} of {len(found):,}"
            print(f"| {label} | {name} | {figures} | {rest} |", flush=True)
            label, rest = "", "|"
    print(f"\n{machine()}")


if __name__ == "__main__":
    main()
