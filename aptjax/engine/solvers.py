"""What takes the steps within a round: jaxopt's L-BFGS, or any optax optimiser.

The engine evaluates a whole block between steps, so a solver proposes a point and is then told what
was there. It works in whitened coordinates, where the Hessian is the identity and a round starts at
zero. No other module imports jaxopt.
"""

import functools
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Walk(NamedTuple):
    proposal: Any
    """The displacement to evaluate next."""
    state: Any


@dataclass(frozen=True)
class Lbfgs:
    """jaxopt's L-BFGS."""

    # A fresh Hessian costs about three gradients, and pays for itself after this many steps.
    steps: ClassVar[int] = 4
    most_rounds: ClassVar[int] = 80

    def start(self, value: Array, gradient: Array) -> Walk:
        origin = jnp.zeros_like(gradient)
        state = jax.tree.map(jnp.asarray, self._finding(value, gradient).init_state(origin))
        # With no history yet, the first step is the negative gradient.
        return Walk(-gradient, (origin, state))

    def tell(self, walk: Walk, value: Array, gradient: Array) -> Walk:
        solver = self._finding(value, gradient)
        displacement, state = solver.update(*walk.state)
        # A pair with negative curvature would turn the next step uphill.
        state = state._replace(rho_history=jnp.maximum(state.rho_history, 0))
        # Where an update goes does not depend on what it finds there, so a dry run proposes it.
        return Walk(solver.update(displacement, state).params, (displacement, state))

    def batch_axes(self, gradient: Array) -> Any:
        """Slots step together. Sharing their counters lets jaxopt index its history by slices."""
        _, state = jax.eval_shape(self.start, gradient[0], gradient).state
        counters = [name for name in state._fields if name.startswith(("iter_", "num_"))]
        return Walk(0, (0, jax.tree.map(lambda _: 0, state)._replace(**dict.fromkeys(counters))))

    def _finding(self, value: Array, gradient: Array) -> Any:
        # Whitening makes 1 the right step and the identity the right first Hessian. Under vmap a
        # line search would make every sample wait for the slowest; the round's radius does its job.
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
    """An optax optimiser, in units where the round's Newton step has length 1.

    A learning rate is thus a fraction of that step, and means the same for any data.
    """

    optimiser: Any

    steps: ClassVar[int] = 40
    most_rounds: ClassVar[int] = 600

    def start(self, value: Array, gradient: Array) -> Walk:
        origin = jnp.zeros_like(gradient)
        unit = jnp.maximum(jnp.linalg.norm(gradient), jnp.finfo(gradient.dtype).tiny ** 0.25)
        return self.tell(Walk(origin, (unit, value, self.optimiser.init(origin))), value, gradient)

    def tell(self, walk: Walk, value: Array, gradient: Array) -> Walk:
        import optax

        unit, first_value, state = walk.state
        here, slope, height = walk.proposal / unit, gradient / unit, (value - first_value) / unit**2

        def model(there: Array) -> Array:
            """What a line search explores, since the objective is evaluated only between steps."""
            return height + ((slope + (there - here) / 2) * (there - here)).sum()

        update, new_state = optax.with_extra_args_support(self.optimiser).update(
            slope, state, here, value=height, grad=slope, value_fn=model
        )
        # Loops need types that stay put, and some optimisers start with Python numbers.
        new_state = jax.tree.map(_like, new_state, state)
        return Walk((here + update.astype(here.dtype)) * unit, (unit, first_value, new_state))

    def batch_axes(self, gradient: Array) -> Any:
        return 0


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


def _like(new: Any, old: Any) -> Array:
    return jnp.asarray(new, jnp.asarray(old).dtype)


@functools.cache
def _jaxopt_lbfgs() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
        from jaxopt import LBFGS
    return LBFGS
