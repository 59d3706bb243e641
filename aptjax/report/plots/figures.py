"""One figure for a fit, a regression, a comparison, competing risks or a distribution."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from aptjax.families.distribution import Distribution
from aptjax.inference.competing import CompetingRisks
from aptjax.inference.fit import Fit, record_of
from aptjax.report.plots import model_plots
from aptjax.report.plots.canvas import panel_grid, share_legend
from aptjax.report.plots.diagnostics import pp, qq, ttt
from aptjax.report.plots.over_time import box, hazard, histogram, survival
from aptjax.report.plots.probability_plot import probability_panel
from aptjax.report.plots.regression_figure import regression_figure
from aptjax.report.plots.scene import INTERIOR, is_regression, scene_of, scene_of_causes, series_of
from aptjax.report.wording import method_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[..., Any]


def overview(
    subject: Any, *, at: Any = None, figure: "Figure | None" = None, title: str | None = None
) -> "Figure":
    """Every plot that suits the subject, on a new pyplot figure or on the empty one given.

    The subject is anything that the other plots take, a distribution, or competing risks. A
    regression gets survival by group, residuals, and for one numeric stress the life-stress plot.
    `at` adds its predictions for one unit, such as `{"celsius": 130}`, or a table of them.

    >>> import aptjax as apt
    >>> len(apt.plots.overview(apt.APE(alpha=3.0, rate=0.5)).axes)
    3
    """
    if not isinstance(subject, CompetingRisks | Distribution) and any(
        is_regression(item) for _, item in series_of(subject)
    ):
        return regression_figure(subject, at, figure, title)
    if at is not None:
        raise ValueError(
            "at is for a regression, and this subject has no covariates. Leave it out."
        )
    if isinstance(subject, CompetingRisks):
        return _of_causes(subject, figure, title)
    if isinstance(subject, Distribution):
        kinds = ("pdf", "sf", "hazard")
        return _figure([partial(model_plots.curve, subject, kind) for kind in kinds], figure, title)
    scene = scene_of(_with_interior_optimum(subject))
    fitted = (pp, qq) if any(scene.models()) else ()
    plots = (histogram, survival, hazard, box, *fitted, ttt)
    panels: list[Panel] = [partial(plot, scene) for plot in plots]
    if hasattr(subject, "columns"):
        panels.append(partial(model_plots.ranking, subject))
    if isinstance(subject, Fit) and not subject.shape:
        has_profile = record_of(subject).has_likelihood and not subject.unbounded
        if has_profile and model_plots.profiled_by_default(subject):
            panels.append(partial(model_plots.profile, subject))
        if title is None:
            title = f"{subject.dist!r} by {method_in_words(subject)}: {subject.status.name.lower()}"
    if fitted:
        panels.append(partial(probability_panel, subject))
    return _figure(panels, figure, title)


def _with_interior_optimum(subject: Any) -> Any:
    if not isinstance(subject, Fit) or subject.shape or subject.converged or subject.rival is None:
        return subject
    return {subject.family.name: subject, INTERIOR: subject.rival}


def _of_causes(result: CompetingRisks, figure: "Figure | None", title: str | None) -> "Figure":
    """Cumulative incidence, then each cause's own fit with the other causes as censoring."""
    scene = scene_of_causes(result)

    def alone(*, ax: Any) -> None:
        survival(scene, ax=ax).set_title(
            scene.title("Survival of each cause alone"), fontsize="medium"
        )

    panels = [
        partial(model_plots.incidence, result),
        alone,
        partial(hazard, scene),
        partial(pp, scene),
        partial(probability_panel, result),
    ]
    return _figure(panels, figure, title)  # type: ignore[arg-type]


def _figure(panels: Sequence[Panel], figure: "Figure | None", title: str | None) -> "Figure":
    """The panels, with one legend for all."""
    figure, axes = panel_grid(
        len(panels), 3 if len(panels) in (3, 5, 9) else 4, figure, title or ""
    )
    for draw, ax in zip(panels, axes, strict=True):
        draw(ax=ax)
    share_legend(figure)
    return figure
