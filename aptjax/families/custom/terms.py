"""The parts of a formula, each of which can also give its logarithm, and itself plus or minus 1.

A paper writes log(1 − (1 − exp(−x))**a). Taken step by step, that loses every digit beyond x = 37,
where exp(−x) is below the rounding of 1. Here 1 − exp(−x) still knows that it is exp(−x) short of
1, so its logarithm is log1p(−exp(−x)), and so on outwards. Nothing is computed until it is read.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from aptjax.families.custom.rounding import Rounded

# Where log |u| is below this, u, log1p(u) and expm1(u) are the same float64.
_LINEAR = -38.0


class Term:
    """A value v. Subclasses override whatever they know better than these plain forms do."""

    sign = 0
    """1 if v cannot be negative, −1 if it cannot be positive, and 0 if that is not known."""
    constant: float | None = None
    """v, if it is a number written in the formula."""
    is_fixed = False
    """Whether v follows from such numbers and from tables alone."""
    has_own_log = False
    """Whether `log` is found without v, so that v − 1 is best found from it."""

    @cached_property
    def value(self) -> Rounded:
        raise NotImplementedError

    @cached_property
    def slope(self) -> "Term | None":
        """The derivative in the formula's argument, or None if v does not depend on that."""
        return None

    @cached_property
    def rate(self) -> "Term | None":
        """slope / v, which is the slope of `log`."""
        return self.slope and product(self.slope, Power(self, -1))

    @cached_property
    def size(self) -> Rounded:
        """log |v| to absolute accuracy, if possible also where v underflows or overflows."""
        return self.value.log_abs()

    @cached_property
    def log(self) -> "Term":
        """log |v|, if possible to relative accuracy where |v| is near 1."""
        return Given(lambda: self.size, slope=lambda: self.rate)

    @cached_property
    def exp(self) -> "Term":
        return Exponential(self)

    def plus(self, one: int) -> "Term":
        """v + 1 or v − 1."""
        return Shifted(self, one)

    def unless_negative(self, result: Rounded) -> Rounded:
        """`result`, or NaN where v is negative."""
        return result if self.sign > 0 else result.where(~(self.value.value < 0), math.nan)


class Given(Term):
    """A term whose forms are these functions, or the plain ones."""

    def __init__(
        self,
        value: Callable[[], Rounded],
        *,
        size: Callable[[], Rounded] | None = None,
        slope: Callable[[], Term | None] = lambda: None,
        sign: int = 0,
    ) -> None:
        self._value, self._size, self._slope, self.sign = value, size, slope, sign

    @cached_property
    def value(self) -> Rounded:
        return self._value()

    @cached_property
    def size(self) -> Rounded:
        return self.value.log_abs() if self._size is None else self._size()

    @cached_property
    def slope(self) -> Term | None:
        return self._slope()


def exactly(array: Array, *, slope: Term | None = None, sign: int = 0) -> Term:
    return Given(lambda: Rounded(array), slope=lambda: slope, sign=sign)


def number(value: float, dtype: Any) -> Term:
    term = exactly(jnp.asarray(value, dtype), sign=1 if value >= 0 else -1)
    term.constant = value
    return term


class Negative(Term):
    def __init__(self, inner: Term) -> None:
        self.inner, self.sign, self.has_own_log = inner, -inner.sign, inner.has_own_log

    value = cached_property(lambda self: -self.inner.value)
    slope = cached_property(lambda self: self.inner.slope and negative(self.inner.slope))
    rate = cached_property(lambda self: self.inner.rate)
    size = cached_property(lambda self: self.inner.size)
    log = cached_property(lambda self: self.inner.log)

    def plus(self, one: int) -> Term:
        return negative(self.inner.plus(-one))


def negative(term: Term) -> Term:
    return term.inner if isinstance(term, Negative) else Negative(term)


class Sum(Term):
    def __init__(self, first: Term, second: Term) -> None:
        self.first, self.second = first, second
        self.sign = first.sign if first.sign == second.sign else 0

    value = cached_property(lambda self: self.first.value + self.second.value)
    slope = cached_property(lambda self: total(self.first.slope, self.second.slope))


def total(first: Term | None, second: Term | None) -> Term | None:
    return Sum(first, second) if first and second else first or second


class Product(Term):
    has_own_log = True

    def __init__(self, first: Term, second: Term) -> None:
        self.first, self.second, self.sign = first, second, first.sign * second.sign

    @cached_property
    def value(self) -> Rounded:
        if isinstance(self.second, Power) and self.second.exponent == -1:
            return self.first.value / self.second.base.value
        return self.first.value * self.second.value

    @cached_property
    def slope(self) -> Term | None:
        first, second = self.first, self.second
        for factor, other in (first, second), (second, first):
            # Outside the sum, an exponential keeps its logarithm where it underflows.
            if (
                isinstance(factor, Exponential)
                and not factor.may_vanish
                and factor.rate
                and other.slope
            ):
                return product(factor, Sum(other.slope, product(other, factor.rate)))
        return total(
            first.slope and product(first.slope, second),
            second.slope and product(first, second.slope),
        )

    rate = cached_property(lambda self: total(self.first.rate, self.second.rate))
    size = cached_property(lambda self: self.first.size + self.second.size)

    @cached_property
    def log(self) -> Term:
        log = Sum(self.first.log, self.second.log)
        log.slope = self.rate
        return log


def product(first: Term, second: Term) -> Term:
    return (
        second if first.constant == 1 else first if second.constant == 1 else Product(first, second)
    )


class Exponential(Term):
    """exp(u). An input, whose value and logarithm are both known, gives its `value` too."""

    sign, has_own_log = 1, True
    may_vanish = False

    def __init__(self, log: Term, value: Array | None = None) -> None:
        self.log = log
        if value is not None:
            self.value = Rounded(value)

    value = cached_property(lambda self: self.log.value.exp())
    size = cached_property(lambda self: self.log.value)
    slope = cached_property(lambda self: self.rate and product(self, self.rate))
    rate = cached_property(lambda self: self.log.slope)


class Tail(Exponential):
    """A base's cdf or survival value, which is 1 less the `other`."""

    other: "Tail"

    def __init__(self, value: Array, log: Array) -> None:
        own = Rounded(log)
        super().__init__(
            Given(lambda: own, size=lambda: _size_like(self.other, own), sign=-1), value
        )
        self.log.exp = self

    def plus(self, one: int) -> Term:
        return negative(self.other) if one < 0 else super().plus(one)


class Power(Term):
    """base**exponent, for a whole exponent, under which a base may be negative."""

    has_own_log = True

    def __init__(self, base: Term, exponent: int) -> None:
        self.base, self.exponent, self.sign = base, exponent, base.sign if exponent % 2 else 1

    @cached_property
    def value(self) -> Rounded:
        base, count = self.base.value, abs(self.exponent)
        half = Power(self.base, count // 2).value if count > 1 else self._number(1).value
        whole = base if count == 1 else half * half * base if count % 2 else half * half
        return self._number(1).value / whole if self.exponent < 0 else whole

    @cached_property
    def slope(self) -> Term | None:
        lower = self.base if self.exponent == 2 else Power(self.base, self.exponent - 1)
        return self.base.slope and self._times(product(lower, self.base.slope))

    rate = cached_property(lambda self: self.base.rate and self._times(self.base.rate))
    log = cached_property(lambda self: self._times(self.base.log))
    size = cached_property(lambda self: self._times(Given(lambda: self.base.size)).value)

    def _times(self, term: Term) -> Term:
        return negative(term) if self.exponent == -1 else product(self._number(self.exponent), term)

    def _number(self, value: int) -> Term:
        return number(value, self.base.value.value.dtype)


class RealPower(Exponential):
    """base**exponent, which is NaN where the base is negative."""

    def __init__(self, base: Term, exponent: Term) -> None:
        self.base, self.exponent = base, exponent
        # Such as `maximum(x - start, 0)`, where no derivative may become 0 times inf.
        self.may_vanish = not isinstance(base, Exponential)
        super().__init__((_times_log if self.may_vanish else product)(exponent, logarithm(base)))

    @cached_property
    def value(self) -> Rounded:
        power = self.log.value.exp()
        if not self.may_vanish:
            return power
        # A base within rounding of 0 has no logarithm to speak of, but its power is still small.
        base, exponent = self.base.value, lax.stop_gradient(self.exponent.value.value)
        most = jnp.exp(exponent * jnp.log(base.size + base.bound))
        return Rounded(
            power.value, jnp.where(exponent > 0, jnp.fmin(power.bound, most), power.bound)
        )

    @cached_property
    def slope(self) -> Term | None:  # type: ignore[override]
        if self.may_vanish and self.base.slope and not self.exponent.slope:
            lower = RealPower(self.base, self.exponent.plus(-1))
            return product(product(self.exponent, lower), self.base.slope)
        return self.rate and product(self, self.rate)


def _times_log(exponent: Term, log: Term) -> Term:
    def value() -> Rounded:
        is_finite, factor = ~jnp.isinf(log.value.value), exponent.value
        endless = Rounded(lax.stop_gradient(factor.value * log.value.value), log.value.error)
        return (factor * log.value.where(is_finite, 0)).where(
            is_finite | (factor.value == 0), endless
        )

    plain = product(exponent, log)
    return Given(value, size=lambda: plain.size, slope=lambda: plain.slope, sign=plain.sign)


def logarithm(term: Term) -> Term:
    """log v, which is NaN where v is negative."""
    if isinstance(term, Exponential):
        return term.log
    log = term.log
    checked = Given(
        lambda: term.unless_negative(log.value),
        size=lambda: term.unless_negative(log.size),
        slope=lambda: term.rate,
        sign=log.sign,
    )
    checked.exp = term
    return checked


class Chosen(Term):
    """`where(keep, first, second)`, in each of their forms."""

    def __init__(self, keep: Array, first: Term, second: Term) -> None:
        self.keep, self.first, self.second = keep, first, second
        self.sign = first.sign if first.sign == second.sign else 0

    value = cached_property(lambda self: self.first.value.where(self.keep, self.second.value))
    size = cached_property(lambda self: self.first.size.where(self.keep, self.second.size))
    log = cached_property(lambda self: Chosen(self.keep, self.first.log, self.second.log))
    slope = cached_property(lambda self: self._either(self.first.slope, self.second.slope))
    rate = cached_property(lambda self: self._either(self.first.rate, self.second.rate))

    def plus(self, one: int) -> Term:
        return Chosen(self.keep, self.first.plus(one), self.second.plus(one))

    def _either(self, first: Term | None, second: Term | None) -> Term | None:
        zero = number(0, self.value.value.dtype)
        return Chosen(self.keep, first or zero, second or zero) if first or second else None


class Shifted(Term):
    """inner + one, for `one` of 1 or −1."""

    def __init__(self, inner: Term, one: int) -> None:
        self.inner, self.one = inner, one
        # Such as exp(u) − 1, where the sum would cancel, but expm1(u) does not.
        self._by_log = inner.has_own_log and inner.sign == -one
        self.sign = one if inner.sign == one else -one * inner.log.sign if self._by_log else 0

    slope = cached_property(lambda self: self.inner.slope)

    @cached_property
    def value(self) -> Rounded:
        if not self._by_log:
            return self.inner.value + Rounded(jnp.full_like(self.inner.value.value, self.one))
        excess = self.inner.log.value.expm1()
        return excess if self.one < 0 else -excess

    @cached_property
    def size(self) -> Rounded:
        inner = self.inner
        is_vast = inner.size.value > -_LINEAR
        # Masked going in too, or the derivative of an overflow would be NaN.
        if not self._by_log:
            return inner.size.where(is_vast, self.value.where(~is_vast, 1).log_abs())
        excess = inner.log.value.where(~is_vast, 1).expm1()
        return inner.size.where(is_vast, _size_like(inner.log, excess))

    @cached_property
    def log(self) -> Term:
        def value() -> Rounded:
            step = self.inner.value if self.one > 0 else -self.inner.value
            is_near = jnp.abs(step.value) < 0.5
            return step.where(is_near, 0).log1p().where(is_near, self.size)

        log: Term = Given(
            value,
            size=lambda: _size_like(self.inner, log.value),
            slope=lambda: self.rate,
            sign=self.one * self.inner.sign if self.sign == self.one else 0,
        )
        return log

    def plus(self, one: int) -> Term:
        return self.inner if one == -self.one else Shifted(self, one)


def _size_like(small: Term, value: Rounded) -> Rounded:
    """log |value|, for a value that is ±`small` wherever that is tiny, and may underflow there."""
    is_linear = small.size.value < _LINEAR
    return small.size.where(is_linear, value.where(~is_linear, 1).log_abs())
