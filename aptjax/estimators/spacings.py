"""Maximum product of spacings: −mean of log(Fᵢ − Fᵢ₋₁), for i = 1 … n + 1.

A tie's spacing is replaced by the density. With right censoring the spacings are those of the
failures, and each censored time adds its log sf to the sum.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from aptjax.data.sample import Sample
from aptjax.estimators.condensing import Nodes, gauss_nodes, with_censored
from aptjax.estimators.estimator import Condensed, Estimator, Rows, Tile, Unknowns
from aptjax.estimators.gaps import log_logit_slope, log_odds_share
from aptjax.families.distribution import Family
from aptjax.families.family import Theta, Time
from aptjax.families.support import evaluate_observed
from aptjax.runtime.subexpressions import stored
from aptjax.special.elementary import log

# Across more than this share of the failures' range, one density says little about a spacing.
_WIDEST_GAP = 0.5


class _Columns(NamedTuple):
    time: Time
    log_width: Array
    failures: Array | None


def _previous(column: Array) -> Array:
    """Zero before the first row. Padding vectorises, where joining two slices does not."""
    return lax.pad(column, jnp.zeros((), column.dtype), [(1, -1, 0)])


def _rows(sample: Sample, unknowns: Unknowns) -> Rows:
    time = sample.data.time
    width = stored(time - _previous(time))
    failures = None if sample.data.event is None else jnp.full_like(time, sample.failed.sum())
    columns = _Columns(Time.of(time), log(jnp.where(width > 0, width, 1)), failures)
    return Rows(columns, sample.size, jnp.ones((), time.dtype))


def _condensed(sample: Sample, rows: Rows, nodes: int) -> Condensed:
    """An inner spacing is about its width times the density at its middle. The outer two are exact.

    The widths only add a constant. The first node is the first failure, and the last stands for the
    last failure's sf as a censored row would.
    """
    time, failures = rows.columns.time, sample.failed.sum(dtype=rows.size.dtype)
    previous = stored(_previous(time.value))
    middle = log((time.value + previous) / 2)
    inner = gauss_nodes(middle, middle, 1, jnp.maximum(failures - 1, 0), nodes - 2)
    last = time.value[jnp.maximum(failures - 1, 0)]
    log_time = jnp.hstack([time.log[0], inner.key, log(last)])
    found = Nodes(log_time, log_time, jnp.pad(inner.weight, 1, constant_values=1))
    if rows.columns.failures is not None:
        found = with_censored(found, sample, time.log)
    place, zeros = jnp.arange(len(found.key)), jnp.zeros_like(found.key)
    rank = jnp.where(place == 0, 1, jnp.where(place < nodes - 1, zeros, jnp.inf))
    count = None if rows.columns.failures is None else zeros + rows.columns.failures[0]
    widest = jnp.where(sample.failed & (previous > 0), time.value - previous, 0).max()
    is_dense = (failures > 2 * nodes) & (widest < _WIDEST_GAP * (last - time.value[0]))
    weight = jnp.where(is_dense, found.weight, 0)
    return Condensed(_Columns(Time.from_log(found.key), zeros, count), rank, weight)


def _terms(family: Family, theta: Theta, tile: Tile) -> Array:
    time, log_width, failures = tile.columns
    failures = tile.size if failures is None else failures
    point = evaluate_observed(family, theta, time)
    failed = tile.rank <= failures
    logit, slope = (
        stored(jnp.where(failed, part, 0)) for part in (point.tails.logit, log_logit_slope(point))
    )
    share = log_odds_share(
        stored(logit - _previous(logit)), stored(slope + _previous(slope)) / 2 + log_width
    )
    # Each failure's cdf is a factor of the spacing before it, and its sf of the one after it.
    share = jnp.where(tile.is_condensed, slope, share)
    first = jnp.where(tile.is_condensed, -point.tails.logsf, 0)
    before = point.tails.logcdf + jnp.where(tile.rank == 1, first, share)
    loglik = jnp.where(failed, before, 0) + point.tails.logsf
    return loglik * (-1 / (failures + 1))


def _spacing_count(failures: Any) -> Any:
    return failures + 1


mps = Estimator(
    "mps",
    _rows,
    _terms,
    accepts=frozenset({"event"}),
    overlap=1,
    likelihood_factor=_spacing_count,
    condense=_condensed,
)
