"""Values that come with labels, as pandas' and xarray's do, which position alone would mismatch."""

from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


def labels_of(values: Any) -> "pd.Index | None":
    """Of a Series, or of a DataArray with one labelled dimension."""
    if getattr(values, "ndim", 0) != 1:
        return None
    if hasattr(values, "iloc"):
        return values.index
    return values.indexes.get(values.dims[0]) if hasattr(values, "dims") else None


def places_of(wanted: "pd.Index", labels: "pd.Index", what: str) -> np.ndarray:
    """Where each wanted label is among those of some values. An error starts with `what`."""
    if labels.equals(wanted):
        return np.arange(len(labels))
    remedy = "Give one value for each group, or pass `.to_numpy()` to pair them by position."
    if not labels.is_unique:
        raise ValueError(f"{what} has {labels[labels.duplicated()].tolist()[0]!r} twice. {remedy}")
    if labels.nlevels > 1 and {*labels.names} == {*wanted.names} - {None}:
        labels = labels.reorder_levels(wanted.names)  # type: ignore[attr-defined]
    places = np.full(len(wanted), -1)
    if labels.nlevels == wanted.nlevels:
        places = labels.get_indexer(wanted)
    if (places < 0).any():
        missing = wanted[places < 0].tolist()[0]
        raise ValueError(f"{what} has no value for the group {missing!r}. {remedy}")
    return places


def aligned(values: dict[str, Any]) -> "tuple[dict[str, Any], pd.Index | None]":
    """With labelled values in the order of the first, if they have its labels; and those labels."""
    own = {name: labels for name, x in values.items() if (labels := labels_of(x)) is not None}
    first = next(iter(own.values()), None)
    if first is None:
        return values, None
    values, shared = dict(values), first
    for name, labels in own.items():
        try:
            if len(labels) == len(first):
                values[name] = np.asarray(values[name])[places_of(first, labels, name)]
        except ValueError:
            shared = first[:0]  # from unrelated tables, so that no label speaks for them all
    return values, shared


def check_last_axis(name: str, values: Any) -> None:
    """A sample runs along the last axis, but named dimensions come in any order."""
    dims: tuple[str, ...] = getattr(values, "dims", ())
    if len(dims) > 1 and dims[-1] != "time":
        along = "time" if "time" in dims else dims[0]
        raise DataError(
            f"{name} has the dimensions {dims}, which do not say along which a sample runs. Name "
            f"it and put it last, as in `array.transpose(..., {along!r}).to_numpy()`."
        )
