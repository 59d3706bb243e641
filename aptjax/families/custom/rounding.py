"""Arithmetic that keeps, beside each value, a bound on the error that rounding has put into it.

This is first-order running error analysis: an operation passes on its operands' errors, times its
derivatives, and adds one rounding of its own. Errors have no derivatives, and the compiler drops
those that nobody reads.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


@dataclass(frozen=True)
class Rounded:
    """A value, and its absolute error: None if it is exact."""

    value: Array
    error: Array | None = None

    @functools.cached_property
    def size(self) -> Array:
        """|value|, but finite, so that an overflow keeps a relative error and 0 times it is 0."""
        most = float(jnp.finfo(self.value.dtype).max) ** 0.48
        return jnp.minimum(jnp.abs(lax.stop_gradient(self.value)), most)

    @property
    def bound(self) -> Array:
        return jnp.zeros_like(self.size) if self.error is None else self.error

    def __neg__(self) -> "Rounded":
        return Rounded(-self.value, self.error)

    def __add__(self, other: "Rounded") -> "Rounded":
        return _result(self.value + other.value, self.error, other.error)

    def __sub__(self, other: "Rounded") -> "Rounded":
        return _result(self.value - other.value, self.error, other.error)

    def __mul__(self, other: "Rounded") -> "Rounded":
        value = self.value * other.value
        return _result(value, self._times(other.size), other._times(self.size), _underflow(value))

    def __truediv__(self, other: "Rounded") -> "Rounded":
        quotient = Rounded(self.value / other.value)
        inverse = 1 / other.size
        passed = self._times(inverse), other._times(quotient.size * inverse)
        return _result(quotient.value, *passed, _underflow(quotient.value))

    def exp(self) -> "Rounded":
        power = Rounded(jnp.exp(self.value))
        # The logarithm of a difference that cancelled to 0 is −inf, and this is then no true 0.
        unknown = None if self.error is None else jnp.where(self.error > self.size + 1, 1.0, 0.0)
        return _result(power.value, self._times(power.size), unknown, _underflow(power.value))

    def expm1(self) -> "Rounded":
        value = jnp.expm1(self.value)
        return _result(value, self._times(Rounded(value + 1).size))

    def log1p(self) -> "Rounded":
        """For values above −1/2, where the slope is at most 2."""
        return _result(jnp.log1p(self.value), self._times(2.0))

    def log_abs(self) -> "Rounded":
        """log |value|. At an exact 0 or an underflow, it is −inf with no error to speak of."""
        is_zero, limits = self.value == 0, jnp.finfo(self.value.dtype)
        value = jnp.where(is_zero, -jnp.inf, jnp.log(jnp.abs(jnp.where(is_zero, 1, self.value))))
        return _result(value, self._times(1 / (self.size + float(limits.tiny / limits.eps))))

    def where(self, keep: Array, otherwise: "Rounded | float") -> "Rounded":
        if not isinstance(otherwise, Rounded):
            otherwise = Rounded(jnp.full_like(self.value, otherwise))
        is_exact = self.error is None and otherwise.error is None
        error = None if is_exact else jnp.where(keep, self.bound, otherwise.bound)
        return Rounded(jnp.where(keep, self.value, otherwise.value), error)

    def _times(self, factor: Any) -> Array | None:
        return None if self.error is None else self.error * factor


def rounded_call(
    function: Callable[..., Sequence[Array]], operands: Sequence[Rounded], *, is_exact: bool
) -> list[Rounded]:
    """Any other operation, which adds one rounding unless it `is_exact`."""
    results = [Rounded(value) for value in function(*(operand.value for operand in operands))]
    real = [k for k, result in enumerate(results) if is_real(result.value)]
    held = [lax.stop_gradient(operand.value) for operand in operands]

    def passed_on(i: int) -> list[Array]:
        def of_one(x: Array) -> list[Array]:
            found = function(*held[:i], x, *held[i + 1 :])
            return [found[k] for k in real]

        error = jnp.broadcast_to(operands[i].bound, held[i].shape).astype(held[i].dtype)
        try:
            return list(map(jnp.abs, jax.jvp(of_one, (held[i],), (error,))[1]))
        except (ValueError, NotImplementedError):
            # With no derivative, as for a callback, a relative error is taken to stay as it is.
            share = jnp.max(error / (operands[i].size + _underflow(error)))
            return [share * results[k].size for k in real]

    passed = [passed_on(i) for i, x in enumerate(operands) if x.error is not None and real]
    for place, k in enumerate(real):
        errors = [each[place] for each in passed]
        if is_exact:
            results[k] = Rounded(results[k].value, sum(errors[1:], errors[0]) if errors else None)
        else:
            results[k] = _result(results[k].value, *errors)
    return results


def is_real(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


def holds(log: Rounded, allowed: float) -> Array:
    """Whether a logarithm is known that well. A vast one need only have as many leading digits."""
    return log.bound <= allowed * jnp.maximum(log.size / 30, 1)


def _result(value: Array, *passed: Any) -> Rounded:
    own = Rounded(value).size * float(jnp.finfo(value.dtype).eps / 2)
    return Rounded(value, sum((error for error in passed if error is not None), own))


def _underflow(value: Array) -> float:
    return float(jnp.finfo(value.dtype).tiny)
