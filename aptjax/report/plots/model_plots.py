"""Plots of models: their own curves, profiles, ranking and cumulative incidence."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from aptjax.errors import unknown
from aptjax.families.distribution import Distribution, by_values
from aptjax.families.parameters import Positive, Vast
from aptjax.inference.competing import CompetingRisks, seen_of
from aptjax.inference.fit import Fit, record_of
from aptjax.models.regression import ByRow
from aptjax.report.plots.canvas import axes_or_new, finish, label, name_rows, short_label, style
from aptjax.report.plots.curve_values import Curves, curves, of_failures, quantiles
from aptjax.report.plots.scene import MOST_SERIES, has_estimates, is_regression, names_of
from aptjax.report.wording import penalised
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from aptjax.inference.tables import NotedTable

_CURVE_NAMES = {
    "pdf": "density",
    "cdf": "cdf",
    "sf": "survival",
    "hazard": "hazard",
    "cumhazard": "cumulative hazard",
}


def curve(dist: Any, kind: str = "pdf", *, ax: "Axes | None" = None, times: Any = None) -> "Axes":
    """A distribution's own "pdf", "cdf", "sf", "hazard" or "cumhazard".

    `dist` is one distribution, a batch, a list, or a dict keyed by label. By default `times`
    cover most of the probability of each.

    >>> import aptjax as apt
    >>> len(apt.plots.curve(apt.APE(alpha=[0.1, 1.0, 10.0], rate=1.0), "hazard").lines)
    3
    """
    require_concrete(dist, times)
    if kind not in Curves._fields:
        raise ValueError(unknown("curve", kind, Curves._fields))
    named, ax = _distributions(dist), axes_or_new(ax)
    if times is None:
        shares = np.array([1e-9, 0.75, 0.995])
        ends = np.array([quantiles(each, shares, of_failures(each)) for _, each in named])
        # A heavy tail would otherwise take the whole axis.
        last = np.nanmax(np.minimum(ends[:, 2], ends[:, 1] + 6 * (ends[:, 1] - ends[:, 0])))
        times = np.linspace(min(np.nanmin(ends[:, 0]), 0), last, 501)[1:]
    times = np.ravel(np.asarray(times, float))
    for position, (name, each) in enumerate(named):
        ax.plot(times, getattr(curves(each, times), kind), label=label(name), **style(position))
    ax.set_ylim(bottom=0)
    return finish(ax, _CURVE_NAMES[kind].capitalize(), "time", _CURVE_NAMES[kind])


def _distributions(given: Any) -> list[tuple[str, Distribution]]:
    many_rows = isinstance(given, ByRow) and np.prod(given.batch_shape) > MOST_SERIES
    if many_rows or is_regression(given):
        raise ValueError(
            "A regression has a distribution for each row. Choose some units, and pass "
            "fit.at({...}).dist."
        )
    if isinstance(given, Distribution) and given.batch_shape:
        flat = jax.tree.map(
            lambda theta_i: np.broadcast_to(theta_i, given.batch_shape).ravel(), given
        )
        count = min(int(np.prod(given.batch_shape)), MOST_SERIES + 1)
        given = [jax.tree.map(lambda theta_i, at=at: theta_i[at], flat) for at in range(count)]
    if isinstance(given, Mapping):
        named = [(str(name), each) for name, each in given.items()]
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        named = [(by_values(x) if isinstance(x, Distribution) else "", x) for x in listed]
    if not all(isinstance(each, Distribution) and not each.batch_shape for _, each in named):
        raise TypeError("Expected distributions, such as apt.APE(alpha=3, rate=1) or fit.dist.")
    if not 0 < len(named) <= MOST_SERIES:
        raise ValueError(f"A plot holds from 1 to {MOST_SERIES} distributions. Choose some.")
    return named


def profile(
    fit: Fit, parameter: str | None = None, *, ax: "Axes | None" = None, level: float = 0.95
) -> "Axes":
    """The profile log-likelihood of a parameter, less its maximum, with the interval shaded.

    The default is alpha, or else the first free parameter. A positive parameter is drawn by its
    logarithm; for alpha the axis is stretched near zero, so that both modes show.

    >>> import aptjax as apt
    >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
    >>> apt.plots.profile(fit, "shape").get_xlabel()
    'log shape'
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"A profile needs one fit, but got {type(fit).__name__}.")
    name = parameter or profiled_by_default(fit)
    if name is None:
        raise ValueError("This fit has no free continuous parameter to profile.")
    found, ax = fit.profile(name, level=level), axes_or_new(ax)
    declared = record_of(fit).model.parameters[name]
    positive = isinstance(declared, Positive) and bool((found.values > 0).all())
    on_axis: Any = np.log if positive else np.asarray
    x, height, floor = on_axis(found.values), -found.deviance / 2, -found.cutoff / 2
    ax.plot(x, height, **style(0))
    ax.plot(on_axis(fit.params[name]), 0, "o", color=style(0)["color"], clip_on=False)
    ax.axhline(floor, color="0.35", linewidth=0.8, dashes=(4, 2))
    for place, piece in enumerate(found.pieces):
        ends = on_axis(np.clip(piece, found.values[0], found.values[-1]))
        named = None if place else label(f"{100 * level:g}% interval")
        ax.axvspan(*ends, color=style(0)["color"], alpha=0.12, linewidth=0, label=named)
    visible = np.flatnonzero(height > 4 * floor)
    if len(visible):
        ends = x[[max(visible[0] - 1, 0), min(visible[-1] + 1, len(x) - 1)]]
        if isinstance(declared, Vast) and np.ptp(ends) > 30:
            ax.set_xscale("asinh")
            ticks = [-700, -100, -10, -2, 0, 2, 10, 100, 700]
            ax.set_xticks(ticks, [str(tick).replace("-", "−") for tick in ticks], fontsize="small")
            ax.minorticks_off()
        ax.set_xlim(*ends)
    ax.set_ylim(4 * floor, -0.4 * floor)
    what = "log-likelihood" if fit.method == "mle" else "log product of spacings"
    what = f"penalised {what}" if penalised(fit) else what
    return finish(
        ax, f"Profile {what}", f"log {name}" if positive else name, "difference from the maximum"
    )


def profiled_by_default(fit: Fit) -> str | None:
    declared = record_of(fit).model.parameters
    free = [name for name in declared if name not in fit.fixed and not declared[name].integer]
    return "alpha" if "alpha" in free else next(iter(free), None)


def ranking(table: "NotedTable", ax: "Axes") -> "Axes":
    """How far each fit of a comparison is behind the lowest AIC."""
    fits = list(filter(has_estimates, table.fits.values()))[: MOST_SERIES + 4]
    behind = np.array([fit.aic for fit in fits])
    behind -= behind.min()
    bars = ax.barh(range(len(fits)), behind, color="0.6")
    notes = ("" if fit.converged else f" ({fit.status.name.lower()})" for fit in fits)
    texts = [label(f"{gap:.1f}{note}") for gap, note in zip(behind, notes, strict=True)]
    ax.bar_label(bars, texts, padding=2, fontsize="x-small")
    name_rows(ax, names_of(fits), "x-small")
    ax.invert_yaxis()
    ax.margins(x=0.3)
    return finish(ax, "Ranking", "AIC above the lowest", "")


def incidence(result: CompetingRisks, *, ax: "Axes | None" = None) -> "Axes":
    """Each cause's fitted cumulative incidence, against Aalen and Johansen's steps.

    >>> import aptjax as apt
    >>> mice = apt.datasets.load("hoel")
    >>> risks = apt.fit_competing_risks(apt.Weibull, mice.time, mice.cause)
    >>> apt.plots.incidence(risks).get_legend_handles_labels()[1]
    ['cause 1', 'cause 2']
    """
    if not isinstance(result, CompetingRisks):
        raise TypeError(
            f"Incidence needs competing risks, but got {type(result).__name__}. For a fit, use "
            "apt.plots.overview."
        )
    observed, ax = result.observed_incidence(), axes_or_new(ax)
    seen = seen_of(result)
    observed = observed[observed.index >= seen.origin]
    steps = np.append(seen.origin, observed.index.to_numpy(float))
    times = np.linspace(seen.origin, steps[-1], 129)
    for position, (cause, fitted) in enumerate(result.cumulative_incidence(times).items()):
        colour = style(position)["color"]
        ax.step(steps, np.append(0, observed[cause]), where="post", color=colour, linewidth=1)
        given = (fitted - fitted[0]) / result.sf(seen.origin) if seen.origin else fitted
        ax.plot(times, given, label=short_label(f"cause {cause}"), **style(position))
    ax.set_ylim(bottom=0)
    condition = f"\nof units that reach {seen.origin:.5g}" if seen.origin else ""
    return finish(ax, f"Cumulative incidence{condition}", "time", "probability")
