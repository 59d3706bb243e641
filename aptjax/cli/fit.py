"""`aptjax fit`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from aptjax import plots
from aptjax.cli import console, formulas, priors, probability, syntax
from aptjax.cli.application import NoUsableFit
from aptjax.cli.commands import FitOptions
from aptjax.cli.loading import Source, load
from aptjax.data.batch import as_batch
from aptjax.errors import DataError
from aptjax.estimators.methods import METHODS
from aptjax.families.distribution import Family
from aptjax.families.expressions import as_family
from aptjax.fitting.constraints import constraints_for
from aptjax.fitting.explanation import explanation
from aptjax.fitting.solve import fit_record
from aptjax.inference.competing import CompetingRisks, fit_causes_quietly
from aptjax.inference.fit import Fit, record_of
from aptjax.models.regression import Regression, as_model
from aptjax.optimise.status import Status
from aptjax.report import wording
from aptjax.report.plots.scene import MOST_SERIES, has_estimates
from aptjax.report.request import Request
from aptjax.report.summary import request_for, summarise, summarise_competing
from aptjax.report.zero_failures import report_bounds


def run(options: FitOptions) -> None:
    chosen = as_family(_only(options.family, "--family", "APE"))
    prior = priors.priors_of(options)
    method = priors.method_for(_only(options.method, "--method", "mle"), prior, chosen, options)
    estimator = METHODS["mle" if prior else method]
    given = formulas.formulas_of(options, [estimator.name], options.cause)
    (model,), limits = formulas.subjects_of([chosen], given), options.limits()
    units = formulas.units_of(options.predict, model)
    if not given:  # a regression's coefficients are known only from the data
        constraints_for(chosen, (), **limits)  # only to refuse bad values before the work
    request: dict[str, Any] = {"level": options.level, "boot": options.boot, "seed": options.seed}
    request["side"] = options.side.value
    at, b_life, by = options.at, options.b_life, options.by
    request["times"] = syntax.numbers(at, "--at", lambda t: 0 < t < math.inf, "positive times")
    if b_life:
        expected = "percentages between 0 and 100, such as 10 for B10"
        request["b_lives"] = syntax.numbers(b_life, "--b-life", lambda p: 0 < p < 100, expected)
    Request(**request)  # only to refuse bad values before the work
    if by is not None and options.cause is not None:
        raise ValueError("Give --by or --cause, not both. Fit each group's causes in its own run.")
    console.check_plot(options.plot)
    probability.check(options)
    settled = options.for_reader() | formulas.for_reader(options, [model])
    source = load(options.data, settled | ({} if by is None else {"by": by}))
    if method == priors.BAYES:
        priors.show_posterior(source, chosen, prior, Request(**request), options)
        return
    if prior:
        limits["prior"] = prior
    if isinstance(model, Regression):
        request["at"] = units
        _check_regression(source, model, request)
    elif (
        not prior
        and source.reading.cause is None
        and not as_batch(source.reading.data).failures.any()
    ):
        _show_bounds(source, chosen, Request(**request), options)
        return

    with (
        source.shown_on_error(),
        console.progress(f"Fitting {model.name} by {method}") as step,
    ):
        result, fits = _fitted(source, model, estimator.name, limits)
        default = "bootstrap" if estimator.likelihood_factor is None else None
        request["interval"] = options.interval.value if options.interval else default
        step("Finding intervals and tests of fit")
        if isinstance(result, CompetingRisks):
            report = summarise_competing(result, **request)
        else:
            groups = None if by is None else list(source.reading.by_group())
            report = summarise(result, groups=groups, **request)
            report = priors.with_priors(report, prior, record_of(result).model)
    console.show(source.heading(report), options.format, options.table)
    _check_statuses(fits, all_needed=by is None)
    if options.plot or options.probability_plot:
        subject = result if by is None else _groups_to_draw(fits)
        title = None if isinstance(subject, Fit) and not prior else report.title
        console.save_plot(
            options.plot,
            lambda figure: plots.overview(subject, at=units, figure=figure, title=title),
        )
        bounds = {name: request[name] for name in ("interval", "level", "boot", "seed")}
        probability.save(options, subject, **bounds)


def _check_regression(source: Source, model: Regression, request: dict[str, Any]) -> None:
    """Refuse what the data rule out, such as an unseen level in --predict, before the fit."""
    with source.shown_on_error():
        if not as_batch(source.reading.data).failures.any():
            raise DataError(
                "No unit failed, so no effect can be estimated. For lower bounds on the life, "
                "leave out --formula."
            )
        request_for(as_model(model, source.reading.data.covariates), **request)


def _show_bounds(source: Source, family: Family, request: Request, options: FitOptions) -> None:
    """In place of a fit, for data with no failures."""
    with source.shown_on_error():
        if request.side == "upper":
            raise ValueError("With no failures, lives have no upper bound. Leave out --side upper.")
        data = source.reading.by_group() or source.reading.data
        report = report_bounds(family, data, options.limits()["fixed"], request)
    console.show(source.heading(report), options.format, options.table)
    for name in ("method", "bound", "interval", "boot", "plot"):
        if getattr(options, name):
            console.warn(f"With no failures there is no fit, so --{name} has no effect.")


def _only(given: list[str] | None, option: str, default: str) -> str:
    if given and len(given) > 1:
        raise ValueError(f"`aptjax fit` takes one {option}. For several, use `aptjax compare`.")
    return given[0] if given else default


def _fitted(
    source: Source, family: Any, method: str, limits: dict[str, Any]
) -> tuple[Fit | CompetingRisks, dict[str, Fit]]:
    """The result, and each single fit in it under the name that messages give it."""
    if source.reading.cause is not None:
        risks = fit_causes_quietly(family, source.with_status, source.causes, method, **limits)
        return risks, {f"cause {cause}": each for cause, each in risks.fits.items()}
    if groups := source.reading.by_group():
        batch = Fit(fit_record(family, list(groups.values()), method, **limits))
        return batch, {f"group {name}": batch[index] for index, name in enumerate(groups)}
    result = Fit(fit_record(family, source.reading.data, method, **limits))
    return result, {f"{family.name} by {wording.method_in_words(result)}": result}


def _check_statuses(fits: Mapping[str, Fit], *, all_needed: bool) -> None:
    """Warn of each status but CONVERGED, and raise if there is nothing to use."""
    statuses = np.array([each.status for each in fits.values()])
    name, worst = max(fits.items(), key=lambda pair: pair[1].status)
    if (statuses == Status.INVALID_DATA).all():
        raise DataError(f"No group can be fitted. In {name}: {explanation(record_of(worst))}")
    faults = [
        f"{label} {fault}" for label, each in fits.items() if (fault := wording.why_unusable(each))
    ]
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
