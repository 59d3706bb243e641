"""A sample's distribution with no model: what every diagnostic plot holds a fit against."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from aptjax.data.lifetimes import Lifetimes, units_of, upper_ends
from aptjax.inference.empirical import survival_curve
from aptjax.inference.turnbull import turnbull
from aptjax.inference.well_observed import Seen, well_observed

# Less than this share of the failures is only what Turnbull's iteration has yet to remove.
_LEAST_MASS = 1e-6
# Past these ratios of quantiles, a linear axis would crowd most of the sample into one bar.
_WIDE_BODY, _WIDE_TAIL = 1000, 30


@dataclass(frozen=True)
class Observed:
    """Probability that lies in `(start, time]`, or at `time` where the two are equal."""

    name: str
    start: np.ndarray
    time: np.ndarray
    survival: np.ndarray
    """Just after each time. It ends above zero if the longest lives are censored."""
    band: tuple[np.ndarray, np.ndarray] | None
    censored: np.ndarray
    """The distinct right-censored times."""
    failures: float
    seen: Seen
    """The rows that it rests on."""

    @property
    def origin(self) -> float:
        """All probabilities are conditional on reaching this age."""
        return self.seen.origin

    @property
    def horizon(self) -> float:
        """All probabilities are conditional on failing by this age."""
        return self.seen.horizon

    @property
    def window(self) -> tuple[float, float]:
        return self.origin, self.horizon

    @property
    def mass(self) -> np.ndarray:
        return -np.diff(self.survival, prepend=1.0)

    @property
    def middle(self) -> np.ndarray:
        return (self.start + self.time) / 2

    @property
    def end(self) -> float:
        return float(max(self.time[-1], self.censored.max(initial=0)))

    @property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the survival curve. It slopes where the data leave its course open."""
        times = np.column_stack([self.start, self.time]).ravel()
        levels = np.repeat(np.append(1.0, self.survival), 2)
        return np.concatenate([[self.origin], times, [self.end]]), levels

    @property
    def positions(self) -> np.ndarray:
        """Plotting positions: the middle of a jump, or the cdf at the end of an interval."""
        return 1 - self.survival - np.where(self.start == self.time, self.mass / 2, 0)

    @property
    def spans_decades(self) -> bool:
        low, upper_quartile, high = self.quantile(np.array([0.1, 0.75, 0.9]) * self.mass.sum())
        return bool(high > _WIDE_BODY * low or self.end > _WIDE_TAIL * upper_quartile)

    def sf(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, *self.outline)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """NaN where the curve does not fall so far; midway where it is level at `p`."""
        times, levels = self.outline
        cdf = np.round(1 - levels[:-1], 12)
        early, late = (np.interp(p + nudge, cdf, times[:-1]) for nudge in (-1e-11, 1e-11))
        return np.where(p <= cdf[-1] + 1e-11, (early + late) / 2, np.nan)

    def time_on_test(self, times: np.ndarray) -> np.ndarray:
        """The area under the survival curve up to each time."""
        corners, levels = self.outline
        areas = np.append(0, np.cumsum(np.diff(corners) * (levels[1:] + levels[:-1]) / 2))
        last = np.maximum(np.searchsorted(corners, times, "right") - 1, 0)
        return areas[last] + (times - corners[last]) * (levels[last] + self.sf(times)) / 2


def observe(data: Lifetimes, level: float = 0.95) -> Observed:
    """The estimate over the ages at which the sample is well observed."""
    seen = well_observed(data)
    # A plot needs a failure, even if the only ones were among too few units to trust.
    return estimate(seen if has_failures(seen) else Seen.whole(data), level)


def has_failures(seen: Seen) -> bool:
    return bool(np.isfinite(upper_ends(seen.sample)).any())


def estimate(seen: Seen, level: float = 0.95) -> Observed:
    """Kaplan and Meier's estimate, Lynden-Bell's under a cutoff, or else Turnbull's."""
    data = seen.sample
    failed = np.isfinite(upper_ends(data))
    common = np.unique(data.time[~failed]), float(units_of(data)[failed].sum()), seen
    incomplete = data.event is not None or data.entry is not None
    if data.upper is not None or (data.cutoff is not None and incomplete):
        start, time, mass = turnbull(data)
        kept = np.isfinite(time) & (mass > _LEAST_MASS * mass[np.isfinite(time)].sum())
        # Summed from the far end, so that it is exactly zero once nothing is left.
        beyond = np.cumsum((mass * (kept | np.isinf(time)))[::-1])[::-1]
        survival = np.append(beyond[1:], 0) / beyond[0]
        return Observed("Turnbull", start[kept], time[kept], survival[kept], None, *common)
    counts, band = survival_curve(data, special.ndtri((1 + level) / 2))
    time, survival, low, high = (x[counts.failures > 0] for x in (counts.time, *band.values()))
    name = "Kaplan-Meier" if data.cutoff is None else "Lynden-Bell"
    return Observed(name, time, time, survival, (low, high), *common)
