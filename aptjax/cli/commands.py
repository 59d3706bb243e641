"""Each command's arguments, options and help, apart from the code that does its work.

A command is a dataclass here and an entry in `COMMANDS`. Typer makes an option of each field, and
the help of the docstring. The work is `run(options)` in the module named after the command, which
is imported only after parsing. Nothing here may import JAX, or help would take seconds.
"""

import enum
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from aptjax.cli.shared_options import (
    AnalysisOptions,
    DataArgument,
    Format,
    FormatOption,
    PlotOption,
    ReaderOptions,
    SchedulerOption,
    TableOption,
)
from aptjax.papers import paper

# For the help alone. The library's own lists import JAX, so a test keeps these equal to them.
METHODS = (
    *("mle", "mps", "ols", "wls", "cvm", "ad"),
    *("percentile", "log_percentile", "moments", "lmoments"),
)
DEFAULT_FAMILIES = (
    *("Exponential", "Weibull", "Gamma", "LogNormal", "LogLogistic"),
    *("APE", "APTW", "APGamma", "EAPE", "APTEE"),
)


class Interval(enum.Enum):
    wald = "wald"
    profile = "profile"
    bootstrap = "bootstrap"
    none = "none"


@dataclass
class FitOptions(ReaderOptions, AnalysisOptions):
    """Fit one family: estimates, intervals, B-lives and tests of fit.

    For example: aptjax fit kevlar --family EAPE --at 1,2 --plot kevlar.png
    """

    data: DataArgument
    family: Annotated[
        list[str] | None,
        typer.Option("--family", metavar="FAMILY", help="A name or an expression. By default APE."),
    ] = None
    method: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="METHOD", help=f"{', '.join(METHODS)}. By default mle."),
    ] = None
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit each group of this column.")
    ] = None
    interval: Annotated[
        Interval | None,
        typer.Option(case_sensitive=False, help="By default wald for mle and mps, else bootstrap."),
    ] = None
    level: Annotated[float, typer.Option(metavar="SHARE", help="The intervals' level.")] = 0.95
    b_life: Annotated[
        list[str] | None,
        typer.Option(metavar="PERCENT", help="The B-lives to give. By default 10,50,63.2."),
    ] = None
    at: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="Give the reliability at these times.")
    ] = None
    boot: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            show_default=False,
            help="Resamples for valid p-values (by default none) and bootstrap intervals (999).",
        ),
    ] = 0


@dataclass
class CompareOptions(ReaderOptions, AnalysisOptions):
    """Rank families or methods: criteria, tests of fit, estimates and nested tests.

    For example: aptjax compare kevlar --family APE,EAPE,Weibull --boot 999
    """

    data: DataArgument
    family: Annotated[
        list[str] | None,
        typer.Option(
            "--family",
            metavar="FAMILY",
            help=f"Several, or 'all'. By default: {', '.join(DEFAULT_FAMILIES)}.",
        ),
    ] = None
    method: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="METHOD", help="Several, or 'all'. By default mle."),
    ] = None
    sort_by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="A criterion or distance. By default aic; for the methods of one family, ks.",
        ),
    ] = None
    boot: Annotated[
        int, typer.Option(min=0, metavar="N", help="Resamples for valid p-values, such as 999.")
    ] = 0


@dataclass
class DescribeOptions:
    """Show a distribution's moments, quantiles, entropy and hazard shape.

    For example: aptjax describe APE alpha=3 rate=0.5
    """

    family: Annotated[str, typer.Argument(metavar="FAMILY", help="A name or an expression.")]
    parameters: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE...", help="Every parameter.")
    ] = None
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME", help="Add the curves and mean residual life at these times."),
    ] = None
    plot: PlotOption = None
    format: FormatOption = Format.table
    table: TableOption = None


@dataclass
class SimulateOptions:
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

    path: Annotated[
        Path,
        typer.Argument(metavar="STUDY", help="A TOML file to run, or a stored study to show."),
    ]
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FOLDER", help="Store results here; run again to resume."),
    ] = None
    scheduler: SchedulerOption = None
    reps: Annotated[
        int | None,
        typer.Option("--reps", metavar="N", min=1, help="Replicates, in place of the file's."),
    ] = None
    statistic: Annotated[
        list[str] | None,
        typer.Option("--statistic", metavar="NAMES", help="Show these, such as mean,mse,mre."),
    ] = None
    quantile: Annotated[
        list[str] | None,
        typer.Option("--quantile", metavar="P", help="Also judge these fitted quantiles."),
    ] = None
    plot: PlotOption = None
    format: FormatOption = Format.table
    table: TableOption = None


@dataclass
class ReproduceOptions(ReaderOptions):
    """Recompute a paper's tables and figures, and mark where its numbers differ from ours.

    The simulations have the paper's own size unless --reps shrinks them. CSV and JSON have a
    record for each number. A disagreement is a result, so the exit code is still 0.

    \b
        aptjax reproduce ogunde
        aptjax reproduce nassar --only fits
        aptjax reproduce kariuki --reps 100 --out results
    """

    name: Annotated[str, typer.Argument(metavar="PAPER", help=f"{', '.join(paper.names())}.")]
    reps: Annotated[
        int | None,
        typer.Option("--reps", metavar="N", min=1, help="At most this many replicates a cell."),
    ] = None
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FOLDER", help="Keep figures, tables and studies here; can resume."
        ),
    ] = None
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--only", metavar="PARTS", help="Such as table2, or properties, fits or simulations."
        ),
    ] = None
    extras: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="NAME", help="Add an optional part: moments, for nassar."),
    ] = None
    listing: Annotated[
        bool, typer.Option("--list", help="Name the paper's parts, and compute nothing.")
    ] = False
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The simulations' seed.")] = 0
    scheduler: SchedulerOption = None
    format: FormatOption = Format.table
    data: Annotated[
        str | None,
        typer.Option(
            "--data",
            metavar="FILE",
            help="Data that are not bundled: the UK rates, for aliabadi. "
            "The options below say how to read them.",
        ),
    ] = None


@dataclass
class FamiliesOptions:
    """List the families and generators, with their parameters and formulas."""

    format: FormatOption = Format.table
    table: TableOption = None


COMMANDS: dict[str, type] = {
    "fit": FitOptions,
    "compare": CompareOptions,
    "describe": DescribeOptions,
    "simulate": SimulateOptions,
    "reproduce": ReproduceOptions,
    "families": FamiliesOptions,
}
