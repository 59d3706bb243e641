"""One APE sample at a time, warm, against one SciPy fit."""

import functools
import statistics

import peer_fits
from measuring import timed
from speed_batches import APE_TRUTHS, draw
from starts import LADDER

EARLY_CALLS = 500
"""After this many calls with one sample, aptjax compiles a faster program for them."""


def measure(section, pool, options):
    import aptjax as apt

    def fit(x):
        return apt.fit(apt.APE, x).params

    samples = draw("APE", APE_TRUTHS, 10 if options.quick else 200)
    early = _mean_seconds(fit, samples)
    for _ in range(0 if options.quick else EARLY_CALLS):
        fit(samples[0])
    return {
        "samples": len(samples),
        "early_seconds": early,
        "aptjax_seconds": _mean_seconds(fit, samples),
        # In a worker, which has no BLAS threads to slow L-BFGS-B down.
        "scipy_seconds": pool.submit(_mean_seconds, _scipy, samples).result(),
    }


def _mean_seconds(fit, samples):
    # The first time through warms every path that these samples take.
    for x in samples:
        fit(x)
    return statistics.mean(timed(fit, x)[1] for x in samples)


def _scipy(x):
    return peer_fits.each(functools.partial(peer_fits.by_scipy, "APE", "mle"), [x], LADDER[0])
