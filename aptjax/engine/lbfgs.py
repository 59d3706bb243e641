"""jaxopt's L-BFGS, one evaluation at a time. No other module imports jaxopt.

The engine evaluates a whole block between steps, so it asks the solver where to look and tells it
what was there. Both are jaxopt's `update`: the point that it picks does not depend on the value
that it then finds.
"""

import functools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# A fresh Hessian costs about three gradients, and pays for itself after this many steps.
STEPS = 4


class Walk(NamedTuple):
    """The solver's last point, in whitened coordinates, and its state there."""

    displacement: Array
    state: Any


def start_walk(value: Array, gradient: Array) -> Walk:
    origin = jnp.zeros_like(gradient)
    return Walk(origin, jax.tree.map(jnp.asarray, _solver(value, gradient).init_state(origin)))


def ask(walk: Walk) -> Array:
    """The next displacement to evaluate."""
    return _solver(walk.state.value, walk.state.grad).update(*walk).params


def tell(walk: Walk, value: Array, gradient: Array) -> Walk:
    """The walk after the step that `ask` named."""
    displacement, state = _solver(value, gradient).update(*walk)
    # A pair with negative curvature would turn the next step uphill.
    return Walk(displacement, state._replace(rho_history=jnp.maximum(state.rho_history, 0)))


@functools.cache
def _solver_class() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
        from jaxopt import LBFGS
    return LBFGS


def _solver(value: Array, gradient: Array) -> Any:
    # Whitening makes 1 the right step and the identity the right first Hessian. Under vmap a line
    # search would make every sample wait for the slowest; the caller's radius does its job.
    return _solver_class()(
        lambda _: (value, gradient),
        value_and_grad=True,
        stepsize=1.0,
        use_gamma=False,
        history_size=STEPS - 1,
        implicit_diff=False,
        jit=False,
    )
