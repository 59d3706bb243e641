"""The likelihood-ratio test of one model against a larger one that contains it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from aptjax.data.batch import Batch
from aptjax.data.lifetimes import with_covariates
from aptjax.errors import DataError, checked_count
from aptjax.estimators.likelihood import mle
from aptjax.families.combinations.share import Share
from aptjax.families.parameters import Vast
from aptjax.fitting.record import Record
from aptjax.inference import bootstrap
from aptjax.inference.bootstrap import refit_resamples
from aptjax.inference.fit import Fit, record_of
from aptjax.optimise.status import Status
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    import pandas as pd

# A larger model that reaches the smaller only as a limit can fall short of it by this much.
_SHORTFALL = 0.02
# Statistics that differ by less are tied, as many are when the null is on a boundary.
_TIED = 1e-6


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """The result of `lr_test`. Each figure has the batch's shape.

    >>> import aptjax as apt
    >>> data = apt.datasets.load("aircon")
    >>> null = apt.fit(apt.Weibull, data, fixed={"shape": 1})
    >>> apt.lr_test(null, apt.fit(apt.Weibull, data)).to_frame().columns.tolist()
    ['statistic', 'df', 'p_value', 'p_naive']
    """

    statistic: Any
    """Twice the gain in log-likelihood."""
    df: Any
    """How many more free parameters the larger model has."""
    p_value: Any
    """From the bootstrap if `boot` is above zero, or else from chi-squared."""
    p_naive: Any
    """From chi-squared, always."""
    boot: int
    """The number of resamples."""
    note: str
    """Where the p-value came from, and any reason to doubt it."""

    def to_frame(self) -> "pd.DataFrame":
        """A row per sample."""
        from aptjax.inference.tables import noted

        columns = {name: getattr(self, name) for name in ("statistic", "df", "p_value", "p_naive")}
        return noted(columns, np.shape(self.statistic), notes=[self.note])


def lr_test(
    null_fit: Fit, full_fit: Fit, *, boot: int | None = None, seed: int = 0
) -> LikelihoodRatio:
    """Test a model against a larger one that contains it, both fitted by mle to the same data.

    The statistic, 2·(full loglik − null loglik), is referred to chi-squared. That fails where the
    null lies on a boundary of the larger model. Give `boot` to draw that many resamples from the
    null fit instead, and refit both models to each. Left as None, it is 999 if the fits themselves
    show the need: a free integer parameter, or a null fixed on a bound of the full fit.

    >>> import aptjax as apt
    >>> data = apt.datasets.load("aircon")
    >>> null = apt.fit(apt.Weibull, data, fixed={"shape": 1})
    >>> test = apt.lr_test(null, apt.fit(apt.Weibull, data))
    >>> print(f"{test.statistic:.3f} {test.df} {test.p_value:.3f}")
    1.386 1 0.239
    """
    require_concrete(null_fit, full_fit, boot, seed)
    _check_comparable(null_fit, full_fit)
    null, full = record_of(null_fit), record_of(full_fit)
    df, reason = np.ravel(full_fit.k - null_fit.k), _irregularity(null_fit, full_fit)
    obstacle = bootstrap.why_not_simulated(null.batch)
    if boot is None:
        boot = bootstrap.RESAMPLES if reason and not obstacle else 0
    boot, seed = checked_count("boot", boot), checked_count("seed", seed)
    if boot and obstacle:
        raise DataError(f"Data with {obstacle} cannot be drawn from the null. Use boot=0.")
    statistic, notes = _statistics(null, full)
    p_value = p_naive = special.chdtrc(df, statistic)
    if boot:
        p_value, losses = _resampled_p_values(null, full, statistic, boot, seed)
        because = f", because {reason}" if reason else ""
        notes += [f"p_value is from {boot:,} resamples of the null fit{because}.", losses]
    elif reason := reason or _doubt(null_fit, full_fit):
        advice = "" if obstacle else " Give boot=999 for a bootstrap."
        notes.append(f"Chi-squared may not hold, because {reason}.{advice}")
    statistic, df, p_value, p_naive = map(full.shaped, (statistic, df, p_value, p_naive))
    return LikelihoodRatio(statistic, df, p_value, p_naive, boot, " ".join(filter(None, notes)))


def _check_comparable(null: Fit, full: Fit) -> None:
    for fit in (null, full):
        if not isinstance(fit, Fit):
            raise TypeError(f"lr_test needs two results of apt.fit, but got {fit!r:.60}.")
        if fit.method != mle.name:
            raise ValueError(f"lr_test needs fits by mle, but one is by {fit.method}.")
        if record_of(fit).problem.penalty is not None:
            raise ValueError(
                "lr_test needs fits with no prior. With priors, compare the log_evidence of each "
                "model's apt.posterior."
            )
    if null.shape != full.shape or not _same_data(record_of(null).batch, record_of(full).batch):
        raise ValueError("The two fits are to different data. Fit both models to the same data.")
    if np.any(full.k <= null.k):
        raise ValueError(
            f"The null must have fewer free parameters than the full model, but has "
            f"{np.max(null.k)} against {np.min(full.k)}. Give the smaller model first; "
            "for models that are not nested, use apt.compare."
        )


def _same_data(first: Batch, second: Batch) -> bool:
    def columns(batch: Batch) -> list[np.ndarray | None]:
        shifts = np.repeat(batch.offsets - (np.cumsum(batch.sizes) - batch.sizes), batch.sizes)
        rows = with_covariates(batch.rows, ())
        return [batch.sizes, *rows[np.arange(len(shifts)) + shifts].tree_flatten()[0]]

    return all(
        ours is theirs
        if ours is None or theirs is None
        else np.array_equal(ours, theirs, equal_nan=True)
        for ours, theirs in zip(columns(first), columns(second), strict=True)
    )


def _statistics(null: Record, full: Record) -> tuple[np.ndarray, list[str]]:
    gain = full.loglik - null.loglik
    unbounded, worse = null.unbounded | full.unbounded, gain < -_SHORTFALL
    faults = {
        "a likelihood is unbounded, so test at its best interior optimum, `.rival`": unbounded,
        f"{full.model.name} fits worse than the null, so it does not contain it; "
        "use apt.compare": worse & ~unbounded,
    }
    notes = []
    for fault, samples in faults.items():
        if samples.any() and not full.shape:
            raise ValueError(f"There is no test: {fault}.")
        if samples.any():
            notes.append(f"{samples.sum():,} of {samples.size:,} samples have no test: {fault}.")
    return np.where(unbounded | worse, np.nan, 2 * np.maximum(gain, 0)), notes


def _irregularity(null: Fit, full: Fit) -> str:
    """Why chi-squared is sure to fail, or ""."""
    records = map(record_of, (null, full))
    if not all((each.model.continuous | each.constraints.fixed).all() for each in records):
        return "a free parameter is a whole number"
    for name in full.params:
        tested = name in null.fixed and name not in full.fixed
        if tested and (np.ravel(null.fixed[name]) == record_of(full).range_of(name)).any():
            return f"the null holds {name} on a bound"
        is_absent = name not in null.params and name not in full.fixed
        if is_absent and isinstance(full.family.parameters.get(name), Share):
            return f"the null has no {name}, which puts it on a bound"
    return ""


def _doubt(null: Fit, full: Fit) -> str:
    """Why chi-squared may fail, or ""."""
    if any(np.any(fit.status != Status.CONVERGED) for fit in (null, full)):
        return "a fit did not end at an interior optimum"
    for name, parameter in full.family.parameters.items():
        tested = name not in full.fixed and (name in null.fixed or name not in null.params)
        if tested and isinstance(parameter, Vast):
            return f"the null can recur as {name} runs to a limit"
    return ""


def _resampled_p_values(
    null: Record, full: Record, observed: np.ndarray, boot: int, seed: int
) -> tuple[np.ndarray, str]:
    # The null may have been fitted to a table that lacks some of the full model's covariates.
    if set(null.model.variables) <= set(full.batch.rows.covariates or ()) and full.model.parts:
        null = replace(null, batch=full.batch)

    def statistics(resamples: Batch, owners: np.ndarray) -> np.ndarray:
        small, large = (refit_resamples(each, resamples, owners) for each in (null, full))
        return 2 * np.maximum(small.value - large.value, 0)

    p_values, drawn, lost = np.full_like(observed, np.nan), 0, 0
    for index, resampled in bootstrap.replicates(null, statistics, boot, seed, ~np.isnan(observed)):
        p_values[index] = bootstrap.p_value(observed[index] - _TIED, resampled[:, 0])
        drawn, lost = drawn + boot, lost + int(np.isnan(resampled).sum())
    return p_values, bootstrap.losses_note(lost, drawn)
