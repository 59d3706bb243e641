"""A pandas groupby as a batch of samples, and the groups' names on its results."""

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import DataError
from aptjax.families.distribution import Distribution, labels_in
from aptjax.io.reader import read_table
from aptjax.special.labels import labels_of, places_of

if TYPE_CHECKING:
    import pandas as pd

_KEY = "number of the group"


def grouped(data: Any, covariates: Sequence[str] = ()) -> "tuple[Any, pd.Index | None]":
    """A groupby's samples, with these covariates, and their names. Other data stay as they are."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return data, None
    if (
        isinstance(data, pandas.Series)
        and data.dtype == object
        and all(map(np.ndim, data.iloc[:1]))
    ):
        # A list for each group, as `groupby(...).apply(list)` gives.
        is_named = data.index.name or not data.index.equals(pandas.RangeIndex(len(data)))
        return data, data.index if is_named and data.index.is_unique else None
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(data, xarray.DataArray) and data.ndim == 2:
        return data, data.indexes.get(data.dims[0])
    kinds = pandas.api.typing.SeriesGroupBy | pandas.api.typing.DataFrameGroupBy
    if not isinstance(data, kinds):
        return data, None
    if not (groups := [(name, part) for name, part in data if len(part)]):
        raise DataError("The groupby has no groups. Check that its table and keys are not empty.")
    names, parts = zip(*groups, strict=True)
    keys = data.keys if isinstance(data.keys, list) else [data.keys]
    labels = [key if isinstance(key, str | int) else getattr(key, "name", None) for key in keys]
    index = pandas.Index([x[0] if isinstance(x, tuple) and len(x) == 1 else x for x in names])
    if index.nlevels == len(labels):
        index = index.set_names(labels)
    if parts[0].ndim == 1:
        if covariates:
            raise DataError(
                f"The model needs the covariate {covariates[0]!r}, but the groupby has one column. "
                f"Select them all, as in table.groupby('lot')[{['time', *covariates]}]."
            )
        return [Lifetimes(part) for part in parts], index
    # One reading for the whole table, so that every group's columns have the same roles.
    spent = [label for label in labels if label not in covariates]
    table = pandas.concat(parts).drop(columns=spent, errors="ignore").reset_index(drop=True)
    table[_KEY] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    try:
        samples = read_table(table, by=_KEY, covariates=covariates).by_group()
    except DataError as error:
        raise DataError(
            f"{error}\nRows are counted group by group. A groupby takes none of the options of "
            "apt.read: select plainly named columns, as in table.groupby('lot')[['time', 'event']]."
        ) from None
    places = sorted(samples, key=int)
    return [samples[place] for place in places], index[list(map(int, places))]


def by_group(option: str, given: Any, groups: "pd.Index | None") -> Any:
    """An option such as `fixed`, with whatever has labels put in the order of the groups."""
    if groups is None:
        return given

    def matched(what: str, value: Any) -> Any:
        if isinstance(value, tuple | list) and option == "bounds":
            return tuple(matched(what, end) for end in value)
        if isinstance(value, Mapping):
            value = sys.modules["pandas"].Series(value)
        is_dist = isinstance(value, Distribution)
        if (labels := labels_in(value) if is_dist else labels_of(value)) is None:
            return value
        places = places_of(groups, labels, what)
        if is_dist:
            return jax.tree.map(lambda x: np.broadcast_to(x, value.batch_shape)[places], value)
        return np.asarray(value)[places]

    if isinstance(given, Mapping):
        return {name: matched(f"{option}[{name!r}]", value) for name, value in given.items()}
    return matched(option, given) if isinstance(given, Distribution) else given


def with_names(table: "pd.DataFrame", groups: "pd.Index | None") -> "pd.DataFrame":
    """A batch's table, whose first level counts the samples, with their names there."""
    if groups is None:
        return table
    import pandas as pd

    names = groups[table.index.get_level_values(0)]
    rest = [table.index.get_level_values(level) for level in range(1, table.index.nlevels)]
    levels = [names.get_level_values(level) for level in range(names.nlevels)]
    titles = [*(name or "group" for name in names.names), *(level.name for level in rest)]
    index = pd.MultiIndex.from_arrays([*levels, *rest], names=titles)
    table.index = index if index.nlevels > 1 else index.get_level_values(0)
    return table
