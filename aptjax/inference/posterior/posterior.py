"""`posterior`, and its result."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from aptjax.errors import FitWarning, checked_count
from aptjax.families.distribution import Family
from aptjax.fitting.constraints import Values
from aptjax.fitting.priors import Priors
from aptjax.inference import evaluation
from aptjax.inference.posterior import estimates
from aptjax.inference.posterior.estimates import Integrated, integrate
from aptjax.inference.posterior.sampling import Sampler
from aptjax.inference.quantities import Lives, Reliabilities
from aptjax.inference.selection import Selectable
from aptjax.io.groups import by_group, grouped, with_names
from aptjax.runtime.chunks import take
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from aptjax.report.document import Summary


def posterior(
    family: Family | str,
    data: Any,
    *,
    prior: Priors | None = None,
    fixed: Values | None = None,
    seed: int = 0,
) -> "Posterior":
    """The posterior of a family with up to four free parameters, for one sample or many at once.

    It is integrated directly, over every mode and the ridges between them, with no chain to tune.

    Args:
        family: such as `apt.APE`, or its name.
        data: as for `fit`. A sample may be as small as one unit, and need have no failure.
        prior: for each free parameter, a proper density of the parameter itself: an aptjax or
            numpyro distribution, or a JAX function that gives its logarithm. It is cut to the
            parameter's range and normalised there.
        fixed: values for parameters that are known.
        seed: the same seed gives the same answer.

    Warns:
        FitWarning: once, if an estimated numerical error is too large, or a sample is invalid.

    >>> import aptjax as apt
    >>> prior = {"rate": apt.Gamma(shape=2, rate=4)}
    >>> found = apt.posterior(apt.Exponential, [1.0, 2.0, 3.0], prior=prior)
    >>> print(f"{found.mean['rate']:.3f}")  # (2 + 3) / (4 + 6)
    0.500
    """
    require_concrete(prior, fixed, seed)
    data, groups = grouped(data)
    prior, fixed = by_group("prior", prior, groups), by_group("fixed", fixed, groups)
    found = integrate(family, data, prior, fixed=fixed, seed=checked_count("seed", seed))
    if text := " ".join(estimates.cautions(found)):
        warnings.warn(text, FitWarning, stacklevel=2)
    return Posterior(found, groups)


class Posterior(Selectable):
    """One sample's posterior, or a batch's. Each figure is NumPy float64 with the batch's shape.

    A mean, a standard deviation or an estimate that does not exist is infinite.

    >>> import aptjax as apt
    >>> prior = {"rate": apt.Gamma(shape=2, rate=4)}
    >>> found = apt.posterior(apt.Exponential, [1.0, 2.0, 3.0], prior=prior)
    >>> found.interval().loc["rate"].round(2).tolist()
    [0.16, 1.02]
    """

    _lone_message = "This is one sample's posterior. For a parameter, use .mean[name]."

    def __init__(self, integrated: Integrated, groups: "pd.Index | None" = None) -> None:
        self._integrated, self._groups = integrated, groups
        self._sampler, self._record = integrated.sampler, integrated.sampler.record

    @property
    def family(self) -> Family:
        """The family whose parameters these are."""
        return self._record.family

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape: () for one sample."""
        return self._record.shape

    @property
    def mean(self) -> dict[str, Any]:
        """By parameter."""
        return self.estimate("squared")

    @property
    def median(self) -> dict[str, Any]:
        """By parameter."""
        return self.estimate("absolute")

    @property
    def sd(self) -> dict[str, Any]:
        """The standard deviations, by parameter."""
        return self._by_parameter(estimates.standard_deviations(self._sampler))

    @property
    def error(self) -> dict[str, Any]:
        """The numerical error of each mean, as estimated: a standard error."""
        return self._by_parameter(self._sampler.figures.error)

    @property
    def log_evidence(self) -> Any:
        """The log of the marginal likelihood. The difference of two is a log Bayes factor."""
        return self._record.shaped(self._integrated.log_evidence)

    def estimate(self, loss: str = "squared", *, c: float | None = None) -> dict[str, Any]:
        """The Bayes estimates under a loss, by parameter.

        "squared" gives the mean and "absolute" the median. Two losses take a constant: "linex"
        gives −log E[exp(−cθ)] / c, and "entropy" gives E[θ^−c]^(−1/c). With c above zero, both
        count an overestimate as the worse.
        """
        require_concrete(c)
        return self._by_parameter(estimates.under_loss(self._sampler, loss, c))

    def interval(self, kind: str = "equal", *, level: float = 0.95) -> "pd.DataFrame":
        """Credible intervals: a row per parameter, with the columns lower and upper.

        `kind` is "equal", for equal tails, or "hpd" for the shortest interval. That is the region
        of highest density unless the posterior has two humps, when it spans any gap between them.
        """
        require_concrete(level)
        lower, upper = estimates.parameter_limits(self._sampler, kind, level)
        names = list(self._record.model.parameters)
        return self._table({"lower": lower, "upper": upper}, names, "parameter")

    def quantile_interval(
        self, p: Any, kind: str = "equal", *, level: float = 0.95
    ) -> "pd.DataFrame":
        """The time by which a share `p` has failed, such as the B10 life for 0.1.

        A row for each `p`, with the columns estimate, which is the median, lower and upper.
        """
        require_concrete(p, level)
        shares = Lives(self.family, p).p

        def lives(theta: np.ndarray) -> np.ndarray:
            return evaluation.quantile(self.family, theta[:, None], special.logit(shares))

        columns = estimates.figure_columns(self._sampler, lives, kind, level)
        return self._table(columns, shares, "p")

    def reliability_interval(
        self, time: Any, kind: str = "equal", *, level: float = 0.95
    ) -> "pd.DataFrame":
        """The chance of surviving past each time, laid out as in `quantile_interval`."""
        require_concrete(time, level)
        times = Reliabilities(self.family, time).time

        def chances(theta: np.ndarray) -> np.ndarray:
            return np.exp(evaluation.log_tails(self.family, theta[:, None], times)[1])

        columns = estimates.figure_columns(self._sampler, chances, kind, level)
        return self._table(columns, times, "time")

    def draws(self, count: int = 1000, *, seed: int = 0) -> dict[str, np.ndarray]:
        """Draws by parameter, along a last axis. `family(**draws)` is their distributions.

        They are resampled from some thousands of weighted points, so a few repeat.
        """
        require_concrete(count, seed)
        count, seed = checked_count("count", count, 1), checked_count("seed", seed)
        return self._by_parameter(estimates.draws(self._sampler, count, seed))

    def to_frame(self) -> "pd.DataFrame":
        """A row per parameter: mean, sd, median and error."""
        figures = {name: getattr(self, name) for name in ("mean", "sd", "median", "error")}
        columns = {name: np.stack(list(own.values()), -1) for name, own in figures.items()}
        return self._table(columns, list(self._record.model.parameters), "parameter")

    def summary(
        self,
        *,
        interval: str = "equal",
        level: float = 0.95,
        b_lives: Sequence[float] = (10, 50),
        times: Sequence[float] = (),
    ) -> "Summary":
        """The estimates, the evidence, B-lives at these percentages, and reliabilities."""
        from aptjax.report.document import Summary
        from aptjax.report.posteriors import summarise_posterior

        require_concrete(level, b_lives, times)
        options: Any = {"level": level, "b_lives": b_lives, "times": times}
        return Summary(summarise_posterior(self, interval=interval, **options))

    def plot(self, *, figure: "Figure | None" = None, title: str | None = None) -> "Figure":
        """For one sample: each parameter's prior and posterior, and the posterior of each pair."""
        from aptjax.report.plots.posteriors import prior_and_posterior

        return prior_and_posterior(self, figure=figure, title=title)

    def _select(self, index: Any, groups: "pd.Index | None") -> Self:
        flat = np.ravel(np.arange(len(self._record.batch)).reshape(self.shape)[index])
        proposal, figures = take((self._sampler.proposal, self._sampler.figures), flat)
        sampler = Sampler(self._record.select(index), self._sampler.seed, proposal, figures)
        return type(self)(Integrated(sampler, self._integrated.log_evidence[flat]), groups)

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        if self.shape:
            return f"<Posterior of {self.family.name}, shape {self.shape}>"
        medians = ", ".join(f"{name}={value:.4g}" for name, value in self.median.items())
        return f"<Posterior of {self.family.name}, with medians {medians}>"

    def _by_parameter(self, columns: np.ndarray) -> dict[str, Any]:
        """From the axes sample and parameter."""
        names = self._record.model.parameters
        return dict(zip(names, map(self._record.shaped, columns.swapaxes(0, 1)), strict=True))

    def _table(self, columns: dict[str, np.ndarray], rows: Any, name: str) -> "pd.DataFrame":
        import pandas as pd

        from aptjax.inference.tables import noted

        index, notes = (
            None if rows is None else pd.Index(rows, name=name, tupleize_cols=False),
            estimates.cautions(self._integrated),
        )
        return with_names(noted(columns, self.shape, index, notes), self._groups)


def integrated_of(found: Posterior) -> "tuple[Integrated, pd.Index | None]":
    """What is behind a posterior, and its groups' names, for the rest of the package."""
    return found._integrated, found._groups  # noqa: SLF001
