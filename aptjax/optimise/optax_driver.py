"""How to call an optax optimiser. They differ in what they need, and none declares it."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.runtime.loops import while_loop

# The keywords of `update` to try in turn, since some optimisers refuse those that they do not use.
_USUAL = ("value", "grad", "value_fn")
_KEYWORDS = (_USUAL, (*_USUAL, "obj_fn"), ("grad_fn",), ())
_MOST_CLIMBS = 40


class Driver(NamedTuple):
    """An optimiser with a way to call it, on one vector along which the Hessian is the identity."""

    optimiser: Any
    keywords: tuple[str, ...]
    parts: tuple[str, ...]
    """What it is made of, such as "Lookahead"."""

    def start(self, slope: Array) -> tuple[Array, Any]:
        """The first step from zero, and the memory for the next."""
        origin = jnp.zeros_like(slope)
        first = self.step(origin, slope, jax.tree.map(_as_numbers, self._fresh(origin)))
        if "SAM" not in self.parts:
            return first

        # SAM climbs before it descends, and the trust region shrinks if a first step climbs.
        def climbs(now: Any) -> Array:
            return (now[0] < _MOST_CLIMBS) & ((now[1] * slope).sum() > 0)

        def onward(now: Any) -> Any:
            count, here, memory = now
            return count + 1, *self.step(here, slope + here, memory)

        return while_loop(climbs, onward, (jnp.zeros((), int), *first))[1:]

    def step(self, here: Array, slope: Array, memory: Any) -> tuple[Array, Any]:
        """The next point, and the next memory."""
        import optax

        # The objective is evaluated only between steps, so this stands in for it. Its least value
        # is zero, as Polyak's step size assumes.
        def model(there: Array) -> Array:
            return jnp.square(slope + (there - here)).sum() / 2

        offered = {
            "value": model(here),
            "grad": slope,
            "value_fn": model,
            "obj_fn": model,
            "grad_fn": lambda there, _: slope + (there - here),
        }
        slow, state = jax.tree.map(_as_before, memory, self._fresh(here))
        update, updated = optax.with_extra_args_support(self.optimiser).update(
            slope, state, _parameters(here, slow), **{key: offered[key] for key in self.keywords}
        )
        if slow is not None:
            update, slow = update.fast, slow + update.slow
        if update.shape != here.shape:
            raise ValueError("it takes the gradient for a batch of them, as dpsgd does")
        return here + update.astype(here.dtype), jax.tree.map(_like, (slow, updated), memory)

    def _fresh(self, origin: Array) -> Any:
        """Lookahead's slow parameters, or None, and the optimiser's state."""
        slow = origin if "Lookahead" in self.parts else None
        return slow, self.optimiser.init(_parameters(origin, slow))


@functools.lru_cache(maxsize=32)
def driver_for(optimiser: Any, shape: tuple[int, ...], dtype: Any) -> Driver:
    """The first way that can be traced. If there is none, an error that names the optimiser."""
    vector = jax.ShapeDtypeStruct(shape, dtype)
    parts = _parts(optimiser, vector)
    causes = []
    for keywords in _KEYWORDS:
        driver = Driver(optimiser, keywords, parts)
        try:
            jax.eval_shape(driver.start, vector)
        except Exception as cause:
            causes.append(cause)
        else:
            return driver
    name = " with ".join(parts) or getattr(optimiser.update, "__qualname__", "").partition(".")[0]
    raise TypeError(
        f"solver: this optimiser ({name}) cannot take a fit's steps: {str(causes[0]).rstrip('.')}. "
        "Use one that works on a plain vector, such as optax.lbfgs() or optax.adam(0.1), or None."
    ) from causes[0]


def _parts(optimiser: Any, vector: Any) -> tuple[str, ...]:
    """What an optimiser is made of. Only its state's classes tell, since it has no name itself."""
    names: list[str] = []

    def note(node: Any) -> bool:
        name = type(node).__name__
        if name.endswith("State") and name != "EmptyState":
            names.append(name.removesuffix("State"))
        return False

    # The pair comes first, since lookahead logs a warning when it is given a plain vector.
    for slow in vector, None:
        try:
            state = jax.eval_shape(optimiser.init, _parameters(vector, slow))
        except Exception:
            continue
        jax.tree.leaves(state, is_leaf=note)
        break
    return tuple(dict.fromkeys(names))


def _parameters(fast: Any, slow: Any) -> Any:
    import optax

    return fast if slow is None else optax.LookaheadParams(fast, slow)


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _as_numbers(leaf: Any) -> Array:
    """A loop's state is cast to the types that it began with, and a random key cannot be."""
    return jax.random.key_data(leaf) if _is_key(leaf) else jnp.asarray(leaf)


def _as_before(leaf: Array, fresh: Any) -> Array:
    if _is_key(fresh):
        return jax.random.wrap_key_data(leaf, impl=jax.random.key_impl(fresh))
    return leaf


def _like(new: Any, old: Array) -> Array:
    """Loops need types that stay put, and some optimisers start with Python numbers."""
    return jnp.asarray(_as_numbers(new), old.dtype)
