"""The probability between two times, for interval censoring and for spacings.

F(upper) − F(lower) = F(upper)·S(lower)·(1 − the ratio of their odds): neither tail cancels.
"""

import jax.numpy as jnp
from jax import Array

from aptjax.families.family import Functions
from aptjax.special.elementary import expm1, log


def log_gap(lower: Functions, upper: Functions, log_width: Array) -> Array:
    """log(F(upper) − F(lower)), for times that are exp(`log_width`) apart."""
    rise = upper.tails.logit - lower.tails.logit
    log_rise = (log_logit_slope(lower) + log_logit_slope(upper)) / 2 + log_width
    return upper.tails.logcdf + lower.tails.logsf + log_odds_share(rise, log_rise)


def log_logit_slope(point: Functions) -> Array:
    """The log of the logit's derivative in time."""
    return point.logpdf - point.tails.logcdf - point.tails.logsf


def log_odds_share(rise: Array, log_rise_by_slope: Array) -> Array:
    """log(1 − exp(−rise)), for the rise in the logit between two times.

    Where they all but coincide, `rise` is rounding error, and the slope times the width takes over.
    A tie that is given a width of 1 thus makes the gap the density.
    """
    # Here the midpoint rule's error, rise² / 12, meets the difference's, eps / rise.
    narrow = rise < float(jnp.finfo(rise.dtype).eps) ** (1 / 3)
    wide = log(-expm1(jnp.where(narrow, -1, -rise)))
    return jnp.where(narrow, log_rise_by_slope - rise / 2, wide)
