"""DATA and the options that say how to read it, shared by every command that takes data."""

import contextlib
import functools
import inspect
import io
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import resources
from typing import Annotated, Any

import numpy as np
import typer

from aptjax.cli import console
from aptjax.data import datasets
from aptjax.errors import DataError, unknown
from aptjax.io import Reading, read_table
from aptjax.report.content import Report

_COLUMNS = {
    "time": "The column of times. A column is a name, or a position from 1.",
    "event": "The column in which 1, true or 'failed' marks a failure.",
    "censored": "The column in which 1 or true marks a censored time.",
    "lower": "The column of the intervals' lower ends.",
    "upper": "The column of the intervals' upper ends.",
    "entry": "The column of ages at entry.",
    "weights": "The column of how many units each row stands for.",
    "cause": "The column of causes, for competing risks; 0 is censored.",
}


def _option(name: str, kind: Any, metavar: str, help: str) -> inspect.Parameter:
    declared = typer.Option(f"--{name}", metavar=metavar, help=help)
    annotation = Annotated[kind | None, declared]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


_READER_OPTIONS = [
    *(_option(name, str, "COLUMN", help) for name, help in _COLUMNS.items()),
    _option("ignore", list[str], "COLUMN", "Columns to leave out."),
    _option("failure", list[str], "VALUE", "The values of --event that mean failure."),
    _option("header", int, "LINE", "The header's line, or 0 for none."),
    _option("layout", str, "list|table", "Whether the numbers are one sample, or columns."),
    _option("delimiter", str, "CHARACTER", "What lies between cells; or 'tab' or 'space'."),
    _option("decimal", str, "MARK", "The decimal mark: '.' or ','."),
    _option("encoding", str, "NAME", "The encoding of a text file, such as cp1251."),
    _option("sheet", str, "NAME", "The name or position of a workbook's sheet."),
]

DataArgument = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help=f"A file, - for standard input, or a bundled set: {', '.join(datasets.names())}.",
    ),
]


def with_reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Declare the reader's options in place of the command's `**reader`."""

    @functools.wraps(command)
    def declared(**options: Any) -> None:
        command(**options)

    own = list(inspect.signature(command).parameters.values())[:-1]
    parameters = [*own, *_READER_OPTIONS]
    declared.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    declared.__annotations__ = {each.name: each.annotation for each in parameters}
    return declared


@dataclass(frozen=True)
class Source:
    """What was read, and the account of it that every result carries."""

    name: str
    reading: Reading
    account: str
    credit: str | None = None

    @property
    def causes(self) -> np.ndarray:
        """Each row's cause by its label, or 0 if it is censored."""
        return np.array([0, *self.reading.cause_labels], object)[self.reading.cause]

    def heading(self, report: Report) -> Report:
        reading = self.reading
        about = {"source": self.name, "credit": self.credit, "columns": reading.columns}
        return report.preceded_by(self.account, data=about)

    @contextlib.contextmanager
    def shown_on_error(self) -> Iterator[None]:
        """What was read often explains why it cannot be fitted."""
        try:
            yield
        except ValueError:
            console.note(self.account)
            raise


def load(data: str, **reader: Any) -> Source:
    """A file if there is one of that name, or else a bundled set. Both pass through the reader."""
    settled = {name: value for name, value in reader.items() if value not in (None, [])}
    if data == "-" and sys.stdin is not None and sys.stdin.isatty():
        end = "Ctrl-Z and Enter" if os.name == "nt" else "Ctrl-D"
        console.note(f"Type or paste the data, then press {end} on a new line.")
    if data in datasets.names() and not os.path.isfile(data):
        return _bundled(data, settled)
    if data.replace("-", "_").isidentifier() and data != "-" and not os.path.exists(data):
        hint = unknown("data set", data, datasets.names())
        raise DataError(f"There is no file named {data!r}. {hint}")
    reading = read_table(data, **settled)
    name = "standard input" if data == "-" else data
    return Source(name, reading, f"Data: {name}. {_one_line(reading)}")


def _bundled(name: str, settled: dict[str, Any]) -> Source:
    about = datasets.load(name)
    content = (resources.files("aptjax.data") / "sets" / f"{name}.csv").read_bytes()
    reading = read_table(io.BytesIO(content), **settled)
    account = f"Data: {name}, {about.description}. Source: {about.credit.rstrip('.')}. "
    account += _one_line(reading)
    if about.cause is not None and not {"cause", "by"} & set(settled):
        account += " The causes are pooled. For competing risks, add --cause cause."
    return Source(name, reading, account, about.credit)


def _one_line(reading: Reading) -> str:
    return reading.describe().replace("\n", " ")
