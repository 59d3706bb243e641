"""Elementwise roots of increasing functions, differentiated implicitly."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.runtime.loops import while_loop

# Enough to double out to the edge of float64's exponents and bisect back to its last bit.
_MAX_STEPS = 100


class _Bracket(NamedTuple):
    x: Array
    low: Array
    high: Array
    stride: Array
    moving: Array
    steps: Array


def increasing_root(residual: Callable[[Array], Array], guess: Array) -> Array:
    """Where each element of `residual` rises through zero.

    `residual` acts elementwise and returns the shape of `guess`. Newton steps are held inside a
    bracket that grows by doubling. Derivatives of any order come from the implicit function
    theorem. An element whose residual is NaN at the guess gives NaN.
    """
    return lax.custom_root(
        residual,
        lax.stop_gradient(guess),
        _safeguarded_newton,
        lambda linear, target: target / linear(jnp.ones_like(target)),
    )


def _safeguarded_newton(residual: Callable[[Array], Array], guess: Array) -> Array:
    # Newton's error squares at each step, so after a step this small it is below rounding.
    tolerance = float(jnp.finfo(guess.dtype).eps) ** 0.75

    def advance(state: _Bracket) -> _Bracket:
        x = state.x
        value, slope = jax.jvp(residual, (x,), (jnp.ones_like(x),))
        # A NaN away from the guess is an overflow, which lies beyond the root.
        below = jnp.where(jnp.isnan(value), x < guess, value < 0)
        low = jnp.where(below, x, state.low)
        high = jnp.where(below, state.high, x)
        newton = x - value / slope
        bracketed = jnp.isfinite(high - low)
        limit = jnp.where(bracketed, (high - low) * 0.75, state.stride)
        trusted = (newton >= low) & (newton <= high) & (jnp.abs(newton - x) <= limit)
        trusted &= jnp.isfinite(slope)
        outward = x + jnp.where(below, state.stride, -state.stride)
        proposal = jnp.where(trusted, newton, jnp.where(bracketed, (low + high) / 2, outward))
        proposal = jnp.where(jnp.isnan(value) & (state.steps == 0), jnp.nan, proposal)
        moved = jnp.abs(proposal - x) > tolerance * (1 + jnp.abs(x))
        proposal = jnp.where(state.moving, proposal, x)
        return _Bracket(
            proposal, low, high, 2 * state.stride, state.moving & moved, state.steps + 1
        )

    far = jnp.full_like(guess, jnp.inf)
    start = _Bracket(
        guess, -far, far, jnp.full_like(guess, 2), jnp.ones(guess.shape, bool), jnp.int32(0)
    )
    return while_loop(
        lambda state: state.moving.any() & (state.steps < _MAX_STEPS), advance, start
    ).x
