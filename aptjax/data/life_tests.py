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
from aptjax.special.labels import check_last_axis


def type_i_censored(failures: Any, *, units: Any, end: Any) -> Lifetimes:
    """A test of `units` units that stopped at the time `end`, having seen these failures.

    >>> import aptjax as apt
    >>> data = apt.type_i_censored([31.0, 58.0], units=10, end=100)
    >>> data.time, data.event, data.weights
    (array([ 31.,  58., 100.]), array([1., 1., 0.]), array([1., 1., 8.]))
    """
    time = _times(failures)
    end = _end(end, time)
    _check_seen_by(end, time)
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
    _check_rising(time)
    return _with_survivors(time, time, _broadcast("removed", removed, time.shape))


def type_i_hybrid_censored(failures: Any, *, units: Any, quota: Any, end: Any) -> Lifetimes:
    """A test of `units` units that stopped at failure number `quota`, or at `end` if earlier.

    >>> import aptjax as apt
    >>> apt.type_i_hybrid_censored([31.0, 58.0], units=10, quota=2, end=100).time
    array([31., 58., 58.])
    >>> apt.type_i_hybrid_censored([31.0, 58.0], units=10, quota=3, end=100).time
    array([ 31.,  58., 100.])
    """
    time = _times(failures)
    end, survivors = _end(end, time), _survivors(time, units)
    quota, met_at = _quota(quota, time, survivors)
    _check_seen_by(end, time)
    if (late := time > met_at).any():
        raise DataError(
            f"A failure at {_first(time, late):g} comes after the test met its quota of "
            f"{_first(quota, late):g} and stopped, at {_first(met_at, late):g}. Give only the "
            "failures seen by then. If the test ran on until end, use type_ii_hybrid_censored."
        )
    return _with_survivors(time, np.minimum(met_at, end), survivors)


def type_ii_hybrid_censored(failures: Any, *, units: Any, quota: Any, end: Any) -> Lifetimes:
    """A test of `units` units that stopped at failure number `quota`, or at `end` if later.

    >>> import aptjax as apt
    >>> apt.type_ii_hybrid_censored([31.0, 58.0], units=10, quota=2, end=100).time
    array([ 31.,  58., 100.])
    >>> apt.type_ii_hybrid_censored([31.0, 58.0], units=10, quota=2, end=50).time
    array([31., 58., 58.])
    """
    time = _times(failures)
    end, survivors = _end(end, time), _survivors(time, units)
    quota, met_at = _quota(quota, time, survivors)
    if (quota > time.shape[-1]).any():
        raise DataError(
            f"The test runs until its quota of {quota.max():g} failures at least, but there are "
            f"only {time.shape[-1]}. Give them all. If it stopped at end without them, use "
            "type_i_hybrid_censored."
        )
    stop = np.maximum(met_at, end)
    if (late := time > stop).any():
        raise DataError(
            f"A failure at {_first(time, late):g} comes after the test stopped, at "
            f"{_first(stop, late):g}, the later of end and failure number {_first(quota, late):g}. "
            "Give only the failures seen by then."
        )
    return _with_survivors(time, stop, survivors)


def progressive_hybrid_censored(failures: Any, *, removed: Any, end: Any) -> Lifetimes:
    """A progressive Type II test that stopped at `end` at the latest, with all survivors taken off.

    `removed` is the whole plan, with a count for each planned failure, even those that never came.
    So the units on test were its length plus its sum.

    >>> import aptjax as apt
    >>> data = apt.progressive_hybrid_censored([31.0, 58.0], removed=[2, 0, 5], end=60)
    >>> data.time, data.weights
    (array([31., 58., 31., 60.]), array([1., 1., 2., 6.]))
    """
    time = _times(failures)
    end, plan, seen = _end(end, time), _plan(removed, time), time.shape[-1]
    _check_seen_by(end, time)
    never_reached = (plan[..., seen:] + 1).sum(-1, keepdims=True)
    counts = np.concatenate([plan[..., :seen], never_reached], axis=-1)
    return _with_survivors(time, np.concatenate([time, end], axis=-1), counts)


def adaptive_progressive_censored(failures: Any, *, removed: Any, end: Any) -> Lifetimes:
    """A progressive Type II test that, once past `end`, took no unit off until its last failure.

    `removed` is the plan, with a count for each failure. Those due after `end` are put off to the
    last failure, so that it comes sooner.

    >>> import aptjax as apt
    >>> data = apt.adaptive_progressive_censored([31.0, 58.0, 70.0], removed=[2, 4, 1], end=50)
    >>> data.time, data.weights
    (array([31., 58., 70., 31., 70.]), array([1., 1., 1., 2., 5.]))
    """
    time = _times(failures)
    end, plan = _end(end, time), _plan(removed, time)
    if plan.shape != time.shape:
        raise DataError(
            f"The test runs until all {plan.shape[-1]} failures that removed plans for, but there "
            f"are only {time.shape[-1]}. Give them all. If it stopped at end without them, use "
            "progressive_hybrid_censored."
        )
    return _with_survivors(time, time, postponed(plan, late=time > end))


def postponed(plan: np.ndarray, *, late: np.ndarray) -> np.ndarray:
    """The removals at each failure, once those at the `late` ones are put off to the last."""
    made = np.where(late, 0, plan)
    made[..., -1] += plan.sum(-1) - made.sum(-1)
    return made


def _with_survivors(failures: np.ndarray, left_at: np.ndarray, counts: np.ndarray) -> Lifetimes:
    used = counts.reshape(-1, counts.shape[-1]).any(0)
    left_at, counts, ones = left_at[..., used], counts[..., used], np.ones_like(failures)
    pairs = (failures, left_at), (ones, np.zeros_like(counts)), (ones, counts)
    time, event, weights = (np.concatenate(pair, axis=-1) for pair in pairs)
    return Lifetimes(time, event, weights=weights)


def _numbers(values: Any, label: str) -> np.ndarray:
    require_concrete(values)
    check_last_axis(label, values)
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


def _end(end: Any, failures: np.ndarray) -> np.ndarray:
    end = _broadcast("end", _numbers(end, "end"), failures.shape[:-1])[..., None]
    if not (np.isfinite(end) & (end > 0)).all():
        raise DataError("end is the time at which the test was to stop: give a positive number.")
    return end


def _quota(
    quota: Any, failures: np.ndarray, survivors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each test's quota of failures, and when it was met: at infinity, if it never was."""
    quota = _broadcast("quota", _counts(quota, "quota"), failures.shape[:-1])[..., None]
    seen = failures.shape[-1]
    if (wrong := (quota < 1) | (quota > seen + survivors)).any():
        raise DataError(
            f"quota is the number of failures that the test waits for, so it cannot be "
            f"{_first(quota, wrong):g}. Give one from 1 to the number of units, "
            f"{_first(seen + survivors, wrong):g}."
        )
    reached = np.take_along_axis(np.sort(failures), np.minimum(quota, seen).astype(int) - 1, -1)
    return quota, np.where(quota > seen, np.inf, reached)


def _plan(removed: Any, failures: np.ndarray) -> np.ndarray:
    """Each test's planned removals, which reach at least as far as its failures."""
    plan = np.atleast_1d(_counts(removed, "removed"))
    if plan.shape[-1] < failures.shape[-1]:
        raise DataError(
            f"removed plans a test that stops at failure number {plan.shape[-1]}, but there are "
            f"{failures.shape[-1]} failures. Give a count for each planned failure, with 0 where "
            "no unit was to be taken off."
        )
    _check_rising(failures)
    return _broadcast("removed", plan, (*failures.shape[:-1], plan.shape[-1]))


def _check_rising(failures: np.ndarray) -> None:
    if (np.diff(failures) < 0).any():
        raise DataError("The failures must be in rising order, so that each matches its removals.")


def _check_seen_by(end: np.ndarray, failures: np.ndarray) -> None:
    if (late := failures > end).any():
        raise DataError(
            f"A failure at {failures[late][0]:g} comes after the end of the test. "
            "Give only the failures seen by then."
        )


def _first(values: np.ndarray, where: np.ndarray) -> float:
    return np.broadcast_to(values, where.shape)[where][0]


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
