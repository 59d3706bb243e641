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
# In place of a rank, these say what a condensed row's term is the logarithm of.
_DENSITY, _CDF_ALONE, _SF_ALONE = 0, -1, -2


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
    """An inner spacing is about its width times the density at its middle, and widths are constant.

    The first spacing stays exact, and so do the last three, which are often wide. Their rows lead
    the nodes, so that they share a tile.
    """
    time, log_width, count = rows.columns
    failures = sample.failed.sum(dtype=rows.size.dtype)
    exact = jnp.maximum(jnp.array([0, failures - 3, failures - 2, failures - 1]), 0)
    previous = stored(_previous(time.value))
    middle = log((time.value + previous) / 2)
    inner = gauss_nodes(middle, middle, 1, exact[1], nodes - len(exact))
    log_time = jnp.append(time.log[exact], inner.key)
    found = Nodes(log_time, log_time, jnp.pad(inner.weight, (len(exact), 0), constant_values=1))
    rank: list[float] = [_CDF_ALONE, _SF_ALONE, 2, 3, *[_DENSITY] * len(inner.key)]
    if count is not None:
        found, rank = with_censored(found, sample, time.log), rank + [jnp.inf] * nodes
        count = jnp.full_like(found.key, count[0])
    log_width = jnp.pad(log_width[exact], (0, len(rank) - len(exact)))
    place = jnp.arange(rows.width, dtype=exact.dtype)
    widest = jnp.where((place > 0) & (place <= exact[1]), time.value - previous, 0).max()
    span = time.value[exact[1]] - time.value[0]
    weight = jnp.where((failures > 2 * nodes) & (widest < _WIDEST_GAP * span), found.weight, 0)
    columns = _Columns(Time.from_log(found.key), log_width, count)
    return Condensed(columns, jnp.array(rank, weight.dtype), weight)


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
    share = jnp.where(tile.rank > 1, share, jnp.where(tile.rank == _DENSITY, slope, 0))
    before = jnp.where(failed & (tile.rank != _SF_ALONE), point.tails.logcdf + share, 0)
    after = jnp.where(tile.rank == _CDF_ALONE, 0, point.tails.logsf)
    return (before + after) * (-1 / (failures + 1))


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
