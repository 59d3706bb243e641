"""Negative log-likelihoods written by hand in NumPy, sharing nothing with aptjax.

Each takes times `x` along a last axis, then log alpha and the logarithms of the other parameters.
"""

import numpy as np
from scipy import special


def _log_norm(a):
    """log(a / expm1(a))"""
    size = np.maximum(np.abs(a), 1e-12)
    return np.log(size / -np.expm1(-size)) - np.maximum(a, 0)


def _alpha_power(a, logpdf, cdf):
    return -(logpdf + a * cdf + _log_norm(a)).sum(-1)


def ape(x, a, log_rate):
    t = np.exp(log_rate) * x
    return _alpha_power(a, log_rate - t, -np.expm1(-t))


def aptw(x, a, log_shape, log_rate):
    log_t = np.exp(log_shape) * (np.log(x) + log_rate)
    t = np.exp(log_t)
    return _alpha_power(a, log_shape + log_t - np.log(x) - t, -np.expm1(-t))


def aptee(x, a, log_beta, log_rate):
    t, weight = np.exp(log_rate) * x, special.expit(log_beta - log_rate)
    logpdf = log_rate - t + np.log(special.expit(log_rate - log_beta) + weight * t)
    return _alpha_power(a, logpdf, -np.expm1(np.log1p(weight * t) - t))


def aptebii(x, a, log_c, log_k):
    y = np.exp(log_c) * np.log(x)
    logcdf = -np.exp(log_k) * np.logaddexp(0, -y)
    logpdf = log_c + log_k - np.log(x) + logcdf - np.logaddexp(0, y)
    return _alpha_power(a, logpdf, np.exp(logcdf))


def apgamma(x, a, log_shape, log_rate):
    shape, t = np.exp(log_shape), np.exp(log_rate) * x
    logpdf = log_rate + (shape - 1) * np.log(t) - t - special.gammaln(shape)
    return _alpha_power(a, logpdf, special.gammainc(shape, t))


def eape(x, a, log_power, log_rate):
    t = np.exp(log_rate) * x
    cdf, sf, size = -np.expm1(-t), np.exp(-t), np.maximum(np.abs(a), 1e-12)
    lower = np.log(np.expm1(-size * cdf) / np.expm1(-size)) - np.maximum(a, 0) * sf
    upper = np.expm1(-size * sf) / np.expm1(-size) * np.exp(np.minimum(a, 0) * cdf)
    logcdf = np.where(upper < 0.5, np.log1p(-np.minimum(upper, 0.5)), lower)
    return ape(x, a, log_rate) - (log_power + np.expm1(log_power) * logcdf).sum(-1)


# Each family's formula, and the parameters after alpha in the order that it takes them.
FORMULAS = {
    "APE": (ape, ("rate",)),
    "APTW": (aptw, ("shape", "rate")),
    "APTEE": (aptee, ("beta", "rate")),
    "APTEBII": (aptebii, ("c", "k")),
    "APGamma": (apgamma, ("shape", "rate")),
    "EAPE": (eape, ("power", "rate")),
}
