"""One local fit of one sample, by each peer that runs in Python.

Each takes the times and the starting log alpha, and returns the objective, then the point reached.
Searches run in asinh(log alpha), within aptjax's range. From a start near alpha = 1 that costs the
same as log alpha, and from a start far below it under half, since the ridge there is straight.
They minimise the mean of the terms, which suits L-BFGS-B's first step and its tolerances.
"""

import math
import os
import time
import warnings

import numpy as np
from brute_force import EDGE, LOG_ALPHA_LIMIT
from formulas import ape_with_gradient, objective
from scipy.optimize import minimize
from starts import gamma_log_rate, start

MOST_STAGES = 200


def each(fit, samples, a):
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([fit(x, a) for x in samples])


def rehearse(fit, x, a):
    """Fit once, and say which process did. The pause leaves the next job to another."""
    each(fit, [x], a)
    time.sleep(0.02)
    return os.getpid()


def by_scipy(family, method, x, a):
    """L-BFGS-B with SciPy's defaults, which take the gradient by differences."""
    value, point = objective(family, method, x), start(family, x, a)
    if family == "APEr":
        return _walk_over_stages(value, point, x)
    # The first is a mean already, and the second is in squared units of time.
    terms = {"mps": 1, "percentile": len(x) * x.mean() ** 2}.get(method, len(x))
    return _descend(value, point, terms)


def ape_with_exact_gradient(x, a):
    value_and_gradient = ape_with_gradient(x)

    def in_asinh(a, log_rate):
        value, gradient = value_and_gradient(a, log_rate)
        gradient[0] *= math.hypot(1, a) if abs(a) < LOG_ALPHA_LIMIT else 0
        return value / len(x), gradient / len(x)

    mean, *point = _descend(in_asinh, start("APE", x, a), jac=True)
    return mean * len(x), *point


def _log_alpha(z):
    return math.sinh(z) if abs(z) < EDGE else math.copysign(LOG_ALPHA_LIMIT, z)


def _descend(value, point, terms=1, jac=None):
    def of_coordinates(coordinates):
        z, *others = coordinates.tolist()
        found = value(_log_alpha(z), *others)
        return found if jac else found / terms

    first = np.array([math.asinh(point[0]), *point[1:]])
    result = minimize(of_coordinates, first, method="L-BFGS-B", jac=jac)
    return result.fun * terms, _log_alpha(result.x[0]), *result.x[1:]


def _walk_over_stages(value, point, x):
    """From the stages that match the moments, go up or down for as long as the fit improves."""

    def fit(stages):
        # Starting at the last optimum would save little, and keep every count in its basin.
        log_stages, guess = np.log(stages), (point[0], gamma_log_rate(x, point[0], stages))
        least, a, log_rate = _descend(lambda a, rate: value(a, log_stages, rate), guess, len(x))
        return least, a, log_stages, log_rate

    first = stages = round(np.exp(point[1]))
    best = fit(first)
    for step in (1, -1):
        while 1 <= stages + step <= MOST_STAGES:
            neighbour = fit(stages + step)
            if not neighbour[0] < best[0]:
                break
            best, stages = neighbour, stages + step
        if stages != first:
            break
    return best


def _weibull(x, shape, scale):
    """A Weibull is APTW at alpha = 1. Scoring it is under 1% of any package's time."""
    point = 0.0, np.log(shape), -np.log(scale)
    return objective("APTW", "mle", x)(*point), *point


def _scipy_stats(x, a):
    from scipy import stats

    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    return _weibull(x, shape, scale)


def _lifelines(x, a):
    import lifelines

    fit = lifelines.WeibullFitter().fit(x)
    return _weibull(x, fit.rho_, fit.lambda_)


def _surpyval(x, a):
    import surpyval

    scale, shape = surpyval.Weibull.fit(x).params
    return _weibull(x, shape, scale)


WEIBULL_PACKAGES = {"scipy.stats": _scipy_stats, "lifelines": _lifelines, "surpyval": _surpyval}
