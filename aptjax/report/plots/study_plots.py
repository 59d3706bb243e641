"""A study's errors against the sample size."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aptjax.report.notation import plain
from aptjax.report.plots.canvas import label, label_lines, panel_grid, style, wrapped
from aptjax.report.study_tables import decided_by_few, statistic_name, usual_quantiles
from aptjax.studies.statistics import OF_FITS
from aptjax.studies.study_record import StudyRecord
from aptjax.studies.tabulation import check_statistics, summary_table, without_fixed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vP*X<>"
_MOST_MARKED_SIZES = 8
# Values that span more than this factor go on a logarithmic axis, or are shown as their logarithm.
_WIDE_SPAN, _VAST = 30, 1e100


class _Panel(NamedTuple):
    title: str
    lines: "pd.DataFrame"
    """A row per n and a column per method."""
    reference: "pd.Series | None" = None
    """The asymptotic standard error."""
    target: float | None = None


def plot_study(
    study: StudyRecord,
    statistics: Sequence[str] = (),
    quantiles: Sequence[float] = (),
    figure: "Figure | None" = None,
) -> "Figure":
    """A row of panels for each truth."""
    outline = study.outline
    summary = summary_table(study, quantiles or usual_quantiles(study))
    check_statistics(statistics, list(summary.columns))
    summary = without_fixed(outline, summary)
    fragile = set(summary.loc[decided_by_few(summary) & summary["log_rmse"].notna(), "parameter"])
    rows = {
        truth: panels
        for truth in summary["truth"].unique()
        if (panels := _panels(study, summary[summary["truth"] == truth], statistics, fragile))
    }
    if not rows:
        raise ValueError("There is nothing to plot: the study has no values of these statistics.")
    width = max(map(len, rows.values()))
    figure, axes = panel_grid(len(rows) * width, width, figure)
    for index, (truth, panels) in enumerate(rows.items()):
        own = axes[index * width : (index + 1) * width]
        own[0].set_ylabel(label_lines(wrapped(plain(outline.label(truth)), 28)), fontweight="bold")
        for ax, panel in zip(own, panels, strict=False):
            _draw(ax, panel)
        for ax in own[len(panels) :]:
            ax.remove()
    entries = {str(line.get_label()): line for ax in figure.axes for line in ax.get_lines()}
    entries = {name: line for name, line in entries.items() if not name.startswith("_")}
    figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=2 * width, frameon=False
    )
    return figure


def _panels(
    study: StudyRecord, rows: "pd.DataFrame", statistics: Sequence[str], fragile: set[str]
) -> list[_Panel]:
    def lines(part: "pd.DataFrame", column: str) -> "pd.DataFrame":
        return part.pivot(index="n", columns="method", values=column)[study.outline.methods]

    panels = []
    for name, part in rows.groupby("parameter", sort=False):
        usual = ("log_bias", "log_rmse") if name in fragile else ("bias", "rmse")
        se, true = part.groupby("n")["asymptotic_se"].first(), part["true"].iloc[0]
        references = {"rmse": se, "sd": se, "robust_sd": se, "log_rmse": se / (true or np.nan)}
        targets = {
            "mean": true,
            "median": true,
            "mre": 1,
            "coverage": study.outline.design["level"],
        }
        for key in statistics or usual:
            if key not in OF_FITS and part[key].notna().any():
                target = 0 if key.endswith("bias") else targets.get(key)
                panels.append(
                    _Panel(_title(key, name), lines(part, key), references.get(key), target)
                )
    whole = rows.drop_duplicates(["n", "method"])
    if not statistics:
        whole = whole.assign(outside=whole["boundary"] + whole["flat"] + whole["no_solution"])
        shares = {"outside": "boundary, flat or no solution, %", "failed": "failed, %"}
    else:
        shares = {key: f"{statistic_name(key)}, %" for key in statistics if key in OF_FITS}
    return panels + [_Panel(title, 100 * lines(whole, key)) for key, title in shares.items()]


def _title(statistic: str, parameter: object) -> str:
    if statistic.startswith("log_"):
        return f"{statistic_name(statistic.removeprefix('log_'))} of log {parameter}"
    return f"{statistic_name(statistic)} of {parameter}"


def _draw(ax: "Axes", panel: _Panel) -> None:
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    from aptjax.report.plots.ticks import RoomyLocator

    title, lines, reference, target = panel
    infinite = [str(method) for method in lines if np.isinf(lines[method]).any()]
    lines = lines.where(np.isfinite(lines))
    if (lines.abs() > _VAST).any(axis=None):
        # An axis that reached 1e304 would overflow in its own margins.
        title, lines = f"log10 |{title}|", lines.abs().where(lines != 0).transform(np.log10)
        reference = target = None
    for index, method in enumerate(lines):
        marker = _MARKERS[index % len(_MARKERS)] if len(lines) <= _MOST_MARKED_SIZES else None
        # A share of 0 lies on the axis, where clipping would halve its marker.
        looks = {"marker": marker, "markersize": 4, "lw": 1.3, "clip_on": False, **style(index)}
        ax.plot(lines[method], label=label(method), **looks)
    if reference is not None and reference.notna().any():
        ax.plot(reference, label="asymptotic SE", color="0.75", lw=4, zorder=1, marker="_")
    least, most = float(lines.min().min()), float(lines.max().max())
    if least > 0 and most > _WIDE_SPAN * least:
        ax.set_yscale("log")
    elif target is not None and np.isfinite(target):
        ax.axhline(target, color="0.6", lw=0.8, zorder=0)
    elif least >= 0:
        ax.set_ylim(bottom=0, top=None if most else 1)
    if lines.index.max() > _WIDE_SPAN * lines.index.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(RoomyLocator(integer=True))
    # A line that is missing must not pass for one that lies under another.
    title += f"\n{wrapped('infinite: ' + ', '.join(infinite), 28)}" * bool(infinite)
    ax.set_title(label_lines(title), fontsize="medium")
    ax.set_xlabel("n")
    ax.spines[["top", "right"]].set_visible(False)
