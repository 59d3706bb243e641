"""On true models: how often the bootstrap tests reject, and how often the intervals cover.

    python benchmarks/calibration.py [--reps 1000] [--boot 99] [--seed 0]

Each line gives a rate, its Monte Carlo standard error at the nominal rate, and their distance
apart in those errors. Lines marked "for contrast" show what the naive alternatives do, and are not
expected to be near it. A test rejects at p <= 0.05, so let boot + 1 be a multiple of 20.
A profile covers if the truth lies in one of its pieces. Where it has several, the interval from end
to end covers more often, and gets a line of its own.
"""

import argparse
import warnings

import jax
import numpy as np

import aptjax as apt
from aptjax.inference.fit import record_of
from aptjax.inference.profiles.confidence_sets import cutoff
from aptjax.inference.profiles.parameters import deviance_at

SIZE, LEVEL = 0.05, 0.95
WEIBULL = apt.Weibull(shape=1.5, rate=1.0)
# The truth, the sample size, and whether about 30% of the units are censored at random.
TESTS = [(WEIBULL, 30, False), (WEIBULL, 50, True), (apt.APE(alpha=3.0, rate=3.0), 50, False)]
INTERVALS = [
    (WEIBULL, 100, False),
    (WEIBULL, 100, True),
    (apt.APE(alpha=20.0, rate=1.0), 100, False),
    (apt.APE(alpha=3.0, rate=3.0), 100, False),
    (apt.APE(alpha=0.5, rate=0.5), 100, False),
]


def draw(truth, n, censored, reps, generator):
    time = np.asarray(truth.ppf(generator.uniform(size=(reps, n))))
    if not censored:
        return time
    end = generator.uniform(0, 3.3 * float(truth.mean()), time.shape)
    return apt.Lifetimes(np.minimum(time, end), time <= end)


def report(label, outcomes, nominal, *, contrast=False):
    error = np.sqrt(nominal * (1 - nominal) / len(outcomes))
    distance = (np.mean(outcomes) - nominal) / error
    verdict = "for contrast" if contrast else "OVER THREE ERRORS OFF" * int(abs(distance) > 3)
    print(f"  {label:<32}{np.mean(outcomes):6.3f} ± {error:.3f} {distance:+7.1f}  {verdict}")


def heading(truth, n, censored):
    print(f"{truth}, n = {n}{', censored' if censored else ''}", flush=True)


def test_sizes(reps, boot, generator):
    print(f"Share of true models rejected at {SIZE}, with {boot} resamples each")
    for truth, n, censored in TESTS:
        heading(truth, n, censored)
        fit = apt.fit(truth.family, draw(truth, n, censored, reps, generator))
        table = fit.gof(boot=boot, seed=int(generator.integers(2**31)))
        for name, rows in table.groupby("test", sort=False):
            report(name, rows["p_value"] <= SIZE, SIZE)
        if not censored:
            naive = table.xs("ks", level="test")["p_naive"]
            report("ks, naive", naive <= SIZE, SIZE, contrast=True)

    print("Exponential against Weibull with shape >= 1, a null on the boundary, n = 30")
    data = generator.exponential(size=(reps, 30))
    null = apt.fit(apt.Weibull, data, fixed={"shape": 1})
    full = apt.fit(apt.Weibull, data, bounds={"shape": (1, None)})
    test = apt.lr_test(null, full, boot=boot, seed=int(generator.integers(2**31)))
    report("likelihood ratio", test.p_value <= SIZE, SIZE)
    report("likelihood ratio, chi-squared", test.p_naive <= SIZE, SIZE, contrast=True)


def covers(table, value):
    """A missing interval does not cover."""
    return (table["lower"] <= value) & (value <= table["upper"])


def coverages(reps, generator):
    print(f"\nShare of {LEVEL:.0%} intervals that cover the truth")
    for truth, n, censored in INTERVALS:
        heading(truth, n, censored)
        fit = apt.fit(truth.family, draw(truth, n, censored, reps, generator))
        deviances = deviance_at(record_of(fit), truth.params).T
        profile, wald = (fit.interval(kind, level=LEVEL) for kind in ("profile", "wald"))
        for (name, value), deviance in zip(truth.params.items(), deviances, strict=True):
            within, spanned = deviance <= cutoff(LEVEL), covers(profile.xs(name, level=1), value)
            report(f"{name}, profile", within & spanned, LEVEL)
            if (spanned & ~within).any():
                report(f"{name}, profile and its gaps", spanned, LEVEL, contrast=True)
            report(f"{name}, wald", covers(wald.xs(name, level=1), value), LEVEL, contrast=True)
        if not censored:
            table = fit.quantile_interval(0.1, "profile", level=LEVEL)
            report("B10 life, profile", covers(table, float(truth.ppf(0.1))), LEVEL)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--boot", type=int, default=99)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", apt.FitWarning)  # boundary fits count like any other
    testing, covering = np.random.default_rng(options.seed).spawn(2)
    test_sizes(options.reps, options.boot, testing)
    coverages(options.reps, covering)


if __name__ == "__main__":
    main()
