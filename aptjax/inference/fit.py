"""`fit`, and its result: a facade over the fit's record and the inference that follows from it."""

import functools
import warnings
from collections import Counter
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import FitWarning
from aptjax.families.distribution import Distribution, Family
from aptjax.fitting.constraints import Bounds, Values
from aptjax.fitting.explanation import warning_text
from aptjax.fitting.priors import Priors
from aptjax.fitting.record import Record
from aptjax.fitting.solve import fit_record
from aptjax.inference import goodness, information, intervals
from aptjax.inference.bootstrap import RESAMPLES
from aptjax.inference.confidence import Confidence
from aptjax.inference.effects import effects_table
from aptjax.inference.predictions import Prediction, prediction_at, prediction_for_all
from aptjax.inference.profiles.parameters import Profile, profile_of
from aptjax.inference.residuals import fitted_rows, residuals
from aptjax.inference.results import Result
from aptjax.inference.selection import Selectable
from aptjax.io.groups import by_group, grouped, with_names
from aptjax.models.regression import ByRow, Regression, as_subject, covariates_of, subject_of
from aptjax.optimise.status import Status
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    import pandas as pd


def fit(
    family: Family | Regression | str,
    data: Any,
    method: str = "mle",
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    init: Values | Distribution | None = None,
    solver: Any = None,
    prior: Priors | None = None,
) -> "Fit":
    """Fit a family to one sample, or to many at once. No starting value is needed.

    Args:
        family: such as `apt.APE`, or its name; or a `regression`.
        data: times of shape `(n,)` or `(..., n)`, `Lifetimes`, or a list of samples of any lengths;
            or a pandas groupby, whose groups keep their names.
        method: "mle", "mps", "ols", "wls", "cvm", "ad", "percentile", "log_percentile",
            "moments" or "lmoments".
        fixed: values for parameters that are known: one number each, or one per sample. Here and
            in the other options, a pandas Series is matched to groups by its labels.
        bounds: `(lower, upper)` for any parameter, with None for an open end.
        init: one more start, tried beside the family's own. It may name only some parameters.
        solver: an optax optimiser, to take the steps in place of jaxopt's L-BFGS.
        prior: for any parameter, a density of the parameter itself: an aptjax or numpyro
            distribution, or a JAX function that gives its logarithm. The estimate then maximises
            likelihood times prior, as a density of the unconstrained coordinates.

    Raises:
        DataError: if a lone sample cannot be fitted. In a batch it gets `Status.INVALID_DATA`.

    Warns:
        FitWarning: once, if any status is not `CONVERGED`.

    >>> import aptjax as apt
    >>> fit = apt.fit(apt.EAPE, apt.datasets.load("kevlar"))
    >>> print(fit.status.name, f"{fit.params['alpha']:.2f} {fit.loglik:.3f}")
    CONVERGED 3.63 -102.260
    """
    data, groups = grouped(data, covariates_of(as_subject(family)))
    given = {"fixed": fixed, "bounds": bounds, "init": init, "prior": prior}
    require_concrete(given)
    options = {option: by_group(option, values, groups) for option, values in given.items()}
    record = fit_record(family, data, method, solver=solver, **options)
    if not record.converged.all():
        warnings.warn(warning_text(record), FitWarning, stacklevel=2)
    return Fit(record, groups)


class Fit(Result, Selectable):
    """One fit, or a batch of them. Each figure is NumPy float64 with the batch's shape.

    >>> import aptjax as apt
    >>> apt.fit(apt.Exponential, [[1.0, 2.0, 3.0], [2.0, 6.0]]).params["rate"].round(6)
    array([0.5 , 0.25])
    """

    _lone_message = (
        "This is one sample's fit. For an estimate, use .params[name], and for its number of "
        "observations, use .n."
    )

    def __init__(self, record: Record, groups: "pd.Index | None" = None) -> None:
        self._record, self._groups = record, groups

    @property
    def family(self) -> Family:
        """The family that was fitted."""
        return self._record.family

    @property
    def model(self) -> Family | Regression:
        """What was fitted: the regression, or else the family."""
        return subject_of(self._record.model)

    @property
    def method(self) -> str:
        """The method's name, such as "mle"."""
        return self._record.estimator.name

    @property
    def n(self) -> Any:
        """The number of observations; with weights, their sum."""
        return self._record.shaped(self._record.batch.units)

    @property
    def failures(self) -> Any:
        """How many of the `n` are not right-censored."""
        return self._record.shaped(self._record.batch.failures)

    @property
    def k(self) -> Any:
        """The number of free parameters."""
        return self._record.shaped(self._record.constraints.free_count)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape: () for one sample."""
        return self._record.shape

    @property
    def data(self) -> Lifetimes:
        """One sample's observations."""
        return jax.tree.map(np.copy, self._lone("data").batch.sample(0))

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that were not estimated, with their values."""
        held = zip(self.params.items(), self._record.constraints.fixed.all(0), strict=True)
        return {name: value for (name, value), is_fixed in held if is_fixed}

    @property
    def params(self) -> dict[str, Any]:
        """The estimates and the fixed values. On a boundary: the best finite point searched."""
        return self._by_parameter(self._record.values)

    @property
    def dist(self) -> Distribution:
        """The fitted distribution, in float64. A regression has a last axis for the rows."""
        if (model := self._record.model).parts:
            rows = np.moveaxis(fitted_rows(self._record, "dist")[1], -1, 0)
            return ByRow(model.row_family, model.settled_rows(rows), is_host=True)
        theta = list(self._by_parameter(self._record.estimates).values())
        return Distribution(self.family, theta, list(self.params.values()), is_host=True)

    @property
    def objective(self) -> Any:
        """The value that the method minimised."""
        return self._record.shaped(self._record.best.value)

    @property
    def loglik(self) -> Any:
        """The log-likelihood at the estimates, whatever the method."""
        return self._record.shaped(self._record.loglik)

    @property
    def status(self) -> Any:
        """A `Status`; for a batch, an array of their integers."""
        status = self._record.shaped(self._record.best.status)
        return status if self.shape else Status(status)

    @property
    def converged(self) -> Any:
        """Whether the status is `CONVERGED`."""
        return self._record.shaped(self._record.converged)

    @property
    def unbounded(self) -> Any:
        """Whether the objective improves without limit, so that no optimum exists."""
        return self._record.shaped(self._record.unbounded)

    @functools.cached_property
    def rival(self) -> Self | None:
        """The best other interior optimum: a second mode, or a boundary fit's best interior point.

        None if one sample has none. In a batch, such a sample has NaN and `NOT_CONVERGED`.
        """
        record = self._record
        if not self.shape and not np.isfinite(record.solution.rival.value[0]):
            return None
        return type(self)(record.at_rival(np.ones(len(record.batch), bool)), self._groups)

    @property
    def se(self) -> dict[str, Any]:
        """Standard errors, by parameter: 0 if it is fixed, and NaN for an integer.

        For mle and mps they come from the exact observed information, and are NaN unless the fit
        converged. Other methods use a bootstrap of 999 resamples.
        """
        return self._by_parameter(information.standard_errors(self._record))

    @property
    def cov(self) -> np.ndarray:
        """The covariance behind `se`, along two last axes in the order of `params`."""
        return self._record.shaped(information.covariance(self._record))

    def interval(
        self,
        kind: str | None = None,
        *,
        level: float = 0.95,
        side: str = "both",
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """Confidence intervals: a row per parameter, with the columns lower and upper.

        `kind` is "profile", "wald" or "bootstrap"; by default a profile for mle and mps, and
        otherwise the bootstrap. The table's `notes` say if a profile is open-ended or in pieces.
        `side` is "both", or "lower" or "upper" for that bound alone at the whole `level`. The other
        end is then the end of the range.

        >>> import aptjax as apt
        >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
        >>> fit.interval().loc["shape"].round(3).tolist()
        [0.636, 1.104]
        """
        require_concrete(level, boot, seed)
        asked = Confidence(kind, level, side, boot, seed)
        return self._named(intervals.parameter_table(self._record, asked))

    def quantile_interval(
        self,
        p: Any,
        kind: str | None = None,
        *,
        level: float = 0.95,
        side: str = "both",
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The time by which a share `p` has failed, such as the B10 life for 0.1.

        A row for each `p`, with the columns estimate, lower and upper. Options are `interval`'s.
        """
        own = prediction_for_all(self._record, self._groups, "quantile_interval")
        return own.quantile_interval(p, kind, level=level, side=side, boot=boot, seed=seed)

    def reliability_interval(
        self,
        time: Any,
        kind: str | None = None,
        *,
        level: float = 0.95,
        side: str = "both",
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The chance of surviving past each time, laid out as in `quantile_interval`."""
        own = prediction_for_all(self._record, self._groups, "reliability_interval")
        return own.reliability_interval(time, kind, level=level, side=side, boot=boot, seed=seed)

    def effects(
        self,
        kind: str = "wald",
        *,
        level: float = 0.95,
        side: str = "both",
        boot: int = RESAMPLES,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """A regression's coefficients, a row each. The options are `interval`'s.

        The columns are estimate, se, lower and upper; ratio, ratio_lower and ratio_upper, which are
        their exponentials; and p_value. That is Wald's, or for a profile the likelihood ratio's.

        >>> import aptjax as apt
        >>> model = apt.regression(apt.Weibull, time="karno")
        >>> effects = apt.fit(model, apt.datasets.load("veteran")).effects()
        >>> print(f"{effects.loc['time:karno', 'ratio']:.4f}")
        1.0356
        """
        require_concrete(level, boot, seed)
        return self._named(effects_table(self._record, Confidence(kind, level, side, boot, seed)))

    def at(self, covariates: Any) -> Prediction:
        """A regression's lifetimes for one unit, such as `{"celsius": 130}`, or a table of them."""
        return prediction_at(self._record, self._groups, covariates)

    def residuals(self, kind: str = "cox_snell") -> np.ndarray:
        """A residual for each row, in the data's order.

        "cox_snell" is the fitted cumulative hazard at the row's time. Under the model these are
        unit exponentials, censored as the data are; an interval has its mean there. "deviance" is
        nearer to normal, and positive where a unit failed sooner than expected.
        """
        return residuals(self._record, kind)

    def profile(self, parameter: str, *, level: float = 0.95) -> Profile:
        """One sample's profile likelihood for a parameter, and its confidence set's pieces."""
        require_concrete(level)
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
        require_concrete(boot, seed)
        return self._named(goodness.gof_table(self._record, boot, seed))

    def to_frame(self) -> "pd.DataFrame":
        """A row per sample: n, status, objective, loglik, and a column per parameter."""
        import pandas as pd

        names = np.array([status.name.lower() for status in Status])
        columns = {
            "n": self.n,
            "status": names[self._record.best.status],
            "objective": self.objective,
            "loglik": self.loglik,
            **self.params,
        }
        shape = self.shape
        index = (
            pd.MultiIndex.from_product(list(map(range, shape))) if len(shape) > 1 else self._groups
        )
        return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index=index)

    def _select(self, index: Any, groups: "pd.Index | None") -> Self:
        return type(self)(self._record.select(index), groups)

    def __repr__(self) -> str:
        model, penalty = self._record.model, self._record.problem.penalty
        method = self.method if penalty is None else f"penalised {self.method}"
        if not self.shape and model.parts:
            return f"<Fit of {model.name} by {method}, {self.status.name}>"
        if not self.shape:
            return f"<Fit by {method}, {self.status.name}: {self.dist!r}>"
        counts = sorted(Counter(self._record.best.status.tolist()).items())
        tally = ", ".join(f"{count:,} {Status(status).name}" for status, count in counts)
        return f"<Fit of {model.name} by {method}, shape {self.shape}: {tally}>"

    def _named(self, table: "pd.DataFrame") -> "pd.DataFrame":
        return with_names(table, self._groups)

    def _lone(self, wanted: str) -> Record:
        if self.shape:
            raise ValueError(f"{wanted} is for one sample. Choose one of the batch, as in fit[0].")
        return self._record

    def _by_parameter(self, columns: np.ndarray) -> dict[str, Any]:
        names = self._record.model.parameters
        return dict(zip(names, map(self._record.shaped, columns.T), strict=True))

    @property
    def _evidence(self) -> tuple[Any, Any, Any]:
        return self._record.shaped(self._record.ranked_loglik), self.k, self.n


def record_of(fit: Fit) -> Record:
    """The record behind a fit, for the rest of the package. This is not public."""
    return fit._record  # noqa: SLF001


def groups_of(fit: Fit) -> "pd.Index | None":
    """The names of a batch's samples, if it came from a groupby. This is not public."""
    return fit._groups  # noqa: SLF001
