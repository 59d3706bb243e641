"""Starting points as a careful user would choose them: matched to the sample, at a given alpha.

A point is log alpha, then the logarithms of the family's other parameters.
"""

import functools
from typing import NamedTuple

import numpy as np
from formulas import baseline_cumhazard, positions
from scipy import optimize, special

LADDER = (0.5, -6.0, 6.0, -40.0, -2.0, 2.5, 40.0, -300.0)
"""Log alpha at each start. A search with k starts takes the first k."""


def start(family, x, a):
    """A point for one sample, with log alpha = `a`."""
    return np.array([a, *_MATCHERS[family](x, _ideal(a, len(x)))])


def mean_cumhazard(a, n):
    """APE's starting rate is this over the sample's mean."""
    return _ideal(a, n).mean


def gamma_log_rate(x, a, shape):
    """The log rate that puts the median of APGamma or APEr in its place."""
    return np.log(special.gammainccinv(shape, np.exp(-_ideal(a, len(x)).median)) / _median(x))


class _Ideal(NamedTuple):
    """Statistics of the baseline's cumulative hazard H, over a perfect sample at log alpha = a."""

    a: float
    mean: float
    median: float
    variation: float
    log_mean: float
    log_sd: float
    logit_sd: float
    mean_logcdf: float


@functools.cache
def _ideal(a, n):
    h = baseline_cumhazard(a, positions(n))
    log_h, logcdf = np.log(h), np.log(-np.expm1(-h))
    return _Ideal(
        a=a,
        mean=h.mean(),
        median=np.median(h),
        variation=h.std() / h.mean(),
        log_mean=log_h.mean(),
        log_sd=log_h.std(),
        logit_sd=(logcdf + h).std(),
        mean_logcdf=logcdf.mean(),
    )


def _median(x):
    return np.sort(x)[len(x) // 2]


def _ape(x, ideal):
    return (np.log(ideal.mean / x.mean()),)


def _eape(x, ideal):
    return 0.0, *_ape(x, ideal)


def _aptw(x, ideal):
    log_x = np.log(x)
    shape = ideal.log_sd / log_x.std()
    return np.log(shape), ideal.log_mean / shape - log_x.mean()


def _aptebii(x, ideal):
    log_x = np.log(x)
    c = ideal.logit_sd / log_x.std()
    return np.log(c), np.log(-ideal.mean_logcdf / np.logaddexp(0, -c * log_x).mean())


def _apgamma(x, ideal, whole=False):
    shape = (ideal.variation * x.mean() / x.std()) ** 2
    shape = max(round(shape), 1) if whole else shape
    return np.log(shape), gamma_log_rate(x, ideal.a, shape)


def _aptee(x, ideal):
    odds, scaled_median = _even_mixture(ideal)
    log_rate = np.log(scaled_median / _median(x))
    return np.log(odds) + log_rate, log_rate


@functools.cache
def _even_mixture(ideal):
    """The beta / rate at which both of the baseline's parts matter, and rate * median there."""
    odds = np.sqrt(1 - min(ideal.a, 0))
    weight = odds / (1 + odds)
    return odds, optimize.brentq(lambda t: t - np.log1p(weight * t) - ideal.median, 0, 100)


_MATCHERS = {
    "APE": _ape,
    "APTW": _aptw,
    "APTEE": _aptee,
    "APTEBII": _aptebii,
    "APGamma": _apgamma,
    "APEr": functools.partial(_apgamma, whole=True),
    "EAPE": _eape,
}
