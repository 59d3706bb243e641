"""`aptjax compare`."""

import itertools
from typing import Annotated, Any

import numpy as np
import typer

from aptjax import plots
from aptjax.cli import console, options, plotting
from aptjax.cli.analysis import Shared, why_unusable, with_shared_options
from aptjax.cli.application import NoUsableFit
from aptjax.cli.data import DataArgument, Source, load, with_reader_options
from aptjax.data.batch import as_batch
from aptjax.errors import DataError
from aptjax.estimators.methods import METHODS, as_estimator, usable_by
from aptjax.families.catalogue import FAMILIES
from aptjax.families.expressions import as_family
from aptjax.inference import comparison
from aptjax.inference.competing import CompetingRisks


@with_reader_options
@with_shared_options
def compare(
    data: DataArgument,
    family: Annotated[
        list[str] | None,
        typer.Option(
            "--family",
            metavar="FAMILY",
            help=f"Several, or 'all'. By default: {', '.join(comparison.DEFAULT_FAMILIES)}.",
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="METHOD", help="Several, or 'all'. By default mle."),
    ] = None,
    sort_by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="A criterion or distance. By default aic; for the methods of one family, ks.",
        ),
    ] = None,
    boot: Annotated[
        int, typer.Option(min=0, metavar="N", help="Resamples for valid p-values, such as 999.")
    ] = 0,
    *,
    shared: Shared,
    **reader: Any,
) -> None:
    """Rank families or methods: criteria, tests of fit, estimates and nested tests.

    For example: aptjax compare kevlar --family APE,EAPE,Weibull --boot 999
    """
    from aptjax.report.ranking import summarise_comparison, summarise_competing_comparison

    families = _chosen(family, comparison.DEFAULT_FAMILIES, FAMILIES, as_family)
    methods = _chosen(method, ["mle"], METHODS, lambda name: as_estimator(name).name)
    limits, seed, sort_by = shared.limits(), shared.seed, sort_by and sort_by.lower()
    plotting.check(shared.plot)
    source = load(data, **reader)
    sample, count = source.reading.data, len(families) * len(methods)

    subject: Any
    with source.shown_on_error(), console.progress(f"Fitting {count} models") as step:
        _check_some_method_serves(methods, source)
        if source.reading.cause is not None:
            if boot:
                raise ValueError("--boot is for tests of fit, and competing risks have none.")
            sort_by = sort_by or "aic"
            results = comparison.compare_causes(
                families, sample, source.causes, methods, sort_by=sort_by, step=step, **limits
            )
            report = summarise_competing_comparison(results, sample, sort_by=sort_by)
            subject = next(iter(results.values()))
            models = [[*x.fits.values()] for x in results.values() if not isinstance(x, str)]
        else:
            subject = comparison.compare(
                families, sample, methods, sort_by=sort_by, boot=boot, seed=seed, **limits
            )
            step("Finding standard errors and nested tests")
            sort_by = sort_by or comparison.default_sort(families, methods, subject)
            report = summarise_comparison(subject, sample, sort_by=sort_by, boot=boot, seed=seed)
            models = [[fit] for fit in subject.fits.values()]
    console.show(source.heading(report), shared.format, shared.table)
    if all(any(map(why_unusable, fits)) for fits in models):
        raise NoUsableFit("No usable fit: no model has an optimum to rank.")
    if others := np.count_nonzero(report.tables["ranking"]["status"] != "converged"):
        console.warn(f"{others} of {count} fits did not end at an interior optimum.")
    title = f"{source.name}: {report.title[0].lower()}{report.title[1:]}"
    if isinstance(subject, CompetingRisks):
        title = f"{source.name}: competing risks, {next(iter(subject.fits.values())).family.name}"
    plotting.save(shared.plot, lambda figure: plots.overview(subject, figure=figure, title=title))


def _chosen(given: list[str] | None, default: Any, every: Any, convert: Any) -> list[Any]:
    names = options.items(given) or default
    names = itertools.chain.from_iterable(every if name == "all" else [name] for name in names)
    return list(dict.fromkeys(map(convert, names)))


def _check_some_method_serves(methods: list[str], source: Source) -> None:
    """If none can use the data, that is bad input, and not a failure of every fit."""
    refusals = []
    for method in methods:
        try:
            usable_by(as_estimator(method), as_batch(source.reading.data))
        except DataError as refusal:
            refusals.append(refusal)
    if len(refusals) == len(methods):
        raise refusals[0]
