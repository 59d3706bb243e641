"""Samples of many kinds, and the best optima of mixtures and cure models by SciPy alone.

`python tests/many_starts.py` searches the whole sweeps, which takes minutes, and writes the best
log-likelihoods to reference/many_starts.json.
"""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

SWEEPS = Path(__file__).parent / "reference" / "many_starts.json"
SIZES = (40, 100, 200)
# A weight, and each component's Weibull shape and scale.
MIXED = {
    "separated": (0.5, 3, 1, 4, 6),
    "overlapping": (0.5, 2, 1, 3, 2),
    "unequal": (0.12, 0.8, 0.1, 3, 2),
    "nested": (0.4, 8, 1, 1, 1.2),
    "censored": (0.3, 2, 0.5, 2.5, 3),
    "single": (1, 1.5, 1, 1.5, 1),
    "rounded": (0.4, 2, 1, 4, 3),
}
# The share cured, a Weibull shape, and the end of the follow-up in units of its scale.
CURED = {
    "plateau": (0.4, 1.5, 6),
    "short": (0.4, 1.5, 1.2),
    "nobody": (0, 1.2, 3),
    "most": (0.8, 0.8, 8),
    "few": (0.05, 3, 3),
}


def mixed_sample(kind, n, seed):
    generator = np.random.default_rng([seed, n, list(MIXED).index(kind)])
    weight, *others = MIXED[kind]
    first, second = (b * generator.weibull(a, n) for a, b in np.reshape(others, (2, 2)))
    time = np.where(generator.random(n) < weight, first, second)
    time = np.ceil(time * 5) / 5 if kind == "rounded" else time
    end = generator.uniform(0.5, 5, n) if kind == "censored" else np.inf
    return np.minimum(time, end), time <= end


def cured_sample(kind, n, seed):
    generator = np.random.default_rng([seed, n, list(CURED).index(kind)])
    cured, shape, last = CURED[kind]
    time = np.where(generator.random(n) < cured, np.inf, generator.weibull(shape, n))
    end = generator.uniform(last / 3, last, n)
    return np.minimum(time, end), time <= end


def mixed_sweep():
    return [mixed_sample(*case) for case in itertools.product(MIXED, SIZES, range(3))]


def cured_sweep():
    return [cured_sample(*case) for case in itertools.product(CURED, SIZES, range(2))]


def _weibull(z, event):
    """A row's log-likelihood for a standard log time, and its slope."""
    cumhazard = np.exp(np.minimum(z, 200))
    return event * z - cumhazard, event - cumhazard


def _log_normal(z, event):
    logpdf, logsf = -(z**2 + np.log(2 * np.pi)) / 2, special.log_ndtr(-z)
    return np.where(event, logpdf, logsf), np.where(event, -z, -np.exp(logpdf - logsf))


# With the distance between the standard log time's quartiles.
_KINDS = {
    "Weibull": (_weibull, np.log(np.log(4) / np.log(4 / 3))),
    "LogNormal": (_log_normal, 2 * stats.norm.ppf(0.75)),
}


def best_mixture(names, time, event, starts):
    """The highest interior log-likelihood, or −inf if there is none.

    Each component has 5 expected failures, and is as wide as a Weibull whose shape is 30.
    """
    y, generator = np.log(time), np.random.default_rng(0)

    def parts(x):
        logs, slopes = [], []
        for name, sign, (centre, steep) in zip(names, (1, -1), x[1:].reshape(2, 2), strict=True):
            z = (y - centre) * np.exp(steep)
            value, slope = _KINDS[name][0](z, event)
            logs.append(special.log_expit(sign * x[0]) + value + event * (steep - y))
            slopes.append([-slope * np.exp(steep), slope * z + event])
        total = np.logaddexp(*logs)
        return total, np.exp(logs - total), np.array(slopes)

    def loss(x):
        total, shares, slopes = parts(x)
        own = (shares[:, None] * slopes).sum(-1).ravel()
        return -total.sum(), -np.append((shares[0] - special.expit(x[0])).sum(), own)

    best, around = -np.inf, (y.min() - 10, y.max() + 10)
    bounds = [(-8, 8), around, (-4, 4.5), around, (-4, 4.5)]
    for _ in range(starts):
        centres, steep = generator.choice(y[event], 2), generator.uniform(-0.5, [3.2, 1.5])
        pairs = generator.permutation(np.stack([centres, steep], axis=1))
        start = np.append(generator.normal(0, 1.5), pairs)
        with np.errstate(all="ignore"):
            found = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-13)
            failures = (parts(found.x)[1] * event).sum(-1)
        widths = [_KINDS[name][1] for name in names] / np.exp(found.x[2::2])
        is_sound = failures.min() >= 5 and widths.min() >= _KINDS["Weibull"][1] / 30
        if is_sound and np.abs(found.jac).max() < 1e-3:
            best = max(best, -found.fun)
    return best


def _ape(time, log_rate, asinh_log_alpha):
    a, scaled = np.sinh(asinh_log_alpha), np.exp(log_rate) * time
    size = np.log(np.abs(a)) - np.log(np.abs(np.expm1(-a)))
    logsf = np.log(np.expm1(-a * np.exp(-scaled)) / np.expm1(-a))
    return log_rate - scaled - a * np.exp(-scaled) + size, logsf


def _from_log_time(kind):
    def logs(time, log_rate, steep):
        z = (np.log(time) + log_rate) * np.exp(steep)
        return kind(z, True)[0] + steep - np.log(time), kind(z, False)[0]

    return logs


_LIFETIMES = {"APE": _ape} | {name: _from_log_time(kind) for name, (kind, _) in _KINDS.items()}


def best_cure(name, time, event, starts):
    """The highest log-likelihood, with nobody cured if need be."""

    def loss(x):
        logpdf, logsf = _LIFETIMES[name](time, *x[1:])
        alive = np.log(x[0] + (1 - x[0]) * np.exp(logsf))
        value = -np.where(event, np.log1p(-x[0]) + logpdf, alive).sum()
        return value if np.isfinite(value) else 1e10

    points = np.random.default_rng(0).uniform([0, -3, -3], [0.9, 1, 3], (starts, 3))
    bounds = [(0, 0.999), (-15, 6), (-7.2, 7.2)]
    with np.errstate(all="ignore"):
        return -min(optimize.minimize(loss, x, bounds=bounds, tol=1e-12).fun for x in points)


if __name__ == "__main__":
    mixtures = {
        f"mixture(Weibull, {name})": [
            best_mixture(["Weibull", name], *x, 100) for x in mixed_sweep()
        ]
        for name in _KINDS
    }
    cures = {
        f"cured({name})": [best_cure(name, *x, 16) for x in cured_sweep()] for name in _LIFETIMES
    }
    SWEEPS.write_text(json.dumps(mixtures | cures, indent=1) + "\n")
