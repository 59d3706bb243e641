"""Figures that follow from the parameters: what intervals need of one; lives and reliabilities."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from aptjax.families.combinations.share import NONE
from aptjax.families.distribution import Family
from aptjax.families.expectations import fixed_rule
from aptjax.families.family import Theta, Time, formula_error
from aptjax.families.support import confirmed_inverse, evaluate_observed
from aptjax.inference.evaluation import elementwise, has_location, log_tails
from aptjax.inference.scales import LogLog, Scale
from aptjax.runtime.kernels import kernel
from aptjax.special.arrays import as_real
from aptjax.special.elementary import log_sum
from aptjax.special.tails import Tails

Guide = Callable[[Theta], Array]
"""A pytree with an entry per search in each array, which gives each search's place under JAX."""

# A short trapezoidal rule, by which a search follows the mean. Its logits run from −8 to 270.
_ROUGH_STEPS = np.linspace(-1.7, 5.2, 20)
_ROUGH_LOGITS = 3 * np.sinh(_ROUGH_STEPS)
_ROUGH_LOG_WEIGHTS = special.log_softmax(
    np.log(np.cosh(_ROUGH_STEPS)) - 2 * np.log(np.cosh(_ROUGH_LOGITS / 2))
)
# The log of a share of a sum that rounding would lose.
_NEGLIGIBLE = -40.0
# Beyond this, a user's formula may have run out of digits.
_ORDINARY_LOGIT = 7.0


class Quantity(ABC):
    """Some figures, each of which is a function of theta. They are numbered by `column`.

    In each method, theta has the parameters along a last axis, and the rest broadcasts.
    """

    scale: Scale
    count: int
    is_time = False
    may_diverge = False
    """Whether a figure can be infinite at ordinary parameters, as a mean can."""

    @abstractmethod
    def evaluate(self, theta: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place on the scale, and along a last axis its gradient in theta."""

    @abstractmethod
    def guide(self, column: np.ndarray) -> Guide:
        """The place as a search sees it, which may be rough.

        A small error in it moves the end of a profile interval only by about its square.
        """

    def guided(self, theta: np.ndarray, column: np.ndarray) -> np.ndarray:
        """What `guide` gives, at the host level."""
        return self.evaluate(theta, column)[0]

    def places(self, theta: np.ndarray) -> np.ndarray:
        """Every figure's place, along a last axis."""
        return self.evaluate(theta[..., None, :], np.arange(self.count))[0]

    def values(self, theta: np.ndarray) -> np.ndarray:
        return self.scale.value(self.places(theta))


class Lives(Quantity):
    """Quantiles, and then perhaps the mean.

    The mean is a weighted sum of quantiles. As such it shares their programs and their searches,
    where `Distribution.mean` would take longer to compile than the fit.
    """

    is_time = True

    def __init__(self, family: Family, p: Any, *, mean: bool = False) -> None:
        self.family, self.has_mean, self.may_diverge = family, mean, mean or family.is_defective
        self.p = np.empty(0) if mean and not np.size(p) else _listed(p, "p")
        requirement = "lie strictly between 0 and 1, such as 0.1 for the B10 life"
        _require((self.p > 0) & (self.p < 1), self.p, "p", requirement)
        self.count = len(self.p) + mean
        self.scale = Scale() if has_location(family) else Scale(0.0)
        self._logits = np.append(special.logit(self.p), 0)

    def evaluate(self, theta: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_age, gradient = _with_gradient(_log_quantile, self.family, theta, self._logits[column])
        if self.family.has_formula and (np.abs(self._logits) > _ORDINARY_LOGIT).any():
            confirmed = elementwise(
                functools.partial(_confirmed, self.family), theta, self._logits[column]
            )
            log_age[np.isnan(confirmed)] = np.nan
        if (is_mean := np.broadcast_to(column == len(self.p), log_age.shape)).any():
            own = np.broadcast_to(theta, gradient.shape)[is_mean]
            log_age[is_mean], gradient[is_mean] = _log_mean(self.family, own)
        if not self.scale.is_linear:
            return log_age, gradient
        # A location is a sum of entries of theta.
        shift = np.array(self.family.location(tuple(np.eye(theta.shape[-1]))))
        with np.errstate(over="ignore", invalid="ignore"):
            return self._place(theta, log_age), shift + np.exp(log_age)[..., None] * gradient

    def guide(self, column: np.ndarray) -> Guide:
        logits, log_weights = self._rule(column)
        # Found here once, and not in each step of a search.
        sides = logits, -logits
        tails: Any = *map(special.expit, sides), *map(special.log_expit, sides)
        is_mean = column == len(self.p) if self.has_mean and self.family.components else None
        return _Average(self.family, Tails(*tails), log_weights, is_mean)

    def guided(self, theta: np.ndarray, column: np.ndarray) -> np.ndarray:
        logits, log_weights = self._rule(column)
        terms = _with_gradient(_log_quantile, self.family, theta[:, None], logits)[0]
        if self.has_mean and self.family.components:
            blends = _with_gradient(_log_blend, self.family, theta[:, None], logits)[0]
            terms = np.where((column == len(self.p))[:, None], blends, terms)
        is_never = terms[:, 0] == np.inf
        with np.errstate(invalid="ignore", over="ignore"):
            terms = terms + log_weights
            terms = np.where(np.isfinite(terms), terms, np.nan)
            top = np.fmax.reduce(terms, axis=-1)
            log_age = top + np.log(np.nansum(np.exp(terms.T - top), 0).clip(1))
            return self._place(theta, np.where(is_never, np.inf, log_age))

    def _rule(self, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row of logits for each figure, and the log weights of the quantiles there."""
        logits, is_mean = self._logits[column, None], (column == len(self.p))[:, None]
        if not self.has_mean:
            return logits, np.zeros_like(logits)
        alone = np.where(np.arange(len(_ROUGH_LOGITS)) == 0, 0, -np.inf)
        return np.where(is_mean, _ROUGH_LOGITS, logits), np.where(
            is_mean, _ROUGH_LOG_WEIGHTS, alone
        )

    def _place(self, theta: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        location: Any = self.family.location(tuple(np.moveaxis(theta, -1, 0)))
        return log_age if location is None else location + np.exp(log_age)


class Reliabilities(Quantity):
    """The chances of surviving past some times."""

    scale = LogLog()

    def __init__(self, family: Family, time: Any) -> None:
        self.family, self.time = family, _listed(time, "time")
        allowed = (self.time >= 0) & (self.time < np.inf)
        _require(allowed, self.time, "time", "be finite, and zero or more")
        self.count = len(self.time)

    def evaluate(self, theta: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _with_gradient(_survival_place, self.family, theta, self.time[column])

    def guide(self, column: np.ndarray) -> Guide:
        return _Survival(self.family, self.time[column])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Average:
    """A weighted sum of quantiles."""

    family: Family = field(metadata={"static": True})
    tails: Tails
    log_weights: Any
    is_mean: Any = None
    """Given for a mixture, whose mean is not summed from its own quantiles."""

    def __call__(self, theta: Theta) -> Array:
        tails = self.tails
        if self.is_mean is None:
            terms = self.family.inverse(theta, tails).log
        else:
            own = self.family.inverse(theta, jax.tree.map(lambda part: part[:1], tails)).log
            terms = jnp.where(self.is_mean, _blended(self.family, theta, tails), own)
        terms += self.log_weights
        if len(terms) == 1:
            log_age = terms[0]
        else:
            # A formula may fail far out in a tail. Searches take only forward derivatives, which
            # masking the result is enough to protect.
            level = lax.stop_gradient(terms)
            level = jnp.where(jnp.isfinite(level), level, -jnp.inf)
            top = level.max(0)
            shares = jnp.where(level > top + _NEGLIGIBLE, jnp.exp(terms - top), 0)
            log_age = top + jnp.log(shares.sum(0))
        location = self.family.location(theta)
        return log_age if location is None else location + jnp.exp(log_age)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Survival:
    family: Family = field(metadata={"static": True})
    time: Any

    def __call__(self, theta: Theta) -> Array:
        return _survival_place(self.family, theta, self.time)


def _log_quantile(family: Family, theta: Theta, logit: Array) -> Array:
    """Measured from the start of the support."""
    return family.inverse(theta, Tails.from_logit(logit)).log


@kernel(static=1)
def _confirmed(family: Family, theta: Theta, logit: Array) -> Array:
    return confirmed_inverse(family, theta, Tails.from_logit(logit)).log


def _log_blend(family: Family, theta: Theta, logit: Array) -> Array:
    return _blended(family, theta, Tails.from_logit(logit))


def _blended(family: Family, theta: Theta, probability: Tails) -> Array:
    """A mixture's log quantile, but averaged over its components: smooth, with the same mean."""
    strata = family.strata(theta, probability)
    return functools.reduce(log_sum, (time.log + log_share for time, log_share in strata))


def _survival_place(family: Family, theta: Theta, time: Array) -> Array:
    found = evaluate_observed(family, theta, Time.of(jnp.where(time > 0, time, 1)))
    return jnp.where(time > 0, -found.tails.log_cumhazard, jnp.inf)


def _log_mean(family: Family, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of theta, with its gradient; inf where the mean diverges."""
    term = _log_blend if family.components else _log_quantile
    log_time, slopes = _with_gradient(term, family, theta[:, None], fixed_rule.LOGITS)
    with np.errstate(invalid="ignore", divide="ignore"):
        sound = fixed_rule.are_sound(log_time, fixed_rule.LOGITS, np)
        end, rows = sound.argmin(-1), np.arange(len(theta))
        usable = np.arange(sound.shape[-1]) < end[:, None]
        terms = np.where(usable, log_time + fixed_rule.LOG_WEIGHTS, -np.inf)
        total = np.logaddexp.reduce(terms, axis=-1)
        log_shares = (terms - total[:, None])[..., None]
        gradient = np.where(log_shares > _NEGLIGIBLE, np.exp(log_shares) * slopes, 0).sum(1)
    diverges = terms[rows, end - 1] > terms[rows, end - 2]
    if family.has_formula:  # it may have given out while the tail still mattered
        is_short = terms[rows, end - 1] - total > np.log(formula_error(np.float64) / 10)
        total = np.where(is_short, np.nan, total)
    if family.is_defective:
        diverges |= log_tails(family, theta, np.inf)[1] > NONE
    return np.where(diverges, np.inf, total), gradient


def _with_gradient(
    function: Callable[..., Array], family: Family, theta: np.ndarray, x: Any
) -> tuple[np.ndarray, np.ndarray]:
    value, gradient = elementwise(functools.partial(_sloped, function, family), theta, x)
    return np.where(np.isnan(theta).any(-1), np.nan, value), np.stack(gradient, axis=-1)


@kernel(static=2)
def _sloped(function: Callable[..., Array], family: Family, theta: Theta, x: Array) -> Any:
    value, pull_back = jax.vjp(lambda at: function(family, at, x), theta)
    return value, pull_back(jnp.ones_like(value))[0]


def _listed(given: Any, name: str) -> np.ndarray:
    x = np.atleast_1d(np.asarray(as_real(given, name), np.float64))
    if x.ndim > 1 or not x.size:
        raise ValueError(f"{name} must be a number or a list of them, but has shape {x.shape}.")
    return x


def _require(allowed: np.ndarray, x: np.ndarray, name: str, requirement: str) -> None:
    if not allowed.all():
        raise ValueError(f"{name} must {requirement}, but is {x[~allowed][0]:g}.")
