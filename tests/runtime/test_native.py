"""A batch as one native function, and the ordinary form for what cannot be one."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import quick_jit
from jax import lax
from jax.scipy import special

import aptjax as apt
from aptjax.runtime import native
from aptjax.runtime.native import for_each_sample

ROWS = np.random.default_rng(0).uniform(0.1, 0.9, (3, 40))


def compiled(function, *arguments):
    return quick_jit(function).lower(*arguments).compile()


def is_one_native_call(program):
    """Whether every loop is inside the call that XLA compiles as a whole."""
    entry = program.as_text().partition("\nENTRY")[2]
    return 'xla_cpu_small_call="true"' in entry and " while(" not in entry


@pytest.mark.parametrize(
    "model",
    [
        apt.APE,
        apt.Erlang,
        apt.regression(apt.Weibull, time="x"),
        apt.mixture(*[apt.Exponential] * 2),
    ],
    ids=["scans", "counts", "one descent", "splits"],
)
def test_each_strategy_of_search_is_one_native_function(model):
    def objective(times):
        return apt.estimate(model, apt.Lifetimes(times, covariates={"x": ROWS[::-1]})).objective

    assert "xla_cpu_small_call" in jax.jit(objective).lower(ROWS).as_text()


def test_xla_still_compiles_such_a_call_as_a_whole():
    program = compiled(lambda times: apt.estimate(apt.Exponential, times).params["rate"], ROWS)
    assert is_one_native_call(program)
    np.testing.assert_allclose(program(ROWS), 1 / ROWS.mean(-1), rtol=1e-9)


def with_every_elementwise_function(x):
    names = sorted(native._NATIVE & set(vars(jnp)) & set(vars(lax)) - {"add", "max", "min"})
    unary = [getattr(jnp, name) for name in names if getattr(getattr(np, name, 0), "nin", 0) == 1]
    unary += [special.erf, special.erfc, special.erfinv, special.gammaln, special.digamma]
    unary += [special.ndtri, special.log_ndtr, lambda x: jnp.polyval(np.arange(9.0), x)]
    unary += [lax.logistic, lax.rsqrt, lambda x: lax.polygamma(1.0, x), lambda x: x**x % 0.3]
    return jnp.stack([function(x) for function in unary])


@pytest.mark.parametrize(
    ("function", "is_native"),
    [
        (with_every_elementwise_function, True),
        (lambda x: jnp.cumsum(x[::-1]).at[jnp.argmin(x)].set(0), True),
        (lambda x: jnp.interp(x, np.linspace(0, 1, 500), np.linspace(0, 1, 500) ** 2), True),
        (lambda x: jnp.outer(x, x) @ x, True),
        (lambda x: 2.0, True),
        (lambda x: jnp.empty_like(x).at[:].set(x), True),
        (jnp.sort, False),
        (lambda x: x.at[jnp.array([1, 5])].set(0), False),
        (lambda x: jnp.outer(x, x) @ jnp.outer(x, 1 - x), False),
        (lambda x: jnp.linalg.cholesky(jnp.eye(40) * x), False),
        (lambda x: jax.pure_callback(np.exp, x, x), False),
    ],
)
def test_any_function_gives_its_own_values(function, is_native):
    program = compiled(lambda rows: for_each_sample(function, rows), ROWS)
    np.testing.assert_allclose(program(ROWS), list(map(quick_jit(function), ROWS)), rtol=1e-12)
    assert is_one_native_call(program) or not is_native


def test_only_the_first_samples_are_worked_on():
    sums = quick_jit(lambda rows, count: for_each_sample(jnp.sum, rows, count=count))(ROWS, 2)
    np.testing.assert_allclose(sums, [*ROWS[:2].sum(-1), 0])


def test_a_long_sample_compiles_with_a_callers_own_options():
    times = np.random.default_rng(0).exponential(size=5000)
    rate = jax.jit(lambda times: apt.estimate(apt.Exponential, times).params["rate"])(times)
    np.testing.assert_allclose(rate, 1 / times.mean(), rtol=1e-9)


ON_TWO_DEVICES = """
import jax, numpy as np
from aptjax.runtime.native import for_each_sample

rows = np.arange(12, dtype=np.float32).reshape(4, 3)
halves = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), "rows"), jax.P("rows"))
for where in "in_shardings", "out_shardings":
    sums = jax.jit(lambda rows: for_each_sample(jax.numpy.sum, rows), **{where: halves})(rows)
    np.testing.assert_array_equal(sums, rows.sum(-1))
"""


def test_a_caller_may_leave_the_sharing_among_devices_to_the_compiler():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", ON_TWO_DEVICES]
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_sharded_batch_is_one_native_function_too():
    mesh = jax.sharding.Mesh(jax.devices(), "rows")
    times = jax.device_put(ROWS, jax.NamedSharding(mesh, jax.P("rows")))
    program = jax.jit(lambda times: apt.estimate(apt.Exponential, times).objective).lower(times)
    assert "xla_cpu_small_call" in program.as_text()
