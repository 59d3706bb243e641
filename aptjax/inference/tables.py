"""Tables of results. Import this inside functions, since it loads pandas."""

import html
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd


class NotedTable(pd.DataFrame):
    """A DataFrame that prints its `notes` beneath it. Operations on it give plain DataFrames."""

    _metadata = ["notes", "fits"]  # noqa: RUF012
    _notes: Sequence[str | Callable[[], str]] = ()
    fits: Mapping[tuple[str, str], Any]
    """In a comparison: the fits, by the names of their family and method."""

    @property
    def notes(self) -> list[str]:
        """The caveats. One that was given as a function is worked out when it is first read."""
        found = (note() if callable(note) else note for note in self._notes)
        self.__dict__["_notes"] = sentences = list(dict.fromkeys(filter(None, found)))
        return sentences

    @notes.setter
    def notes(self, notes: Iterable[str | Callable[[], str]]) -> None:
        self.__dict__["_notes"] = list(notes)

    def __repr__(self) -> str:
        # pandas would hide the middle columns, which hold the criteria that rank a comparison.
        with pd.option_context("display.max_columns", None):
            table = super().__repr__()
        return "\n".join([table, *(textwrap.fill(note, 100) for note in self.notes)])

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.max_columns", None):
            table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return table and table + "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)


def noted(
    columns: Mapping[str, Any],
    shape: tuple[int, ...],
    rows: pd.Index | None = None,
    notes: Iterable[str | Callable[[], str]] = (),
) -> NotedTable:
    """The same `rows` for each sample of a batch of this shape, or else one row for each."""
    levels: list[Any] = [range(length) for length in shape]
    names: list[Any] = ["sample"] if len(shape) == 1 else [f"sample_{i}" for i in range(len(shape))]
    if rows is not None:
        levels, names = [*levels, rows], [*names, rows.name]
    index: pd.Index | None = None
    if len(levels) > 1:
        index = pd.MultiIndex.from_product(levels, names=names)
    elif levels:
        index = pd.Index(levels[0], name=names[0])
    table = NotedTable({name: np.ravel(values) for name, values in columns.items()}, index=index)
    table.notes = notes
    return table
