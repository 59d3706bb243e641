"""Our version of a figure. A kind of figure is a function that draws on an empty one."""

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax import plots
from aptjax.families.expressions import as_family
from aptjax.papers import our_values
from aptjax.papers.bench import Bench, Job
from aptjax.papers.layout import title_of
from aptjax.papers.paper import Item, crossed
from aptjax.report.plots.canvas import finish, label, label_lines, panel_grid, share_legend, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SWEEP_POINTS = 200
_NAMES = {"q": "Quantile", "bowley": "Bowley's skewness", "moors": "Moors' kurtosis"}
# Values that span more than this factor are shown by their logarithms.
_WIDE_SPAN = 300


def curves(bench: Bench, item: Item, figure: "Figure") -> None:
    """Functions of time, for several values of the parameters."""
    family = as_family(bench.paper.family)
    dists = {name: family(**values) for name, values in _lines(item).items()}
    until = item.settings.get("until")
    times = None if until is None else np.linspace(0, until, 2 * _SWEEP_POINTS + 1)[1:]
    for kind, ax in _panels(item, figure):
        plots.curve(dists, kind, ax=ax, times=times)


def sweep(bench: Bench, item: Item, figure: "Figure") -> None:
    """Properties against one parameter, or against their own argument."""
    family = as_family(bench.paper.family)
    ((along, ends),) = item.settings["along"].items()
    x = np.linspace(ends[0], ends[1], _SWEEP_POINTS)
    varied, argument = ({along: x}, None) if along in family.parameters else ({}, x)
    for quantity, ax in _panels(item, figure):
        for place, (name, values) in enumerate(_lines(item).items()):
            y = our_values.of_distribution(family(**values, **varied), quantity, argument)
            ax.plot(x, y, label=label(name), **style(place))
        finish(ax, _NAMES[quantity], along, "")


def fitted(bench: Bench, item: Item, figure: "Figure") -> None:
    """A data set, with any models that have estimates."""
    data = item.settings["data"]
    fits = {model: bench.fitted(Job(model, data)) for model in item.settings["models"]}
    subject = {model: each.result for model, each in fits.items() if each.exists}
    for plot, ax in _panels(item, figure):
        getattr(plots, plot)(subject or bench.times(data), ax=ax)


def errors(bench: Bench, item: Item, figure: "Figure") -> None:
    """A study's statistics against n: a line per method, and the paper's numbers as rings."""
    found, settings = bench.simulated(item.settings["study"]), item.settings
    panels, alone = settings["panels"], "truth" in settings
    truths = [settings["truth"]] if alone else range(len(found.truths))
    title = f"{item.title}, at {found.name_of(truths[0])}" if alone else item.title
    columns = 3 if alone else len(panels)
    _, axes = panel_grid(len(truths) * len(panels), columns, figure, title)
    rows = bench.paper.items[settings["published"]].rows if "published" in settings else ()
    for place, ax in enumerate(axes):
        truth, quantity = truths[place // len(panels)], panels[place % len(panels)]
        statistic, _, parameter = quantity.partition(":")
        cells = found.summary[found.summary["truth"] == truth]
        cells = cells[cells["parameter"] == (parameter or cells["parameter"].iloc[0])]
        series = {
            method: cells.loc[cells["method"] == method, ["n", statistic]].to_numpy(float)
            for method in settings.get("methods", cells["method"].unique())
        }
        printed = np.array([[row.labels["n"], row.printed[quantity]] for row in rows], float)
        name = title_of(quantity) if parameter else f"share: {title_of(quantity)}"
        _against_n(ax, name, series, printed.reshape(-1, 2))
        if not alone and not place % columns:
            ax.set_ylabel(label_lines(textwrap.fill(found.name_of(truth), 28)), fontweight="bold")


def _against_n(ax: "Axes", name: str, series: dict[str, np.ndarray], printed: np.ndarray) -> None:
    """Each array has the columns n and value."""
    values = np.concatenate([*series.values(), printed])[:, 1]
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    # An axis cannot reach 1e304, as estimates of alpha do, so the values themselves are logged.
    logged = bool(sizes.size) and sizes.max() > _WIDE_SPAN * sizes.min()
    logged &= sizes.max(initial=0) > _WIDE_SPAN or bool((values > 0).all())

    def scaled(y: np.ndarray) -> np.ndarray:
        y = np.where(np.isfinite(y), y, np.nan)
        return np.log10(np.where(y == 0, np.nan, np.abs(y))) if logged else y

    for place, (method, points) in enumerate(series.items()):
        ax.plot(points[:, 0], scaled(points[:, 1]), ".", label=label(method), ms=4, **style(place))
    if len(printed):
        ax.plot(printed[:, 0], scaled(printed[:, 1]), "o", color="k", mfc="none", label="paper")
    if not sizes.size and (values == 0).all():
        ax.set_ylim(-0.0005, 0.01)
    if logged:
        name = f"log10 {name}" if (values > 0).all() else f"log10 |{name}|"
    if beyond := np.isinf(values).sum():
        name += f", {beyond} too large to show"
    finish(ax, name, "n", "")


def draw(bench: Bench, item: Item) -> "Figure":
    """On a figure that needs no display, with one legend for all panels."""
    from matplotlib.figure import Figure

    figure = Figure()
    KINDS[item.kind](bench, item, figure)
    share_legend(figure)
    return figure


def _panels(item: Item, figure: "Figure") -> list[tuple[str, "Axes"]]:
    names = item.settings["panels"]
    return list(zip(names, panel_grid(len(names), 3, figure, item.title)[1], strict=True))


def _lines(item: Item) -> dict[str, dict[str, Any]]:
    return {
        ", ".join(f"{name}={value:g}" for name, value in own.items()): {**item.given, **own}
        for own in crossed(item.settings["lines"])
    }


KINDS: dict[str, Callable[[Bench, Item, "Figure"], None]] = {
    kind.__name__: kind for kind in (curves, sweep, fitted, errors)
}
