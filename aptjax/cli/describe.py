"""`aptjax describe`."""

from typing import Annotated

import typer

from aptjax.cli import console, options
from aptjax.cli.options import Format, FormatOption, TableOption
from aptjax.families.expressions import as_family
from aptjax.report.catalogue import describe_distribution


def describe(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help="A name or an expression.")],
    parameters: Annotated[
        list[str] | None, typer.Argument(metavar="NAME=VALUE...", help="Every parameter.")
    ] = None,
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
    with console.progress(f"Describing {dist!r}"):
        report = describe_distribution(dist)
    console.show(report, format, table)
