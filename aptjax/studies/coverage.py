"""Whether each fit's intervals hold the truth."""

from collections.abc import Callable

import numpy as np

from aptjax.families.distribution import Distribution
from aptjax.fitting.record import Record
from aptjax.inference.intervals import parameter_limits
from aptjax.inference.profiles.confidence_sets import cutoff
from aptjax.inference.profiles.parameters import deviance_at
from aptjax.studies.design import Scenario
from aptjax.studies.results import NO_INTERVAL, Fits


def coverage(record: Record, scenario: Scenario, kind: str, level: float) -> Fits:
    """`covered` and `width`, with a row per sample and a column per parameter."""
    shape = (*record.shape, len(scenario.free))
    margin, width = np.full(shape, np.nan), np.full(shape, np.nan)
    if record.has_likelihood and (free := scenario.free).any():
        margin[:, free], width[:, free] = _KINDS[kind](record, scenario.truth, free, level)
    covered = np.where(np.isnan(margin), NO_INTERVAL, margin >= 0).astype(np.int8)
    return {"covered": covered, "width": width}


# Each gives, for the free parameters, how far inside its interval the truth is, and the width.
_Measures = tuple[np.ndarray, np.ndarray | float]


def _wald(record: Record, truth: Distribution, free: np.ndarray, level: float) -> _Measures:
    lower, upper = parameter_limits(record, "wald", level)
    true = np.array(list(truth.params.values()))
    return np.minimum(true - lower, upper - true)[:, free], (upper - lower)[:, free]


def _profile(record: Record, truth: Distribution, free: np.ndarray, level: float) -> _Measures:
    # One fit at the true value decides it. Finding the ends, for a width, would take about forty.
    true = {name: x for (name, x), own in zip(truth.params.items(), free, strict=True) if own}
    return cutoff(level) - deviance_at(record, true), np.nan


_KINDS: dict[str, Callable[..., _Measures]] = {"wald": _wald, "profile": _profile}
