"""Whether each fit's intervals hold the truth."""

from collections.abc import Callable

import numpy as np

from aptjax.families.distribution import Distribution
from aptjax.inference.information import has_likelihood
from aptjax.inference.intervals import parameter_limits
from aptjax.inference.profile import deviance_at
from aptjax.inference.regions import cutoff
from aptjax.inference.result import Fit
from aptjax.studies.design import Scenario
from aptjax.studies.results import NO_INTERVAL, Fits


def coverage(fit: Fit, scenario: Scenario, kind: str, level: float) -> Fits:
    """`covered` and `width`, with a row per sample and a column per parameter."""
    shape = (*fit.shape, len(scenario.free))
    margin, width = np.full(shape, np.nan), np.full(shape, np.nan)
    if has_likelihood(fit) and (free := scenario.free).any():
        margin[:, free], width[:, free] = _KINDS[kind](fit, scenario.truth, free, level)
    covered = np.where(np.isnan(margin), NO_INTERVAL, margin >= 0).astype(np.int8)
    return {"covered": covered, "width": width}


# Each gives, for the free parameters, how far inside its interval the truth is, and the width.
_Measures = tuple[np.ndarray, np.ndarray | float]


def _wald(fit: Fit, truth: Distribution, free: np.ndarray, level: float) -> _Measures:
    lower, upper = parameter_limits(fit, "wald", level)
    true = np.array(list(truth.params.values()))
    return np.minimum(true - lower, upper - true)[:, free], (upper - lower)[:, free]


def _profile(fit: Fit, truth: Distribution, free: np.ndarray, level: float) -> _Measures:
    # One fit at the true value decides it. Finding the ends, for a width, would take about forty.
    true = {name: x for (name, x), own in zip(truth.params.items(), free, strict=True) if own}
    return cutoff(level) - deviance_at(fit, true), np.nan


_KINDS: dict[str, Callable[..., _Measures]] = {"wald": _wald, "profile": _profile}
