"""What takes the steps within an iteration: jaxopt's L-BFGS, or any optax optimiser.

The trust region has a say in each step, so a solver proposes a point and is then told what was
there. It works along the preconditioner's directions, where the Hessian is the identity and an
iteration starts at zero.
"""

import functools
import threading
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.optax_driver import driver_for


class SolverState(NamedTuple):
    proposal: Any
    """The displacement to evaluate next."""
    memory: Any


@dataclass(frozen=True)
class Lbfgs:
    """jaxopt's L-BFGS."""

    # A fresh Hessian costs about two gradients, and three steps from a dip mostly reach its floor.
    steps: ClassVar[int] = 3
    # For a rough optimum, and for an exact one. A limit can be a long way down a curved valley.
    most_iterations: ClassVar[tuple[int, int]] = 20, 320

    def start(self, value: Array, gradient: Array) -> SolverState:
        origin = jnp.zeros_like(gradient)
        state = jax.tree.map(jnp.asarray, self._finding(value, gradient).init_state(origin))
        # With no history yet, the first step is the negative gradient.
        return SolverState(-gradient, (origin, state))

    def tell(self, state: SolverState, value: Array, gradient: Array) -> SolverState:
        solver = self._finding(value, gradient)
        # This unrolls jaxopt's two loops over its short history.
        with jax.disable_jit():
            displacement, memory = solver.update(*state.memory)
            # A pair with negative curvature would turn the next step uphill.
            memory = memory._replace(rho_history=jnp.maximum(memory.rho_history, 0))
            # Where an update goes does not depend on what it finds there, so a dry run proposes it.
            return SolverState(solver.update(displacement, memory).params, (displacement, memory))

    def _finding(self, value: Array, gradient: Any) -> Any:
        # The preconditioner makes 1 the right step and the identity the right first Hessian. The
        # trust region stands in for a line search.
        return _jaxopt_lbfgs()(
            lambda _: (value, gradient),
            value_and_grad=True,
            stepsize=1.0,
            use_gamma=False,
            history_size=self.steps - 1,
            implicit_diff=False,
            jit=False,
        )


@dataclass(frozen=True)
class Optax:
    """An optax optimiser, in units where an iteration's Newton step has length 1.

    A learning rate is thus a fraction of that step, and means the same for any data.
    """

    optimiser: Any

    steps: ClassVar[int] = 40
    most_iterations: ClassVar[tuple[int, int]] = 150, 600

    def start(self, value: Array, gradient: Array) -> SolverState:
        unit = jnp.maximum(jnp.linalg.norm(gradient), jnp.finfo(gradient.dtype).tiny ** 0.25)
        driver = driver_for(self.optimiser, gradient.shape, gradient.dtype)
        there, own = driver.start(gradient / unit)
        return SolverState(there * unit, (unit, own))

    def tell(self, state: SolverState, value: Array, gradient: Array) -> SolverState:
        unit, own = state.memory
        driver = driver_for(self.optimiser, gradient.shape, gradient.dtype)
        there, own = driver.step(state.proposal / unit, gradient / unit, own)
        return SolverState(there * unit, (unit, own))


Solver = Lbfgs | Optax


def as_solver(solver: Any) -> Solver:
    """The solver that a user's `solver=` asks for."""
    if solver is None:
        return Lbfgs()
    if isinstance(solver, Solver):
        return solver
    if not (callable(getattr(solver, "init", None)) and callable(getattr(solver, "update", None))):
        raise TypeError(
            "solver must be an optax optimiser, such as optax.lbfgs() or optax.adam(0.1), or None "
            f"for jaxopt's L-BFGS, but is {solver!r:.60}."
        )
    return Optax(solver)


_importing = threading.Lock()


@functools.cache
def _jaxopt_lbfgs() -> Any:
    """Its import is slow, so it waits for a compilation. `init_state` and `update` are used."""
    with _importing, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
        from jaxopt import LBFGS

    return LBFGS
