"""Choosing samples of a batch's result, by their groups' names or by position."""

import numbers
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np

from aptjax.errors import unknown
from aptjax.runtime.tracing import require_concrete
from aptjax.special.labels import labels_of, places_of

if TYPE_CHECKING:
    import pandas as pd

Chosen = TypeVar("Chosen")


class Indexer(Generic[Chosen]):
    def __init__(self, choose: Callable[[Any], Chosen]) -> None:
        self._choose = choose

    def __getitem__(self, index: Any) -> Chosen:
        return self._choose(index)


class Selectable:
    """A result for each sample of a batch. A subclass gives `shape` and `_select`."""

    _groups: "pd.Index | None"
    _lone_message: str
    """Why one sample's result cannot be indexed, and what to do instead."""

    @property
    def shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def _select(self, index: Any, groups: "pd.Index | None") -> Self:
        """The samples at this position, which have these names."""
        raise NotImplementedError

    @property
    def loc(self) -> Indexer[Self]:
        """Groups by their names, whatever kind those are: `fits.loc[2]` is the group named 2."""
        return Indexer(lambda names: self._at(_by_name(self._groups, names)))

    @property
    def iloc(self) -> Indexer[Self]:
        """Samples by position, as from an array of the batch's shape."""
        return Indexer(self._at)

    def __getitem__(self, index: Any) -> Self:
        """Samples by name or by position. A number that could be either needs `loc` or `iloc`."""
        require_concrete(index)
        return self._at(index if self._groups is None else _by_either(self._groups, index))

    def __iter__(self) -> Iterator[Self]:
        return map(self._at, range(len(self)))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(self._lone_message)
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def _at(self, index: Any) -> Self:
        require_concrete(index)
        places = np.arange(len(self))
        if self._groups is None:
            return self._select(index, None)
        return self._select(
            index, self._groups[places] if (places := places[index]).ndim == 1 else None
        )


def _by_name(groups: "pd.Index | None", names: Any) -> Any:
    if groups is None:
        raise KeyError("These samples have no names. Fit a pandas groupby, or choose by position.")
    if _is_mask(names):
        labels = labels_of(names)
        return np.asarray(names)[
            slice(None) if labels is None else places_of(groups, labels, "The mask")
        ]
    if _is_list(names):
        every = np.arange(len(groups))
        return np.hstack([every[:0], *(every[_by_name(groups, name)] for name in names)])
    if isinstance(names, tuple) and len(names) == groups.nlevels == 1:
        (names,) = names
    if names not in groups:
        raise KeyError(unknown("group", names, map(str, groups[:50])))
    return groups.get_loc(names)


def _by_either(groups: "pd.Index", index: Any) -> Any:
    keys = list(index) if _is_list(index) else [index]
    if not keys or any(isinstance(key, slice | type(...) | None) for key in keys):
        return index
    if not all(isinstance(key, numbers.Integral) and not isinstance(key, bool) for key in keys):
        return _by_name(groups, index)
    if not all(-len(groups) <= key < len(groups) for key in keys):
        return _by_name(groups, index)
    every = np.arange(len(groups))
    if all(key in groups for key in keys) and not np.array_equal(
        every[_by_name(groups, index)], every[index]
    ):
        raise KeyError(
            f"{index} is both a group's name and another group's position. Write .loc[{index}] for "
            f"the name, or .iloc[{index}] for the position."
        )
    return index


def _is_list(index: Any) -> bool:
    return isinstance(index, list | range) or getattr(index, "ndim", 0) > 0


def _is_mask(index: Any) -> bool:
    return _is_list(index) and np.asarray(index).dtype == bool
