"""The incomplete gamma and beta functions against mpmath, evaluated here at 40 digits or more."""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from harness import quick_jit, user_jit
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from aptjax.special.beta import log_beta, log_beta_tails
from aptjax.special.gamma import log_gamma_density, log_gamma_tails, rough_log_gamma_quantile
from aptjax.special.tail_derivatives import with_derivatives

BATCH = 512
compiled = functools.cache(user_jit)


@pytest.fixture(autouse=True)
def _forty_digits():
    with mp.workdps(40):
        yield


def batched(function, *columns):
    """The results as rows. Every call is padded to one length, so that it compiles once."""
    columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(c, float)) for c in columns))
    results = compiled(function)(*(np.resize(column, BATCH) for column in columns))
    return np.array(results)[..., : columns[0].size].T


def gamma_at(shape, log_x):
    return batched(log_gamma_tails, shape, np.exp(log_x), log_x)


def beta_at(a, b, logit):
    return batched(log_beta_tails, a, b, special.log_expit(logit), special.log_expit(-logit))


def exact_gamma(a, log_x):
    """log P, log Q, the log hazard and the log density."""
    a, log_x = mp.mpf(a), mp.mpf(log_x)
    # The hazard is the difference of two logarithms as large as x.
    with mp.extradps(int(max(log_x, 0))):
        x = mp.exp(log_x)
        small = mp.gammainc(a, *((0, x) if x < a else (x, mp.inf)), regularized=True)
        log_p, log_q = (mp.log(small), mp.log1p(-small))[:: 1 if x < a else -1]
        log_density = (a - 1) * log_x - x - mp.loggamma(a)
        return [log_p, log_q, log_density - log_q, log_density]


def exact_beta(a, b, logit):
    a, b, logit = mp.mpf(a), mp.mpf(b), mp.mpf(logit)
    if logit > 0:
        return exact_beta(b, a, -logit)[::-1]
    x = 1 / (1 + mp.exp(-logit))
    # The series has positive terms; the digits are for its complement.
    with mp.extradps(60):
        lower = x**a * (1 - x) ** b / (a * mp.beta(a, b)) * mp.hyp2f1(a + b, 1, a + 1, x)
        return [mp.log(lower), mp.log1p(-lower)]


def exact_derivatives(function, point):
    """Gradients and Hessians of every output, by central differences at 40 digits."""
    step = mp.mpf("1e-10")
    point, moves = np.array([mp.mpf(v) for v in point]), np.eye(len(point), dtype=int) * step

    def difference(at, move):
        return (np.array(function(*(at + move))) - np.array(function(*(at - move)))) / (2 * step)

    gradient = [difference(point, move) for move in moves]
    hessian = np.empty((len(point), len(point), len(gradient[0])))
    for i, j in itertools.combinations_with_replacement(range(len(point)), 2):
        change = difference(point + moves[i], moves[j]) - difference(point - moves[i], moves[j])
        hessian[i, j] = hessian[j, i] = change / (2 * step)
    return np.array(gradient, float).T, hessian.T


def gradient_and_hessian(function, inner):
    def both(point):
        return jax.jacfwd(lambda p: (inner(function)(p),) * 2, has_aux=True)(point)[::-1]

    return quick_jit(jax.vmap(both))


# Both sides of every border between regions, the centre, and far into each tail.
GAMMA_POINTS = [
    (a, np.log(x))
    for a in (0.01, 0.3, 0.999, 1.0, 3.7, 11.9, 12.0, 40.5, 300.5, 3000.0)
    for x in (
        *(1e-200, 1e-6, 0.4, 2.599, 2.601, 30.0, 1e5, 1e260),
        *(a * ratio for ratio in (0.599, 0.601, 0.699, 0.701, 1.0, 1.666, 1.667)),
        *(a + z * a**0.5 for z in (-7.7, -7.0, -2.3, -2.1, 2.3, 2.7, 8.0, 9.0)),
    )
    if x > 0
] + [(0.01, -2000.0), (1.0, -2000.0), (500.0, -2000.0)]


def test_gamma_values():
    shape, log_x = np.array(GAMMA_POINTS).T
    x = np.exp(log_x)
    exact = np.array(
        [exact_gamma(a, mp.log(v) if v else u) for a, v, u in zip(shape, x, log_x, strict=True)],
        float,
    )
    found = gamma_at(shape, log_x)
    # A tail of exp(-600) is the exponential of a number that itself has only 16 digits.
    remote = exact[:, :2].min(axis=1) < -100
    assert_allclose(found[~remote, :2], exact[~remote, :2], rtol=1e-12)
    assert_allclose(found[remote, :2], exact[remote, :2], rtol=1e-11, atol=1e-300)
    assert_allclose(found[:, 2], exact[:, 2], rtol=1e-12, atol=1e-12)
    assert_allclose(found[x > 1e200, 2], exact[x > 1e200, 2], rtol=1e-12, atol=1e-290)
    density = batched(log_gamma_density, shape, x, log_x)
    assert_allclose(density, exact[:, 3], rtol=1e-13, atol=1e-14)


def test_gamma_density_at_a_huge_shape():
    x = 1e8 + np.array([-3e4, 0, 1e4])
    exact = [(10**8 - 1) * mp.log(v) - v - mp.loggamma(10**8) for v in x]
    assert_allclose(batched(log_gamma_density, 1e8, x, np.log(x)), np.array(exact, float), 1e-14)


def test_gamma_derivatives():
    def function(point):
        shape, x, log_x = jnp.exp(point[0]), jnp.exp(point[1]), point[1]
        return jnp.stack([*log_gamma_tails(shape, x, log_x), log_gamma_density(shape, x, log_x)])

    points = np.log(
        [
            *[(0.01, 1e-250), (0.02, 2.0), (0.5, 4.0), (1.0, 1.0), (2.0, 3.0), (7.5, 4.0)],
            *[(12.5, 12.5), (30.5, 45.0), (30.5, 10.0), (900.5, 870.0), (3.3, 1e30)],
        ]
    )
    found = gradient_and_hessian(function, jax.jacfwd)(points)
    for point, gradient, hessian in zip(points, *found, strict=True):
        with mp.extradps(30 * (point[1] > 50)):
            exact = exact_derivatives(lambda s, u: exact_gamma(mp.exp(s), u), point)
        assert_allclose(gradient, exact[0], rtol=1e-9, atol=1e-12)
        assert_allclose(hessian, exact[1], rtol=1e-8, atol=1e-11)


def test_gamma_ends_and_bad_input():
    inf, nan = np.inf, np.nan
    cases = [
        ((0.5, 0, -inf), (-inf, 0, inf, inf)),
        ((1.0, 0, -inf), (-inf, 0, 0, 0)),
        ((30.0, 0, -inf), (-inf, 0, -inf, -inf)),
        ((30.0, inf, inf), (0, -inf, 0, -inf)),
        ((0.5, inf, 800), (0, -inf, 0, -inf)),
        *[(bad, (nan,) * 4) for bad in [(nan, 1, 0), (2, nan, 0), (2, 9, nan), (0, 1, 0)]],
        *[(bad, (nan,) * 4) for bad in [(-1, 1, 0), (2, -1, 0), (nan, 0, -inf), (nan, inf, inf)]],
    ]
    arguments, expected = (np.array(column) for column in zip(*cases, strict=True))
    found = [batched(function, *arguments.T) for function in (log_gamma_tails, log_gamma_density)]
    assert_allclose(np.column_stack(found), expected, atol=1e-14)


@given(st.floats(-8, 8))
def test_gamma_tails_are_finite_monotone_and_complementary(decades):
    shape = 10.0**decades
    log_x = np.log(shape + 1) + np.sinh(np.linspace(-6, 6, BATCH)) / np.sqrt(shape + 1)
    found = gamma_at(shape, log_x)
    assert np.isfinite(found).all()
    assert (np.diff(found[:, 0]) >= 0).all()
    assert (np.diff(found[:, 1]) <= 0).all()
    assert_allclose(np.exp(found[:, :2]).sum(axis=1), 1, rtol=1e-14)


@pytest.mark.parametrize("shape", [0.03, 0.2, 1, 3, 10, 100, 1e4, 1e8])
def test_rough_quantile_is_close(shape):
    logit = np.linspace(-13.8, 13.8, 101)
    found = batched(rough_log_gamma_quantile, shape, *special.log_expit([logit, -logit]))
    assert_allclose(np.exp(found), special.gammaincinv(shape, special.expit(logit)), rtol=0.25)


@given(st.floats(-8, 8))
def test_rough_quantile_increases_far_beyond(decades):
    logit = np.sinh(np.linspace(-9, 9, BATCH))
    found = batched(rough_log_gamma_quantile, 10.0**decades, *special.log_expit([logit, -logit]))
    assert np.isfinite(found).all()
    assert (np.diff(found) > 0).all()


BETA_SHAPES = [1e-14, 1e-8, 0.049, 0.051, 0.5, 2.0, 9.0, 30.5, 2000.5, 1e7]


@pytest.mark.parametrize("a", BETA_SHAPES[:-1])
def test_beta_values(a):
    for b in BETA_SHAPES:
        # The recurrence is slowest at z = 0, where it changes sides.
        z = np.array([-30, -3, -1, -1e-3, 1e-3, 0.5, 2])
        logit = np.log((a + 2.5) / (b + 2.5)) + z * np.sqrt(1 / (a + 1) + 1 / (b + 1))
        exact = np.array([exact_beta(a, b, each) for each in logit], float)
        assert_allclose(beta_at(a, b, logit), exact, rtol=1e-11, atol=1e-300, err_msg=f"b = {b}")


def test_beta_values_far_out():
    points = [(0.01, 3.0, -2000.0), (40.0, 0.02, 2000.0), (5.0, 5.0, -40.0), (1e-12, 1e-9, 800.0)]
    exact = np.array([exact_beta(*point) for point in points], float)
    assert_allclose(beta_at(*np.array(points).T), exact, rtol=1e-11)


def test_no_digit_of_a_beta_tail_depends_on_the_other_shapes_in_the_call():
    logit = np.linspace(-4, 0, 50)
    beside_large = beta_at(np.append(np.full(50, 0.3), 1e6), 30.5, np.append(logit, 0))
    assert_array_equal(beside_large[:50], beta_at(0.3, 30.5, logit))


def test_beta_derivatives():
    def function(point):
        tails = jax.nn.log_sigmoid(point[2]), jax.nn.log_sigmoid(-point[2])
        return jnp.stack(log_beta_tails(point[0], point[1], *tails))

    points = np.array([(0.02, 0.5, -900), (1, 1, 0.3), (2, 3, -1), (0.1, 40, -3), (300, 200, 0.5)])
    found = gradient_and_hessian(function, jax.jacrev)(points)
    for point, gradient, hessian in zip(points, *found, strict=True):
        exact = exact_derivatives(exact_beta, point)
        assert_allclose(gradient, exact[0], rtol=1e-9, atol=1e-13)
        assert_allclose(hessian, exact[1], rtol=1e-8, atol=1e-12)


def test_beta_ends_and_bad_input():
    inf, nan, half = np.inf, np.nan, np.log(0.5)
    ends = batched(log_beta_tails, 2, 0.3, [-inf, 0], [0, -inf])
    assert_array_equal(ends, [(-inf, 0), (0, -inf)])
    bad = [(nan, 1, half, half), (1, -1, half, half), (1, 1, nan, half), (inf, 1, half, half)]
    assert np.isnan(batched(log_beta_tails, *np.array(bad).T)).all()


@given(st.floats(-6, 6), st.floats(-6, 6))
def test_beta_tails_are_finite_and_match_scipy(decades_a, decades_b):
    a, b = 10.0**decades_a, 10.0**decades_b
    spread = np.sqrt(1 / (a + 1) + 1 / (b + 1))
    logit = np.log((a + 1) / (b + 1)) + spread * np.sinh(np.linspace(-7, 7, 64))
    found = beta_at(a, b, logit)
    assert np.isfinite(found).all()
    inside = np.abs(logit) < 12
    expected = special.betainc(a, b, special.expit(logit[inside]))
    assert_allclose(np.exp(found[inside, 0]), expected, atol=1e-9)


def test_log_beta():
    pairs = list(itertools.product([1e-6, 0.01, 1.0, 9.9, 10.0, 3000.0, 1e12], repeat=2))
    exact = np.array([mp.log(mp.beta(a, b)) for a, b in pairs], float)
    assert_allclose(batched(log_beta, *np.array(pairs).T), exact, rtol=1e-14, atol=1e-14)


def test_third_derivatives_through_a_while_loop_in_reverse_mode():
    def evaluate(shapes, point):
        def step(carry):
            return carry[0] + 1, carry[1] * jnp.exp(shapes[0] * point[0] / 4)

        return jax.lax.while_loop(lambda carry: carry[0] < 4, step, (0, jnp.ones(())))[1]

    ruled = with_derivatives(evaluate, lambda value, shapes, point: shapes[0] * value)

    def third(function):
        return quick_jit(jax.jacrev(jax.jacfwd(jax.grad(function))))(jnp.array([0.7, 1.3]))

    expected = third(lambda p: jnp.exp(p[0] * p[1]))
    assert_allclose(third(lambda p: ruled((p[0],), (p[1],))), expected, rtol=1e-13)


def test_float32_stays_float32_and_broadcasts():
    a = np.array([[0.05], [0.9], [4.0], [50.0], [2000.0]], np.float32)
    x = a * np.array([0.9, 1.0, 1.1], np.float32)
    u = np.array([0.01, 0.5, 0.9375], np.float32)
    gamma = compiled(log_gamma_tails)(a, x, np.log(x))
    beta = compiled(log_beta_tails)(a, 3, np.log(u), np.log1p(-u))
    others = [
        jax.eval_shape(log_gamma_density, a, x, x),
        jax.eval_shape(rough_log_gamma_quantile, a, x, x),
        jax.eval_shape(log_beta, a, u),
    ]
    assert {(r.dtype.name, r.shape) for r in [*gamma, *beta, *others]} == {("float32", (5, 3))}
    a, x, u = (v.astype(float) for v in (a, x, u))
    assert_allclose(np.exp(gamma[:2]), [special.gammainc(a, x), special.gammaincc(a, x)], 2e-5)
    assert_allclose(np.exp(beta[1]), special.betaincc(a, 3, u), rtol=2e-5)


def test_float32_gamma_tails_have_second_derivatives_in_the_shape():
    shapes, x = np.float32([[1, 1, 1.01, 12.1], [1.5, 2, 2.02, 18.15]])

    def logsf(shapes):
        return log_gamma_tails(shapes, x, np.log(x))[1].sum()

    def exact(shape, at):
        return mp.diff(lambda a: mp.log(mp.gammainc(a, at, regularized=True)), shape, 2)

    found = quick_jit(jax.grad(lambda shapes: jax.grad(logsf)(shapes).sum()))(shapes)
    expected = [float(exact(float(a), float(at))) for a, at in zip(shapes, x, strict=True)]
    np.testing.assert_allclose(found, expected, rtol=1e-3)
