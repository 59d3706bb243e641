"""Plotting positions: the share of the units that is taken to have failed by each failure."""

from typing import NamedTuple

import numpy as np
from scipy import special

from aptjax.data.lifetimes import Lifetimes, units_of, upper_ends
from aptjax.inference.life_table import LifeTable
from aptjax.report.plots.observed import Observed

_MOST_POINTS = 1000


class Positions(NamedTuple):
    name: str
    time: np.ndarray
    share: np.ndarray


def positions(observed: Observed) -> Positions:
    """Median ranks where units can be ranked, and otherwise the non-parametric estimate."""
    data = observed.seen.sample
    upper = upper_ends(data)
    exact = ((upper == data.time) | (upper == np.inf)).all()
    # Units can be ranked only if the same ages were open to view for all of them.
    alike = all(x is None or (x == x[0]).all() for x in (data.entry, data.cutoff))
    if exact and alike and (units_of(data) % 1 == 0).all():
        return _median_ranks(LifeTable.of(Lifetimes(data.time, upper < np.inf, None, data.weights)))
    shown = _ordinals(len(observed.time)).astype(int) - 1
    return Positions(observed.name, observed.time[shown], observed.positions[shown])


def _median_ranks(counts: LifeTable) -> Positions:
    """Benard's approximation at Johnson's adjusted ranks. Tied failures take successive ranks."""
    n, failed = counts.at_risk[0], counts.failures > 0
    at_risk, failures = counts.at_risk[failed], counts.failures[failed]
    # Each failure takes an equal share of the ranks that are left, so a tie's steps telescope.
    ranks = -(n + 1) * np.expm1(np.cumsum(np.log1p(-failures / (at_risk + 1))))
    so_far = np.cumsum(failures)
    shown = _ordinals(so_far[-1])
    rank = np.interp(shown, np.append(0, so_far), np.append(0, ranks))
    time = counts.time[failed][np.searchsorted(so_far, shown)]
    return Positions("median ranks", time, (rank - 0.3) / (n + 0.4))


def _ordinals(count: float) -> np.ndarray:
    """From 1 to `count`. Of many it keeps both tails whole, since paper spreads them out."""
    if count <= _MOST_POINTS:
        return np.arange(1.0, count + 1)
    logits = np.linspace(-np.log(count), np.log(count), _MOST_POINTS)
    return np.unique(np.round((count + 1) * special.expit(logits)))
