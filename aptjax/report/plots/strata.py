"""A regression's rows in a few groups, and what the data and the fit say of each group."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from aptjax.data.batch import as_batch
from aptjax.data.covariates import Covariates
from aptjax.data.lifetimes import Lifetimes, units_of, upper_ends, with_covariates
from aptjax.fitting.record import Record
from aptjax.inference.residuals import fitted_rows, log_chance_after
from aptjax.inference.well_observed import Seen
from aptjax.models.model import Model
from aptjax.report.plots.observed import Observed, estimate
from aptjax.report.units import factors_of, label_of

MOST_GROUPS = 7
_BANDS = 4
_MOST_AVERAGED = 500
_MOST_STEPS, _TOLERANCE = 5000, 1e-6
# Of failures, and of suspensions. Turnbull's estimate reads every row thousands of times.
_MOST_ITERATED = 1500


class Group(NamedTuple):
    name: str
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Strata:
    """One sample's fit, row by row. Rows of no weight are in no group."""

    record: Record
    data: Lifetimes
    theta: np.ndarray
    stress: str | None
    """The covariate, if there is only one and it is numeric."""
    score: np.ndarray
    """What sets the rows in order: the stress, or else the first part's linear predictor."""
    score_name: str
    grouping: str
    groups: list[Group]

    @classmethod
    def of(cls, record: Record) -> Self:
        model, (data, theta) = record.model, fitted_rows(record, "A plot")
        counted, covariates = np.flatnonzero(units_of(data) > 0), data.covariates or Covariates({})
        columns = {name: covariates.codes(name)[counted] for name in model.variables}
        stress = next(iter(columns)) if len(columns) == 1 and not factors_of(model) else None
        score, score_name = np.zeros(len(data)), "no covariates"
        if stress is not None:
            score, score_name = covariates[stress], stress
        elif model.parts:
            coefficients = record.best.theta[0, model.own_count :]
            score = np.asarray(model.predictors(coefficients, model.columns(covariates))[0])
            score_name = f"linear predictor of {model.parts[0].name}"
        names, cell = _cells(model, columns, len(counted))
        if model.parts and not names:
            cell = _bands(score[counted], units_of(data)[counted])
        members = [counted[cell == each] for each in np.unique(cell)]

        def name_of(rows: np.ndarray) -> str:
            if names or not model.parts:
                return label_of({x: covariates[x][rows[0]] for x in names}) or "all units"
            ends = dict.fromkeys(f"{x:.4g}" for x in (score[rows].min(), score[rows].max()))
            return f"{stress or 'predictor'} {' to '.join(ends)}"

        groups = [Group(name_of(rows), rows) for rows in members]
        grouping = ", ".join(names) or (score_name if model.parts else "")
        return cls(
            record, with_covariates(data, ()), theta, stress, score, score_name, grouping, groups
        )

    def mean_survival(self, group: Group, seen: Seen, times: np.ndarray) -> np.ndarray:
        """What the model expects of a group's non-parametric estimate: its curves' mean.

        Truncated rows show only the failures in their own windows of ages. The estimate makes up
        for that, so the same is done here to the failures that the model expects of them.
        """
        rows = group.rows[seen.rows]
        rows = rows[np.argsort(self.score[rows], kind="stable")]
        chosen, weights = representatives(units_of(self.data)[rows], _MOST_AVERAGED)
        data, theta = self.data[rows[chosen]], self.theta[rows[chosen], None]
        entry = np.zeros(len(data)) if data.entry is None else data.entry
        cutoff = np.full(len(data), np.inf) if data.cutoff is None else data.cutoff
        entry, cutoff = np.maximum(entry, seen.origin), np.minimum(cutoff, seen.horizon)
        edges = np.unique(np.concatenate([[0], times, entry, cutoff[cutoff < np.inf]]))
        ages, family = np.clip(edges, entry[:, None], cutoff[:, None]), self.record.model.row_family
        with np.errstate(all="ignore"):
            left = log_chance_after(family, theta, ages, cutoff[:, None])
            expected = -np.diff(weights @ np.exp(left - left[:, :1]), append=0)
        beyond = _untruncated(expected.clip(0), weights, *np.searchsorted(edges, [entry, cutoff]))
        return beyond[np.searchsorted(edges, times)]


def _untruncated(
    failures: np.ndarray, weights: np.ndarray, first: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Survival to each bin, by Turnbull's iteration, if each row is seen only in a run of bins."""
    mass = failures / failures.sum()
    for _ in range(_MOST_STEPS):
        beyond = np.append(np.cumsum(mass[::-1])[::-1], 0)
        share = weights / np.maximum(beyond[first] - beyond[stop], _TOLERANCE**2)
        opened, closed = (np.bincount(end, share, len(beyond)) for end in (first, stop))
        exposure = np.cumsum(opened - closed)[:-1]
        better = failures / np.where(exposure > 0, exposure, np.inf)
        mass, before = better / better.sum(), mass
        if np.abs(mass - before).sum() < _TOLERANCE:
            break
    return beyond


def representatives(weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most this many rows, evenly spread by weight, and the weights that they stand for."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    so_far = np.cumsum(weights)
    found = np.searchsorted(so_far, (np.arange(most) + 0.5) * so_far[-1] / most)
    rows, counts = np.unique(found, return_counts=True)
    return rows, counts * so_far[-1] / most


def estimate_of(seen: Seen) -> Observed | None:
    """The non-parametric estimate, or None if no unit failed."""
    data = seen.sample
    upper = upper_ends(data)
    if not (failed := np.isfinite(upper)).any():
        return None
    is_exact = (upper == data.time)[failed].all()
    if is_exact and (data.cutoff is None or (failed.all() and data.entry is None)):
        return estimate(seen)
    order, rows, weights = np.lexsort((upper, data.time)), [], []
    for kind in (order[failed[order]], order[~failed[order]]):
        chosen, shares = representatives(units_of(data)[kind], _MOST_ITERATED)
        rows.append(kind[chosen])
        weights.append(shares)
    few = data[np.concatenate(rows)]
    few.weights = np.concatenate(weights)
    return estimate(seen._replace(sample=as_batch(few).rows))


def _cells(model: Model, columns: dict[str, np.ndarray], size: int) -> tuple[list[str], np.ndarray]:
    """As many covariates as leave few enough groups, factors first; and each row's group."""
    names, cell, factors = list[str](), np.zeros(size, np.intp), factors_of(model)
    for name in sorted(columns, key=lambda name: name not in factors):
        # The first rows settle most measurements.
        if len(np.unique(columns[name][:1000])) > MOST_GROUPS:
            continue
        values, places = np.unique(columns[name], return_inverse=True)
        cells, finer = np.unique(cell * len(values) + places, return_inverse=True)
        if len(values) > 1 and len(cells) <= MOST_GROUPS:
            names, cell = [*names, name], finer
    return names, cell


def _bands(score: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row's band. They have about equal weights, and equal scores stay together."""
    _, places = np.unique(score, return_inverse=True)
    mass = np.bincount(places, weights)
    return (
        (_BANDS * (np.cumsum(mass) - mass / 2) / mass.sum()).astype(int).clip(0, _BANDS - 1)[places]
    )
