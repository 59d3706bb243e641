"""The elementary functions, with two derivatives each, against mpmath at 100 digits."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from harness import quick_jit, user_jit
from numpy.testing import assert_allclose, assert_array_equal

from aptjax.special import elementary
from aptjax.special.normal import normal_functions

# Both sides of every point where a function changes its method.
NEAR_ZERO = np.array([1e-20, 1e-8, 1e-3, 0.1, 0.2499])
NEAR_ZERO = np.array([0, *NEAR_ZERO, *-NEAR_ZERO])
MIDDLE = np.array([0.2501, 0.29, 0.3, 0.34, 0.36, 0.41, 0.42, 0.49, 0.51, 0.9])
ABOVE_MINUS_ONE = np.array([*NEAR_ZERO, *MIDDLE, *-MIDDLE, 1, 3, 30])
LINE = np.array([*ABOVE_MINUS_ONE, -1, -3, -30])


def _exprel(z):
    return mp.expm1(z) / z if z else mp.mpf(1)


CASES = {
    "log": (elementary.log, mp.log, np.array([1e-12, 1e15, *(1 + ABOVE_MINUS_ONE)])),
    "log1p": (elementary.log1p, mp.log1p, ABOVE_MINUS_ONE),
    "exprel": (elementary.exprel, _exprel, LINE),
    "log_exprel": (elementary.log_exprel, lambda z: mp.log(_exprel(z)), [*LINE, -900, 900]),
    "log1prel": (elementary.log1prel, lambda y: mp.log1p(y) / y if y else mp.mpf(1), NEAR_ZERO),
    "x_minus_log1p": (elementary.x_minus_log1p, lambda x: x - mp.log1p(x), ABOVE_MINUS_ONE),
    "softplus": (elementary.softplus, lambda x: mp.log1p(mp.exp(x)), [*LINE, -900, 900]),
    "log_normal_sf": (
        lambda z: normal_functions(z)[2].logsf,
        lambda z: mp.log(mp.ncdf(-z)) if z > 0 else mp.log1p(-mp.ncdf(z)),
        [*LINE, -10.1, -9.9, 9.9, 10.1, 1e4],
    ),
}
# A logarithm of a value near 1, which its callers only ever add to other logarithms.
ABSOLUTE = {"log_exprel"}


def _slope(function):
    return jax.grad(lambda x: function(x).sum())


@pytest.mark.parametrize("name", CASES)
def test_values_and_two_derivatives(name):
    function, exact, x = CASES[name]
    x, first = np.array(x, float), _slope(function)
    value, slopes = user_jit(function)(x), quick_jit(lambda x: [first(x), _slope(first)(x)])(x)
    with mp.workdps(100):
        expected = np.array([list(mp.diffs(exact, float(at), 2)) for at in x], float).T
    rtol = 2e-13 if name == "log_normal_sf" else 5e-15  # z² / 2 rounds before it is exponentiated
    assert_allclose(value, expected[0], rtol=rtol, atol=5e-16 if name in ABSOLUTE else 0)
    assert_allclose(slopes, expected[1:], rtol=1e-11, atol=1e-15)


def test_log_over_the_whole_range_of_floats():
    x = np.array([0, -0.0, np.inf, -1, -np.inf, np.nan, 1, *np.geomspace(2.3e-308, 1.7e308, 999)])
    found = user_jit(elementary.log)(x)
    assert_array_equal(found[:7], [-np.inf, -np.inf, np.inf, np.nan, np.nan, np.nan, 0])
    assert_allclose(found[7:], np.log(x[7:]), rtol=5e-16)


@pytest.mark.parametrize("name", CASES)
def test_float32_stays_float32(name):
    function, exact, x = CASES[name]
    x = np.array(x, np.float32)
    found = user_jit(function)(x)
    assert found.dtype == jnp.float32
    with mp.workdps(50):
        expected = [float(exact(mp.mpf(float(at)))) for at in x]
    assert_allclose(found, expected, rtol=2e-5, atol=2e-7 if name in ABSOLUTE else 1e-37)
