"""`aptjax describe`."""

import math
from typing import Annotated

import typer

from aptjax import plots
from aptjax.cli import console, options, plotting
from aptjax.cli.options import Format, FormatOption, TableOption
from aptjax.cli.plotting import PlotOption
from aptjax.families.expressions import as_family
from aptjax.report.descriptions import describe_distribution


def describe(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help="A name or an expression.")],
    parameters: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE...", help="Every parameter.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME", help="Add the curves and mean residual life at these times."),
    ] = None,
    plot: PlotOption = None,
    format: FormatOption = Format.table,
    table: TableOption = None,
) -> None:
    """Show a distribution's moments, quantiles, entropy and hazard shape.

    For example: aptjax describe APE alpha=3 rate=0.5
    """
    try:
        dist = as_family(family)(**options.parameter_values(parameters, "Parameter"))
    except TypeError as error:
        raise ValueError(str(error)) from None
    times = options.numbers(at, "--at", math.isfinite, "finite times")
    plotting.check(plot)
    with console.progress(f"Describing {dist!r}"):
        report = describe_distribution(dist, times)
    console.show(report, format, table)
    plotting.save(plot, lambda figure: plots.overview(dist, figure=figure))
