"""One APE sample at a time, warm, against one SciPy fit."""

import functools
import statistics

import peer_fits
from measuring import timed
from speed_batches import APE_TRUTHS, draw
from starts import LADDER


def measure(section, pool, options):
    import aptjax as apt

    samples = draw("APE", APE_TRUTHS, 10 if options.quick else 200)
    return {
        "samples": len(samples),
        "aptjax_seconds": _mean_seconds(lambda x: apt.fit(apt.APE, x).params, samples),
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
