"""The numbers that papers print about a fit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from aptjax.inference.competing import CompetingRisks
from aptjax.inference.fit import Fit
from aptjax.inference.results import CRITERIA, Result
from aptjax.papers.agreement import FITTED, LIKELIHOOD, Value
from aptjax.papers.bench import Bench, Job
from aptjax.papers.paper import Item
from aptjax.runtime.devices import host

_MULTIPLES_OF_LOGLIK = {"loglik": 1, "nll": -1, "deviance": -2}
_TESTS = {"ks": ("ks", "statistic"), "ad": ("ad", "statistic"), "ad_p": ("ad", "p_naive")}


def value_of(bench: Bench, about: Mapping[str, Any], quantity: str) -> Value:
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
        distance = value_of(bench, about, "ks").value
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
