"""The options that several commands take. Like `commands`, this must not import JAX."""

# ruff: noqa: RUF009 (a field's default declares its option, and Typer always replaces it)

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


def option(metavar: str | None, help: str, *flags: str, default: Any = None, **more: Any) -> Any:
    """Declare a field as an option. Its flag is the field's name, unless one is given.

    Give one too if the metavar is that name in capitals, or Typer would put the flag in capitals.
    """
    return typer.Option(default, *flags, metavar=metavar, help=help, **more)


@dataclass(kw_only=True)
class AnalysisOptions:
    """What `fit` and `compare` share."""

    formula: list[str] | None = option(
        "'[PART ~] TERMS'",
        "Fit a regression, such as 'age + stage'. The part is time (the default), hazard or a "
        "parameter; repeat it for several.",
    )
    covariates: list[str] | None = option(
        "COLUMN", "The columns to read for --formula. By default, those that it names."
    )
    fix: list[str] | None = option("NAME=VALUE", "Hold a parameter at a known value.")
    bound: list[str] | None = option(
        "NAME=LOW:HIGH", "Keep a parameter in a range; an end may be empty."
    )
    seed: int = option("N", "The seed of a bootstrap or a posterior.", default=0, min=0)
    plot: PlotOption = None
    probability_plot: Path | None = option(
        "FILE", "Save a probability plot, such as a Weibull plot."
    )
    paper: str | None = option("FAMILY", "That plot's paper. By default the fitted family's.")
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

    time: str | None = option(
        "COLUMN", "The column of times. A column is a name, or a position from 1."
    )
    event: str | None = option("COLUMN", "The column in which 1, true or 'failed' marks a failure.")
    censored: str | None = option("COLUMN", "The column in which 1 or true marks a censored time.")
    lower: str | None = option("COLUMN", "The column of the intervals' lower ends.")
    upper: str | None = option("COLUMN", "The column of the intervals' upper ends.")
    left_censored: str | None = option(
        "COLUMN", "The column in which 1 or true marks a unit that had failed by its time."
    )
    failed_at: str | None = option("COLUMN", "A column of failure times.")
    censored_at: str | None = option("COLUMN", "A column of censored times, of any length.")
    start: str | None = option("COLUMN", "The column of the dates from which ages are counted.")
    end: str | None = option("COLUMN", "The column of end dates, empty while a unit runs.")
    as_of: str | None = option("DATE", "When the units without an end were still running.")
    unit: str | None = option("NAME", "The unit for dates and durations; by default, days.")
    day_first: bool | None = option(
        None, "Whether 03/04/2024 is in April or in March.", "--day-first/--month-first"
    )
    entry: str | None = option("COLUMN", "The column of ages at entry.")
    cutoff: str | None = option(
        "COLUMN", "The column of ages by which units had to fail to be recorded."
    )
    weights: str | None = option("COLUMN", "The column of how many units each row stands for.")
    cause: str | None = option(
        "COLUMN", "The column of causes, for competing risks; 0, OK and the like are censored."
    )
    ignore: list[str] | None = option("COLUMN", "Columns to leave out.")
    failure: list[str] | None = option("VALUE", "The values of --event that mean failure.")
    header: int | None = option("LINE", "The header's line, or 0 for none.")
    layout: str | None = option("list|table", "Whether the numbers are one sample, or columns.")
    delimiter: str | None = option("CHARACTER", "What lies between cells; or 'tab' or 'space'.")
    decimal: str | None = option("MARK", "The decimal mark: '.' or ','.")
    encoding: str | None = option("NAME", "The encoding of a text file, such as cp1251.")
    sheet: str | None = option("NAME", "The name or position of a workbook's sheet.")

    def for_reader(self) -> dict[str, Any]:
        """Those that were given, as keywords."""
        values = {x.name: getattr(self, x.name) for x in dataclasses.fields(ReaderOptions)}
        return {name: value for name, value in values.items() if value not in (None, [])}
