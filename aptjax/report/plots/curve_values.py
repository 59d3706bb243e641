"""A distribution's curves in float64, from one compiled function per family."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from aptjax.families.distribution import Distribution, Family
from aptjax.families.family import Theta
from aptjax.families.support import evaluate_anywhere
from aptjax.inference import evaluation
from aptjax.runtime.kernels import kernel


class Curves(NamedTuple):
    pdf: np.ndarray
    cdf: np.ndarray
    sf: np.ndarray
    hazard: np.ndarray
    cumhazard: np.ndarray


def curves(dist: Distribution, times: np.ndarray, origin: float = 0.0) -> Curves:
    """The curves of a unit that is known to have reached the age `origin`."""
    function = functools.partial(_logs, dist.family)
    logs = np.array(evaluation.elementwise(function, _theta(dist), np.append(times, origin)))
    logpdf, logsf, loghazard = logs[:, :-1]
    reached = logs[1, -1] if origin else 0.0
    with np.errstate(all="ignore"):
        logpdf, logsf = logpdf - reached, logsf - reached
        return Curves(np.exp(logpdf), -np.expm1(logsf), np.exp(logsf), np.exp(loghazard), -logsf)


def quantiles(dist: Distribution, p: np.ndarray, origin: float = 0.0) -> np.ndarray:
    logsf = np.log1p(-p) - (curves(dist, np.array([origin])).cumhazard if origin else 0)
    return evaluation.quantile(dist.family, _theta(dist), np.log(-np.expm1(logsf)) - logsf)


def _theta(dist: Distribution) -> np.ndarray:
    return np.array(jax.tree.leaves(dist), float)


@kernel(static=1)
def _logs(family: Family, theta: Theta, times: Array) -> tuple[Array, Array, Array]:
    point = evaluate_anywhere(family, theta, times)
    return point.logpdf, point.tails.logsf, point.loghazard
