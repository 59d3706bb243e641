"""What a report is made of: titled tables and notes, all in plain text until they are rendered."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from aptjax.report.notation import Cell, cell

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Table:
    """A pandas table with what a reader needs around it. A meaningful index leads each row."""

    frame: "pd.DataFrame"
    title: str = ""
    notes: Sequence[str] = ()
    key: str = "rows"
    """Its name in JSON, in `Report.tables` and for `--table`."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """Readable names for columns and innermost row labels. JSON and CSV keep the originals."""
    formats: Mapping[str, str] = field(default_factory=dict)
    """A format, such as ".1%", for a column that people should not see in the usual way."""

    def as_report(self) -> "Report":
        return Report(parts=[self])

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


@dataclass(frozen=True, eq=False)
class Report:
    """A whole report."""

    title: str = ""
    parts: Sequence[Table | str] = ()
    """Tables and paragraphs, in reading order."""
    fields: Mapping[str, Any] = field(default_factory=dict)
    """Values for programs: the top of the JSON object. Other formats leave them out."""
    flat: Table | None = None
    """What CSV holds, since it has room for one table. By default, the first."""

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The tables by name, at full precision."""
        return {part.key: part.frame for part in self.parts if isinstance(part, Table)}

    def preceded_by(self, *parts: Table | str, **fields: Any) -> "Report":
        return dataclasses.replace(
            self, parts=[*parts, *self.parts], fields={**self.fields, **fields}
        )


def _name(column: Any) -> str:
    levels = column if isinstance(column, tuple) else (column,)
    return " ".join(filter(None, map(str, levels)))
