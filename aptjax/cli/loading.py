"""Loading a command's DATA: a file, standard input or a bundled set."""

import contextlib
import copy
import io
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from aptjax.cli import console
from aptjax.data import datasets
from aptjax.data.lifetimes import Lifetimes, failed_in
from aptjax.errors import DataError, unknown
from aptjax.io import Reading, read_table
from aptjax.report.content import Report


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

    @property
    def with_status(self) -> Lifetimes:
        """The data with a status even if all failed, since the reader has settled every cause."""
        data = copy.copy(self.reading.data)
        if data.upper is None:
            data.event = failed_in(data).astype(np.float64)
        return data

    def heading(self, report: Report) -> Report:
        """The report, headed by the account of its data."""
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


def load(data: str, settled: dict[str, Any]) -> Source:
    """The file of that name, or else the bundled set, read with the options in `settled`."""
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
