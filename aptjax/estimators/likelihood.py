"""Maximum likelihood: −Σ log f(xᵢ), with censoring, late entry and weights."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample, typical_time
from aptjax.estimators.condensing import gauss_nodes, with_censored
from aptjax.estimators.estimator import Condensed, Estimator, Rows, Tile, Unknowns, rows_for
from aptjax.estimators.gaps import log_gap
from aptjax.families.distribution import Family
from aptjax.families.family import Theta, Time
from aptjax.families.support import evaluate_observed
from aptjax.models.model import Model


class _Edge(NamedTuple):
    """A time that may be 0 or infinite, where a harmless one stands in for it."""

    time: Time
    finite: Array

    @classmethod
    def of(cls, time: Array, stand_in: Array) -> "_Edge":
        finite = (time > 0) & (time < jnp.inf)
        return cls(Time.of(jnp.where(finite, time, stand_in)), finite)


class _Columns(NamedTuple):
    lower: _Edge
    event: Array | None
    upper: _Edge | None
    entry: _Edge | None
    weights: Array | None


def _rows(sample: Sample, unknowns: Unknowns) -> Rows:
    data = sample.data
    stand_in = typical_time(data)
    stand_in = jnp.where(stand_in > 0, stand_in, jnp.max(stand_in))
    # A left-censored unit that entered late is known to have failed after its entry.
    lower = data.time if data.entry is None else jnp.where(data.time > 0, data.time, data.entry)
    columns = _Columns(
        _Edge.of(lower, stand_in),
        None if data.event is None else data.event == 1,
        None if data.upper is None else _Edge.of(data.upper, stand_in),
        None if data.entry is None else _Edge.of(data.entry, stand_in),
        data.weights,
    )
    return Rows(columns, sample.size, sample.failures)


def _condensed(sample: Sample, rows: Rows, nodes: int) -> Condensed | None:
    """Failures and censored times condense apart. No other kind of data lies along one line."""
    lower, event, *others = rows.columns
    if any(column is not None for column in others):
        return None
    log_time = lower.time.log
    found = gauss_nodes(log_time, log_time, 0, sample.failed.sum(dtype=rows.size.dtype), nodes)
    if event is not None:
        found, event = with_censored(found, sample, log_time), jnp.arange(2 * nodes) < nodes
    lower = _Edge(Time.from_log(found.key), jnp.ones(found.key.shape, bool))
    return Condensed(_Columns(lower, event, *others), jnp.ones_like(found.key), found.weight)


def _terms(family: Family, theta: Theta, tile: Tile) -> Array:
    lower, event, upper, entry, weights = tile.columns
    start = evaluate_observed(family, theta, lower.time)
    loglik = start.logpdf
    if event is not None:
        loglik = jnp.where(event, loglik, start.tails.logsf)
    if upper is not None:
        end = evaluate_observed(family, theta, upper.time)
        width = upper.time.value - lower.time.value
        between = log_gap(start, end, Time.of(jnp.where(width > 0, width, 1)).log)
        loglik = jnp.where(
            upper.finite,
            jnp.where(lower.finite, between, end.tails.logcdf),
            jnp.where(lower.finite, start.tails.logsf, 0),
        )
    if entry is not None:
        survival = evaluate_observed(family, theta, entry.time).tails.logsf
        loglik -= jnp.where(entry.finite, survival, 0)
    if weights is not None:
        loglik = weights * jnp.where((weights > 0) | jnp.isfinite(loglik), loglik, 0)
    return -loglik


mle = Estimator(
    "mle",
    _rows,
    _terms,
    accepts=frozenset({"event", "upper", "entry", "weights"}),
    needs_order=False,
    likelihood_factor=np.ones_like,
    condense=_condensed,
)


def negative_loglik(model: Model, theta: Theta, sample: Sample) -> Array:
    """Of one padded sample."""
    return mle.total(model, theta, rows_for(mle, model.continuous, sample))
