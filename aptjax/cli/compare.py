"""`aptjax compare`."""

import itertools
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import typer

from aptjax.cli import console, options, plotting
from aptjax.cli.application import NoUsableFit
from aptjax.cli.data import DataArgument, Source, load, with_reader_options
from aptjax.cli.fit import USABLE, fit_causes
from aptjax.cli.options import BoundOption, FixOption, Format, FormatOption, SeedOption, TableOption
from aptjax.cli.plotting import PlotOption
from aptjax.data.batch import as_batch
from aptjax.errors import DataError, unknown
from aptjax.estimators.methods import METHODS, as_estimator
from aptjax.families.catalogue import FAMILIES
from aptjax.families.expressions import as_family
from aptjax.families.family import Family
from aptjax.inference import comparison
from aptjax.inference.competing import CompetingRisks
from aptjax.inference.fitting import usable_by
from aptjax.report import plots, wording
from aptjax.report.document import Document

_Results = dict[tuple[str, str], CompetingRisks | str]


@with_reader_options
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
    fix: FixOption = None,
    bound: BoundOption = None,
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
    seed: SeedOption = 0,
    plot: PlotOption = None,
    format: FormatOption = Format.table,
    table: TableOption = None,
    **reader: Any,
) -> None:
    """Rank families or methods: criteria, tests of fit, estimates and nested tests.

    For example: aptjax compare kevlar --family APE,EAPE,Weibull --boot 999
    """
    from aptjax.report.comparison import summarise_comparison

    families = _chosen(family, comparison.DEFAULT_FAMILIES, FAMILIES, as_family)
    methods = _chosen(method, ["mle"], METHODS, lambda name: as_estimator(name).name)
    limits: dict[str, Any] = {
        "fixed": options.parameter_values(fix, "--fix"),
        "bounds": options.parameter_bounds(bound),
    }
    sort_by = sort_by and sort_by.lower()
    plotting.check(plot)
    source = load(data, **reader)
    sample, count = source.reading.data, len(families) * len(methods)

    subject: Any
    with source.shown_on_error(), console.progress(f"Fitting {count} models") as step:
        _check_some_method_serves(methods, source)
        if source.reading.cause is not None:
            if boot:
                raise ValueError("--boot is for tests of fit, and competing risks have none.")
            report, subject = _of_causes(source, families, methods, limits, sort_by or "aic", step)
        else:
            subject = comparison.compare(
                families, sample, methods, sort_by=sort_by, boot=boot, seed=seed, **limits
            )
            step("Finding standard errors and nested tests")
            sort_by = sort_by or ("ks" if len(families) == 1 < count and "ks" in subject else "aic")
            report = summarise_comparison(subject, sample, sort_by=sort_by, boot=boot, seed=seed)
    console.show(source.heading(report), format, table)
    ranking = report.tables["ranking"]
    usable = ranking["status"].isin(map(wording.status_name, USABLE)) & ranking["loglik"].notna()
    if not usable.any():
        raise NoUsableFit("No usable fit: no model has an optimum to rank.")
    if others := np.count_nonzero(ranking["status"] != "converged"):
        console.warn(f"{others} of {count} fits did not end at an interior optimum.")
    title = f"{source.name}: {report.title[0].lower()}{report.title[1:]}"
    if isinstance(subject, CompetingRisks):
        title = f"{source.name}: competing risks, {next(iter(subject.fits.values())).family.name}"
    plotting.save(plot, lambda figure: plots.overview(subject, figure=figure, title=title))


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


def _of_causes(
    source: Source,
    families: list[Family],
    methods: list[str],
    limits: dict[str, Any],
    sort_by: str,
    step: Callable[[str], None],
) -> tuple[Document, CompetingRisks | str]:
    """The report, and the best result."""
    from aptjax.report.comparison import summarise_competing_comparison
    from aptjax.report.fit_tables import CRITERIA

    if sort_by not in CRITERIA:
        raise ValueError(unknown("column to sort competing risks by", sort_by, CRITERIA))
    shares = comparison._options_by_family(families, as_batch(source.reading.data), **limits)
    results: _Results = {}
    for family, method in itertools.product(families, methods):
        step(f"Fitting {family.name} by {method}")
        try:
            risks = fit_causes(source, family, method, shares[family])
        except DataError as error:
            results[family.name, method] = str(error)
            continue
        # As in any comparison, an unbounded likelihood is ranked by its best interior optimum.
        fits = {c: fit.rival if fit.unbounded else fit for c, fit in risks.fits.items()}
        if lacking := [str(cause) for cause, fit in fits.items() if fit is None]:
            results[family.name, method] = f"Cause {lacking[0]} has no optimum to rank."
        else:
            results[family.name, method] = CompetingRisks(fits)  # type: ignore[arg-type]

    def rank(key: tuple[str, str]) -> float:
        value = getattr(results[key], sort_by, np.nan) * (-1 if sort_by == "loglik" else 1)
        return np.inf if np.isnan(value) else value

    ranked = {key: results[key] for key in sorted(results, key=rank)}
    report = summarise_competing_comparison(ranked, source.reading.data, sort_by=sort_by)
    return report, next(iter(ranked.values()))
