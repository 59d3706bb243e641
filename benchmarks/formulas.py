"""Objectives written by hand in NumPy, sharing nothing with aptjax.

`objective(family, method, x)` computes what depends on the times alone, once, and returns a
function of log alpha and the logarithms of the other parameters. Times run along the last axis.
"""

import numpy as np
from scipy import special

# Each family's parameters after alpha, in the order that its objectives take them.
PARAMETERS = {
    "APE": ("rate",),
    "APTW": ("shape", "rate"),
    "APTEE": ("beta", "rate"),
    "APTEBII": ("c", "k"),
    "APGamma": ("shape", "rate"),
    "APEr": ("stages", "rate"),
    "EAPE": ("power", "rate"),
}


def objective(family, method, x):
    if method == "mle":
        return _LIKELIHOODS[family](x)
    if family != "APE":
        raise ValueError(f"Only APE has a hand-written objective for {method}.")
    return _DISTANCES[method](np.sort(x, axis=-1))


def ape(x, a, log_rate):
    """APE's negative log-likelihood."""
    return _ape(x)(a, log_rate)


def ape_with_gradient(x):
    """APE's negative log-likelihood of one sample, with its gradient."""
    n, total = len(x), x.sum()

    def value_and_gradient(a, log_rate):
        rate, size = np.exp(log_rate), max(abs(a), 1e-6)
        minus_cdf = np.expm1(-rate * x)
        total_cdf, total_t = -minus_cdf.sum(), rate * total
        log_norm = np.log(size / -np.expm1(-size)) - max(a, 0)
        norm_slope = np.copysign(1, a) * (1 / size - 1 / np.expm1(size)) - (a >= 0)
        value = n * (log_rate + log_norm) - total_t + a * total_cdf
        rate_slope = n - total_t + a * (total_t + rate * (x @ minus_cdf))
        return -value, np.array([-total_cdf - n * norm_slope, -rate_slope])

    return value_and_gradient


def positions(n):
    """i / (n + 1)"""
    return np.arange(1, n + 1) / (n + 1)


def baseline_cumhazard(a, p):
    """−log(1 − G), where the alpha-power transform takes the baseline's cdf G to p."""
    a = np.copysign(np.minimum(_size(a), 709), a)
    return -np.log(np.log1p((1 - p) * np.expm1(-a)) / -a)


def _size(a):
    return np.abs(a) + 1e-100


def _alpha_power(a, logpdf, cdf):
    """The negative log-likelihood, from the baseline's log density and cdf."""
    size = _size(a)
    log_norm = np.log(size / -np.expm1(-size)) - (a + size) / 2
    return -(logpdf + a * cdf + log_norm).sum(-1)


def _ape(x):
    def value(a, log_rate):
        minus_t = -np.exp(log_rate) * x
        return _alpha_power(a, log_rate + minus_t, -np.expm1(minus_t))

    return value


def _aptw(x):
    log_x = np.log(x)

    def value(a, log_shape, log_rate):
        log_t = np.exp(log_shape) * (log_x + log_rate)
        t = np.exp(log_t)
        return _alpha_power(a, log_shape + log_t - log_x - t, -np.expm1(-t))

    return value


def _aptee(x):
    def value(a, log_beta, log_rate):
        t = np.exp(log_rate) * x
        excess = special.expit(log_beta - log_rate) * t
        logpdf = log_rate - t + np.log(special.expit(log_rate - log_beta) + excess)
        return _alpha_power(a, logpdf, -np.expm1(np.log1p(excess) - t))

    return value


def _aptebii(x):
    log_x = np.log(x)

    def value(a, log_c, log_k):
        y = np.exp(log_c) * log_x
        # log(1 + exp(±y)) is this and max(±y, 0).
        soft = np.log1p(np.exp(-np.abs(y)))
        logcdf = np.exp(log_k) * (np.minimum(y, 0) - soft)
        logpdf = log_c + log_k - log_x + logcdf - soft - np.maximum(y, 0)
        return _alpha_power(a, logpdf, np.exp(logcdf))

    return value


def _apgamma(x):
    log_x = np.log(x)

    def value(a, log_shape, log_rate):
        shape, t = np.exp(log_shape), np.exp(log_rate) * x
        logpdf = shape * log_rate - special.gammaln(shape) + (shape - 1) * log_x - t
        return _alpha_power(a, logpdf, special.gammainc(shape, t))

    return value


def _eape(x):
    def value(a, log_power, log_rate):
        minus_t = -np.exp(log_rate) * x
        cdf, sf = -np.expm1(minus_t), np.exp(minus_t)
        lower, upper = _transformed(a, cdf, sf), _transformed(-a, sf, cdf)
        # The power can be huge, so log F must keep its digits as F nears 1.
        logcdf = np.where(upper < 0.5, np.log1p(-np.minimum(upper, 0.5)), np.log(lower))
        return _alpha_power(a, log_power + log_rate + minus_t + np.expm1(log_power) * logcdf, cdf)

    return value


def _transformed(a, cdf, sf):
    """The alpha-power cdf. With −a, and the baseline's tails exchanged, it is the sf."""
    size = _size(a)
    return np.expm1(-size * cdf) / np.expm1(-size) * np.exp((a + size) / -2 * sf)


def _ape_cdf(x, a, log_rate):
    a = np.copysign(_size(a), a)
    return np.expm1(-a * np.expm1(-np.exp(log_rate) * x)) / np.expm1(a)


def _squares(x, targets, weights=None, constant=0.0):
    def value(a, log_rate):
        gap = _ape_cdf(x, a, log_rate) - targets
        return np.vecdot(gap, gap if weights is None else weights * gap) + constant

    return value


def _ols(x):
    return _squares(x, positions(x.shape[-1]))


def _wls(x):
    n = x.shape[-1]
    p = positions(n)
    return _squares(x, p, weights=(n + 2) / (p * (1 - p)))


def _cvm(x):
    n = x.shape[-1]
    return _squares(x, (np.arange(n) + 0.5) / n, constant=1 / (12 * n))


def _ad(x):
    n = x.shape[-1]
    rising = (2 * np.arange(n) + 1) / n
    falling = 2 - rising

    def value(a, log_rate):
        a, minus_t = np.copysign(_size(a), a), -np.exp(log_rate) * x
        cdf = np.expm1(-a * np.expm1(minus_t)) / np.expm1(a)
        sf = _transformed(-a, np.exp(minus_t), -np.expm1(minus_t))
        return -n - np.log(cdf) @ rising - np.log(sf) @ falling

    return value


def _mps(x):
    """For samples without ties. Each spacing is a product, so that none cancels to zero."""
    left = np.concatenate([np.zeros_like(x[..., :1]), x], axis=-1)
    width = np.concatenate([x, np.full_like(x[..., :1], np.inf)], axis=-1) - left

    def value(a, log_rate):
        a, rate = np.copysign(_size(a), a), np.exp(log_rate)
        sf = np.exp(-rate * left)
        rise = np.expm1(-a * sf * np.expm1(-rate * width)) / np.expm1(a)
        return -(a * (1 - sf) + np.log(rise)).sum(-1) / left.shape[-1]

    return value


def _percentile(x):
    p = positions(x.shape[-1])

    def value(a, log_rate):
        gap = x - baseline_cumhazard(a, p) * np.exp(-log_rate)
        return np.vecdot(gap, gap)

    return value


def _log_percentile(x):
    log_p = np.log(positions(x.shape[-1]))

    def value(a, log_rate):
        gap = np.log(_ape_cdf(x, a, log_rate)) - log_p
        return np.vecdot(gap, gap)

    return value


_LIKELIHOODS = {
    "APE": _ape,
    "APTW": _aptw,
    "APTEE": _aptee,
    "APTEBII": _aptebii,
    "APGamma": _apgamma,
    "APEr": _apgamma,
    "EAPE": _eape,
}
_DISTANCES = {
    "mps": _mps,
    "ols": _ols,
    "wls": _wls,
    "cvm": _cvm,
    "ad": _ad,
    "percentile": _percentile,
    "log_percentile": _log_percentile,
}
METHODS = ("mle", *_DISTANCES)
