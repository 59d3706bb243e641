"""How often `fit` misses the best optimum, against a brute-force search.

python benchmarks/misses.py [--family APE] [--share 1.0]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from brute_force import MISS, best_objective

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
]


def cells(families, share):
    import jax

    import aptjax as apt

    for seed, (name, params, sizes, count) in enumerate(CASES):
        for n in sizes if name in families else ():
            truth = getattr(apt, name)(**params)
            with jax.enable_x64(True):
                draws = truth.sample(jax.random.key(1000 * seed + n), (round(count * share), n))
                samples = np.asarray(draws)
            yield truth, samples


def main():
    import aptjax as apt

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--family", action="append", choices=sorted({case[0] for case in CASES}))
    parser.add_argument("--share", type=float, default=1.0, help="of the samples to use")
    options = parser.parse_args()
    work = list(cells(options.family or [case[0] for case in CASES], options.share))
    warnings.simplefilter("ignore", apt.FitWarning)

    print(f"{'truth':48}{'n':>5}{'samples':>9}{'aptjax':>9}{'brute':>9}{'gave up':>9}")
    totals = {}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        searches = [pool.submit(best_objective, truth.family.name, x) for truth, x in work]
        for (truth, x), search in zip(work, searches, strict=True):
            fit = apt.fit(truth.family, x)
            gap = np.nan_to_num(fit.objective, nan=np.inf) - search.result()
            counts = np.array(
                [
                    len(x),
                    sum(gap > MISS),
                    sum(gap < -MISS),
                    sum(fit.status >= apt.Status.NO_SOLUTION),
                ]
            )
            totals[truth.family.name] = totals.get(truth.family.name, 0) + counts
            print(f"{truth!r:48}{x.shape[1]:5}" + "".join(f"{c:9}" for c in counts), flush=True)
    print(f"\nMisses are fits more than {MISS} below the other search in log-likelihood.")
    for name, (samples, ours, brute, _) in totals.items():
        shares = f"aptjax {ours / samples:.2%}, brute force {brute / samples:.2%}"
        print(f"{name:8} of {samples:6}: {shares}")


if __name__ == "__main__":
    main()
