"""The result of `fit`, and all that can be asked of it."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax.engine.status import Status
from aptjax.inference import goodness, information, intervals
from aptjax.inference.bootstrap import RESAMPLES
from aptjax.inference.criteria import Criteria
from aptjax.inference.optima import Optima
from aptjax.inference.profile import Profile, profile_of
from aptjax.inference.quantities import QUANTILE, RELIABILITY

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from aptjax.report.document import Summary


class Reported:
    """A result that prints as its summary, and draws itself."""

    def summary(
        self,
        *,
        interval: str | None = None,
        level: float = 0.95,
        b_lives: Sequence[float] | None = None,
        times: Sequence[float] = (),
        boot: int = 0,
        seed: int = 0,
    ) -> "Summary":
        """The verdict, the estimates and their uncertainty, for a terminal or a notebook.

        Args:
            interval: "wald", "profile", "bootstrap" or "none". By default, only what needs no
                further fit: "wald" for mle and mps, and otherwise "none".
            level: the intervals' level.
            b_lives: percentages failed. By default 10, 50 and 63.2, and none for competing risks.
                63.2 stands for 1 − 1/e, which gives the characteristic life.
            times: where to give the reliability, or the cumulative incidence.
            boot: resamples for valid p-values. With 0 there are none, and bootstrap intervals
                take 999.
            seed: the resamples' seed.
        """
        from aptjax.report.summary import summary_of

        return summary_of(
            self, interval=interval, level=level, b_lives=b_lives, times=times, boot=boot, seed=seed
        )

    def plot(self, *, figure: "Figure | None" = None, title: str | None = None) -> "Figure":
        """The fit against the data, as `apt.plots.overview` draws it."""
        from aptjax.report.plots.figures import overview

        return overview(self, figure=figure, title=title)

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


class Fit(Optima, Criteria, Reported):
    """One fit, or a batch of them. Each figure is NumPy float64 with the batch's shape.

    >>> import aptjax as apt
    >>> apt.fit(apt.Exponential, [[1.0, 2.0, 3.0], [2.0, 6.0]]).params["rate"].round(6)
    array([0.5 , 0.25])
    """

    @property
    def se(self) -> dict[str, Any]:
        """Standard errors, by parameter: 0 if it is fixed, and NaN for an integer.

        For mle and mps they come from the exact observed information, and are NaN unless the fit
        converged. Other methods use a bootstrap of 999 resamples.
        """
        errors = information.standard_errors(self).T
        return dict(zip(self.family.parameters, map(self._shaped, errors), strict=True))

    @property
    def cov(self) -> np.ndarray:
        """The covariance behind `se`, along two last axes in the order of `params`."""
        return self._shaped(information.covariance(self))

    def interval(
        self, kind: str | None = None, *, level: float = 0.95, boot: int = RESAMPLES, seed: int = 0
    ) -> "pd.DataFrame":
        """Confidence intervals: a row per parameter, with the columns lower and upper.

        `kind` is "profile", "wald" or "bootstrap"; by default a profile for mle and mps, and
        otherwise the bootstrap. The table's `notes` say if a profile is open-ended or in pieces.

        >>> import aptjax as apt
        >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
        >>> fit.interval().loc["shape"].round(3).tolist()
        [0.636, 1.104]
        """
        return intervals.parameter_table(self, kind, level, boot, seed)

    def quantile_interval(
        self,
        p: Any,
        kind: str | None = None,
        *,
        level: float = 0.95,
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The time by which a share `p` has failed, such as the B10 life for 0.1.

        A row for each `p`, with the columns estimate, lower and upper. Options are `interval`'s.
        """
        return intervals.quantity_table(self, QUANTILE, p, kind, level, boot, seed)

    def reliability_interval(
        self,
        time: Any,
        kind: str | None = None,
        *,
        level: float = 0.95,
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The chance of surviving past each time, laid out as in `quantile_interval`."""
        return intervals.quantity_table(self, RELIABILITY, time, kind, level, boot, seed)

    def profile(self, parameter: str, *, level: float = 0.95) -> Profile:
        """One sample's profile likelihood for a parameter, and its confidence set's pieces."""
        return profile_of(self._lone("profile"), parameter, level)

    def gof(self, *, boot: int = RESAMPLES, seed: int = 0) -> "pd.DataFrame":
        """Tests of fit: rows ks, cvm, ad, w_star and a_star; columns statistic, p_value, p_naive.

        `p_value` comes from `boot` resamples of the fit, each refitted by the same method.
        `p_naive` treats the estimates as known, which flatters the fit. With right censoring there
        is only ks. Intervals and late entry have no test, and raise `DataError`.

        >>> import aptjax as apt
        >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aarset"))
        >>> print(*fit.gof().loc["ks"].round(3))
        0.193 0.001 0.042
        """
        return goodness.gof_table(self, boot, seed)

    def to_frame(self) -> "pd.DataFrame":
        """A row per sample: n, status, objective, loglik, and a column per parameter."""
        import pandas as pd

        names = np.array([status.name.lower() for status in Status])
        columns = {
            "n": self.n,
            "status": names[self._solution.best.status],
            "objective": self.objective,
            "loglik": self.loglik,
            **self.params,
        }
        shape = self._batch.shape
        index = pd.MultiIndex.from_product(list(map(range, shape))) if len(shape) > 1 else None
        return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index=index)

    @functools.cached_property
    def _leaf_covariance(self) -> np.ndarray:
        return information.leaf_covariance(self)

    @property
    def _evidence(self) -> tuple[Any, Any, Any]:
        # An unbounded likelihood's value is wherever the search happened to stop.
        return np.where(self.unbounded, np.nan, self.loglik)[()], self.k, self.n

    def __repr__(self) -> str:
        if not self._batch.shape:
            return f"<Fit by {self.method}, {self.status.name}: {self.dist!r}>"
        counts = sorted(Counter(self._solution.best.status.tolist()).items())
        tally = ", ".join(f"{count:,} {Status(status).name}" for status, count in counts)
        return f"<Fit of {self.family.name} by {self.method}, shape {self._batch.shape}: {tally}>"
