"""The options that several commands take. Like `commands`, this must not import JAX."""

import dataclasses
import enum
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from aptjax.cli import syntax

_BUNDLED = sorted(
    file.name.removesuffix(".csv")
    for file in (resources.files("aptjax.data") / "sets").iterdir()
    if file.name.endswith(".csv")
)


class Format(enum.Enum):
    table = "table"
    json = "json"
    csv = "csv"
    latex = "latex"
    markdown = "markdown"
    html = "html"


FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How to write the results.")
]
TableOption = Annotated[
    str | None, typer.Option("--table", metavar="NAME", help="Write only this table.")
]
PlotOption = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Save an overview figure: .png, .pdf or .svg."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
]
DataArgument = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help=f"A file, - for standard input, or a bundled set: {', '.join(_BUNDLED)}.",
    ),
]


@dataclass(kw_only=True)
class AnalysisOptions:
    """What `fit` and `compare` share."""

    fix: Annotated[
        list[str] | None,
        typer.Option("--fix", metavar="NAME=VALUE", help="Hold a parameter at a known value."),
    ] = None
    bound: Annotated[
        list[str] | None,
        typer.Option(
            "--bound",
            metavar="NAME=LOW:HIGH",
            help="Keep a parameter in a range; an end may be empty.",
        ),
    ] = None
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The bootstrap's seed.")] = 0
    plot: PlotOption = None
    format: FormatOption = Format.table
    table: TableOption = None

    def limits(self) -> dict[str, Any]:
        """`--fix` and `--bound`, as the options of a fit."""
        return {
            "fixed": syntax.parameter_values(self.fix, "--fix"),
            "bounds": syntax.parameter_bounds(self.bound),
        }


@dataclass(kw_only=True)
class ReaderOptions:
    """How to read a file: the options of `apt.read`."""

    time: Annotated[
        str | None,
        typer.Option(
            "--time",
            metavar="COLUMN",
            help="The column of times. A column is a name, or a position from 1.",
        ),
    ] = None
    event: Annotated[
        str | None,
        typer.Option(
            "--event",
            metavar="COLUMN",
            help="The column in which 1, true or 'failed' marks a failure.",
        ),
    ] = None
    censored: Annotated[
        str | None,
        typer.Option(
            "--censored",
            metavar="COLUMN",
            help="The column in which 1 or true marks a censored time.",
        ),
    ] = None
    lower: Annotated[
        str | None,
        typer.Option("--lower", metavar="COLUMN", help="The column of the intervals' lower ends."),
    ] = None
    upper: Annotated[
        str | None,
        typer.Option("--upper", metavar="COLUMN", help="The column of the intervals' upper ends."),
    ] = None
    entry: Annotated[
        str | None, typer.Option("--entry", metavar="COLUMN", help="The column of ages at entry.")
    ] = None
    weights: Annotated[
        str | None,
        typer.Option(
            "--weights", metavar="COLUMN", help="The column of how many units each row stands for."
        ),
    ] = None
    cause: Annotated[
        str | None,
        typer.Option(
            "--cause",
            metavar="COLUMN",
            help="The column of causes, for competing risks; 0 is censored.",
        ),
    ] = None
    ignore: Annotated[
        list[str] | None, typer.Option("--ignore", metavar="COLUMN", help="Columns to leave out.")
    ] = None
    failure: Annotated[
        list[str] | None,
        typer.Option("--failure", metavar="VALUE", help="The values of --event that mean failure."),
    ] = None
    header: Annotated[
        int | None,
        typer.Option("--header", metavar="LINE", help="The header's line, or 0 for none."),
    ] = None
    layout: Annotated[
        str | None,
        typer.Option(
            "--layout", metavar="list|table", help="Whether the numbers are one sample, or columns."
        ),
    ] = None
    delimiter: Annotated[
        str | None,
        typer.Option(
            "--delimiter", metavar="CHARACTER", help="What lies between cells; or 'tab' or 'space'."
        ),
    ] = None
    decimal: Annotated[
        str | None, typer.Option("--decimal", metavar="MARK", help="The decimal mark: '.' or ','.")
    ] = None
    encoding: Annotated[
        str | None,
        typer.Option(
            "--encoding", metavar="NAME", help="The encoding of a text file, such as cp1251."
        ),
    ] = None
    sheet: Annotated[
        str | None,
        typer.Option("--sheet", metavar="NAME", help="The name or position of a workbook's sheet."),
    ] = None

    def for_reader(self) -> dict[str, Any]:
        """Those that were given, as keywords."""
        values = {x.name: getattr(self, x.name) for x in dataclasses.fields(ReaderOptions)}
        return {name: value for name, value in values.items() if value not in (None, [])}
