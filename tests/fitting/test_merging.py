"""Merging repeated operations changes no result, whatever a user's formula is made of."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from aptjax.fitting.merging import merged
from aptjax.runtime.subexpressions import stored

X = np.array([0.5, -1.5, 2.0])
TABLE = np.array([1.0, 2.0, 4.0])
_tripled = jax.custom_vjp(lambda x: 3 * x)
_tripled.defvjp(lambda x: (3 * x, None), lambda _, slope: (3 * slope,))


def _doubled_in_place(x):
    reference = jax.new_ref(x)
    reference[...] = 2 * reference[...]
    return reference[...]


CASES = {
    "nested calls": (lambda x: jax.jit(jnp.square)(x) + jax.nn.relu(x), X**2 + np.maximum(X, 0)),
    "a constant array": (lambda x: x * TABLE + TABLE, X * TABLE + TABLE),
    "two constant arrays": (lambda x: x * TABLE - x * TABLE[::-1], X * (TABLE - TABLE[::-1])),
    "zeros of either sign": (lambda x: jnp.copysign(x, 0.0) - jnp.copysign(x, -0.0), 2 * abs(X)),
    "the same operation with other settings": (lambda x: x**2 - x**3, X**2 - X**3),
    "a loop": (lambda x: lax.fori_loop(0, 3, lambda _, y: 2 * y, x), 8 * X),
    "a branch": (lambda x: lax.cond(x[0] > 0, jnp.sin, jnp.cos, x), np.sin(X)),
    "a checkpoint": (jax.grad(lambda x: jax.checkpoint(jnp.sin)(x).sum()), np.cos(X)),
    "a rule of the user's": (lambda x: x * _tripled(TABLE), 3 * X * TABLE),
    "a reference": (_doubled_in_place, 2 * X),
    "its argument": (lambda x: x, X),
}


@pytest.mark.parametrize("name", CASES)
def test_results_are_unchanged(name):
    function, expected = CASES[name]
    assert_allclose(jax.jit(lambda x: merged(function, x))(X), expected, rtol=1e-14)


def test_repeats_and_unused_operations_go():
    def wasteful(x):
        jnp.cos(x)
        return jnp.exp(2 * x) + jax.jit(lambda y: jnp.exp(2 * y))(x)

    equations = jax.make_jaxpr(lambda x: merged(wasteful, x))(X).eqns
    assert [equation.primitive.name for equation in equations] == ["mul", "exp", "add"]


def test_equal_tables_are_one():
    def twice(x):
        return x * jnp.asarray(TABLE.copy()) + x * jnp.asarray(TABLE.copy())

    equations = jax.make_jaxpr(lambda x: merged(twice, x))(X).eqns
    assert [equation.primitive.name for equation in equations].count("mul") == 1


def test_a_long_formula_that_several_results_read_is_computed_once():
    def shared(x):
        long = functools.reduce(lambda y, k: y * x + k, range(20), jnp.floor(x))
        return [long * k + x for k in (2.0, 3.0, 5.0, 7.0)]

    program = jax.jit(functools.partial(merged, shared)).lower(np.ones(4096)).compile()
    assert program.as_text().count(" floor(") == 1


def test_a_short_one_is_not_worth_a_loop_of_its_own():
    def shared(x):
        return [(x + 1) * k for k in (2.0, 3.0)]

    equations = jax.make_jaxpr(lambda x: merged(shared, x))(np.ones(4096)).eqns
    assert [equation.primitive.name for equation in equations] == ["add", "mul", "mul"]


@pytest.mark.parametrize("name", ["log", "log1p"])
def test_jaxs_logarithms_give_way_to_ones_that_vectorise(name):
    x = np.concatenate([[-2, -1, 0, 1, np.inf, np.nan], np.geomspace(1e-300, 1e300, 250)])
    function = jax.jit(functools.partial(merged, getattr(jnp, name)))
    with np.errstate(all="ignore"):
        assert_allclose(function(x), getattr(np, name)(x), rtol=5e-16)
    assert "stablehlo.log" not in function.lower(x).as_text()


def test_storing_changes_no_bit():
    x = np.array([0.0, -0.0, 1 / 3, -1e308, np.inf, -np.inf, np.nan])
    assert np.asarray(jax.jit(stored)(x)).tobytes() == x.tobytes()
