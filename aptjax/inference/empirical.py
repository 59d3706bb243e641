"""What a sample says without a model: Kaplan-Meier, and descriptive statistics."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from aptjax.data.batch import Batch, as_batch
from aptjax.data.lifetimes import Lifetimes, failed_in, units_of
from aptjax.data.validation import diagnosis, rows_are_sound
from aptjax.errors import DataError, checked_level
from aptjax.inference.life_table import LifeTable
from aptjax.inference.turnbull import turnbull
from aptjax.inference.well_observed import Seen, conditions, well_observed
from aptjax.io.groups import grouped, with_names
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    import pandas as pd

_QUARTILES = np.array([0.25, 0.5, 0.75])
_DESCRIPTIVES = (
    *("n", "failures", "censored", "min", "q1", "median", "q3", "max"),
    *("mean", "sd", "skewness", "kurtosis"),
)


def kaplan_meier(data: Any, *, level: float = 0.95) -> "pd.DataFrame":
    """The Kaplan-Meier estimate of survival, with a row per distinct time.

    The columns are time, at_risk, failures, censored, survival, lower and upper. The band is
    pointwise, from Greenwood's variance on the scale of log(−log survival). Weights and late entry
    count; left and interval censoring are refused.

    With a cutoff it is Lynden-Bell's estimate, which is this one with time reversed, and survival
    is among the units that fail by the last cutoff. With late entry or censoring as well it is
    Turnbull's, which has no band and no number at risk.

    Where a few units enter and fail long before the rest, they alone would take survival to 0. It
    is then conditional on reaching the age in a further column, start_time, and is 1 before it.
    Likewise, a few late cutoffs give an end_time. A pandas groupby gives a block for each group.

    >>> import aptjax as apt
    >>> apt.kaplan_meier(apt.Lifetimes([1, 2, 3, 4], event=[1, 0, 1, 1]))["survival"].tolist()
    [0.75, 0.75, 0.375, 0.0]
    """
    import pandas as pd

    from aptjax.inference.tables import NotedTable

    require_concrete(level)
    data, groups = grouped(data)
    batch, z = as_batch(data), special.ndtri((1 + checked_level(level)) / 2)
    if batch.rows.upper is not None:
        raise DataError(
            "Kaplan-Meier needs exact or right-censored times, but these data have intervals. "
            "Fit a family, and use its reliability_interval."
        )
    tables, parts = {}, []
    for index, sample in zip(np.ndindex(batch.shape), _sound_samples(batch), strict=True):
        if sample is not None:
            parts.append(seen := well_observed(sample))
            tables[index] = pd.DataFrame(_columns(sample, seen, z))
    if not tables:
        raise DataError(f"No sample can be used. In the first: {diagnosis(batch.sample(0), 0)}")
    names = ["sample"] if len(batch.shape) == 1 else [f"sample_{i}" for i in range(len(index))]
    table = NotedTable(pd.concat(tables, names=[*names, None]) if batch.shape else tables[()])
    limits, table.notes = conditions(parts)
    for name, ages in limits.items():
        table[name] = np.repeat(ages, list(map(len, tables.values())))
    return with_names(table, groups)


def _columns(sample: Lifetimes, seen: Seen, z: float) -> dict[str, np.ndarray]:
    """Those of `kaplan_meier`: the whole sample's counts, and the estimate from what is `seen`."""
    counts = LifeTable.of(sample)
    if _is_lynden_bells(sample):
        counts = counts._replace(at_risk=_backwards(sample).at_risk[::-1])
    elif sample.cutoff is not None:
        counts = counts._replace(at_risk=np.full(len(counts.time), np.nan))
    own, band = survival_curve(seen.sample, z)
    step = np.searchsorted(own.time, counts.time, "right")
    return counts._asdict() | {name: np.append(1, values)[step] for name, values in band.items()}


def survival_curve(sample: Lifetimes, z: float) -> tuple[LifeTable, dict[str, np.ndarray]]:
    """The counts, and survival with its lower and upper ends, from all rows of a sample."""
    counts = LifeTable.of(sample)
    if sample.cutoff is None:
        return counts, _band(counts, z)
    if _is_lynden_bells(sample):
        # Survival backwards is the cdf just before each time.
        cdf, low, high = (np.append(x[-2::-1], 1) for x in _band(_backwards(sample), z).values())
        survival, lower, upper = 1 - cdf, 1 - high, 1 - low
        lower[-1] = upper[-1] = np.nan  # as in Kaplan and Meier's, once nothing survives
    else:
        _, time, mass = turnbull(sample)
        beyond = np.append(np.cumsum(mass[::-1])[::-1], 0)
        survival = np.minimum(beyond[np.searchsorted(time, counts.time, "right")], 1)
        lower = upper = np.full(len(survival), np.nan)
    return counts, {"survival": survival, "lower": lower, "upper": upper}


def _is_lynden_bells(sample: Lifetimes) -> bool:
    return sample.cutoff is not None and sample.event is None and sample.entry is None


def _backwards(sample: Lifetimes) -> LifeTable:
    """Backwards in time, a cutoff is an entry."""
    entry = -np.nextafter(sample.cutoff, np.inf)
    return LifeTable.of(Lifetimes(-sample.time, entry=entry, weights=sample.weights))


def _band(counts: LifeTable, z: float) -> dict[str, np.ndarray]:
    survival, survivors = counts.survival, counts.at_risk - counts.failures
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.cumsum(counts.failures / (counts.at_risk * survivors))
        stretch = np.exp(z * np.sqrt(variance) / -np.log(survival))
        return {
            "survival": survival,
            "lower": survival**stretch,
            "upper": survival ** (1 / stretch),
        }


def describe_sample(data: Any) -> "pd.DataFrame":
    """Descriptive statistics, with a row per sample.

    The columns are n, failures, censored, min, q1, median, q3, max, mean, sd, skewness and
    kurtosis. Quartiles interpolate as NumPy's and R's do, sd divides by n − 1, and skewness and
    kurtosis are m₃/m₂^1.5 and m₄/m₂². With right censoring or truncation the quartiles are
    `kaplan_meier`'s and the moments are NaN, since those of the recorded times would mislead.
    Any start_time or end_time is also `kaplan_meier`'s. A pandas groupby keeps its names.

    >>> import aptjax as apt
    >>> apt.describe_sample([1.0, 2.0, 3.0, 10.0])[["n", "median", "mean"]]
       n  median  mean
    0  4     2.5   4.0
    """
    from aptjax.inference.tables import noted

    data, groups = grouped(data)
    batch = as_batch(data)
    rows = [{} if sample is None else _described(sample) for sample in _sound_samples(batch)]
    columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in _DESCRIPTIVES}
    for name in ("n", "failures", "censored"):
        if (columns[name] == np.round(columns[name])).all():
            columns[name] = columns[name].astype(np.int64)
    notes = []
    if batch.rows.upper is not None:
        notes.append("Times known only as intervals have no sample quartiles or moments.")
    elif batch.rows.cutoff is not None:
        notes.append(
            "A right-truncated sample has no moments, and its quartiles are those of the units "
            "that fail by the last cutoff."
        )
    elif batch.rows.event is not None or batch.rows.entry is not None:
        notes.append("An incomplete sample has Kaplan-Meier's quartiles, and no moments.")
    limits, caveats = conditions([row.get("seen") for row in rows])
    notes += caveats
    if unusable := rows.count({}):
        notes.append(f"{unusable:,} of the samples hold impossible values, and are left as NaN.")
    return with_names(noted(columns | limits, batch.shape, notes=notes), groups)


def _sound_samples(batch: Batch) -> Iterator[Lifetimes | None]:
    """Each sample's rows that count. An impossible value raises, or in a batch gives None."""
    for sample in map(batch.sample, range(len(batch))):
        if len(sample) and rows_are_sound(sample) and units_of(sample).any():
            yield as_batch(sample[units_of(sample) > 0]).rows
        elif batch.shape:
            yield None
        else:
            raise DataError(diagnosis(sample, 0))


def _described(sample: Lifetimes) -> dict[str, Any]:
    units, time = units_of(sample), sample.time
    n, failures = units.sum(), units[failed_in(sample)].sum()
    ends = time if sample.upper is None else np.append(time, sample.upper[sample.upper < np.inf])
    row = {"n": n, "failures": failures, "censored": n - failures}
    row |= {"min": ends.min(), "max": ends.max()}
    if sample.upper is not None:
        return row
    counts, names = LifeTable.of(sample), ("q1", "median", "q3")
    if any(column is not None for column in (sample.event, sample.entry, sample.cutoff)):
        counts, band = survival_curve((seen := well_observed(sample)).sample, 0)
        quartiles = _incomplete_quartiles(counts.time, band["survival"])
        return row | dict(zip(names, quartiles, strict=True)) | {"seen": seen}
    place = max(n - 1, 0) * _QUARTILES
    ranked = np.searchsorted(
        np.cumsum(counts.failures), np.add.outer([0, 1], np.floor(place)), "right"
    )
    below, above = counts.time[np.minimum(ranked, len(counts.time) - 1)]
    row |= dict(zip(names, below + place % 1 * (above - below), strict=True))
    # In units of the largest time, fourth powers neither overflow nor underflow.
    mean = np.average(time, weights=units)
    m2, m3, m4 = (np.average(((time - mean) / row["max"]) ** r, weights=units) for r in (2, 3, 4))
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = row["max"] * np.sqrt(m2 * n / (n - 1))
        return row | {"mean": mean, "sd": sd, "skewness": m3 / m2**1.5, "kurtosis": m4 / m2**2}


def _incomplete_quartiles(times: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """Where survival crosses each level: the middle of a step that lies on it, NaN if never."""
    time, cdf = np.append(times, np.nan), 1 - survival
    reached, passed = (time[np.searchsorted(cdf, _QUARTILES + slack)] for slack in (-1e-9, 1e-9))
    return (reached + np.where(np.isnan(passed), times[-1], passed)) / 2
