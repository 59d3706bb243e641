"""A function of one sample, for a whole batch: side by side on an accelerator, in turn on a CPU.

A CPU runs each small operation of a program as a task of its own, which costs far more than the
operation. But XLA can compile a call, loops and all, to one native function. It does that for a
call with the attributes below. They are XLA's own and not a promise of JAX's, so nothing else
depends on them: without them a batch gives the same answers, only slowly.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params

from aptjax.runtime.devices import on_cpu
from aptjax.runtime.loops import fori_loop, put

# A native function cannot call XLA's libraries, and compiling fails, or aborts, if it has to. So
# only these primitives are let in, and a user's formula with any other gets the ordinary form.
_NATIVE = frozenset(
    """
    abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh bitcast_convert_type
    broadcast_in_dim cbrt ceil clamp closed_call concatenate cond convert_element_type copy cos cosh
    cumsum custom_jvp_call custom_vjp_call digamma div dot_general dynamic_slice
    dynamic_update_slice empty eq erf erf_inv erfc eval_jaxpr exp exp2 expm1 floor gather ge gt
    integer_pow iota is_finite jit le lgamma log log1p logistic lt lt_to max min mul ne neg
    nextafter not or pad polygamma polynomial pow pvary reduce_and reduce_max reduce_min reduce_or
    reduce_prod reduce_sum rem reshape reshard rev round rsqrt scan scatter select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square squeeze stack
    stop_gradient sub tan tanh tile transpose unstack while xla_metadata_value xor
    """.split()  # noqa: SIM905
)
# With its default options, XLA hands any of these over this many numbers to a library.
_SUMS, _LONG_SUM = {"dot_general", "reduce_max", "reduce_min", "reduce_prod", "reduce_sum"}, 4096
# From this JAX on, XLA copes with a native call that it shares among devices.
_FORGIVING = 0, 12, 2


def for_each_sample(function: Callable[..., Any], *batches: Any, count: Any = None) -> Any:
    """`vmap(function)(*batches)`. If there is a `count`, only so many results are of any use.

    The function must close over no traced array.
    """
    if not on_cpu():
        return jax.vmap(function)(*batches)
    of_one, capacity = jax.jit(function), len(jax.tree.leaves(batches)[0])
    traced = of_one.trace(*jax.tree.map(lambda batch: batch[0], batches))

    def in_turn(count: Any, batches: Any) -> Any:
        def add(index: Any, results: Any) -> Any:
            return put(results, index, of_one(*jax.tree.map(lambda batch: batch[index], batches)))

        blank = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), traced.out_info)
        return fori_loop(count + _zero_from(batches), add, blank, batches)

    results = jax.jit(in_turn)(jnp.int32(capacity) if count is None else count, batches)
    # A kernel has a count. Without one this is part of a caller's `jit`, which sets XLA's options.
    is_exposed = count is None
    if is_exposed and jax.__version_info__ < _FORGIVING and _may_be_partitioned():
        return results
    if any(obstacles(traced.lojax.jaxpr.jaxpr, _LONG_SUM if is_exposed else math.inf, set())):
        return results
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def _zero_from(batches: Any) -> Any:
    """A zero that reads every array. JAX 0.10 aborts on an argument that XLA finds no use for.

    XLA does not know that no float is less than itself.
    """
    corners = (batch[(0,) * batch.ndim].astype("float32") for batch in jax.tree.leaves(batches))
    return sum((corner < corner).astype("int32") for corner in corners)


def _may_be_partitioned() -> bool:
    """Whether XLA may share the call among devices, which would have to talk inside it."""
    mesh = jax.sharding.get_abstract_mesh()
    return jax.device_count() > 1 and (mesh.empty or not mesh.are_all_axes_manual)


def obstacles(program: Jaxpr, long_sum: float, seen: set[int]) -> Iterator[str]:
    """The operations that keep a program from being one native function."""
    for equation in program.eqns:
        name = equation.primitive.name
        shapes = [getattr(x.aval, "shape", ()) for x in equation.invars]
        is_real = any(_is_real(x.aval) for x in equation.outvars)
        # A write at one place, and a product with a vector, need no library.
        if (
            name not in _NATIVE
            or (name == "scatter" and math.prod(shapes[1][:-1]) > 1)
            or (name == "dot_general" and min(map(len, shapes)) > 1)
            or (name in _SUMS and is_real and max(map(math.prod, shapes)) >= long_sum)
        ):
            yield name
        for inner in jaxprs_in_params(equation.params):
            if id(inner) not in seen:
                seen.add(id(inner))
                yield from obstacles(inner, long_sum, seen)


def _is_real(aval: Any) -> bool:
    return jnp.issubdtype(getattr(aval, "dtype", bool), jnp.floating)
