"""The records of planned life tests, as `Lifetimes`.

Failure times lie along the last axis, so each function also takes a batch of tests. Units that
leave together share a row, with a weight.
"""

from typing import Any

import numpy as np

from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import DataError
from aptjax.runtime.tracing import require_concrete
from aptjax.special.arrays import as_real


def type_i_censored(failures: Any, *, units: Any, end: Any) -> Lifetimes:
    """A test of `units` units that stopped at the time `end`, having seen these failures.

    >>> import aptjax as apt
    >>> data = apt.type_i_censored([31.0, 58.0], units=10, end=100)
    >>> data.time, data.event, data.weights
    (array([ 31.,  58., 100.]), array([1., 1., 0.]), array([1., 1., 8.]))
    """
    time = _times(failures)
    end = _broadcast("end", _numbers(end, "end"), time.shape[:-1])[..., None]
    if not (np.isfinite(end) & (end > 0)).all():
        raise DataError("end is the time at which the test stopped: give a positive number.")
    if (late := time > end).any():
        raise DataError(
            f"A failure at {time[late][0]:g} comes after the end of the test. "
            "Give only the failures seen by then."
        )
    return _with_survivors(time, end, _survivors(time, units))


def type_ii_censored(failures: Any, *, units: Any) -> Lifetimes:
    """A test of `units` units that stopped at the last of these failures.

    >>> import aptjax as apt
    >>> data = apt.type_ii_censored([31.0, 58.0], units=10)
    >>> data.time, data.weights
    (array([31., 58., 58.]), array([1., 1., 8.]))
    """
    time = _times(failures)
    return _with_survivors(time, time.max(-1, keepdims=True), _survivors(time, units))


def progressively_censored(failures: Any, *, removed: Any) -> Lifetimes:
    """A progressive Type II test: at the i-th failure, `removed[i]` survivors were taken off.

    >>> import aptjax as apt
    >>> data = apt.progressively_censored([31.0, 58.0, 70.0], removed=[2, 0, 5])
    >>> data.time, data.weights
    (array([31., 58., 70., 31., 70.]), array([1., 1., 1., 2., 5.]))
    """
    time, removed = _times(failures), _counts(removed, "removed")
    if removed.shape[-1:] != time.shape[-1:]:
        raise DataError(
            f"removed needs a count for each of the {time.shape[-1]} failures, with 0 where no "
            f"unit was taken off, but has shape {removed.shape}."
        )
    if (np.diff(time) < 0).any():
        raise DataError("The failures must be in rising order, so that each matches its removals.")
    return _with_survivors(time, time, _broadcast("removed", removed, time.shape))


def _with_survivors(failures: np.ndarray, left_at: np.ndarray, counts: np.ndarray) -> Lifetimes:
    used = counts.reshape(-1, counts.shape[-1]).any(0)
    left_at, counts, ones = left_at[..., used], counts[..., used], np.ones_like(failures)
    pairs = (failures, left_at), (ones, np.zeros_like(counts)), (ones, counts)
    time, event, weights = (np.concatenate(pair, axis=-1) for pair in pairs)
    return Lifetimes(time, event, weights=weights)


def _numbers(values: Any, label: str) -> np.ndarray:
    require_concrete(values)
    return np.asarray(as_real(values, label, DataError), np.float64)


def _times(failures: Any) -> np.ndarray:
    time = np.atleast_1d(_numbers(failures, "failures"))
    if not time.size:
        raise DataError("There are no failures. A fit needs at least one.")
    return time


def _counts(values: Any, label: str) -> np.ndarray:
    counts = _numbers(values, label)
    if (wrong := ~(np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts)))).any():
        raise DataError(f"{label} counts units, so it cannot be {counts[wrong][0]:g}.")
    return counts


def _survivors(failures: np.ndarray, units: Any) -> np.ndarray:
    units = _broadcast("units", _counts(units, "units"), failures.shape[:-1])[..., None]
    if (units < failures.shape[-1]).any():
        raise DataError(
            f"units is {units.min():g}, but there are {failures.shape[-1]} failures. "
            "Count every unit put on test, failed or not."
        )
    return units - failures.shape[-1]


def _broadcast(label: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise DataError(
            f"{label} has shape {values.shape}, which does not broadcast to {shape}. "
            "Give it once, or once for each test."
        ) from None
