"""How often `fit` misses the best optimum, against a brute-force search.

python benchmarks/misses.py [--family APE] [--method mps] [--share 1.0]

APE is fitted by each of the eight optimising methods, and the other families by mle.
"""

import argparse
import warnings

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


def main():
    import aptjax as apt

    families = sorted({case[0] for case in CASES})
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--family", action="append", choices=families)
    parser.add_argument("--method", action="append", choices=METHODS)
    parser.add_argument("--share", type=float, default=1.0, help="of the samples to use")
    options = parser.parse_args()
    work = list(cells(options.family or families, options.method or METHODS, options.share))
    if not work:
        parser.error("only APE is checked by methods other than mle")
    warnings.simplefilter("ignore", apt.FitWarning)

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
