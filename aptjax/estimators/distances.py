"""Distances between a distribution and an ordered sample, with Fᵢ = F(xᵢ) and pᵢ = i / (n + 1)."""

import jax.numpy as jnp
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Estimator, Rows, Table, Unknowns
from aptjax.families.family import Family, Theta, Time
from aptjax.families.support import evaluate_observed, quantile_observed
from aptjax.special.tails import Tails


def _times(sample: Sample, unknowns: Unknowns) -> Table:
    return Table(Time.of(sample.data.time), sample.size, sample.rows / 10)


def _ols(family: Family, theta: Theta, rows: Rows) -> Array:
    """Σ (Fᵢ − pᵢ)²"""
    cdf = evaluate_observed(family, theta, rows.columns).tails.cdf
    return jnp.square(cdf - rows.rank / (rows.size + 1))


def _wls_table(sample: Sample, unknowns: Unknowns) -> Table:
    return _times(sample, unknowns)._replace(scale=jnp.square(sample.rows))


def _wls(family: Family, theta: Theta, rows: Rows) -> Array:
    """Σ (Fᵢ − pᵢ)² / Var(Fᵢ)"""
    n = rows.size
    i = jnp.minimum(rows.rank, jnp.maximum(n, 1))
    return (n + 1) ** 2 * (n + 2) / (i * jnp.maximum(n - i + 1, 1)) * _ols(family, theta, rows)


def _cvm(family: Family, theta: Theta, rows: Rows) -> Array:
    """1/(12n) + Σ (Fᵢ − (2i − 1)/(2n))²"""
    cdf = evaluate_observed(family, theta, rows.columns).tails.cdf
    return jnp.square(cdf - (rows.rank - 0.5) / rows.size) + 1 / (12 * rows.size**2)


def _ad_table(sample: Sample, unknowns: Unknowns) -> Table:
    return _times(sample, unknowns)._replace(scale=sample.rows)


def _ad(family: Family, theta: Theta, rows: Rows) -> Array:
    """−n − (1/n) Σ (2i − 1)(log Fᵢ + log(1 − Fₙ₊₁₋ᵢ)), regrouped by observation."""
    tails = evaluate_observed(family, theta, rows.columns).tails
    weight = (2 * rows.rank - 1) / rows.size
    return -1 - weight * tails.logcdf - (2 - weight) * tails.logsf


def _plotting_positions(sample: Sample) -> Tails:
    rank = jnp.arange(1, sample.data.shape[-1] + 1, dtype=sample.data.time.dtype)
    return Tails.from_cdf(jnp.where(sample.counted, rank / (sample.rows + 1), 0.5))


def _percentile_table(sample: Sample, unknowns: Unknowns) -> Table:
    time = sample.data.time
    mean = (sample.units * time).sum() / sample.rows
    scatter = (sample.units * jnp.square(time - mean)).sum()
    return Table((time, _plotting_positions(sample)), sample.size, scatter)


def _percentile(family: Family, theta: Theta, rows: Rows) -> Array:
    """Σ (xᵢ − ppf(pᵢ))²"""
    time, position = rows.columns
    return jnp.square(time - quantile_observed(family, theta, position))


def _log_percentile_table(sample: Sample, unknowns: Unknowns) -> Table:
    columns = Time.of(sample.data.time), _plotting_positions(sample).logcdf
    return Table(columns, sample.size, sample.rows)


def _log_percentile(family: Family, theta: Theta, rows: Rows) -> Array:
    """Σ (log Fᵢ − log pᵢ)²"""
    time, log_position = rows.columns
    return jnp.square(evaluate_observed(family, theta, time).tails.logcdf - log_position)


ols = Estimator("ols", _times, _ols)
wls = Estimator("wls", _wls_table, _wls)
cvm = Estimator("cvm", _times, _cvm)
ad = Estimator("ad", _ad_table, _ad)
percentile = Estimator("percentile", _percentile_table, _percentile)
log_percentile = Estimator("log_percentile", _log_percentile_table, _log_percentile)
