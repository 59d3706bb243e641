"""The result of `simulate`."""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aptjax.data.lifetimes import Lifetimes
from aptjax.families.distribution import Distribution
from aptjax.optimise.status import Status
from aptjax.runtime.devices import host
from aptjax.studies import checks
from aptjax.studies.design import Cell, Design
from aptjax.studies.draws import quantiles as quantiles_of
from aptjax.studies.manifest import StudyError
from aptjax.studies.outline import Outline
from aptjax.studies.results import Fits, Store, check_room, joined
from aptjax.studies.statistics import (
    KEYS,
    coverage_statistics,
    error_statistics,
    status_shares,
    summary_columns,
)
from aptjax.studies.wide import check_statistics, side_by_side

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The statistics of which a smaller size is better.
_RANKED = (
    *("bias", "mae", "mse", "rmse", "sd", "median_bias", "median_ae", "robust_sd"),
    *("log_bias", "log_rmse", "log_median_ae"),
)

Quantiles = float | Sequence[float]


class _Estimand(NamedTuple):
    name: str
    true: float
    positive: bool
    asymptotic_se: float
    estimates: np.ndarray
    """A row per replicate and a column per method."""


class Study:
    """Fits over truths, sample sizes, methods and replicates, from `simulate` or `load_study`.

    >>> import aptjax as apt
    >>> study = apt.simulate(apt.Exponential(rate=2.0), sizes=[10, 40], reps=500)
    >>> study
    <Study of 1 truth, 2 sizes, 1 method and 500 replicates: 1,000 fits>
    >>> study.summary()[["n", "mean", "sd", "asymptotic_se"]].round(1)
        n  mean   sd  asymptotic_se
    0  10   2.2  0.8            0.6
    1  40   2.1  0.3            0.3
    """

    def __init__(self, outline: Outline, reps: int, store: Store, live: Design | None = None):
        self._outline, self._reps, self._store, self._given = outline, reps, store, live

    @property
    def design(self) -> dict[str, Any]:
        """What was asked for, as plain data: truths, sizes, methods, reps, seed and so on."""
        return copy.deepcopy({**self._outline.design, "reps": self._reps})

    @property
    def complete(self) -> bool:
        """Whether every fit is there. Tables and plots show those that are."""
        return self._fits_done() == self._fits_planned()

    def estimates(
        self, *, truth: int | None = None, n: int | None = None, method: str | None = None
    ) -> "pd.DataFrame":
        """A row per fit: truth, n, method, rep, status, objective, and a column per parameter.

        `status` is categorical, with the names of `Status` in lower case. The options select a
        part of a large study.
        """
        import pandas as pd

        outline = self._outline
        self._check_choice(truth=truth, n=n, method=method)
        cells = [c for c in outline.cells() if truth in (None, c.truth) and n in (None, c.n)]
        methods = [i for i, name in enumerate(outline.methods) if method in (None, name)]
        total = len(methods) * sum(map(self._reps_done, cells))
        check_room(outline, total, "Select a part with truth=, n= or method=, or use summary().")
        names = dict.fromkeys(p["name"] for c in cells for p in outline.parameters(c.truth))
        table = {
            key: np.empty(total, np.int64) for key in ("truth", "n", "method", "rep", "status")
        }
        table |= {key: np.full(total, np.nan) for key in ("objective", *names)}
        start = 0
        for cell in cells:
            fits = self._fits(cell)
            for index in methods:
                own = (p["name"] for p in outline.parameters(cell.truth))
                columns = {
                    **{"truth": cell.truth, "n": cell.n, "method": index, "rep": fits["rep"]},
                    **{key: fits[key][:, index] for key in ("status", "objective")},
                    **dict(zip(own, fits["params"][:, index].T, strict=True)),
                }
                for key, values in columns.items():
                    table[key][start : start + len(fits["rep"])] = values
                start += len(fits["rep"])
        table["method"] = np.array(outline.methods, object)[table["method"]]
        labels = pd.Index([status.name.lower() for status in Status])
        statuses = pd.Categorical.from_codes(table["status"], labels)
        return pd.DataFrame({**table, "status": statuses}, copy=False)

    def sample(self, truth: int, n: int, rep: int) -> np.ndarray | Lifetimes:
        """One replicate's sample, drawn again: n times, or under censoring a `Lifetimes`."""
        self._check_choice(truth=truth, n=n)
        if (rep := checks.whole("rep", rep, 0)) >= self._reps:
            raise ValueError(f"rep is {rep}, but the replicates run from 0 to {self._reps - 1}.")
        sample = self._live.samples(Cell(int(truth), int(n)), range(rep, rep + 1))[0]
        return sample.time.copy() if sample.event is None else sample

    def summary(self, *, quantiles: Quantiles = ()) -> "pd.DataFrame":
        """A row per truth, n, method and parameter: errors, their precision, and status shares.

        Statistics use every fit with finite parameters, boundary fits too. Each probability in
        `quantiles` adds a row, such as "q0.9", for that quantile of the fitted distribution, which
        has a true value even if the fitted family is not the true one.
        """
        import pandas as pd

        probabilities = _probabilities(quantiles)
        rows = [row for cell in self._outline.cells() for row in self._rows(cell, probabilities)]
        return pd.DataFrame(rows, columns=summary_columns(self._outline.has_intervals))

    def ranks(
        self, *, by: str | Sequence[str] = "median_ae", quantiles: Quantiles = ()
    ) -> "pd.DataFrame":
        """Each method's place, from 1 for the best, by the size of one statistic or several.

        There is a row per truth, n, free parameter and statistic, and a column per method. Ties
        share their mean place. `ranks().mean()` is the overall standing.
        """
        statistics = checks.listed("by", by)
        check_statistics(statistics, _RANKED)
        wide = side_by_side(self._outline, self.summary(quantiles=quantiles), statistics)
        return wide.abs().rank(axis="columns")

    def table(
        self, *, statistics: str | Sequence[str] = ("mean", "rmse"), quantiles: Quantiles = ()
    ) -> "pd.DataFrame":
        """Columns of `summary()` laid out as in a paper, with the methods side by side.

        There is a row per truth, n, free parameter and statistic. `apt.export` writes it as LaTeX
        or Markdown.
        """
        summary = self.summary(quantiles=quantiles)
        wide = side_by_side(self._outline, summary, checks.listed("statistics", statistics))
        return wide.rename(index=self._outline.label, level="truth")

    def plot(
        self, *, statistics: str | Sequence[str] | None = None, quantiles: Quantiles = ()
    ) -> "Figure":
        """Bias, RMSE and the shares of boundary and failed fits, against n.

        There is a row of panels per truth and a line per method. `statistics` names other columns
        of `summary()`. By default, a parameter whose RMSE a few replicates decide is shown by its
        errors on the log scale.
        """
        from aptjax.report.study_plots import plot_study

        chosen = [] if statistics is None else checks.listed("statistics", statistics)
        return plot_study(self, chosen, _probabilities(quantiles))

    def __repr__(self) -> str:
        counts = {
            "truth": len(self._outline.models),
            "size": len(self._outline.sizes),
            "method": len(self._outline.methods),
            "replicate": self._reps,
        }
        *first, last = (f"{k:,} {noun}{'s' * (k != 1)}" for noun, k in counts.items())
        done = "" if self.complete else f"{self._fits_done():,} of "
        return f"<Study of {', '.join(first)} and {last}: {done}{self._fits_planned():,} fits>"

    @property
    def _has_formulas(self) -> bool:
        return self._given is not None or not self._outline.own_families

    @functools.cached_property
    def _live(self) -> Design:
        """The design with its families, which only drawing and evaluating need."""
        if not self._has_formulas:
            raise ValueError(
                f"This needs the formulas of {' and '.join(self._outline.own_families)}, and a "
                "folder holds no code. Define them, and repeat the call of `simulate` with the "
                "same `out`: it returns this study without fitting anything again."
            )
        try:
            return self._given or Design.from_record(self._outline.design)
        except (LookupError, TypeError, ValueError) as cause:
            raise StudyError(
                f"This aptjax cannot rebuild the stored design: {cause} If a later release wrote "
                "it, upgrade aptjax."
            ) from None

    def _check_choice(self, **chosen: Any) -> None:
        outline = self._outline
        known = {"truth": range(len(outline.models)), "n": outline.sizes, "method": outline.methods}
        for key, value in chosen.items():
            if value is not None and (np.ndim(value) or value not in known[key]):
                choices = ", ".join(map(str, known[key]))
                raise ValueError(f"{key} must be one of {choices}, but is {value!r:.60}.")

    def _held(self, cell: Cell) -> list[range]:
        return [reps for reps in self._store.held(cell) if reps.start < self._reps]

    def _reps_done(self, cell: Cell) -> int:
        return sum(min(reps.stop, self._reps) - reps.start for reps in self._held(cell))

    def _fits_done(self) -> int:
        return len(self._outline.methods) * sum(map(self._reps_done, self._outline.cells()))

    def _fits_planned(self) -> int:
        return len(self._outline.methods) * len(self._outline.cells()) * self._reps

    def _fits(self, cell: Cell) -> Fits:
        parts = [self._store.get(cell, reps) for reps in self._held(cell)]
        count = self._reps_done(cell)
        return {key: x[:count] for key, x in joined(self._outline, cell.truth, parts).items()}

    def _status_counts(self) -> np.ndarray:
        """A row per method and a column per `Status`."""
        counts = np.zeros((len(self._outline.methods), len(Status)), np.int64)
        for cell in self._outline.cells():
            for row, statuses in zip(counts, self._fits(cell)["status"].T, strict=True):
                row += np.bincount(statuses, minlength=len(Status))
        return counts

    def _rows(self, cell: Cell, probabilities: list[float]) -> Iterator[dict[str, Any]]:
        fits = self._fits(cell)
        if not len(fits["rep"]):
            return
        estimands = list(self._estimands(cell, fits["params"], probabilities))
        finite = np.asarray(np.isfinite(fits["params"]).all(-1))
        common = {"reps": len(finite), "censored": 1 - fits["failures"].mean() / cell.n}
        for index, method in enumerate(self._outline.methods):
            shares = status_shares(fits["status"][:, index])
            for position, (name, true, positive, se, values) in enumerate(estimands):
                used = values[finite[:, index] & np.isfinite(values[:, index]), index]
                row = dict(zip(KEYS, (*cell, method, name), strict=True)) | common | shares
                row |= {"true": true, "used": len(used), "asymptotic_se": se}
                if "covered" in fits and position < fits["covered"].shape[-1]:
                    own = np.s_[:, index, position]
                    row |= coverage_statistics(fits["covered"][own], fits["width"][own])
                yield row | error_statistics(used, true, positive)

    def _estimands(
        self, cell: Cell, params: np.ndarray, probabilities: list[float]
    ) -> Iterator[_Estimand]:
        for position, known in enumerate(self._outline.parameters(cell.truth)):
            se = known["asymptotic_se"][self._outline.sizes.index(cell.n)]
            true, se = (math.nan if x is None else x for x in (known["true"], se))
            yield _Estimand(known["name"], true, known["positive"], se, params[..., position])
        for p in probabilities:
            scenario = self._live.scenarios[cell.truth]
            columns = zip(scenario.family.parameters.values(), params.T, strict=True)
            fitted = Distribution(scenario.family, [kind.to_theta(x.T, np) for kind, x in columns])
            with host():
                estimates = np.asarray(fitted.ppf(p))
            true = float(quantiles_of(scenario.truth, np.array(p)))
            yield _Estimand(f"q{p}", true, True, math.nan, estimates)


def _probabilities(quantiles: Quantiles) -> list[float]:
    wanted = checks.listed("quantiles", quantiles) if np.size(quantiles) else []
    return list(dict.fromkeys(checks.share("Each of quantiles", p) for p in wanted))
