"""Residuals: each row's time on the scale of its own fitted cumulative hazard.

Under the model those are unit exponentials, censored as the data are.
"""

import numpy as np

from aptjax.data.lifetimes import Lifetimes, upper_ends
from aptjax.errors import unknown
from aptjax.families.distribution import Family
from aptjax.fitting.record import Record
from aptjax.inference import evaluation
from aptjax.inference.rows import design_rows, row_theta

KINDS = ("cox_snell", "deviance")


def fitted_rows(record: Record, wanted: str) -> tuple[Lifetimes, np.ndarray]:
    """The data, and each row's theta along a last axis. Both have the batch's shape first."""
    if np.ptp(record.batch.sizes):
        raise ValueError(
            f"{wanted} has an entry for each row, and these samples differ in length. Choose one "
            "of the batch, as in fit[0]."
        )
    data = record.batch.rectangle()[0][np.arange(len(record.batch)).reshape(record.shape)]
    theta = record.estimates.reshape(*record.shape, 1, -1)
    with np.errstate(all="ignore"):
        design = design_rows(record.model, data.covariates, data.shape)
    return data, row_theta(record.model, theta, design)


def residuals(record: Record, kind: str) -> np.ndarray:
    if kind not in KINDS:
        raise ValueError(unknown("kind of residual", kind, KINDS))
    lower, upper = cumulative_hazards(record)
    width = np.where(upper > lower, upper - lower, 0)
    with np.errstate(all="ignore"):
        # The mean of a unit exponential within the interval, less its lower end.
        within = np.where(width > 1e-8, 1 - width / np.expm1(width), width / 2)
        if kind == "cox_snell":
            return lower + np.where(upper == np.inf, 0, within)
        # The factor on the hazard under which this row alone is most likely, and the gain there.
        factor = np.where(width > 0, np.log1p(width / lower) / width, 1 / lower)
        ratio = np.where(width > 0, np.expm1(-factor * width) / np.expm1(-width), factor)
        gain = np.where(lower > 0, lower * (1 - factor), 0) + np.log(ratio)
        gain, factor = np.where(upper == np.inf, lower, gain), np.where(upper == np.inf, 0, factor)
        return np.sign(factor - 1) * np.sqrt(2 * np.maximum(gain, 0))


def cumulative_hazards(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """At the two ends of the span in which each unit failed, given how it came to be seen."""
    data, theta = fitted_rows(record, "residuals")
    family, entry = record.model.row_family, 0 if data.entry is None else data.entry
    with np.errstate(all="ignore"):
        start = log_chance_after(family, theta, entry, data.cutoff)
        ends = np.maximum(data.time, entry), upper_ends(data)
        lower, upper = (start - log_chance_after(family, theta, x, data.cutoff) for x in ends)
    # Where some units never fail, the cumulative hazard stays finite.
    return lower, np.where(ends[1] == np.inf, np.inf, upper)


def log_chance_after(
    family: Family, theta: np.ndarray, time: np.ndarray | int, cutoff: np.ndarray | None
) -> np.ndarray:
    """Of failing after this time, and by the cutoff."""
    logcdf, logsf = evaluation.log_tails(family, theta, time)
    if cutoff is None:
        return logsf
    last_cdf, last_sf = evaluation.log_tails(family, theta, cutoff)
    # Long arrays go through other compiled code than short ones, so equal ages can round apart.
    by_cdf = last_cdf + np.log(-np.expm1(np.minimum(logcdf - last_cdf, 0)))
    by_sf = logsf + np.log(-np.expm1(np.minimum(last_sf - logsf, 0)))
    within = np.where(time >= cutoff, -np.inf, np.where(logcdf < logsf, by_cdf, by_sf))
    return np.where(cutoff < np.inf, within, logsf)
