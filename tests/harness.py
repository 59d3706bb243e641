"""Four compiled functions for each family, on flat arrays of one length, shared by all checks.

Compilation is nearly the whole cost of testing a family, so every check pads its cases to SIZE.
"""

import contextlib
import functools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from aptjax.families.family import Time
from aptjax.families.support import evaluate_anywhere, evaluate_observed, quantile_observed
from aptjax.runtime.kernels import options
from aptjax.special.tails import Tails

SIZE = 512
# The suite switches XLA's optimiser off. Users have it on, and it may change how a formula rounds.
XLA_DEFAULTS = {
    "xla_backend_optimization_level": 3,
    "xla_llvm_disable_expensive_passes": False,
}
if "xla_cpu_use_fusion_emitters" in options(optimised=True):  # later releases have no other kind
    XLA_DEFAULTS["xla_cpu_use_fusion_emitters"] = True
user_jit = functools.partial(jax.jit, compiler_options=XLA_DEFAULTS)
"""For tests of values."""
quick_jit = functools.partial(jax.jit, compiler_options=options(optimised=False))
"""For tests of derivatives. It compiles four times as fast."""


@contextlib.contextmanager
def optimiser_on():
    """For calls that the package compiles by itself. JAX's caches do not know of this setting."""
    name = "jax_disable_most_optimizations"
    before = jax.config.read(name)
    jax.config.update(name, False)
    jax.clear_caches()
    try:
        yield
    finally:
        jax.config.update(name, before)


def theta_of_values(family, values):
    """Theta, along the first axis, for parameter values along the first axis."""
    pairs = zip(family.parameters.values(), values, strict=True)
    return np.stack(
        np.broadcast_arrays(*(kind.to_theta(np.asarray(v, float), np) for kind, v in pairs))
    )


def _in_blocks(function):
    """Broadcast the arguments' entries, and run them through `function` SIZE at a time."""

    @functools.wraps(function)
    def run(family, *arguments):
        arguments = [tuple(a) if isinstance(a, list | tuple) else a for a in arguments]
        entries, structure = jax.tree.flatten(arguments)
        entries = np.broadcast_arrays(*(np.asarray(entry, float) for entry in entries))
        shape, size = entries[0].shape, entries[0].size
        blocks = np.stack([np.resize(entry, (-(-size // SIZE), SIZE)) for entry in entries], 1)
        results = [function(family, *structure.unflatten(block)) for block in blocks]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:size].reshape(shape), *results)

    return run


@_in_blocks
@functools.partial(user_jit, static_argnums=0)
def evaluate(family, theta, x):
    return evaluate_anywhere(family, theta, x)


@_in_blocks
@functools.partial(user_jit, static_argnums=0)
def quantile_and_slope(family, theta, logit, direction):
    """The quantile at a logit, and its derivative along a direction in theta."""
    return jax.jvp(
        lambda at: quantile_observed(family, at, Tails.from_logit(logit)), (theta,), (direction,)
    )


def quantile(family, theta, logit):
    return quantile_and_slope(family, tuple(theta), logit, (0.0,) * len(theta))[0]


def blend(functions):
    """One number from all of `Functions`, with weights under which no two errors cancel."""
    parts = (functions.logpdf, functions.loghazard, *functions.tails)
    return sum(
        weight * part for weight, part in zip((1, 0.3, 1.7, 0.6, 0.8, 1.3), parts, strict=True)
    )


@_in_blocks
@functools.partial(quick_jit, static_argnums=0)
def gradient_and_curvature(family, at, direction):
    """The reverse-mode gradient of `blend` in (*theta, x), and the Hessian times a direction."""
    gradient = jax.grad(lambda at: blend(evaluate_anywhere(family, at[:-1], at[-1])).sum())
    return jax.jvp(gradient, (at,), (direction,))


def draw_and_evaluate(family, values, key):
    """Through the public constructor and under vmap: draws, and the functions at them."""

    def one(values):
        dist = family(**dict(zip(family.parameters, values, strict=True)))
        draws = dist.sample(key, SIZE)
        return draws, evaluate_observed(family, tuple(jax.tree.leaves(dist)), Time.of(draws))

    return jax.vmap(one)(jnp.asarray(values))


def assert_logs_close(actual, expected, tolerance):
    """Relative error, or absolute below 1."""
    assert_allclose(actual, expected, rtol=tolerance / 2, atol=tolerance / 2, equal_nan=False)
