"""`aptjax simulate`."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Annotated, Any

import typer

from aptjax.cli import console, options, plotting
from aptjax.cli.application import NoUsableFit
from aptjax.cli.options import Format, FormatOption, TableOption
from aptjax.cli.plotting import PlotOption
from aptjax.errors import FitWarning, unknown
from aptjax.optimise.status import Status
from aptjax.report.plots.study_plots import plot_study
from aptjax.report.study_tables import study_report
from aptjax.studies.simulation import read_study, run_study, status_warning
from aptjax.studies.statistics import summary_columns
from aptjax.studies.study_file import read_study_file
from aptjax.studies.study_record import StudyRecord
from aptjax.studies.tabulation import check_statistics

OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="FOLDER", help="Store results here; run again to resume."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
]


def simulate(
    path: Annotated[
        Path,
        typer.Argument(metavar="STUDY", help="A TOML file to run, or a stored study to show."),
    ],
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    reps: Annotated[
        int | None,
        typer.Option("--reps", metavar="N", min=1, help="Replicates, in place of the file's."),
    ] = None,
    statistic: Annotated[
        list[str] | None,
        typer.Option("--statistic", metavar="NAMES", help="Show these, such as mean,mse,mre."),
    ] = None,
    quantile: Annotated[
        list[str] | None,
        typer.Option("--quantile", metavar="P", help="Also judge these fitted quantiles."),
    ] = None,
    plot: PlotOption = None,
    format: FormatOption = Format.table,
    table: TableOption = None,
) -> None:
    """Run a simulation study: truths, sample sizes, methods and replicates.

    CSV and JSON hold every statistic, with Monte Carlo standard errors. A study file looks like:

    \b
        sizes = [20, 50, 100]
        methods = ["mle", "mps"]
        reps = 1000
        [[truths]]
        family = "APE"
        params = { alpha = 3, rate = 0.5 }
    """
    statistics = options.items(statistic)
    quantiles = options.numbers(quantile, "--quantile", lambda p: 0 < p < 1, "a number in (0, 1)")
    plotting.check(plot)
    if path.is_dir():
        if (out, scheduler, reps) != (None, None, None):
            raise ValueError(
                f"{path} is a folder, which is only shown. To resume or extend it, give the study "
                f"file and --out {path}."
            )
        study = read_study(path)
    else:
        design, planned = read_study_file(path)
        check_statistics(statistics, summary_columns(design.intervals is not None))
        _check_table(table, len(design.scenarios), len(design.methods))
        with dask_client(scheduler) as client, _saying_how_to_resume(out):
            study = run_study(design, reps or planned, out=out, executor=client)
    console.show(study_report(study, statistics, quantiles), format, table)
    plotting.save(plot, lambda figure: plot_study(study, statistics, quantiles, figure))
    _conclude(study)


def _check_table(table: str | None, truths: int, methods: int) -> None:
    """A study may run for hours, so a slip must show before it and not after."""
    keys = [f"truth{index}" for index in range(truths)] + ["ranks"] * (methods > 1)
    if table is not None and table not in keys:
        raise ValueError(unknown("table", table, keys))


@contextlib.contextmanager
def _saying_how_to_resume(out: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        kept = f"The finished fits are in {out}, and the same command resumes."
        console.note(kept if out else "Nothing was stored. With --out FOLDER, a study can resume.")
        raise


def _conclude(study: StudyRecord) -> None:
    counts = study.status_counts()
    if text := status_warning(counts, study.outline.methods):
        warnings.warn(text, FitWarning, stacklevel=1)
    if counts.sum() == counts[:, [Status.NOT_CONVERGED, Status.INVALID_DATA]].sum():
        raise NoUsableFit("The study has no usable fit.")


@contextlib.contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    if not address.strip():  # as from an unset variable; Dask would pick an address of its own
        raise ValueError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as cause:
        raise ValueError(
            f"--scheduler {address}: no Dask scheduler answers there ({cause}). "
            "Give the address that `dask scheduler` prints."
        ) from None
    with _without_dask_tracebacks(), client:
        if not client.nthreads():
            console.note(f"Waiting for a worker to join {address}")
        try:
            yield client
        except (CancelledError, ClosedClientError, KilledWorker, ImportError) as cause:
            trouble = "The scheduler has gone, or has cancelled the work."
            if isinstance(cause, KilledWorker):
                trouble = "A task has ended several workers. Give them more memory."
            elif isinstance(cause, ImportError):
                trouble = f"{cause}. Install the same aptjax here and on every worker."
            raise ValueError(
                f"--scheduler {address}: {trouble} With --out FOLDER, the same command resumes."
            ) from None


@contextlib.contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """Dask logs several when it loses its scheduler, and they would bury the one message."""

    def is_brief(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    for logger in loggers:
        logger.addFilter(is_brief)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_brief)
