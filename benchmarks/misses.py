"""How often `fit` misses the best optimum.

python benchmarks/misses.py [--data simulated] [--family APE] [--method mps] [--share 1.0]

Simulated data come from the alpha-power families themselves, and are checked against a brute-force
search in NumPy: APE by each of the eight optimising methods, and the others by mle. Hard data come
from no family here. Every named family is fitted to them by mle, beside many descents. With
`--data regression` the same kinds have two covariates, and a few families are fitted on those.
"""

import argparse
import warnings

import hard_data
import many_starts
import numpy as np
from brute_force import MISS, best_objective, margin
from formulas import METHODS
from measuring import worker_pool

# Family, true parameters, sample sizes, and samples of each size.
CASES = [
    ("APE", {"alpha": 0.5, "rate": 0.5}, (10, 30, 100), 3000),
    ("APE", {"alpha": 3, "rate": 3}, (10, 30, 100), 3000),
    ("APE", {"alpha": 0.01, "rate": 1}, (10, 100), 2000),
    ("APE", {"alpha": 100, "rate": 0.3}, (10, 100), 2000),
    ("APTW", {"alpha": 0.5, "shape": 1.5, "rate": 1}, (20, 100), 300),
    ("APTW", {"alpha": 5, "shape": 0.7, "rate": 0.1}, (20, 100), 300),
    ("EAPE", {"power": 0.7, "alpha": 3.6, "rate": 1}, (20, 100), 300),
    ("EAPE", {"power": 2, "alpha": 0.3, "rate": 0.5}, (20, 100), 300),
    ("APTEE", {"alpha": 0.5, "beta": 0.5, "rate": 0.8}, (20, 100), 300),
    ("APTEE", {"alpha": 3, "beta": 2, "rate": 0.5}, (20, 100), 300),
    ("APTEBII", {"alpha": 1.5, "c": 2.5, "k": 5}, (20, 100), 300),
    ("APTEBII", {"alpha": 0.3, "c": 1.5, "k": 0.7}, (20, 100), 300),
    ("APGamma", {"alpha": 2, "shape": 3, "rate": 1.5}, (20, 100), 150),
    ("APGamma", {"alpha": 0.3, "shape": 0.8, "rate": 1}, (20, 100), 150),
    ("APEr", {"alpha": 2, "stages": 3, "rate": 1.5}, (20, 100), 150),
]
HARD_SAMPLES = 256
"""Of each kind, for each family."""
REGRESSED = ["Weibull", "LogNormal", "APE", "APTW", "EAPE"]
SLOW = {"APEr": 4, "APGamma": 4, "BetaExponential": 8}
"""These take many times as long as the others, so they get that many times fewer samples."""


def cells(families, methods, share):
    import jax

    import aptjax as apt

    for seed, (name, params, sizes, count) in enumerate(CASES):
        usable = [method for method in methods if name == "APE" or method == "mle"]
        for n in sizes if name in families and usable else ():
            truth, shape = getattr(apt, name)(**params), (max(round(count * share), 1), n)
            with jax.enable_x64(True):
                samples = np.asarray(truth.sample(jax.random.key(1000 * seed + n), shape))
            for method in usable:
                yield truth, method, samples


def main(arguments=None):
    import aptjax as apt
    from aptjax.families.catalogue import FAMILIES

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--data", choices=["simulated", "hard", "regression"], help="by default, the first two"
    )
    parser.add_argument("--family", action="append", choices=FAMILIES)
    parser.add_argument("--method", action="append", choices=METHODS)
    parser.add_argument("--share", type=float, default=1.0, help="of the samples to use")
    parser.add_argument("--seed", type=int, default=0, help="of the hard data")
    options = parser.parse_args(arguments)
    is_regression, methods = options.data == "regression", options.method or METHODS
    families = options.family or (REGRESSED if is_regression else list(FAMILIES))
    is_simulated = options.data in (None, "simulated")
    work = list(cells(families, methods, options.share)) if is_simulated else []
    is_hard = options.data != "simulated" and "mle" in methods
    if not work and not is_hard:
        parser.error("only the alpha-power families are simulated, and only APE by every method")
    warnings.simplefilter("ignore", apt.FitWarning)
    if work:
        on_simulated_data(work)
    if is_hard:
        count = max(round(HARD_SAMPLES * options.share), 1)
        on_hard_data(families, count, options.seed, is_regression)


def on_hard_data(families, count, seed, is_regression):
    headings = "samples", "wrong", "limit short", "gave up", "reference"
    print(f"{'':20}" + "".join(f"{heading:>13}" for heading in headings))

    def show(label, counts):
        print(f"{label:20}" + "".join(f"{count:13,}" for count in counts), flush=True)

    with worker_pool() as pool:
        jobs = [pool.submit(hard_counts, name, count, seed, is_regression) for name in families]
        for name, job in zip(families, jobs, strict=True):
            show(name, job.result().sum(0))
    by_kind = sum(job.result() for job in jobs)
    for kind, counts in zip(hard_data.KINDS, by_kind, strict=True):
        show(kind.__name__.replace("_", " "), counts)
    show("all", by_kind.sum(0))
    print(
        f"\nWrong fits say CONVERGED or FLAT, and a limit that is short says BOUNDARY, while over "
        f"{MISS} below the reference in log-likelihood.\nThe last column counts its own misses."
    )


def hard_counts(name, count, seed, is_regression=False):
    """For each kind of data: the samples, and how many ended in each kind of fault."""
    import aptjax as apt
    from aptjax.fitting.solve import fit_record

    count = max(count // SLOW.get(name, 1), 1)
    drawn = (hard_data.draw(x, count, seed, covariates=is_regression) for x in hard_data.KINDS)
    samples = [x for of_kind in drawn for x in of_kind]
    model = apt.regression(name, time="x + z") if is_regression else name
    best = fit_record(model, samples).best
    gap = np.nan_to_num(best.value, nan=np.inf) - many_starts.best_objective(model, samples)
    is_limit, gave_up = best.status == apt.Status.BOUNDARY, best.status == apt.Status.NOT_CONVERGED
    is_fitted = best.status != apt.Status.INVALID_DATA
    short = is_fitted & (gap > MISS)
    faults = is_fitted, short & ~is_limit & ~gave_up, short & is_limit, gave_up, gap < -MISS
    return np.transpose(faults).reshape(len(hard_data.KINDS), count, -1).sum(1)


def on_simulated_data(work):
    import aptjax as apt

    print(f"{'truth':48}{'method':16}{'n':>5}{'samples':>9}{'aptjax':>9}{'brute':>9}{'gave up':>9}")
    totals = {}
    with worker_pool() as pool:
        searches = [pool.submit(best_objective, t.family.name, x, method) for t, method, x in work]
        for (truth, method, x), search in zip(work, searches, strict=True):
            fit = apt.fit(truth.family, x, method)
            gap = (np.nan_to_num(fit.objective, nan=np.inf) - search.result()) / margin(method, x)
            gave_up = fit.status >= apt.Status.NO_SOLUTION
            counts = np.array([len(x), sum(gap > 1), sum(gap < -1), sum(gave_up)])
            key = truth.family.name, method
            totals[key] = totals.get(key, 0) + counts
            figures = "".join(f"{count:9}" for count in counts)
            print(f"{truth!r:48}{method:16}{x.shape[1]:5}{figures}", flush=True)
    print(
        f"\nMisses are fits more than {MISS} below the other search in log-likelihood, "
        "or the same on another objective's scale."
    )
    for (name, method), (samples, ours, brute, _) in totals.items():
        shares = f"aptjax {ours / samples:.2%}, brute force {brute / samples:.2%}"
        print(f"{name:8}{method:15} of {samples:6}: {shares}")


if __name__ == "__main__":
    main()
