"""A regression against its data: survival by group, and residuals."""

from typing import TYPE_CHECKING

import numpy as np

from aptjax.data.lifetimes import Lifetimes, failed_in, units_of, upper_ends
from aptjax.inference import evaluation
from aptjax.inference.residuals import cumulative_hazards, residuals
from aptjax.inference.rows import row_theta
from aptjax.inference.well_observed import Seen, well_observed
from aptjax.report.plots.canvas import finish, label, shortened, style
from aptjax.report.plots.over_time import thinned
from aptjax.report.plots.scene import condition_of
from aptjax.report.plots.strata import Strata, estimate_of
from aptjax.report.units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREY = "0.35"
FAILURE, SUSPENSION = "failure", "suspension"
_MOST_PREDICTED = 4
_MOST_CORNERS, _MOST_TICKS = 2000, 60
_MOST_POINTS, _FEWEST_POINTS = 300, 20
_GRID_POINTS = 200
# Past this ratio of the groups' last times, a linear axis would crowd the short-lived ones.
_WIDE = 10


def survival_by_group(strata: Strata, units: Units | None, *, ax: "Axes") -> "Axes":
    """Each group's mean fitted curve over its non-parametric estimate; and those of `units`."""
    parts = [well_observed(strata.data[group.rows]) for group in strata.groups]
    samples, estimates = [seen.sample for seen in parts], list(map(estimate_of, parts))
    known = [np.append(each.time, upper_ends(each)) for each in samples]
    firsts, ends = np.transpose([(x.min(), x.max()) for x in map(_positive, known)])
    is_wide = ends.max() > _WIDE * ends.min() or any(x and x.spans_decades for x in estimates)
    start = firsts.min() / 2 if is_wide else 0
    times = (np.geomspace if is_wide else np.linspace)(start, ends.max(), _GRID_POINTS)
    for place, (group, seen, observed) in enumerate(
        zip(strata.groups, parts, estimates, strict=True)
    ):
        colour, data, origin = style(place)["color"], seen.sample, seen.origin
        corners, levels = observed.outline if observed else ([origin, ends[place]], np.ones(2))
        shown = thinned(len(corners), _MOST_CORNERS)
        ax.plot(np.maximum(corners, start)[shown], levels[shown], color=colour, linewidth=0.8)
        marks = np.unique(data.time[upper_ends(data) == np.inf])
        marks = marks[thinned(len(marks), _MOST_TICKS)]
        ax.plot(marks, np.interp(marks, corners, levels), "|", color=colour, markersize=6)
        own = times[times >= origin]
        fitted = strata.mean_survival(group, seen, own)
        ax.plot(own, fitted, label=entry_for(group.name), linewidth=1.8, **style(place))
    if units is not None:
        model = strata.record.model
        theta = row_theta(model, strata.record.best.theta, units.design[:_MOST_PREDICTED])
        logsf = evaluation.log_tails(model.row_family, theta[:, None], times)[1]
        for place, (name, curve) in enumerate(zip(units.labels, np.exp(logsf), strict=False)):
            dashes = style(place)["linestyle"]
            ax.plot(times, curve, color=GREY, linestyle=dashes, label=entry_for(f"at {name}"))
    if is_wide:
        _log_time(ax)
    ax.set_ylim(max(ax.get_ylim()[0], -0.02), min(ax.get_ylim()[1], 1.02))
    kinds = " or ".join(dict.fromkeys(observed.name for observed in estimates if observed))
    given = condition_of(parts)
    title = f"Survival by {shortened(strata.grouping)}" if strata.grouping else "Survival"
    title += f"\nof units that fail {given}" if given else ""
    return finish(ax, title, "time", f"survival: fit and {kinds}")


def _log_time(ax: "Axes") -> None:
    """Over a decade or two, matplotlib's own labels would run into each other."""
    from aptjax.report.plots.ticks import PaperLocator, tick_text

    ax.set_xscale("log")
    ax.xaxis.set_major_locator(PaperLocator())
    ax.xaxis.set_major_formatter(tick_text)
    ax.tick_params("x", which="minor", labelbottom=False)


def cox_snell(strata: Strata, *, ax: "Axes") -> "Axes":
    """The residuals' own cumulative hazard, which under the model is the diagonal."""
    lower, upper = cumulative_hazards(strata.record)
    weights = units_of(strata.data)
    # A unit that was censored as it entered says nothing.
    kept = (weights > 0) & np.isfinite(lower) & (upper > 0) & ((lower > 0) | (upper < np.inf))
    # Each is measured from its own entry, so all are at risk from 0, however late they came.
    residual = Lifetimes.intervals(lower, upper, weights=weights)[kept]
    observed = estimate_of(Seen.whole(residual)) if kept.any() else None
    if observed is not None:
        inside = np.flatnonzero(observed.positions < 1 - 1e-9)
        heights = -np.log1p(-observed.positions[inside])
        # Evenly along the axis as well as by rank, so that the tail keeps its points.
        along = np.searchsorted(heights, np.linspace(0, heights.max(initial=0), _MOST_POINTS))
        shown = np.union1d(thinned(len(inside), _MOST_POINTS), along[along < len(inside)])
        times = observed.time[inside[shown]]
        ax.plot(times, heights[shown], "o", color=GREY, markersize=3, alpha=0.7)
        top = 1.05 * max(times.max(initial=0), heights.max(initial=0)) or 1
        if observed.band is not None:
            high, low = (-np.log(side[inside[shown]].clip(1e-300)) for side in observed.band)
            name = label("95% band")
            ax.fill_between(times, low, high, color=GREY, alpha=0.12, linewidth=0, label=name)
        ax.plot([0, top], [0, top], color="0.7", linewidth=0.8, zorder=0)
        ax.set(xlim=(0, top), ylim=(0, top))
    return finish(ax, "Cox-Snell residuals", "residual", "their cumulative hazard")


def deviance(strata: Strata, *, ax: "Axes") -> "Axes":
    """Above zero, a unit failed sooner than expected. A trend is an effect that the model lacks."""
    scatter_rows(ax, strata, residuals(strata.record, "deviance"))
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    return finish(ax, "Deviance residuals", shortened(strata.score_name), "residual")


def scatter_rows(ax: "Axes", strata: Strata, heights: np.ndarray) -> np.ndarray:
    """Failures and suspensions against the score, larger for more units. Returns the rows drawn."""
    failed, weights, drawn = failed_in(strata.data), units_of(strata.data), []
    lightest = weights[weights > 0].min()
    for name, marker, kind in ((FAILURE, "o", failed), (SUSPENSION, "^", ~failed)):
        for place, group in enumerate(strata.groups):
            rows = group.rows[(kind & np.isfinite(heights))[group.rows]]
            # By rank, which keeps both extremes; and in proportion, or a trend would seem to show.
            most = max(_MOST_POINTS * len(rows) // len(group.rows), _FEWEST_POINTS)
            rows = rows[np.argsort(heights[rows], kind="stable")[thinned(len(rows), most)]]
            points, tie = np.unique(
                [strata.score[rows], heights[rows]], axis=1, return_inverse=True
            )
            counts = np.bincount(tie.ravel(), weights[rows]) / lightest
            colour, areas = style(place)["color"], 12 * np.sqrt(counts).clip(1, 6)
            face = colour if name == FAILURE else "none"
            look = {"facecolors": face, "edgecolors": colour, "linewidths": 0.8, "alpha": 0.7}
            ax.scatter(points[0], points[1], areas, marker=marker, **look)
            drawn.append(rows)
        if (kind & (weights > 0)).any():
            face = GREY if name == FAILURE else "none"
            ax.plot([], [], marker, color=GREY, markerfacecolor=face, markersize=4, label=name)
    return np.concatenate(drawn)


def entry_for(name: str) -> str:
    """For a legend: a line for each covariate, so that shortening one loses no other."""
    return ",\n".join(label(shortened(piece)) for piece in name.split(", ", 3))


def _positive(times: np.ndarray) -> np.ndarray:
    return times[(times > 0) & (times < np.inf)]
