"""Our value of each number that the papers print about a fit, a distribution or a sample.

A quantity goes by the name that it has in the papers' files.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from aptjax import properties
from aptjax.families.distribution import Distribution
from aptjax.inference.competing import CompetingRisks
from aptjax.inference.empirical import describe_sample
from aptjax.inference.fit import Fit
from aptjax.inference.results import CRITERIA, Result
from aptjax.papers.agreement import FITTED, LIKELIHOOD, Value
from aptjax.papers.bench import Bench, Job
from aptjax.papers.paper import Item
from aptjax.runtime.devices import host

_MULTIPLES_OF_LOGLIK = {"loglik": 1, "nll": -1, "deviance": -2}
_TESTS = {"ks": ("ks", "statistic"), "ad": ("ad", "statistic"), "ad_p": ("ad", "p_naive")}
_PLAIN: dict[str, Callable[[Distribution], Any]] = {
    "mean": Distribution.mean,
    "variance": Distribution.var,
    "skewness": Distribution.skewness,
    "kurtosis": Distribution.kurtosis,
    "bowley": properties.bowley_skewness,
    "moors": properties.moors_kurtosis,
}
# These take a number after the name: q0.25 is a quartile, and m2 the second raw moment.
_NUMBERED: dict[str, Callable[[Distribution, Any], Any]] = {
    "q": Distribution.ppf,
    "m": Distribution.moment,
    "renyi": properties.renyi_entropy,
}


def of_fit(bench: Bench, about: Mapping[str, Any], quantity: str) -> Value:
    """A criterion, a test, a parameter, or the "estimate" or "se" of the row's own parameter."""
    job = Job.of(about)
    result = bench.fitted(job).result
    if quantity == "nll_at_printed":
        return Value(_at_printed(result, bench.paper.items[about["estimates"]], job), LIKELIHOOD)
    if not bench.fitted(job).exists:
        return Value(math.nan, FITTED)
    if quantity in _MULTIPLES_OF_LOGLIK:
        return Value(_MULTIPLES_OF_LOGLIK[quantity] * result.loglik, LIKELIHOOD)
    if quantity in CRITERIA:
        k = bench.paper.model(job.model).get("counted", result.k)
        counted = _Counted(result.loglik, k, result.n)
        return Value(getattr(counted, quantity), LIKELIHOOD)
    fit = result.fits[int(about["cause"])] if isinstance(result, CompetingRisks) else result
    if quantity == "ks_p":
        # The papers use Kolmogorov's limit, as R does for data with ties, and `gof` the exact law.
        distance = of_fit(bench, about, "ks").value
        return Value(special.kolmogorov(math.sqrt(fit.n) * distance), FITTED)
    if quantity in _TESTS:
        tests: Any = fit.gof(boot=0)
        return Value(tests.loc[_TESTS[quantity]], FITTED)
    name = about.get("parameter", quantity)
    return Value(_error(fit, name) if quantity == "se" else _estimate(fit.params, name), FITTED)


class _Counted(Result):
    """The criteria for a number of parameters that need not be the fit's own."""

    def __init__(self, *evidence: Any) -> None:
        self._given = evidence

    @property
    def _evidence(self) -> Any:
        return self._given


def _parts(name: str, values: Mapping[str, Any]) -> tuple[str, str, float]:
    """A printed parameter is one of ours, perhaps to a power: `rate^-1` or `rate^shape`."""
    base, _, power = name.partition("^")
    return base, power, float(values.get(power, power or 1))


def _estimate(values: Mapping[str, Any], name: str) -> float:
    base, _, exponent = _parts(name, values)
    with np.errstate(over="ignore"):
        return float(np.float64(values[base]) ** exponent)


def _error(fit: Fit, name: str) -> float:
    """By the delta method."""
    values = fit.params
    base, power, exponent = _parts(name, values)
    if not power:
        return fit.se[base]
    log_slopes = {base: exponent / values[base], power: np.log(values[base])}
    slope = np.array([log_slopes.get(each, 0) for each in values])
    return _estimate(values, name) * float(np.sqrt(slope @ fit.cov @ slope))


def _at_printed(result: Fit | CompetingRisks, estimates: Item, job: Job) -> float:
    """The negative log-likelihood at the paper's estimates: NaN unless it prints them all."""
    total = 0.0
    for cause, fit in (result.fits if isinstance(result, CompetingRisks) else {0: result}).items():
        printed = {
            row.labels["parameter"]: float(row.printed["estimate"])
            for row in estimates.rows
            if row.labels["model"] == job.model and int(row.labels.get("cause", 0)) == cause
        }
        values = {}
        for name, value in printed.items():
            base, _, exponent = _parts(name, printed)
            values[base] = value ** (1 / exponent)
        if set(values) != set(fit.family.parameters):
            return math.nan
        dist, data = fit.family(**values), fit.data
        with host():
            terms = np.asarray(dist.logpdf(data.time))
            if data.event is not None:
                terms = np.where(data.event, terms, np.asarray(dist.logsf(data.time)))
        total -= terms.sum()
    return total


def of_distribution(dist: Distribution, name: str, argument: Any = None) -> np.ndarray:
    """In float64, for a batch of distributions too."""
    stem = re.split(r"\d", name, maxsplit=1)[0]
    with host():
        if stem in _PLAIN:
            return np.asarray(_PLAIN[stem](dist))
        number = float(name.removeprefix(stem)) if argument is None else argument
        return np.asarray(_NUMBERED[stem](dist, number))


def of_sample(times: np.ndarray) -> dict[str, float]:
    """The papers differ in their skewness and kurtosis, so each convention has a name."""
    found = {str(name): float(x) for name, x in describe_sample(times).iloc[0].items()}
    n, excess = found["n"], found["kurtosis"] - 3
    return found | {
        "variance": found["sd"] ** 2,
        "excess_kurtosis": excess,
        "adjusted_skewness": found["skewness"] * np.sqrt(n * (n - 1)) / (n - 2),
        "adjusted_kurtosis": ((n + 1) * excess + 6) * (n - 1) / ((n - 2) * (n - 3)),
    }
