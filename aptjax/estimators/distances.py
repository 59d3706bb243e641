"""Distances between a distribution and an ordered sample, with Fᵢ = F(xᵢ) and pᵢ = i / (n + 1)."""

import jax.numpy as jnp
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.condensing import gauss_nodes, ranks
from aptjax.estimators.estimator import Condensed, Estimator, Rows, Tile, Unknowns
from aptjax.families.distribution import Family
from aptjax.families.family import Theta, Time
from aptjax.families.support import evaluate_observed, quantile_observed
from aptjax.special.tails import Tails


def _times(sample: Sample, unknowns: Unknowns) -> Rows:
    return Rows(Time.of(sample.data.time), sample.size, sample.n / 10)


def _condensed_times(sample: Sample, rows: Rows, nodes: int) -> Condensed:
    log_time = rows.columns.log
    log_time, rank, weight = gauss_nodes(log_time, ranks(log_time), 0, rows.size, nodes)
    return Condensed(Time.from_log(log_time), jnp.clip(rank, 1, sample.n), weight)


def _ols(family: Family, theta: Theta, tile: Tile) -> Array:
    """Σ (Fᵢ − pᵢ)²"""
    cdf = evaluate_observed(family, theta, tile.columns).tails.cdf
    return jnp.square(cdf - tile.rank / (tile.size + 1))


def _wls_rows(sample: Sample, unknowns: Unknowns) -> Rows:
    return _times(sample, unknowns)._replace(scale=jnp.square(sample.n))


def _wls(family: Family, theta: Theta, tile: Tile) -> Array:
    """Σ (Fᵢ − pᵢ)² / Var(Fᵢ)"""
    n = tile.size
    i = jnp.minimum(tile.rank, jnp.maximum(n, 1))
    return (n + 1) ** 2 * (n + 2) / (i * jnp.maximum(n - i + 1, 1)) * _ols(family, theta, tile)


def _cvm(family: Family, theta: Theta, tile: Tile) -> Array:
    """1/(12n) + Σ (Fᵢ − (2i − 1)/(2n))²"""
    cdf = evaluate_observed(family, theta, tile.columns).tails.cdf
    return jnp.square(cdf - (tile.rank - 0.5) / tile.size) + 1 / (12 * tile.size**2)


def _ad_rows(sample: Sample, unknowns: Unknowns) -> Rows:
    return _times(sample, unknowns)._replace(scale=sample.n)


def _ad(family: Family, theta: Theta, tile: Tile) -> Array:
    """−n − (1/n) Σ (2i − 1)(log Fᵢ + log(1 − Fₙ₊₁₋ᵢ)), regrouped by observation."""
    tails = evaluate_observed(family, theta, tile.columns).tails
    weight = (2 * tile.rank - 1) / tile.size
    return -1 - weight * tails.logcdf - (2 - weight) * tails.logsf


def _plotting_positions(sample: Sample) -> Tails:
    rank = jnp.arange(1, sample.data.shape[-1] + 1, dtype=sample.data.time.dtype)
    return Tails.from_cdf(jnp.where(sample.counted, rank / (sample.n + 1), 0.5))


def _percentile_rows(sample: Sample, unknowns: Unknowns) -> Rows:
    time = sample.data.time
    mean = (sample.units * time).sum() / sample.n
    scatter = (sample.units * jnp.square(time - mean)).sum()
    return Rows((time, _plotting_positions(sample)), sample.size, scatter)


def _condensed_percentiles(sample: Sample, rows: Rows, nodes: int) -> Condensed:
    time, position = rows.columns
    logit, time, weight = gauss_nodes(position.logit, time, 0, rows.size, nodes)
    return Condensed((time, Tails.from_logit(logit)), jnp.ones_like(weight), weight)


def _percentile(family: Family, theta: Theta, tile: Tile) -> Array:
    """Σ (xᵢ − ppf(pᵢ))²"""
    time, position = tile.columns
    return jnp.square(time - quantile_observed(family, theta, position))


def _log_percentile_rows(sample: Sample, unknowns: Unknowns) -> Rows:
    columns = Time.of(sample.data.time), _plotting_positions(sample).logcdf
    return Rows(columns, sample.size, sample.n)


def _condensed_log_percentiles(sample: Sample, rows: Rows, nodes: int) -> Condensed:
    time, log_position = rows.columns
    log_time, log_position, weight = gauss_nodes(time.log, log_position, 0, rows.size, nodes)
    return Condensed((Time.from_log(log_time), log_position), jnp.ones_like(weight), weight)


def _log_percentile(family: Family, theta: Theta, tile: Tile) -> Array:
    """Σ (log Fᵢ − log pᵢ)²"""
    time, log_position = tile.columns
    return jnp.square(evaluate_observed(family, theta, time).tails.logcdf - log_position)


ols = Estimator("ols", _times, _ols, condense=_condensed_times)
wls = Estimator("wls", _wls_rows, _wls, condense=_condensed_times)
cvm = Estimator("cvm", _times, _cvm, condense=_condensed_times)
ad = Estimator("ad", _ad_rows, _ad, condense=_condensed_times)
percentile = Estimator("percentile", _percentile_rows, _percentile, condense=_condensed_percentiles)
log_percentile = Estimator(
    "log_percentile", _log_percentile_rows, _log_percentile, condense=_condensed_log_percentiles
)
