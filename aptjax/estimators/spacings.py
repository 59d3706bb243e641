"""Maximum product of spacings: −mean of log(Fᵢ − Fᵢ₋₁), for i = 1 … n + 1.

A tie's spacing is replaced by the density. With right censoring the spacings are those of the
failures, and each censored time adds its log sf to the sum.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Estimator, Rows, Tile, Unknowns
from aptjax.estimators.gaps import log_logit_slope, log_odds_share
from aptjax.families.family import Family, Theta, Time
from aptjax.families.support import evaluate_observed
from aptjax.runtime.subexpressions import stored
from aptjax.special.elementary import log


class _Columns(NamedTuple):
    time: Time
    log_width: Array
    failures: Array | None


def _previous(column: Array) -> Array:
    return jnp.concatenate([column[:1], column[:-1]])


def _rows(sample: Sample, unknowns: Unknowns) -> Rows:
    time = sample.data.time
    width = time - _previous(time)
    failures = None if sample.data.event is None else jnp.full_like(time, sample.failed.sum())
    columns = _Columns(Time.of(time), log(jnp.where(width > 0, width, 1)), failures)
    return Rows(columns, sample.size, jnp.ones((), time.dtype))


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
    before = point.tails.logcdf + jnp.where(tile.rank == 1, 0, share)
    loglik = jnp.where(failed, before, 0) + point.tails.logsf
    return loglik * (-1 / (failures + 1))


def _spacing_count(failures: Any) -> Any:
    return failures + 1


mps = Estimator(
    "mps", _rows, _terms, accepts=frozenset({"event"}), overlap=1, likelihood_factor=_spacing_count
)
