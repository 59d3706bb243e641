"""The overview of a regression. Of several, each has a row of panels, since their groups differ."""

import textwrap
from typing import TYPE_CHECKING, Any

from aptjax.inference.fit import Fit, record_of
from aptjax.report.notation import plain
from aptjax.report.plots import model_plots
from aptjax.report.plots.canvas import label_lines
from aptjax.report.plots.life_stress import life_stress
from aptjax.report.plots.regression_plots import cox_snell, deviance, survival_by_group
from aptjax.report.plots.scene import INTERIOR, data_of, is_regression, series_of
from aptjax.report.plots.strata import Strata
from aptjax.report.units import Units, units_at
from aptjax.report.wording import method_in_words, status_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_INCHES, _LEGEND_INCHES, _TITLE_INCHES = (3.7, 3.2), 2.0, 0.4
_CHARACTERS_PER_INCH = 9


def regression_figure(
    subject: Any, at: Any, figure: "Figure | None", title: str | None
) -> "Figure":
    """The subject is whatever `series_of` takes. A plain fit among regressions is one group."""
    is_lone = isinstance(subject, Fit) and not subject.shape
    rows = [_row(name, fit, at) for name, fit in series_of(subject)]
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    count = 3 + any(strata.stress is not None for _, strata, _ in rows)
    down, across = (2, 2) if is_lone and count == 4 else (1, count)
    bands = len(rows) + hasattr(subject, "columns")
    width = _PANEL_INCHES[0] * across + _LEGEND_INCHES
    figure.set_size_inches(width, bands * (_PANEL_INCHES[1] * down + _TITLE_INCHES))
    figure.set_layout_engine("constrained")
    places: list[Any] = [figure] if is_lone else list(figure.subfigures(bands, squeeze=False).flat)

    def head(place: Any, text: str) -> None:
        lines = textwrap.fill(plain(text), int(_CHARACTERS_PER_INCH * width), max_lines=2)
        place.suptitle(label_lines(lines) if text else "")

    for place, (heading, strata, units) in zip(places, rows, strict=False):
        _draw_row(place, (down, across), strata, units)
        head(place, heading)
    if bands > len(rows):
        model_plots.ranking(subject, places[-1].add_subplot(1, 2, 1))
    if title is not None:
        head(figure, str(title))
    return figure


def _row(name: str, fit: Any, at: Any) -> tuple[str, Strata, Units | None]:
    if not isinstance(fit, Fit):
        raise ValueError("Data alone cannot share a figure with a regression. Plot each by itself.")
    data_of(fit)  # only to refuse a batch, or a fit with no estimates
    heading = f"{fit.model.name} by {method_in_words(fit)}: {status_name(fit.status)}"
    if name not in (fit.family.name, fit.model.name):
        heading = f"{name}: {heading}"
    if fit.unbounded and fit.rival is not None:
        fit, heading = fit.rival, f"{heading}; drawn at its {INTERIOR}"
    record = record_of(fit)
    return heading, Strata.of(record), units_at(record.model, at) if is_regression(fit) else None


def _draw_row(place: Any, grid: tuple[int, int], strata: Strata, units: Units | None) -> None:
    def new(**options: Any) -> Any:
        return place.add_subplot(*grid, len(place.axes) + 1, **options)

    survival_by_group(strata, None if strata.stress else units, ax=new())
    along_stress = life_stress(strata, units, ax=new()) if strata.stress else None
    cox_snell(strata, ax=new())
    deviance(strata, ax=new(sharex=along_stress))
    _share_legend(place)


def _share_legend(place: Any) -> None:
    entries: dict[str, Any] = {}
    for ax in place.axes:
        handles, names = ax.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
        if legend := ax.get_legend():
            legend.remove()
    place.legend(
        entries.values(), entries, loc="outside right center", frameon=False, fontsize="small"
    )
