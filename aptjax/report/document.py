"""What a report is made of: titled tables and notes, all in plain text until they are rendered."""

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Cell = str | int | float | bool | None


class Printable:
    """Shows as a text table in a terminal, and as HTML in a notebook."""

    def as_document(self) -> "Document":
        raise NotImplementedError

    def __repr__(self) -> str:
        from aptjax.report.formats import text

        return text.render(self.as_document()).rstrip("\n")

    def _repr_html_(self) -> str:
        from aptjax.report.formats import html

        return html.render(self.as_document())


@dataclass(frozen=True, eq=False, repr=False)
class Table(Printable):
    """A pandas table with what a reader needs around it. A meaningful index leads each row."""

    frame: "pd.DataFrame"
    title: str = ""
    notes: Sequence[str] = ()
    key: str = "rows"
    """Its name in JSON, in `Document.tables` and for `--table`."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """What people see for a column's name, or a row's innermost label. JSON and CSV keep those."""
    formats: Mapping[str, str] = field(default_factory=dict)
    """A format, such as ".1%", for a column that people should not see in the usual way."""

    def as_document(self) -> "Document":
        return Document(parts=[self])

    @property
    def label_count(self) -> int:
        """How many leading columns come from the index. Bare row numbers are left out."""
        index = self.frame.index
        return 0 if index.names == [None] and index.dtype.kind in "iu" else index.nlevels

    def columns(self) -> list[tuple[str, list[Cell]]]:
        """Each column's name and its values as Python's own types, the index first."""
        index = self.frame.index
        levels = [
            (index.names[level] or ("name" if index.nlevels == 1 else f"level_{level}"), values)
            for level, values in enumerate(map(index.get_level_values, range(self.label_count)))
        ]
        return [
            (_name(name), [cell(value) for value in values.tolist()])
            for name, values in [*levels, *self.frame.items()]
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Document(Printable):
    """A whole report."""

    title: str = ""
    parts: Sequence[Table | str] = ()
    """Tables and paragraphs, in reading order."""
    fields: Mapping[str, Any] = field(default_factory=dict)
    """Values for programs: the top of the JSON object. Other formats leave them out."""
    flat: Table | None = None
    """What CSV holds, since it has room for one table. By default, the first."""

    def as_document(self) -> "Document":
        return self

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The tables by name, at full precision."""
        return {part.key: part.frame for part in self.parts if isinstance(part, Table)}

    def preceded_by(self, *parts: Table | str, **fields: Any) -> "Document":
        return dataclasses.replace(
            self, parts=[*parts, *self.parts], fields={**self.fields, **fields}
        )


class Summary:
    """What a fit's `summary()` returns. Print it, pass it to `apt.export`, or take its `tables`.

    >>> import aptjax as apt
    >>> list(apt.fit(apt.Weibull, apt.datasets.load("aircon")).summary().tables)
    ['parameters', 'criteria', 'b_lives', 'gof']
    """

    def __init__(self, document: Document) -> None:
        self._document = document

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The pandas tables by name, at full precision."""
        return self._document.tables

    def __repr__(self) -> str:
        return repr(self._document)

    def _repr_html_(self) -> str:
        return self._document._repr_html_()


def cell(value: Any) -> Cell:
    """Any value of a table as one of Python's own types. What is absent is None or NaN."""
    if isinstance(value, enum.Enum):
        return value.name.lower()
    if isinstance(value, np.generic) or getattr(value, "shape", None) == ():
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        from aptjax.report.formats.grid import shown

        return ", ".join(f"{name}={shown(cell(item))}" for name, item in value.items())
    import pandas as pd

    return None if value is pd.NA or value is pd.NaT else str(value)


def _name(column: Any) -> str:
    levels = column if isinstance(column, tuple) else (column,)
    return " ".join(filter(None, map(str, levels)))
