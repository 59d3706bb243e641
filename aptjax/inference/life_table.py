"""How many units were at risk, failed and were censored at each time."""

from typing import NamedTuple

import numpy as np

from aptjax.data.lifetimes import Lifetimes, failed_in, units_of


class LifeTable(NamedTuple):
    """Counts at each distinct time. At a tie, failures come before censorings."""

    time: np.ndarray
    at_risk: np.ndarray
    failures: np.ndarray
    censored: np.ndarray

    @classmethod
    def of(cls, sample: Lifetimes) -> "LifeTable":
        """Of one sample that has no intervals. The counts take no account of a cutoff."""
        sample = sample[units_of(sample) > 0]
        units, failed = units_of(sample), failed_in(sample)
        time, slot = np.unique(sample.time, return_inverse=True)
        failures, censored = (np.bincount(slot, units * kind) for kind in (failed, ~failed))
        at_risk = np.cumsum((failures + censored)[::-1])[::-1]
        if sample.entry is not None:
            first = np.minimum(np.searchsorted(time, sample.entry, side="right"), slot)
            arrivals = np.bincount(first, units, len(time) + 1)
            at_risk = at_risk - np.cumsum(arrivals[::-1])[::-1][1:]
        return cls(time, np.maximum(at_risk, failures + censored), failures, censored)

    @property
    def survival(self) -> np.ndarray:
        """Kaplan and Meier's estimate, just after each time."""
        return np.cumprod(1 - self.failures / self.at_risk)
