"""The probability plot: plotting positions, fitted lines and their bounds, on a family's paper."""

import dataclasses
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from aptjax.families.catalogue import Weibull
from aptjax.families.distribution import Family
from aptjax.families.expressions import as_family
from aptjax.fitting.solve import fit_record
from aptjax.inference.competing import CompetingRisks
from aptjax.inference.fit import Fit, record_of
from aptjax.report.plots.bounds import Bounds, bounds
from aptjax.report.plots.canvas import axes_or_new, finish, label, label_lines, shortened, style
from aptjax.report.plots.curve_values import ALWAYS, overall_logits, quantiles, theta_of
from aptjax.report.plots.over_time import thinned
from aptjax.report.plots.paper import Paper, threshold
from aptjax.report.plots.positions import positions
from aptjax.report.plots.scene import INTERIOR, DrawnFit, Layer, Scene, scene_of, scene_of_causes
from aptjax.report.request import Request
from aptjax.runtime.tracing import require_concrete

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A fit that leaves less than this to the ages that were observed cannot place them among all units.
_LEAST_SEEN = 1e-6
_LINE = special.expit(np.linspace(-30, 30, 601))


class _Points(NamedTuple):
    """Times from the threshold, and shares failed."""

    time: np.ndarray
    share: np.ndarray
    colour: str
    label: str | None


def probability(
    subject: Any,
    *,
    ax: "Axes | None" = None,
    paper: Family | str | None = None,
    interval: str | None = None,
    level: float = 0.95,
    boot: int = 0,
    seed: int = 0,
) -> "Axes":
    """Percent failed against log time, on the paper that makes the fit a straight line.

    The points are Benard's median ranks, with Johnson's adjustment for right censoring; other
    incomplete data get their non-parametric estimate. Each sample's first fit has pointwise bounds
    on its quantiles. The subject may also be competing risks.

    Args:
        subject: fits, data or competing risks.
        ax: the axes to draw on. Their coordinates become time and percent.
        paper: a family, or its name. By default the first fit's, and Weibull for data alone.
        interval: "wald", "profile", "bootstrap" or "none". By default Wald's, or a profile where
            those would mislead; and none for methods other than mle and mps.
        level: the bounds' level.
        boot: resamples for bootstrap bounds, by default 999.
        seed: their seed.

    >>> import aptjax as apt
    >>> fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
    >>> apt.plots.probability(fit).get_legend_handles_labels()[1]
    ['median ranks', 'Weibull', '95% Wald bounds']
    """
    require_concrete(level, boot, seed)
    request = Request(interval=interval, level=level, boot=boot, seed=seed)
    return _draw(subject, ax, None if paper is None else as_family(paper), request, quick=False)


def probability_panel(subject: Any, *, ax: "Axes") -> "Axes":
    """For an overview, which has room and time only for a lone fit's Wald bounds."""
    lone = isinstance(subject, Fit) and not subject.shape
    if lone and subject.unbounded and subject.rival is not None:
        # Under the name and colour that it has in the other panels.
        scene = scene_of(subject)
        scene.layers[0].models = [DrawnFit(INTERIOR, subject.rival, style(1))]
        subject, lone = scene, False
    return _draw(subject, ax, None, Request(interval=None if lone else "none"), quick=True)


def _draw(
    subject: Any, ax: "Axes | None", family: Family | None, request: Request, *, quick: bool
) -> "Axes":
    causes = isinstance(subject, CompetingRisks)
    given = scene_of_causes(subject) if causes else scene_of(subject)
    scene = Scene([dataclasses.replace(x, models=[*map(_usable, x.models)]) for x in given.layers])
    paper, starts = _paper_for(scene, family)
    overall = all(map(_can_be_placed, scene.layers))
    notes = ["Each cause as if it acted alone."] if causes else []
    notes += _footing_notes(scene, overall=overall)
    points = [
        each
        for layer, start in zip(scene.layers, starts, strict=True)
        for each in _points(scene, layer, start, notes, overall=overall)
    ]
    shares = _shares_in_view(points)
    ax = axes_or_new(ax)
    _rule(ax, paper, shares, _times_in_view(scene, starts, points, shares, overall=overall))
    for time, share, colour, name in points:
        ax.plot(time, 100 * share, "o", color=colour, markersize=3.5, alpha=0.8, label=name)
    for layer, start in zip(scene.layers, starts, strict=True):
        _draw_lines(ax, layer, start, overall=overall)
    for layer, original, start in zip(scene.layers, given.layers, starts, strict=True):
        if layer.models and overall and request.interval != "none":
            model, own = layer.models[0], request
            if model is not original.models[0]:
                # A profile or a bootstrap would run off to the limit again.
                local = "wald" if record_of(model.fit).has_likelihood else "none"
                own = dataclasses.replace(request, interval=local)
            found = bounds(model.fit, own, shares, quick=quick)
            if isinstance(found, Bounds):
                _draw_bounds(ax, found, start, model)
            elif found:
                notes.append(found if scene.alone else f"{shortened(model.name)}: {found}")
    name = shortened(paper.family.name)
    return _finish(ax, f"{name} probability plot", _time_name(starts), notes, 30 if quick else 48)


def _usable(model: DrawnFit) -> DrawnFit:
    """As in a summary, the best interior optimum stands in for an optimum that does not exist."""
    if not model.fit.unbounded or model.fit.rival is None:
        return model
    return model._replace(name=f"{model.name}, interior", fit=model.fit.rival)


def _paper_for(scene: Scene, family: Family | None) -> tuple[Paper, list[float]]:
    """The paper, and for each sample the threshold from which its times are measured."""
    fits = [model.fit for _, model in scene.models()]
    chosen = family or next((fit.family for fit in fits), Weibull)
    if family is None and (chosen.components or chosen.is_defective):
        chosen = Weibull  # on which the bend shows
    if chosen.is_defective:
        raise ValueError(
            f"There is no {chosen.name} paper, because some of its units never fail. "
            "Choose another paper, such as Weibull."
        )
    if paper := Paper.shared_by(chosen):
        return paper, [0.0] * len(scene.layers)
    thetas = [_theta_in(layer, chosen) for layer in scene.layers]
    if paper := Paper.of(chosen, thetas[0]):
        return paper, [np.nan_to_num(threshold(chosen, theta)) for theta in thetas]
    if family is None:
        return _paper_for(scene, Weibull)
    raise ValueError(
        f"{chosen.name} paper depends on the parameters, and these data give no usable fit of "
        "them. Choose another paper, such as Weibull."
    )


def _theta_in(layer: Layer, family: Family) -> np.ndarray:
    """Of the family's fit to this sample: one that is drawn, or else a new one."""
    fit = next((model.fit for model in layer.models if model.fit.family == family), None)
    if fit is None:
        fit = _usable(DrawnFit("", Fit(fit_record(family, layer.data, "mle")), {})).fit
    return theta_of(fit.dist)


def _can_be_placed(layer: Layer) -> bool:
    """Whether shares of the units that could be seen can be turned into shares of all units."""
    if layer.observed.window == ALWAYS:
        return True
    ends = [
        overall_logits(x.fit.dist, np.array([0, 1]), layer.observed.window) for x in layer.models
    ]
    return bool(ends) and bool((np.diff(special.expit(ends)) > _LEAST_SEEN).all())


def _footing_notes(scene: Scene, *, overall: bool) -> list[str]:
    if not (condition := scene.condition):
        return []
    if overall:
        how = "were among enough units to plot" if scene.is_narrowed else "could be seen"
        return [f"Only failures {condition} {how}. The fit supplies the rest."]
    why = " The fit puts almost none there, so it has no bounds." if any(scene.models()) else ""
    return [f"Percentages are of units that fail {condition}.{why}"]


def _points(
    scene: Scene, layer: Layer, start: float, notes: list[str], *, overall: bool
) -> list[_Points]:
    """A sample's points; if it is truncated, as each of its fits would place them."""
    found, window = positions(layer.observed), layer.observed.window
    inside = (found.share > 0) & (found.share < 1)
    shown = inside & (found.time > start)
    if (inside & ~shown).any():
        notes.append("Failures before the threshold are off the paper.")
    if layer.collapsed:
        notes.append("Too few units are at risk to trust the points.")
    if np.count_nonzero(~inside) > 1 or not inside.any():
        notes.append("Failures where the estimate is 0% or 100% are off the paper.")
    time, share = found.time[shown] - start, found.share[shown]
    name = scene.data_label(layer, found.name)
    if window == ALWAYS or not overall:
        return [_Points(time, share, layer.colour, name)]
    return [
        _Points(
            time,
            special.expit(overall_logits(model.fit.dist, share, window)),
            model.style["color"] if len(layer.models) > 1 else layer.colour,
            None if len(layer.models) > 1 else name,
        )
        for model in layer.models
    ]


def _shares_in_view(points: list[_Points]) -> tuple[float, float]:
    """From 1% to 99%, or as much more as the points need; less if few units have failed."""
    logits = special.logit(np.concatenate([each.share for each in points]))
    low, high = (logits.min(), logits.max()) if len(logits) else (0, 0)
    usual = special.logit(0.99)
    top = max(high + 0.6, usual + 0.1) if high > -1.5 else high + 2
    return special.expit(min(low - 0.6, -usual - 0.1)), special.expit(top)


def _times_in_view(
    scene: Scene,
    starts: list[float],
    points: list[_Points],
    shares: tuple[float, float],
    *,
    overall: bool,
) -> tuple[float, float]:
    """The data, and as much of the lines as leaves the data half of the axis."""
    seen, lines = [each.time for each in points], []
    for layer, start in zip(scene.layers, starts, strict=True):
        seen.append(np.array([layer.observed.time[-1], layer.observed.end]) - start)
        window = ALWAYS if overall else layer.observed.window
        lines += [quantiles(x.fit.dist, np.array(shares), window) - start for x in layer.models]
    data, ends = (np.log(x[x > 0]) for x in (np.concatenate(seen), np.ravel(lines)))
    low, high = (data.min(), data.max()) if len(data) else (0, 0)
    width = high - low or 1
    low = max(ends.min(initial=low), low - width / 2) - width / 20
    high = min(ends.max(initial=high), high + width / 2) + width / 20
    return np.exp(low), np.exp(high)


def _rule(
    ax: "Axes", paper: Paper, shares: tuple[float, float], times: tuple[float, float]
) -> None:
    from matplotlib.ticker import NullFormatter

    from aptjax.report.plots.ticks import PaperLocator, tick_text

    ax.set_xscale("log")
    ax.set_yscale("function", functions=(paper.height, paper.percent))
    ax.set(xlim=times, ylim=100 * np.array(shares), axisbelow=True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(PaperLocator())
        axis.set_major_formatter(tick_text)
        axis.set_minor_formatter(NullFormatter())
    ax.tick_params(axis="y", labelsize="small")
    ax.grid(which="major", color="0.88", linewidth=0.6)
    ax.grid(which="minor", axis="x", color="0.95", linewidth=0.5)


def _draw_lines(ax: "Axes", layer: Layer, start: float, *, overall: bool) -> None:
    """The fits, past the view so that it can be widened, and the censored times along the foot."""
    for model in layer.models:
        time = (
            quantiles(model.fit.dist, _LINE, ALWAYS if overall else layer.observed.window) - start
        )
        shown = (time > 0) & (time < np.inf)
        ax.plot(time[shown], 100 * _LINE[shown], label=model.label, **model.style)
    marks = layer.observed.censored[layer.observed.censored > start] - start
    marks, foot = marks[thinned(len(marks))], ax.get_xaxis_transform()
    ax.plot(marks, np.full(len(marks), 0.02), "|", color=layer.colour, ms=6, transform=foot)


def _draw_bounds(ax: "Axes", found: Bounds, start: float, model: DrawnFit) -> None:
    # An open end runs off the paper, where a logarithmic axis can still follow it.
    left, right = ax.get_xlim()
    lower, upper = (np.clip(x - start, left / 1e3, right * 1e3) for x in (found.lower, found.upper))
    name = label(found.name)
    ax.fill_betweenx(
        100 * found.share,
        lower,
        upper,
        color=model.style["color"],
        alpha=0.15,
        linewidth=0,
        label=None if name in ax.get_legend_handles_labels()[1] else name,
    )


def _time_name(starts: list[float]) -> str:
    if len(set(starts)) > 1:
        return "time − each sample's threshold"
    return f"time {'−' if starts[0] > 0 else '+'} {abs(starts[0]):.7g}" if starts[0] else "time"


def _finish(ax: "Axes", title: str, time: str, notes: list[str], width: int) -> "Axes":
    """Notes and legend take the two corners that a rising line leaves empty."""
    if notes:
        text = "\n".join(textwrap.fill(note, width) for note in dict.fromkeys(notes))
        ax.text(
            0.02, 0.98, label_lines(text), transform=ax.transAxes, va="top", fontsize="x-small"
        ).set_in_layout(False)
    finish(ax, title, time, "percent failed")
    if legend := ax.get_legend():
        legend.set_loc("lower right")
        legend.set_bbox_to_anchor((1, 0.03))  # clear of the censored times
    return ax
