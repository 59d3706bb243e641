"""Causes of failure as users give them, checked and numbered."""

import numbers
from typing import Any

import numpy as np

from aptjax.data.batch import Batch
from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import DataError
from aptjax.inference.empirical import failed_in, units_of


def coded_causes(cause: Any, batch: Batch) -> tuple[list[Any], np.ndarray]:
    """The causes in order, and for each row its cause's number from 1, or 0 if it is censored."""
    if batch.rows.upper is not None:
        raise DataError(
            "Competing risks need exact or right-censored times, but these data have intervals."
        )
    given = _flat(cause, batch)
    labels: dict[Any, int | str] = {}
    for position, value in enumerate(given):
        if not isinstance(value, str | numbers.Real) or value not in labels:
            labels[value] = _label(position, value)
    causes = sorted(set(labels.values()) - {0}, key=lambda label: (isinstance(label, str), label))
    code_of = {value: causes.index(label) + 1 if label else 0 for value, label in labels.items()}
    codes = np.array([code_of[value] for value in given])
    _check_events(batch.rows, codes)
    # A cause that only rows of weight zero have is not in the data.
    seen = np.unique(codes[(units_of(batch.rows) != 0) & (codes > 0)])
    if not seen.size:
        raise DataError("Every cause is 0, which marks a censored unit. A fit needs a failure.")
    renumbered = np.where(np.isin(codes, seen), np.searchsorted(seen, codes) + 1, 0)
    return [causes[code - 1] for code in seen], renumbered


def _flat(cause: Any, batch: Batch) -> list[Any]:
    nested = isinstance(cause, list | tuple) and all(np.ndim(part) for part in cause)
    parts = [np.asarray(part, object) for part in (cause if nested and cause else [cause])]
    sizes = [part.shape[-1] for part in parts if part.ndim for _ in np.ndindex(part.shape[:-1])]
    if sizes != batch.sizes.tolist():
        raise DataError(
            f"cause needs one value for each time, but the samples have {_few(batch.sizes)} times "
            f"and {_few(sizes) or 'no list of'} causes."
        )
    return [value for part in parts for value in part.ravel().tolist()]


def _few(sizes: Any) -> str:
    return ", ".join(map(str, sizes[:4])) + (", ..." if len(sizes) > 4 else "")


def _label(position: int, value: Any) -> int | str:
    if isinstance(value, str) and value.strip():
        return 0 if value.strip().casefold() in ("0", "censored") else str(value)
    if isinstance(value, numbers.Real) and float(value) >= 0 and float(value).is_integer():
        return int(float(value))
    raise DataError(
        f"cause[{position}] is {value!r:.40}. Give each failure a label or a whole number above "
        "zero, and each censored unit 0."
    )


def _check_events(rows: Lifetimes, codes: np.ndarray) -> None:
    if rows.event is None:
        return
    clashes = (failed_in(rows) != (codes > 0)) | (rows.event != 0) & (rows.event != 1)
    if (clash := np.flatnonzero(clashes)).size:
        raise DataError(
            f"event[{clash[0]}] is {rows.event[clash[0]]:g}, which contradicts that unit's cause. "
            "A unit is censored, with event 0, exactly when its cause is 0."
        )
