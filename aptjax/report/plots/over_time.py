"""Plots against time: the density, the survival function, the hazard and the box plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax.report.plots.canvas import axes_or_new, finish, label, name_rows
from aptjax.report.plots.curve_values import curves, quantiles
from aptjax.report.plots.observed import Observed
from aptjax.report.plots.scene import Scene, scene_of
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 300
_KERNEL_BINS = 2048


def histogram(subject: Any, *, ax: "Axes | None" = None, bins: int | None = None) -> "Axes":
    """A histogram, with a Gaussian kernel density and each fitted density.

    With censoring, bars and kernel share out the probability of the Kaplan-Meier or Turnbull
    estimate. Data that span many decades are drawn on a logarithmic axis, as density per decade.

    >>> import aptjax as apt
    >>> apt.plots.histogram(apt.datasets.load("kevlar"), bins=12).get_title()
    'Density'
    """
    require_concrete(bins)
    if bins is not None and (not isinstance(bins, int | np.integer) or bins < 1):
        raise ValueError(f"bins is the number of bars, 1 or more, but is {bins!r}.")
    scene, ax, tallest = scene_of(subject), axes_or_new(ax), 0.0
    on_axis: Any = np.log10 if scene.logarithmic else np.asarray
    for layer in scene.layers:
        observed, times = layer.observed, scene.times(layer.observed)
        count = bins or int(np.clip(1.5 * np.sqrt(observed.failures), 4, 40))
        spaced = np.geomspace if scene.logarithmic else np.linspace
        edges = spaced(*scene.span(observed), count + 1)
        heights = -np.diff(np.append(1, observed.sf(edges[1:]))) / np.diff(on_axis(edges))
        tallest = max(tallest, heights.max())
        ax.stairs(heights, edges, fill=True, color=layer.colour, alpha=0.2, linewidth=0)
        if scene.alone or not layer.models:
            kernel = _kernel_density(observed, on_axis(times), scene)
            name = scene.data_label(layer, "kernel density")
            tallest = max(tallest, kernel.max() / 1.5)
            ax.plot(times, kernel, color=layer.colour, linewidth=1, dashes=(1, 1), label=name)
        for model in layer.models:
            density = curves(model.fit.dist, times, observed.window).pdf
            density = density * times * np.log(10) if scene.logarithmic else density
            ax.plot(times, density, label=model.label, **model.style)
    ax.set(xscale=scene.time_scale, ylim=(0, min(ax.get_ylim()[1], 1.6 * tallest)))
    return finish(
        ax, scene.title("Density"), "time", "density per decade" if scene.logarithmic else "density"
    )


def _kernel_density(observed: Observed, at: np.ndarray, scene: Scene) -> np.ndarray:
    """With Silverman's bandwidth, and reflected where the data are cut off."""
    on_axis: Any = np.log10 if scene.logarithmic else np.asarray
    low, high = on_axis(scene.span(observed))
    edges = np.linspace(low, high, _KERNEL_BINS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    mass = -np.diff(np.append(1, observed.sf(10 ** edges[1:] if scene.logarithmic else edges[1:])))
    deviation = np.sqrt(np.cov(centres, aweights=np.maximum(mass, 0), ddof=0))
    quartiles = on_axis(observed.quantile(np.array([0.25, 0.75]) * mass.sum()))
    spread = min(deviation, np.diff(quartiles)[0] / 1.34) or deviation
    width = max(0.9 * spread * observed.failures**-0.2, (high - low) / 200)
    images = [centres] if scene.logarithmic else [centres, 2 * low - centres]
    if observed.survival[-1] > 1e-6 or on_axis(observed.horizon) < high + width:
        images.append(2 * high - centres)
    bumps = sum(np.exp(-0.5 * ((at[:, None] - image) / width) ** 2) for image in images)
    return bumps @ mass / (width * np.sqrt(2 * np.pi))


def survival(subject: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each fitted survival function against Kaplan-Meier's, with its pointwise 95% band.

    Ticks mark censored times. Interval-censored data get Turnbull's estimate, without a band.

    >>> import aptjax as apt
    >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
    >>> apt.plots.survival(fit).get_legend_handles_labels()[1]
    ['Kaplan-Meier', '95% band', 'Weibull']
    """
    scene, ax = scene_of(subject), axes_or_new(ax)
    for layer in scene.layers:
        observed, colour, times = layer.observed, layer.colour, scene.times(layer.observed)
        corners, levels = observed.outline
        corners = np.maximum(corners, scene.span(observed)[0])
        name = scene.data_label(layer, observed.name)
        ax.plot(corners, levels, color=colour, linewidth=1, label=name)
        if observed.band is not None:
            shown = thinned(len(observed.time), 10 * _MOST_MARKS)
            low, high = (np.append(side[shown], side[-1]) for side in observed.band)
            ax.fill_between(
                np.append(observed.time[shown], observed.end),
                low,
                high,
                step="post",
                color=colour,
                alpha=0.15,
                linewidth=0,
                label=label("95% band") if scene.alone else None,
            )
        marks = observed.censored[thinned(len(observed.censored))]
        ax.plot(marks, observed.sf(marks), "|", color=colour, markersize=6)
        for model in layer.models:
            fitted = curves(model.fit.dist, times, observed.window).sf
            ax.plot(times, fitted, label=model.label, **model.style)
    ax.set_xscale(scene.time_scale)
    ax.set_ylim(max(ax.get_ylim()[0], 0), min(ax.get_ylim()[1], 1.02))
    late = any(layer.observed.origin for layer in scene.layers) and not scene.is_narrowed
    return finish(
        ax, scene.title("Survival"), "time", "survival after first entry" if late else "survival"
    )


def hazard(subject: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each fitted hazard, against failures per unit of time at risk in bins of equal counts.

    >>> import aptjax as apt
    >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
    >>> apt.plots.hazard(fit).get_legend_handles_labels()[1]
    ['observed rate', 'Weibull']
    """
    scene, ax, tallest = scene_of(subject), axes_or_new(ax), 0.0
    for layer in scene.layers:
        observed, times = layer.observed, scene.times(layer.observed)
        edges, rates = _observed_hazard(observed, scene.span(observed)[0])
        name = scene.data_label(layer, "observed rate")
        ax.stairs(rates, edges, baseline=None, color=layer.colour, linewidth=1, label=name)
        tallest = max(tallest, rates.max(initial=0))
        for model in layer.models:
            fitted = curves(model.fit.dist, times, (0, observed.horizon)).hazard
            ax.plot(times, fitted, label=model.label, **model.style)
    ax.set(xscale=scene.time_scale, yscale=scene.time_scale)
    if not scene.logarithmic:
        ax.set_ylim(0, min(1.2 * ax.get_ylim()[1], 2 * tallest or np.inf))
    return finish(ax, scene.title("Hazard", "(a cutoff can make it rise)"), "time", "hazard")


def _observed_hazard(observed: Observed, start: float) -> tuple[np.ndarray, np.ndarray]:
    """The bins' edges, and the rate in each."""
    count = int(np.clip(np.sqrt(observed.failures / 2), 1, 12))
    inner = [run[-1] for run in np.array_split(observed.time, count)[:-1] if len(run)]
    edges = np.unique([start, *inner, observed.end])
    lost = -np.diff(np.append(observed.sf(np.nextafter(edges[0], 0)), observed.sf(edges[1:])))
    return edges, lost / np.diff(observed.time_on_test(edges))


def box(subject: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Quartiles, and whiskers to the last failures within 1.5 interquartile ranges.

    With censoring the quartiles are those of the Kaplan-Meier or Turnbull estimate, and an arrow
    shows that lifetimes go on past the data. Each fit's own quartiles are drawn beneath.

    >>> import aptjax as apt
    >>> ax = apt.plots.box({name: apt.datasets.load(name) for name in ("aarset", "aircon")})
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['aarset', 'aircon']
    """
    scene, ax, names = scene_of(subject), axes_or_new(ax), list[str]()
    quarters = np.array([0.25, 0.5, 0.75])
    for layer in scene.layers:
        _draw_box(ax, layer.observed, len(names), layer.colour)
        names.append("data" if scene.alone else layer.name)
        for model in layer.models if scene.alone else ():
            fitted = quantiles(model.fit.dist, quarters, layer.observed.window)
            ax.plot(fitted, [len(names)] * 3, "|-", color=model.style["color"], markersize=9)
            names.append(model.name)
    ax.set_xscale(scene.time_scale)
    name_rows(ax, names, "small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    return finish(ax, scene.title("Box plot and quartiles"), "time", "")


def _draw_box(ax: "Axes", observed: Observed, row: int, colour: str) -> None:
    quartiles = observed.quantile(np.array([0.25, 0.5, 0.75]))
    lower, upper = np.nan_to_num(quartiles[::2], nan=observed.end)
    reach = np.inf if np.isnan(quartiles[2]) else 1.5 * (upper - lower)
    times = observed.middle
    inside = (times >= lower - reach) & (times <= upper + reach)
    first, last = times[inside].min(initial=lower), times[inside].max(initial=upper)
    ax.hlines([row, row], [first, upper], [lower, last], colour, linewidth=1)
    ax.fill_between([lower, upper], row - 0.25, row + 0.25, color=colour, alpha=0.25)
    ax.vlines(quartiles, row - 0.25, row + 0.25, colour, linewidth=[1, 2, 1])
    outliers = times[~inside][thinned((~inside).sum())]
    ax.plot(outliers, np.full(len(outliers), row), "o", color=colour, markersize=4, mfc="none")
    if observed.survival[-1] > 1e-6:
        ax.plot(observed.end, row, ">", color=colour)
        left = label(f"{observed.survival[-1]:.0%} last longer")
        place = ax.get_yaxis_transform()
        ax.text(1, row - 0.3, left, transform=place, ha="right", va="bottom", fontsize="small")


def thinned(count: int, most: int = _MOST_MARKS) -> np.ndarray:
    """Positions spread evenly over `count`, with both ends, so that a figure stays small."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
