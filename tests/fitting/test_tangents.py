"""Derivatives on a merged graph are right, whatever a user's formula is made of."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from numpy.testing import assert_allclose

from aptjax.fitting.derivatives import differentiated, symmetric

AT = (0.7, 1.3)
_product = jax.custom_jvp(lambda a, b: a * lax.stop_gradient(b))
_product.defjvp(lambda at, by: (_product(*at), at[1] * by[0] + at[0] * by[1]))


def _in_a_reference(a, b):
    reference = jax.new_ref(a)
    reference[...] = reference[...] * reference[...] * b
    return reference[...]


def _until_large(a, b):
    return lax.while_loop(lambda now: now[1] < 3, lambda now: (now[0] * b, now[1] + 1), (a, 0))[0]


# Each formula in JAX, and for mpmath.
CASES = {
    "arithmetic": (lambda a, b: a * b - b / a + 2, lambda a, b: a * b - b / a + 2),
    "a power": (lambda a, b: jnp.log1p(a**b), lambda a, b: mpmath.log1p(a**b)),
    "only one parameter": (lambda a, b: jnp.sin(b), lambda a, b: mpmath.sin(b)),
    "a parameter itself": (lambda a, b: a, lambda a, b: a),
    "a constant": (lambda a, b: jnp.ones_like(a), lambda a, b: 1),
    "a step": (lambda a, b: jnp.floor(b) * a * (a < b), lambda a, b: a),
    "a stopped gradient": (lambda a, b: a * lax.stop_gradient(b), lambda a, b: a * AT[1]),
    "a choice": (lambda a, b: jnp.where(a > b, b, a * a), lambda a, b: a * a),
    "a stack": (lambda a, b: jnp.stack([a, a, b]).prod(0), lambda a, b: a * a * b),
    "a rule of the user's": (lambda a, b: _product(a * a, b), lambda a, b: a * a * b),
    "a branch": (
        lambda a, b: lax.cond(a < b, jnp.exp, jnp.sin, a * b),
        lambda a, b: mpmath.exp(a * b),
    ),
    "a loop with a counter": (_until_large, lambda a, b: a * b**3),
    "a reference": (_in_a_reference, lambda a, b: a * a * b),
}


def _derivatives(formula, theta, units=None):
    found = jax.jit(lambda at: differentiated(lambda at: formula(*at), at, True, units))(theta)
    return found.value, np.array(found.first), np.array(symmetric(found.second))


@pytest.mark.parametrize("name", CASES)
def test_derivatives_agree_with_mpmath(name):
    formula, exact = CASES[name]
    value, gradient, hessian = _derivatives(formula, tuple(np.array(AT)))
    with mpmath.workdps(40):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        expected = [float(mpmath.diff(exact, AT, order)) for order in orders]
    assert_allclose([value, *gradient, *hessian.ravel()], expected, rtol=1e-13, atol=1e-20)


def test_an_infinite_slope_in_one_parameter_leaves_the_others_alone():
    root_plus = jax.custom_jvp(lambda a, b: jnp.sqrt(a) + b)
    root_plus.defjvp(lambda at, by: (root_plus(*at), by[0] / (2 * jnp.sqrt(at[0])) + by[1]))
    _, gradient, _ = _derivatives(root_plus, (np.float64(0), np.float64(1)))
    assert gradient.tolist() == [np.inf, 1]


def test_one_array_can_be_two_parameters():
    def of_twins(x):
        return differentiated(lambda at: at[0] * at[1] ** 2, (x, x), False).first

    assert_allclose(jax.jit(of_twins)(3.0), [9, 18])


@given(st.floats(0.1, 3), st.floats(-3, 3), st.floats(0.01, 100))
def test_a_unit_multiplies_each_derivative_in_its_parameter(a, b, unit):
    a, b, unit = np.array([a, b, unit])
    found = _with_unit(a, b, unit)
    assert_allclose(found.first, np.exp(b) * np.array([2 * a * unit, a * a]), rtol=1e-13)
    expected = [[2 * unit**2, 2 * a * unit], [2 * a * unit, a * a]]
    assert_allclose(symmetric(found.second), np.exp(b) * np.array(expected), rtol=1e-13)


@jax.jit
def _with_unit(a, b, unit):
    return differentiated(lambda at: at[0] ** 2 * jnp.exp(at[1]), (a, b), True, (unit, None))
