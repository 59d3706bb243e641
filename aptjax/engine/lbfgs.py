"""jaxopt's L-BFGS, a few steps at a time. No other module imports jaxopt."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

# A fresh Hessian costs about three gradients, and pays for itself after this many steps.
STEPS = 4


class Trial(NamedTuple):
    """A point that a solver tried."""

    point: Array
    value: Array
    gradient: Array
    whitened: Array
    """The gradient in the coordinates that the solver sees."""


Probe = Callable[[Array], Trial]
"""Evaluates the objective at a displacement in whitened coordinates."""


@functools.cache
def _solver_class() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
        from jaxopt import LBFGS
    return LBFGS


def _solver(probe: Probe) -> Any:
    def value_and_grad(displacement: Array) -> tuple[tuple[Array, Trial], Array]:
        trial = probe(displacement)
        return (trial.value, trial), trial.whitened

    # Whitening makes 1 the right step and the identity the right first Hessian. Under vmap a line
    # search would make every sample wait for the slowest; the caller's radius does its job.
    return _solver_class()(
        value_and_grad,
        value_and_grad=True,
        has_aux=True,
        stepsize=1.0,
        use_gamma=False,
        history_size=STEPS - 1,
        implicit_diff=False,
        jit=False,
    )


def lbfgs_trials(probe: Probe, start: Trial) -> Trial:
    """The points that L-BFGS visits from `start`, stacked along a first axis."""
    origin = jnp.zeros_like(start.point)
    solver = _solver(probe)

    def step(carry: Any, _: None) -> tuple[Any, Trial]:
        displacement, state = solver.update(*carry)
        # A pair with negative curvature would turn the next step uphill.
        state = state._replace(rho_history=jnp.maximum(state.rho_history, 0))
        return (displacement, state), state.aux

    state = _solver(lambda _: start).init_state(origin)
    return lax.scan(step, (origin, jax.tree.map(jnp.asarray, state)), length=STEPS)[1]
