"""The probability between two times, for interval censoring and for spacings."""

import jax.numpy as jnp
from jax import Array

from aptjax.families.family import Point
from aptjax.special.elementary import expm1, log


def log_gap(lower: Point, upper: Point, log_width: Array) -> Array:
    """log(F(upper) − F(lower)), from the smaller tail.

    Where the two times all but coincide, the difference would be rounding error, and the density
    times exp(`log_width`) takes over. A tie with `log_width` = 0 thus gives the log density.
    """
    early = upper.tails.cdf < 0.5
    log_whole = jnp.where(early, upper.tails.logcdf, lower.tails.logsf)
    log_share = jnp.where(early, lower.tails.logcdf, upper.tails.logsf) - log_whole
    # Here the midpoint rule's error, log_share² / 12, meets the difference's, eps / log_share.
    narrow = log_share > -(float(jnp.finfo(log_share.dtype).eps) ** (1 / 3))
    wide = log_whole + log(-expm1(jnp.where(narrow, -1, log_share)))
    return jnp.where(narrow, (lower.logpdf + upper.logpdf) / 2 + log_width, wide)
