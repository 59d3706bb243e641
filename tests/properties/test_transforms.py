"""The properties under JAX's transformations, in float32, and given bad arguments."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import quick_jit
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import aptjax as apt
from aptjax import properties
from aptjax.families.broadcasting import elementwise
from aptjax.families.distribution import theta_of
from aptjax.families.expectations import fixed_rule


def slopes(function, at):
    """Five-point central differences of a function that takes a batch of five, in one call each."""
    step, stencil = 1e-3, np.array([1, -8, 0, 8, -1]) / 12
    moves = step * np.arange(-2, 3)
    return [
        np.asarray(function(*(at[:, None] + np.outer(axis, moves)))) @ stencil / step
        for axis in np.eye(at.size)
    ]


def ape(alpha, rate):
    return apt.APE(alpha=alpha, rate=rate)


def test_reverse_derivatives_match_finite_differences():
    def total(alpha, rate, t):
        dist = ape(alpha, rate)
        return dist.skewness() + properties.residual_moment(dist, 1.5, t) + dist.mode()

    at = np.array([4.0, 0.7, 1.3])
    gradient = quick_jit(jax.grad(lambda v: total(*v)))(at)
    assert_allclose(gradient, slopes(total, at), rtol=1e-7)


def test_derivative_at_alpha_one_under_vmap():
    # There, d pdf / d alpha = pdf·(G - 1/2), so the mean's slope is half the second L-moment.
    rate = np.array([1e-100, 0.5, 3.0])
    slope = quick_jit(jax.vmap(jax.jacfwd(lambda alpha, rate: ape(alpha, rate).mean())))
    assert_allclose(slope(np.ones(3), rate), 1 / (4 * rate), rtol=1e-10)


def log_burr_moment(theta, order):
    c, k = jnp.exp(theta[0]), jnp.exp(theta[1])
    return gammaln(k + order / c) + gammaln(1 - order / c) - gammaln(k)


def test_second_derivatives_in_a_heavy_tail_beside_a_divergent_moment():
    def moment(theta):
        dist = apt.BurrIII.from_unconstrained({"c": theta[0], "k": theta[1]})
        return dist.moment(jnp.array([2.0, 3.0]))[0]

    theta = np.log([2.001, 1.4])
    expected = quick_jit(jax.hessian(lambda v: jnp.exp(log_burr_moment(v, 2))))(theta)
    assert_allclose(quick_jit(jax.hessian(moment))(theta), expected, rtol=1e-8)


def test_float32():
    c = np.array([1.0, 2, 2.05, 5.6, 30])
    with jax.enable_x64(False):
        dist = apt.BurrIII(c=c, k=1.0)
        values = dist.moment(2), dist.entropy(), properties.mean_waiting_time(dist, 1e6)
        critical = dist.moment(c), dist.moment(-c)
    assert {value.dtype for value in values} == {np.dtype("float32")}
    # This is the log-logistic distribution.
    assert_allclose(values[0], [np.inf, np.inf, *1 / np.sinc(2 / c[2:])], rtol=2e-5)
    assert_allclose(values[1], 2 - np.log(c), rtol=2e-5)
    assert_allclose(values[2][1:], 1e6 - 1 / np.sinc(1 / c[1:]), rtol=2e-5)
    assert_array_equal(critical, np.inf)


def test_float32_arguments_stay_float32_under_x64():
    dist = ape(jnp.float32(2), jnp.float32(1))
    other = apt.shifted(apt.Exponential)(loc=jnp.float32(0), rate=jnp.float32(1))

    def everything():
        return [
            *(dist.std(), dist.kurtosis(), dist.mode(), dist.median()),
            *(properties.lmoment(dist, 2), properties.mgf(dist, 0.1)),
            *(properties.renyi_entropy(dist, 2), properties.moors_kurtosis(dist)),
            *(properties.incomplete_moment(dist, 1, 1), properties.mean_residual_life(dist, 1)),
            properties.stress_strength(other, dist),
            properties.joint_order_pdf(dist, 1, 2, 3, 0.5, 1.0),
            properties.order_statistic(dist, 1, 2).cdf(1.0),
        ]

    assert {(x.shape, x.dtype.name) for x in jax.eval_shape(everything)} == {((), "float32")}


def test_broadcasting_and_one_bad_element():
    rate = np.array([1.0, 2, np.nan, 4, 5])
    dist = apt.APE.from_unconstrained({"alpha": 0.0, "rate": np.log(rate)[:, None]})
    assert_allclose(dist.moment([2.0]), 2 / rate[:, None] ** 2)
    for value in (
        *(dist.kurtosis(), dist.entropy(), dist.mode(), properties.mgf(dist, -1)),
        *(properties.incomplete_moment(dist, 1, 0), properties.mean_waiting_time(dist, 0)),
    ):
        assert_array_equal(np.isnan(value), np.isnan(rate)[:, None])
    assert jax.eval_shape(lambda: dist.moment(np.ones((2, 1, 300)))).shape == (2, 5, 300)


def test_large_batches_keep_their_order():
    rows, columns = np.arange(37.0)[:, None], np.arange(19.0)
    blocked = elementwise(lambda _, theta, x: 100 * theta[0] + x, apt.APE, (rows,), columns)
    assert_array_equal(blocked, 100 * rows + columns)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: properties.mgf(apt.APE, 1), TypeError, r"APE\(alpha=\.\.\., rate=\.\.\.\)"),
        (lambda d: properties.stress_strength(d, [1.0]), TypeError, "got list"),
        (lambda d: d.moment("2"), TypeError, "must be a number"),
        (lambda d: d.moment([1, 2, 3]), ValueError, "must broadcast together"),
        (lambda d: properties.lmoment(d, 1.5), ValueError, "whole number"),
        (lambda d: properties.lmoment(d, 31), ValueError, "at most 30"),
        (lambda d: properties.order_statistic(d, 0, 3), ValueError, "i must be a whole number"),
        (lambda d: properties.order_statistic(d, 4, 3), ValueError, "at most n = 3, but is 4"),
        (lambda d: properties.joint_order_pdf(d, 2, 2, 3, 1, 2), ValueError, "at most j - 1 = 1"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call(ape([1.0, 2.0], 1.0))


def test_traced_ranks_out_of_range_give_nan():
    log_a = quick_jit(lambda i: properties.order_statistic(ape(2.0, 1.0), i, 3).unconstrained["a"])
    assert_allclose(log_a(np.array([0, 1.5, 2, 4])), [np.nan, np.nan, math.log(2), np.nan])


def test_estimators_moments_match_the_public_ones():
    dist = apt.APTEE(alpha=np.exp([-700, -12, 0, 3, 700]), beta=2.0 * np.ones(5), rate=[0.8] * 5)

    def cheap(theta):
        raw = fixed_rule.raw_moments(apt.APTEE, theta, 4, math.log(2))
        return raw, fixed_rule.lmoments(apt.APTEE, theta, 4)

    raw, linear = quick_jit(jax.vmap(cheap))(theta_of(dist))
    for order in range(1, 5):
        assert_allclose(raw[:, order - 1], dist.moment(order) / 2**order, rtol=1e-9)
        assert_allclose(linear[:, order - 1], properties.lmoment(dist, order), rtol=1e-9)


def test_estimators_moments_diverge_and_differentiate():
    def moments(theta):
        return fixed_rule.raw_moments(apt.BurrIII, tuple(theta), 3, 0.0)

    both = quick_jit(lambda v: (moments(v), jax.hessian(lambda w: moments(w)[1])(v)))
    exact = quick_jit(jax.hessian(lambda v: jnp.exp(log_burr_moment(v, 2))))
    for c in (2.001, 3.0):
        values, hessian = both(np.log([c, 1.4]))
        finite = [1.4 * special.beta(1.4 + r / c, 1 - r / c) for r in (1, 2)]
        assert_allclose(values, [*finite, np.inf], rtol=1e-9)
        assert_allclose(hessian, exact(np.log([c, 1.4])), rtol=1e-7)


def test_estimators_moments_follow_a_shift():
    family, theta = apt.shifted(apt.Exponential), (jnp.asarray(-3.0), jnp.asarray(0.0))
    raw, linear = quick_jit(
        lambda at: (
            fixed_rule.raw_moments(family, at, 3, 0.0),
            fixed_rule.lmoments(family, at, 3),
        )
    )(theta)
    assert_allclose(raw, [-2, 5, -12], rtol=1e-10)
    assert_allclose(linear, [-2, 1 / 2, 1 / 6], rtol=1e-10)
