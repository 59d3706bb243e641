"""Tests of fit, with p-values from a parametric bootstrap that refits every resample."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aptjax.data.batch import Batch
from aptjax.errors import DataError
from aptjax.inference import bootstrap, edf
from aptjax.inference.options import checked_count
from aptjax.inference.refitting import refit_resamples

if TYPE_CHECKING:
    import pandas as pd

    from aptjax.inference.result import Fit


class Tests(NamedTuple):
    """Arrays with axes sample and test."""

    names: tuple[str, ...]
    statistic: np.ndarray
    p_value: np.ndarray
    p_naive: np.ndarray
    losses: str


def untested_note(fit: "Fit") -> str:
    """Why some or all samples have no test of fit, or "" if all have one."""
    reason = bootstrap.why_not_simulated(fit._batch)
    return _no_test(reason) if reason else why_no_test(fit)


def why_no_test(fit: "Fit") -> str:
    """Why the fit's data have no test of fit, or "" if some sample has one."""
    if not bootstrap.simulated(fit._batch).any():
        return _no_test(bootstrap.why_not_simulated(fit._batch))
    return "" if fit._batch.rows.entry is None else _no_test("late entry")


def _no_test(reason: str) -> str:
    return f"There is no test of fit for data with {reason}. Compare families by AIC instead."


def run_tests(fit: "Fit", boot: int, seed: int) -> Tests:
    if reason := why_no_test(fit):
        raise DataError(reason)
    boot, seed = checked_count("boot", boot), checked_count("seed", seed)
    batch, tested = bootstrap.written_out(fit._batch), bootstrap.simulated(fit._batch)
    theta = np.where(tested[:, None], fit._solution.best.theta, np.nan)
    observed = edf.statistics(fit.family, batch, theta)

    def refitted(resamples: Batch, owners: np.ndarray) -> np.ndarray:
        estimates = refit_resamples(fit, resamples, owners).theta
        return edf.statistics(fit.family, resamples, estimates)

    p_values, drawn, lost = np.full_like(observed, np.nan), 0, 0
    for index, resampled in bootstrap.replicates(fit, refitted, boot, seed, tested) if boot else ():
        p_values[index] = bootstrap.p_value(observed[index], resampled)
        drawn, lost = drawn + boot, lost + int(np.isnan(resampled[:, 0]).sum())
    naive = edf.naive_p_values(fit.family, batch, theta, observed)
    count = 1 if np.all(fit.failures < fit.n) else len(edf.STATISTICS)
    observed, p_values, naive = (part[:, :count] for part in (observed, p_values, naive))
    return Tests(
        edf.STATISTICS[:count], observed, p_values, naive, bootstrap.losses_note(lost, drawn)
    )


def gof_table(fit: "Fit", boot: int, seed: int) -> "pd.DataFrame":
    import pandas as pd

    from aptjax.inference.tables import noted

    tests, notes = run_tests(fit, boot, seed), []
    if boot:
        notes.append(f"p_value is from {boot:,} resamples, each refitted by {fit.method}.")
    if len(tests.names) > 1:
        notes.append("p_naive treats the estimates as known, which flatters the fit.")
    if np.any(fit.failures < fit.n):
        notes.append("With right censoring the only test is ks, against Kaplan-Meier.")
    notes.append(untested_note(fit))
    columns = {name: getattr(tests, name) for name in ("statistic", "p_value", "p_naive")}
    return noted(columns, fit.shape, pd.Index(tests.names, name="test"), [*notes, tests.losses])
