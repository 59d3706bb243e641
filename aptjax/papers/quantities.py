"""Properties of a distribution or a sample, by the names that the papers' files use."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from aptjax import properties
from aptjax.families.distribution import Distribution
from aptjax.inference.empirical import describe_sample
from aptjax.runtime.devices import host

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
