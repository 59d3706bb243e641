"""Whatever a plot is given, as samples and the fits to draw over each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aptjax.data.batch import as_batch
from aptjax.data.lifetimes import Lifetimes, upper_ends
from aptjax.data.validation import diagnosis
from aptjax.errors import DataError
from aptjax.fitting.explanation import explanation
from aptjax.inference.competing import CompetingRisks
from aptjax.inference.fit import Fit, record_of
from aptjax.inference.well_observed import Seen, well_observed
from aptjax.report.plots.canvas import short_label, style
from aptjax.report.plots.observed import Observed, observe
from aptjax.report.wording import method_name

MOST_SERIES = 10
BEST_OF_A_COMPARISON = 4
INTERIOR = "best interior optimum"
_LEAST_UNITS = 0.01
_GREY = "0.35"
_GRID_POINTS = 400


class DrawnFit(NamedTuple):
    """A fit, with its entry in the legend and its colour and dashes."""

    name: str
    fit: Fit
    style: dict[str, Any]

    @property
    def label(self) -> str:
        return short_label(self.name)


@dataclass
class Layer:
    """One sample and its fits."""

    name: str
    data: Lifetimes
    observed: Observed
    colour: str
    models: list[DrawnFit] = field(default_factory=list)

    @property
    def collapsed(self) -> bool:
        """Whether the estimate still leaves some failures no probability, or rests on too few."""
        observed, data = self.observed, self.observed.seen.sample
        if data.entry is not None and ((observed.survival[:-1] <= 0).any() or self._is_thin):
            return True
        early = (1 - observed.sf(upper_ends(data).min())) * observed.failures
        return observed.horizon < np.inf and bool(early < _LEAST_UNITS)

    @property
    def _is_thin(self) -> bool:
        return not self.observed.seen.is_narrowed and well_observed(self.data).is_narrowed


@dataclass
class Scene:
    """All that one plot shows: a layer for each distinct sample."""

    layers: list[Layer]

    @property
    def alone(self) -> bool:
        return len(self.layers) == 1

    @property
    def logarithmic(self) -> bool:
        return any(layer.observed.spans_decades for layer in self.layers)

    @property
    def condition(self) -> str:
        """In words, the ages at which truncated data could show a failure; otherwise ""."""
        return condition_of([layer.observed.seen for layer in self.layers])

    @property
    def is_narrowed(self) -> bool:
        return any(layer.observed.seen.is_narrowed for layer in self.layers)

    @property
    def has_horizon(self) -> bool:
        return any(layer.observed.horizon < np.inf for layer in self.layers)

    def title(self, name: str, caution: str = "") -> str:
        """Under a cutoff, or with rows left out, a plot is not of all units, and has to say so."""
        caution = caution if self.has_horizon else ""
        if any(layer.collapsed for layer in self.layers):
            caution = "(too few at risk to trust the estimate)"
        given = f"of units that fail {self.condition}" * (self.has_horizon or self.is_narrowed)
        return "\n".join(filter(None, [name, given, caution]))

    def models(self) -> Iterator[tuple[Observed, DrawnFit]]:
        return ((layer.observed, model) for layer in self.layers for model in layer.models)

    def data_label(self, layer: Layer, what: str) -> str | None:
        """The data's legend entry. Among several samples, a fit's entry serves for its data too."""
        return what if self.alone else None if layer.models else short_label(layer.name)

    def span(self, observed: Observed) -> tuple[float, float]:
        """The times to show: from the origin, unless the data lie far from it."""
        first, end = observed.start[0], observed.end
        low = observed.middle[0] / 2 if self.logarithmic else first - (end - first or end)
        return max(observed.origin, low), end

    def times(self, observed: Observed) -> np.ndarray:
        """Where to evaluate curves: short of zero, at which they may be infinite."""
        spaced = np.geomspace if self.logarithmic else np.linspace
        return spaced(*self.span(observed), _GRID_POINTS + 1)[1:]

    @property
    def time_scale(self) -> str:
        return "log" if self.logarithmic else "linear"


def condition_of(parts: Sequence[Seen]) -> str:
    """In words, the ages to which these estimates are confined; or "" if they are not."""
    origins, horizons = {x.origin for x in parts}, {x.horizon for x in parts}
    first, last = "first entry", "the last cutoff"
    if any(x.late_start for x in parts):
        first = "their curve starts"
    if any(x.early_end for x in parts):
        last = "their curve's end"
    words = []
    if origins != {0}:
        words.append(f"after {min(origins):.5g}" if len(origins) == 1 else f"after {first}")
    if horizons != {np.inf}:
        words.append(f"by {min(horizons):.5g}" if len(horizons) == 1 else f"by {last}")
    return " and ".join(words)


def scene_of(subject: Any) -> Scene:
    if isinstance(subject, Scene):
        return subject
    named = series_of(subject)
    if any(is_regression(item) for _, item in named):
        raise ValueError(
            "This plot is of one distribution, and a regression has one for each row. For the fit "
            "against the data, use apt.plots.overview(fit); for one unit's curves, "
            "apt.plots.curve(fit.at({...}).dist); and for the data alone, pass fit.data."
        )
    layers: list[Layer] = []
    for position, (name, item) in enumerate(named):
        data = data_of(item)
        layer = next((layer for layer in layers if _same(layer.data, data)), None)
        if layer is None:
            layer = Layer(name, data, observe(data), style(position)["color"])
            layers.append(layer)
        if isinstance(item, Fit):
            layer.models.append(DrawnFit(name, item, style(position)))
    if len(layers) == 1:
        layers[0].colour = _GREY
    return Scene(layers)


def series_of(subject: Any) -> list[tuple[str, Any]]:
    """Each single fit or sample in a plot's subject, with its name."""
    named = _named(subject)
    if not 0 < len(named) <= MOST_SERIES:
        raise ValueError(
            f"A plot holds from 1 to {MOST_SERIES} fits or samples, but there are {len(named):,}. "
            "Choose some, as in fit[:4]."
        )
    return named


def is_regression(item: Any) -> bool:
    return isinstance(item, Fit) and bool(record_of(item).model.parts)


def scene_of_causes(result: CompetingRisks) -> Scene:
    """Each cause's own fit, with the other causes as censoring."""
    return scene_of({f"cause {cause}": fit for cause, fit in result.fits.items()})


def has_estimates(fit: Fit) -> bool:
    return bool(np.isfinite(fit.objective))


def names_of(fits: list[Fit]) -> list[str]:
    """The shortest names that tell the fits apart."""
    families, methods = [fit.family.name for fit in fits], [method_name(fit) for fit in fits]
    if len(set(families)) < len(fits):
        families = [fit.model.name for fit in fits]
    if len(set(methods)) > 1:
        return [f"{family} by {method}" for family, method in zip(families, methods, strict=True)]
    if len(set(families)) < len(fits):
        return [f"{family} {place}" for place, family in enumerate(families)]
    return families


def _named(subject: Any) -> list[tuple[str, Any]]:
    if isinstance(subject, Fit) and subject.shape:
        return [
            (f"sample {', '.join(map(str, place))}", subject.iloc[place])
            for place in map(tuple, np.argwhere(np.isfinite(subject.objective)).tolist())
        ]
    if hasattr(subject, "columns") and isinstance(getattr(subject, "fits", None), Mapping):
        subject = list(filter(has_estimates, subject.fits.values()))[:BEST_OF_A_COMPARISON]
    if isinstance(subject, Fit):
        subject = [subject]
    if isinstance(subject, Mapping):
        return [(str(name), item) for name, item in subject.items()]
    if isinstance(subject, list | tuple) and all(isinstance(item, Fit) for item in subject):
        return list(zip(names_of(list(subject)), subject, strict=True))
    batch = as_batch(subject)
    return [(f"sample {i}" if batch.shape else "", batch.sample(i)) for i in range(len(batch))]


def data_of(item: Any) -> Lifetimes:
    batch = record_of(item).batch if isinstance(item, Fit) else as_batch(item)
    if batch.shape:
        raise ValueError("A list or dict to plot holds single fits or samples, not batches.")
    if isinstance(item, Fit) and not has_estimates(item):
        raise ValueError(f"This fit has no estimates to plot. {explanation(record_of(item))}")
    if fault := diagnosis(batch.sample(0), 0):
        raise DataError(fault)
    return batch.sample(0)


def _same(first: Lifetimes, second: Lifetimes) -> bool:
    return all(map(np.array_equal, first.tree_flatten()[0], second.tree_flatten()[0]))
