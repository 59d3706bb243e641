"""The ages over which a truncated sample is well observed, to which estimates without a model keep.

Such an estimate is a product over the ages. If one unit enters early and fails alone, a factor is
0, and all that the later units show is lost. So the estimate is made conditional on reaching the
age at which they arrive, as with `start.time` in R's `survfit`. Cutoffs do the same, backwards.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from aptjax.data.batch import as_batch
from aptjax.data.lifetimes import Lifetimes, failed_in, units_of, upper_ends
from aptjax.inference.life_table import LifeTable

# A failure among fewer than so many units is distrusted, if so many times more are yet to enter.
_FEW, _OUTNUMBERED = 5, 50
# One that takes half of them or more does so much harm that fewer are enough.
_OUTNUMBERED_HALF = 20
# How many must be yet to enter for each that has, so that at most a quarter is ever left out.
_YET_TO_ENTER = 3


class Seen(NamedTuple):
    """The part of a sample on which an estimate without a model rests."""

    sample: Lifetimes
    """Rows of positive weight, none of which enters before `origin` or has a later `horizon`."""
    rows: np.ndarray
    """Their places in the whole sample."""
    origin: float
    horizon: float
    late_start: bool = False
    """Whether the origin is later than the first entry."""
    early_end: bool = False
    """Whether the horizon is earlier than the last cutoff."""

    @classmethod
    def whole(cls, sample: Lifetimes) -> Self:
        rows = np.flatnonzero(units_of(sample) > 0)
        own = as_batch(sample[rows]).rows
        origin = 0.0 if own.entry is None else float(own.entry.min())
        return cls(own, rows, origin, np.inf if own.cutoff is None else float(own.cutoff.max()))

    @property
    def is_narrowed(self) -> bool:
        return self.late_start or self.early_end


def well_observed(sample: Lifetimes) -> Seen:
    """All of one sound sample, unless a few units at either end would decide the whole estimate."""
    seen = Seen.whole(sample)
    if (own := seen.sample).entry is not None:
        known = np.maximum(own.time, own.entry)
        if found := _start(own.entry, known, failed_in(own), own):
            kept, origin = found
            own = own[kept]
            own.entry = np.maximum(own.entry, origin)
            seen = Seen.whole(own)._replace(rows=seen.rows[kept], late_start=True)
    if (own := seen.sample).cutoff is not None:
        # A unit may fail at its very cutoff, so backwards it enters just before.
        entry = -np.nextafter(own.cutoff, np.inf)
        if found := _start(entry, -upper_ends(own), own.time > 0, own):
            kept, origin = found
            own = own[kept]
            own.cutoff = np.minimum(own.cutoff, np.nextafter(-origin, 0))
            rows, late_start = seen.rows[kept], seen.late_start
            seen = Seen.whole(own)._replace(rows=rows, late_start=late_start, early_end=True)
    return seen


def _start(
    entry: np.ndarray, known: np.ndarray, failed: np.ndarray, sample: Lifetimes
) -> tuple[np.ndarray, float] | None:
    """The rows to keep and the age to start from, given the last age each is `known` to reach."""
    # A failure in an interval may have come at once, which is where the estimate can put it.
    leaves = np.where(
        failed & (upper_ends(sample) > sample.time), np.nextafter(known, np.inf), known
    )
    # Weights that are shares say nothing of how many units there are.
    units = units_of(sample) / min(units_of(sample).mean(), 1)
    time, at_risk, failures, censored = LifeTable.of(Lifetimes(leaves, failed, entry, units))
    remaining = units.sum() - np.cumsum(failures + censored)
    to_come = remaining - (at_risk - failures - censored)
    # Sums of weights are rounded, so nobody is left if less than half of the lightest unit is.
    nobody = units.min() / 2
    wiped_out = at_risk - failures < nobody
    times = np.where(2 * failures >= at_risk, _OUTNUMBERED_HALF, _OUTNUMBERED)
    thin = (failures > 0) & (at_risk < _FEW) & (to_come >= times * at_risk)
    # Leaving these out changes no estimate, but fits are then not held to ages that nobody saw.
    unseen = (remaining - to_come < nobody) & (np.cumsum(failures) == 0)
    outweighed = to_come >= _YET_TO_ENTER * (units.sum() - to_come)
    if not (distrusted := time[(wiped_out | thin | unseen) & outweighed]).size:
        return None
    later = leaves > distrusted[-1]
    origin = float(entry[later & (entry >= distrusted[-1])].min())
    return later & (leaves >= origin), origin


def conditions(parts: Sequence[Seen | None]) -> tuple[dict[str, np.ndarray], list[str]]:
    """For a table of these samples: columns of the ages that were moved, and a note on each."""
    columns, notes = {}, []
    starts = np.array([x.origin if x and x.late_start else np.nan for x in parts])
    ends = np.array([x.horizon if x and x.early_end else np.nan for x in parts])
    for name, ages, side, given in (
        ("start_time", starts, "before", "reaching"),
        ("end_time", ends, "after", "failing by"),
    ):
        if not np.isnan(ages).all():
            columns[name] = ages
            age = f"{ages[0]:.6g}" if len(parts) == 1 else f"the {name}, where there is one"
            notes.append(
                f"Too few units were at risk {side} {age}, so the estimate without a model is "
                f"conditional on {given} that age."
            )
    return columns, notes
