"""Time and memory of warm APE fits, as the samples or their size grow tenfold."""

import functools
import warnings

import numpy as np
from formulas import baseline_cumhazard
from measuring import in_fresh_process, memory_of, steadied, timed

COUNTS = (2_000, 20_000, 200_000)
SIZES = (100, 1_000, 10_000, 100_000, 1_000_000)
LONE_SAMPLES = 3
"""Of each size. Their times are averaged, since one sample takes more steps than another."""


def measure(section, pool, options):
    counts, sizes = ((200, 2_000), SIZES[:2]) if options.quick else (COUNTS, SIZES)
    return {
        "samples": in_fresh_process(series, shapes=[[count, 100] for count in counts]),
        "sizes": in_fresh_process(series, shapes=[[n] for n in sizes]),
    }


def series(shapes):
    import aptjax as apt

    warnings.simplefilter("ignore", apt.FitWarning)
    return [_point(functools.partial(apt.fit, apt.APE), shape) for shape in shapes]


def _point(fit, shape):
    random = np.random.default_rng(0)
    repeats = LONE_SAMPLES if len(shape) == 1 else 1
    data = [baseline_cumhazard(np.log(3), random.random(shape)) / 3 for _ in range(repeats)]

    def fit_all():
        for x in data:
            fit(x)

    fit_all()
    seconds = steadied(lambda: timed(fit_all), most=15)[1] / len(data)
    kept, working = memory_of(lambda: fit(data[0]))
    return {
        "shape": shape,
        "seconds": seconds,
        "data_bytes": data[0].nbytes,
        "result_bytes": kept,
        "working_bytes": working,
    }
