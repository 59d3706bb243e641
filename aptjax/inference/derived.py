"""`derived`: an interval for any function of fitted distributions."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from aptjax.errors import listing
from aptjax.families.distribution import Distribution
from aptjax.fitting.record import Record
from aptjax.inference.bootstrap import RESAMPLES
from aptjax.inference.confidence import Confidence
from aptjax.inference.fit import Fit, groups_of, record_of
from aptjax.inference.functions import Figures, Traced
from aptjax.inference.intervals import Note, checked_kind, quantity_columns
from aptjax.inference.joint import Joint
from aptjax.inference.posterior import functions as posterior_functions
from aptjax.inference.posterior.estimates import cautions
from aptjax.inference.posterior.posterior import Posterior, integrated_of
from aptjax.inference.predictions import Prediction, parts_of, prediction_for_all, traced_dist
from aptjax.inference.scales import Scale
from aptjax.io.groups import with_names
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    import pandas as pd

# A function's range is sought around this many samples of a batch.
_MOST_PROBED = 4


def derived(
    function: Callable[..., Any],
    *fits: Fit | Prediction | Posterior,
    kind: str | None = None,
    level: float = 0.95,
    side: str = "both",
    within: tuple[float | None, float | None] | None = None,
    boot: int = RESAMPLES,
    seed: int = 0,
) -> "pd.DataFrame":
    """The estimate of `function(*dists)` and its interval: the columns estimate, lower and upper.

    There is a row for each number that the function returns, and for each sample of a batch.
    `kind`, `level`, `side`, `boot` and `seed` are those of `Fit.interval`.

    Args:
        function: takes one distribution for each fit, and returns a number or an array. JAX must
            be able to trace it.
        fits: of independent data. Their batches broadcast. For a regression, give `fit.at(...)`.
            Or else they are all posteriors: `kind` is then "equal" or "hpd", and the estimate is
            the median.
        within: the function's range, `(lower, upper)`, with None for an open end. A Wald interval
            is symmetric in the logit between two ends, or in the log of the distance from one, and
            a one-sided interval runs to an end. By default it is the narrowest of (0, 1), (0, None)
            and (None, None) that the function keeps to as each parameter is moved far both ways,
            and the table's `notes` say which.

    >>> import aptjax as apt
    >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
    >>> apt.derived(lambda dist: dist.hazard(50), fit, kind="wald").loc[0].round(4).tolist()
    [0.0158, 0.0108, 0.0232]
    """
    require_concrete(level, within, boot, seed)
    _check_arguments(function, fits)
    if any(isinstance(fit, Posterior) for fit in fits):
        return _of_posteriors(
            function, fits, kind or "equal", level, side, _scale_within(within), seed
        )
    predictions = [
        prediction_for_all(record_of(x), groups_of(x), "derived") if isinstance(x, Fit) else x
        for x in fits
        if not isinstance(x, Posterior)
    ]
    records, names, _ = zip(*map(parts_of, predictions), strict=True)
    _check_independent(records)
    joint, groups = Joint(*records), _common_groups(records, names)
    asked = Confidence(kind, level, side, boot, seed)
    kind, given = checked_kind(joint.records, kind), _scale_within(within)

    def of_theta(*theta: Array) -> Any:
        pairs = zip(predictions, joint.spans, strict=True)
        return function(*(traced_dist(prediction, theta[span]) for prediction, span in pairs))

    traced = Traced.of(of_theta, len(joint.parameters))
    estimates = traced.with_gradient(joint.theta)[0]
    notes: list[Note] = []
    if given is None:
        scales = traced.scale_over(np.vstack([joint.theta, *_probes(joint)]))
        if kind == "wald" or side != "both":
            notes.append(_account_of(scales, kind))
    else:
        _check_within(given, estimates)
        scales = [given] * estimates.shape[-1]
    ends = np.empty((2, *estimates.shape))
    for scale in dict.fromkeys(scales):
        own = np.flatnonzero([each == scale for each in scales])
        columns, more = quantity_columns(joint, Figures(traced, own, scale), asked)
        ends[..., own], notes = (columns["lower"], columns["upper"]), notes + more
    columns = {"estimate": estimates, "lower": ends[0], "upper": ends[1]}
    return _table(columns, joint.shape, traced.shape, notes, groups)


def _of_posteriors(
    function: Callable[..., Any],
    given: Sequence[Any],
    kind: str,
    level: float,
    side: str,
    within: Scale | None,
    seed: int,
) -> "pd.DataFrame":
    if not all(isinstance(each, Posterior) for each in given):
        raise TypeError("Give only fits or only posteriors, since their intervals differ in kind.")
    found, names = zip(*map(integrated_of, given), strict=True)
    records = [each.sampler.record for each in found]
    _check_independent(records)
    joint, asked = Joint(*records), Confidence(None, level, side, RESAMPLES, seed)

    def of_theta(*theta: Array) -> Any:
        pairs = zip(records, joint.spans, strict=True)
        return function(*(Distribution(record.family, theta[span]) for record, span in pairs))

    traced = Traced.of(of_theta, len(joint.parameters))
    samplers = [each.sampler for each in found]
    columns = posterior_functions.columns(traced, samplers, joint, kind, asked, within)
    if within is not None:
        _check_within(within, columns["estimate"])
    notes = [note for each in found for note in cautions(each)]
    return _table(columns, joint.shape, traced.shape, notes, _common_groups(records, names))


def _table(
    columns: dict[str, np.ndarray],
    batch: tuple[int, ...],
    shape: tuple[int, ...],
    notes: Sequence[Note],
    groups: "pd.Index | None",
) -> "pd.DataFrame":
    import pandas as pd

    from aptjax.inference.tables import noted

    elements: list[Any] = list(np.ndindex(shape))
    labels = elements if len(shape) > 1 else range(len(elements))
    rows = pd.Index(labels, name="element", tupleize_cols=False) if shape else None
    return with_names(noted(columns, batch, rows, notes), groups if len(batch) == 1 else None)


def _check_arguments(function: Any, fits: Sequence[Any]) -> None:
    example = "as in apt.derived(lambda dist: dist.mean(), fit)"
    if not callable(function):
        raise TypeError(f"Give a function first, and then the fits, {example}.")
    if not fits:
        raise TypeError(f"Give a fit after the function, {example}.")
    for fit in fits:
        if not isinstance(fit, Fit | Prediction | Posterior):
            raise TypeError(
                f"Expected what apt.fit returns, but got {fit!r:.60}. Give each fit itself, "
                f"{example}, and options by keyword, such as kind='wald'."
            )


def _check_independent(records: Sequence[Record]) -> None:
    if len(set(records)) < len(records):
        raise ValueError(
            "The fits must be independent, but one is given twice. Give it once, and use its "
            "distribution twice in the function; for two units of a regression, give `at` both."
        )


def _common_groups(records: Sequence[Record], names: Sequence[Any]) -> "pd.Index | None":
    """Samples are paired by position, so names that disagree would pair the wrong ones."""
    size = max(len(record.batch) for record in records)
    named = [x for x in names if x is not None and len(x) == size]
    if any(not groups.equals(named[0]) for groups in named):
        raise ValueError(
            "The fits' groups differ in their names or their order. Group the data alike, or "
            "choose a group of each, as in fit['A']."
        )
    return named[0] if named else None


def _scale_within(within: Any) -> Scale | None:
    if within is None:
        return None
    try:
        low, high = within
        scale = Scale(
            -np.inf if low is None else float(low), np.inf if high is None else float(high)
        )
    except (TypeError, ValueError):
        scale = Scale(np.nan)
    if not scale.low < scale.high:
        raise ValueError(
            "within must be a pair (lower, upper) in rising order, with None for an open end, "
            f"but is {within!r:.60}."
        )
    return scale


def _check_within(scale: Scale, estimates: np.ndarray) -> None:
    if (outside := (estimates < scale.low) | (estimates > scale.high)).any():
        raise ValueError(
            f"The estimate {estimates[outside][0]:g} is not within ({scale.low:g}, "
            f"{scale.high:g}). Give the function's whole range, or leave `within` out."
        )


def _probes(joint: Joint) -> np.ndarray:
    return joint.probes(np.flatnonzero(np.isfinite(joint.theta).all(-1))[:_MOST_PROBED])


def _account_of(scales: Sequence[Scale], kind: str) -> str:
    words = {
        Scale(0.0, 1.0): ("a probability", "logit"),
        Scale(0.0): ("positive", "log"),
        Scale(): ("of either sign", "natural"),
    }
    clauses = []
    for scale in dict.fromkeys(scales):
        (nature, name), own = words[scale], [str(i) for i, x in enumerate(scales) if x == scale]
        where = f" in element{'s' * (len(own) > 1)} {listing(own)}" * (len(own) < len(scales))
        clauses.append(nature + where + f" (Wald's is on the {name} scale)" * (kind == "wald"))
    return (
        f"From its values over a wide range of parameters, the function is taken to be "
        f"{listing(clauses)}. For another range, give within=(lower, upper)."
    )
