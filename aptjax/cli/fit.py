"""`aptjax fit`."""

import enum
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import typer

from aptjax import plots
from aptjax.cli import console, options, plotting
from aptjax.cli.analysis import Shared, why_unusable, with_shared_options
from aptjax.cli.application import NoUsableFit
from aptjax.cli.data import DataArgument, Source, load, with_reader_options
from aptjax.errors import DataError
from aptjax.estimators.methods import METHODS, as_estimator
from aptjax.families.expressions import as_family
from aptjax.fitting.constraints import constraints_for
from aptjax.fitting.explanation import explanation
from aptjax.fitting.solve import fit_record
from aptjax.inference.competing import CompetingRisks, fit_causes_quietly
from aptjax.inference.fit import Fit, record_of
from aptjax.optimise.status import Status
from aptjax.report import wording
from aptjax.report.plots.scene import MOST_SERIES, has_estimates


class Interval(enum.Enum):
    wald = "wald"
    profile = "profile"
    bootstrap = "bootstrap"
    none = "none"


@with_reader_options
@with_shared_options
def fit(
    data: DataArgument,
    family: Annotated[
        list[str] | None,
        typer.Option("--family", metavar="FAMILY", help="A name or an expression. By default APE."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="METHOD", help=f"{', '.join(METHODS)}. By default mle."),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit each group of this column.")
    ] = None,
    interval: Annotated[
        Interval | None,
        typer.Option(case_sensitive=False, help="By default wald for mle and mps, else bootstrap."),
    ] = None,
    level: Annotated[float, typer.Option(metavar="SHARE", help="The intervals' level.")] = 0.95,
    b_life: Annotated[
        list[str] | None,
        typer.Option(metavar="PERCENT", help="The B-lives to give. By default 10,50,63.2."),
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="Give the reliability at these times.")
    ] = None,
    boot: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            show_default=False,
            help="Resamples for valid p-values (by default none) and bootstrap intervals (999).",
        ),
    ] = 0,
    *,
    shared: Shared,
    **reader: Any,
) -> None:
    """Fit one family: estimates, intervals, B-lives and tests of fit.

    For example: aptjax fit kevlar --family EAPE --at 1,2 --plot kevlar.png
    """
    from aptjax.report.fit_tables import Request
    from aptjax.report.summary import summarise, summarise_competing

    chosen = as_family(_only(family, "--family", "APE"))
    estimator = as_estimator(_only(method, "--method", "mle")).name
    limits = shared.limits()
    constraints_for(chosen, (), **limits)
    request: dict[str, Any] = {"level": level, "boot": boot, "seed": shared.seed}
    request["times"] = options.numbers(at, "--at", lambda t: 0 < t < math.inf, "positive times")
    if b_life:
        expected = "percentages between 0 and 100, such as 10 for B10"
        request["b_lives"] = options.numbers(b_life, "--b-life", lambda p: 0 < p < 100, expected)
    Request(**request)
    if by is not None and reader["cause"] is not None:
        raise ValueError("Give --by or --cause, not both. Fit each group's causes in its own run.")
    plotting.check(shared.plot)
    source = load(data, by=by, **reader)

    with source.shown_on_error(), console.progress(f"Fitting {chosen.name} by {estimator}") as step:
        result, fits = _fitted(source, chosen, estimator, limits)
        default = "wald" if record_of(next(iter(fits.values()))).has_likelihood else "bootstrap"
        request["interval"] = interval.value if interval else default
        step("Finding intervals and tests of fit")
        if isinstance(result, CompetingRisks):
            report = summarise_competing(result, **request)
        else:
            groups = None if by is None else list(source.reading.by_group())
            report = summarise(result, groups=groups, **request)
    console.show(source.heading(report), shared.format, shared.table)
    _judge(fits, all_needed=by is None)
    if shared.plot is not None:
        subject = result if by is None else _groups_to_draw(fits)
        title = None if isinstance(subject, Fit) else report.title
        plotting.save(
            shared.plot, lambda figure: plots.overview(subject, figure=figure, title=title)
        )


def _only(given: list[str] | None, option: str, default: str) -> str:
    if given and len(given) > 1:
        raise ValueError(f"`aptjax fit` takes one {option}. For several, use `aptjax compare`.")
    return given[0] if given else default


def _fitted(
    source: Source, family: Any, method: str, limits: dict[str, Any]
) -> tuple[Fit | CompetingRisks, dict[str, Fit]]:
    """The result, and each single fit in it under the name that messages give it."""
    if source.reading.cause is not None:
        risks = fit_causes_quietly(family, source.reading.data, source.causes, method, **limits)
        return risks, {f"cause {cause}": each for cause, each in risks.fits.items()}
    if groups := source.reading.by_group():
        batch = Fit(fit_record(family, list(groups.values()), method, **limits))
        return batch, {f"group {name}": batch[index] for index, name in enumerate(groups)}
    result = Fit(fit_record(family, source.reading.data, method, **limits))
    return result, {f"{family.name} by {method}": result}


def _judge(fits: Mapping[str, Fit], *, all_needed: bool) -> None:
    """Warn of each status but CONVERGED, and raise if there is nothing to use."""
    statuses = np.array([each.status for each in fits.values()])
    name, worst = max(fits.items(), key=lambda pair: pair[1].status)
    if (statuses == Status.INVALID_DATA).all():
        raise DataError(f"No group can be fitted. In {name}: {explanation(record_of(worst))}")
    faults = [f"{label} {fault}" for label, each in fits.items() if (fault := why_unusable(each))]
    if faults and (all_needed or len(faults) == len(fits)):
        raise NoUsableFit(f"No usable fit: {faults[0]}.")
    if len(fits) == 1 and not worst.converged:
        console.warn(f"{name} ended with the status {wording.status_name(worst.status)}.")
    elif not worst.converged:
        console.warn(f"Not every fit ended at an interior optimum: {wording.tally(statuses)}.")


def _groups_to_draw(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    drawable = [(name, each) for name, each in fits.items() if has_estimates(each)]
    if len(drawable) > MOST_SERIES:
        console.warn(f"The figure shows only the first {MOST_SERIES} of {len(drawable):,} groups.")
    return {name.removeprefix("group "): each for name, each in drawable[:MOST_SERIES]}
