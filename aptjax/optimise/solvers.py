"""What takes the steps within an iteration: jaxopt's L-BFGS, or any optax optimiser.

A whole block is evaluated between steps, so a solver proposes a point and is then told what was
there. It works along the preconditioner's directions, where the Hessian is the identity and an
iteration starts at zero. Its vectors' axes are coordinate, then slot.
"""

import functools
import sys
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.linear_algebra import MOST_UNROLLED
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
        def of_one(value: Array, gradient: Any) -> tuple[Any, Any]:
            origin = jax.tree.map(jnp.zeros_like, gradient)
            state = self._finding(value, gradient).init_state(origin)
            # As a dict, so that a program on disk can be loaded without importing jaxopt.
            return origin, jax.tree.map(jnp.asarray, state._asdict())

        one = value[0], _as_pytree(gradient[:, 0])
        begin = jax.vmap(of_one, -1, _slot_axes(jax.eval_shape(of_one, *one)))
        # With no history yet, the first step is the negative gradient.
        return SolverState(-gradient, begin(value, _as_pytree(gradient)))

    def tell(self, state: SolverState, value: Array, gradient: Array) -> SolverState:
        def of_one(past: Any, value: Array, gradient: Any) -> tuple[Any, Any]:
            solver = self._finding(value, gradient)
            displacement, state = solver.update(past[0], _jaxopt().LbfgsState(**past[1]))
            # A pair with negative curvature would turn the next step uphill.
            state = state._replace(rho_history=jnp.maximum(state.rho_history, 0))
            # Where an update goes does not depend on what it finds there, so a dry run proposes it.
            return solver.update(displacement, state).params, (displacement, state._asdict())

        axes = _slot_axes(state.memory)
        # This unrolls jaxopt's two loops over its short history.
        with jax.disable_jit():
            tell = jax.vmap(of_one, (axes, -1, -1), (-1, axes))
            proposal, memory = tell(state.memory, value, _as_pytree(gradient))
        return SolverState(jnp.asarray(proposal), memory)

    def _finding(self, value: Array, gradient: Any) -> Any:
        # The preconditioner makes 1 the right step and the identity the right first Hessian. Under
        # vmap a line search would make every slot wait for the slowest; the trust region stands in.
        return _jaxopt().LBFGS(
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
        return jax.vmap(self._start_one, -1, -1)(gradient)

    def tell(self, state: SolverState, value: Array, gradient: Array) -> SolverState:
        return jax.vmap(self._tell_one, -1, -1)(state, gradient)

    def _start_one(self, gradient: Array) -> SolverState:
        unit = jnp.maximum(jnp.linalg.norm(gradient), jnp.finfo(gradient.dtype).tiny ** 0.25)
        driver = driver_for(self.optimiser, gradient.shape, gradient.dtype)
        there, own = driver.start(gradient / unit)
        return SolverState(there * unit, (unit, own))

    def _tell_one(self, state: SolverState, gradient: Array) -> SolverState:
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


def _as_pytree(vector: Array) -> Any:
    """A short vector as separate numbers, so that under `vmap` the slots stay the last axis."""
    return tuple(vector) if len(vector) <= MOST_UNROLLED else vector


def _slot_axes(past: tuple[Any, Any]) -> Any:
    """Slots step together. Sharing their counters lets jaxopt index its history by slices."""
    return -1, {name: None if name.startswith(("iter_", "num_")) else -1 for name in past[1]}


@functools.cache
def _jaxopt() -> Any:
    """The module of jaxopt's L-BFGS, of which only `init_state` and `update` are used."""
    # This may run in any thread, where `catch_warnings` could undo another thread's filters.
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
    from jaxopt import LBFGS

    return sys.modules[LBFGS.__module__]
