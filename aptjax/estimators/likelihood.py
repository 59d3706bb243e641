"""Maximum likelihood: −Σ log f(xᵢ), with censoring, truncation and weights."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.data.sample import Sample, typical_time
from aptjax.estimators.condensing import gauss_nodes, with_censored
from aptjax.estimators.estimator import Condensed, Estimator, Rows, Tile, Unknowns, rows_for
from aptjax.estimators.gaps import log_gap
from aptjax.families.distribution import Family
from aptjax.families.family import Functions, Theta, Time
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
    cutoff: _Edge | None


def _rows(sample: Sample, unknowns: Unknowns) -> Rows:
    data = sample.data
    stand_in = typical_time(data)
    if data.upper is not None:  # an interval from 0 to infinity has no time of its own
        stand_in = jnp.where(stand_in > 0, stand_in, jnp.max(stand_in))
    # A left-censored unit that entered late is known to have failed after its entry.
    lower = data.time if data.entry is None else jnp.where(data.time > 0, data.time, data.entry)
    upper = data.upper
    if upper is not None and data.cutoff is not None:
        upper = jnp.where(upper <= data.cutoff, upper, data.cutoff)
    columns = _Columns(
        _Edge.of(lower, stand_in),
        None if data.event is None else data.event == 1,
        None if upper is None else _Edge.of(upper, stand_in),
        None if data.entry is None else _Edge.of(data.entry, stand_in),
        data.weights,
        None if data.cutoff is None else _Edge.of(data.cutoff, stand_in),
    )
    return Rows(columns, sample.size, sample.evidence)


def _condensed(sample: Sample, rows: Rows, nodes: int) -> Condensed | None:
    """Failures and censored times condense apart, with their weights.

    An interval does not lie along one line. Nor does a truncated row, whose two terms could be
    condensed apart, but near a limit are huge and cancel, where their errors would not.
    """
    lower, event, upper, entry, weights, cutoff = rows.columns
    if any(column is not None for column in (upper, entry, cutoff)):
        return None
    log_time, failures = lower.time.log, sample.failed.sum(dtype=rows.size.dtype)
    found = gauss_nodes(log_time, log_time, 0, failures, nodes, weights)
    if event is not None:
        found, event = with_censored(found, sample, log_time), jnp.arange(2 * nodes) < nodes
    ones = jnp.ones_like(found.key)
    lower, weights = _Edge(Time.from_log(found.key), ones > 0), None if weights is None else ones
    return Condensed(_Columns(lower, event, None, None, weights, None), ones, found.weight)


class _End(NamedTuple):
    """The family at an edge."""

    edge: _Edge
    at: Functions


def _terms(family: Family, theta: Theta, tile: Tile) -> Array:
    lower, event, upper, entry, weights, cutoff = tile.columns

    def end_at(edge: _Edge) -> _End:
        return _End(edge, evaluate_observed(family, theta, edge.time))

    def unless_remote(edge: _Edge) -> _Edge:
        """So far out that derivatives of the log survival overflow, an end is as good as none."""
        logsf = evaluate_observed(family, *lax.stop_gradient((theta, edge.time))).tails.logsf
        near = logsf > -(float(jnp.finfo(logsf.dtype).max) ** 0.25)
        time = jax.tree.map(lambda own, other: jnp.where(near, own, other), edge.time, lower.time)
        return _Edge(time, edge.finite & near)

    start, last = end_at(lower), None if cutoff is None else end_at(unless_remote(cutoff))
    loglik = start.at.logpdf
    if event is not None:
        later = start.at.tails.logsf if last is None else _log_chance(start, last)
        loglik = jnp.where(event, loglik, later)
    if upper is not None:
        loglik = _log_chance(start, end_at(upper if last is None else unless_remote(upper)))
    if last is not None:
        seen = _log_chance(None if entry is None else end_at(entry), last)
        loglik -= jnp.where(loglik == -jnp.inf, 0, seen)
    elif entry is not None:
        survival = end_at(entry).at.tails.logsf
        loglik -= jnp.where(entry.finite, survival, 0)
    if weights is not None:
        loglik = weights * jnp.where((weights > 0) | jnp.isfinite(loglik), loglik, 0)
    return -loglik


def _log_chance(start: _End | None, end: _End) -> Array:
    """Of failing between two ends, or by the second; the log density where they coincide."""
    if start is None:
        return jnp.where(end.edge.finite, end.at.tails.logcdf, 0)
    width = end.edge.time.value - start.edge.time.value
    between = log_gap(start.at, end.at, Time.of(jnp.where(width > 0, width, 1)).log)
    return jnp.where(
        end.edge.finite,
        jnp.where(start.edge.finite, between, end.at.tails.logcdf),
        jnp.where(start.edge.finite, start.at.tails.logsf, 0),
    )


mle = Estimator(
    "mle",
    _rows,
    _terms,
    accepts=frozenset({"event", "upper", "entry", "weights", "cutoff", "covariates"}),
    needs_order=False,
    likelihood_factor=np.ones_like,
    condense=_condensed,
)


def negative_loglik(model: Model, theta: Theta, sample: Sample) -> Array:
    """Of one padded sample."""
    return mle.total(model, theta, rows_for(mle, model, sample))
