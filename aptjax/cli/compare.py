"""`aptjax compare`."""

import itertools
from typing import Any

import numpy as np

from aptjax import plots
from aptjax.cli import console, formulas, probability, syntax
from aptjax.cli.application import NoUsableFit
from aptjax.cli.commands import CompareOptions
from aptjax.cli.loading import Source, load
from aptjax.data.batch import as_batch
from aptjax.errors import DataError
from aptjax.estimators.methods import METHODS, as_estimator, usable_by
from aptjax.families.catalogue import FAMILIES
from aptjax.families.expressions import as_family
from aptjax.inference import comparison
from aptjax.inference.competing import CompetingRisks
from aptjax.report import wording
from aptjax.report.ranking import summarise_comparison, summarise_competing_comparison


def run(options: CompareOptions) -> None:
    families = _chosen(options.family, comparison.DEFAULT_FAMILIES, FAMILIES, as_family)
    methods = _chosen(options.method, ["mle"], METHODS, lambda name: as_estimator(name).name)
    given = formulas.formulas_of(options, methods, options.cause)
    subjects = formulas.subjects_of(families, given)
    limits, seed, boot = options.limits(), options.seed, options.boot
    sort_by = options.sort_by and options.sort_by.lower()
    console.check_plot(options.plot)
    probability.check(options)
    source = load(options.data, options.for_reader() | formulas.for_reader(options, subjects))
    sample, count = source.reading.data, len(families) * len(methods)

    subject: Any
    with source.shown_on_error(), console.progress(f"Fitting {count} models") as step:
        _check_some_method_serves(methods, source)
        if source.reading.cause is not None:
            if boot:
                raise ValueError("--boot is for tests of fit, and competing risks have none.")
            sort_by = sort_by or "aic"
            stated, causes = source.with_status, source.causes
            results = comparison.compare_causes(
                families, stated, causes, methods, sort_by=sort_by, step=step, **limits
            )
            report = summarise_competing_comparison(results, sample, sort_by=sort_by)
            subject = next(iter(results.values()))
            models = [[*x.fits.values()] for x in results.values() if not isinstance(x, str)]
        else:
            subject = comparison.compare(
                subjects, sample, methods, sort_by=sort_by, boot=boot, seed=seed, **limits
            )
            step("Finding standard errors and nested tests")
            sort_by = sort_by or comparison.default_sort(families, methods, subject)
            report = summarise_comparison(subject, sample, sort_by=sort_by, boot=boot, seed=seed)
            report = report.preceded_by(*formulas.omissions(families, given))
            models = [[fit] for fit in subject.fits.values()]
    console.show(source.heading(report), options.format, options.table)
    if all(any(map(wording.why_unusable, fits)) for fits in models):
        raise NoUsableFit("No usable fit: no model has an optimum to rank.")
    if others := np.count_nonzero(report.tables["ranking"]["status"] != "converged"):
        console.warn(f"{others} of {count} fits did not end at an interior optimum.")
    title = f"{source.name}: {report.title[0].lower()}{report.title[1:]}"
    if isinstance(subject, CompetingRisks):
        title = f"{source.name}: competing risks, {next(iter(subject.fits.values())).family.name}"
    console.save_plot(
        options.plot, lambda figure: plots.overview(subject, figure=figure, title=title)
    )
    probability.save(options, subject, interval="none")


def _chosen(given: list[str] | None, default: Any, every: Any, convert: Any) -> list[Any]:
    names = syntax.items(given) or default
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
