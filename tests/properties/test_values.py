"""Values of the properties, against references that share no code with the package."""

import json
import math
from pathlib import Path

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from harness import optimiser_on
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import aptjax as apt
from aptjax import properties

INF, NAN = np.inf, np.nan
# Computed from the definitions by mpmath quadrature at 30 digits, and printed to 13.
REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "properties.csv")
# Batches have five elements throughout, so that each family compiles once.
ONES = np.ones(5)


@pytest.fixture(autouse=True, scope="module")
def _as_users_run():
    with optimiser_on():
        yield


def prop(name, dist, *arguments):
    if hasattr(dist, name):
        return getattr(dist, name)(*arguments)
    return getattr(properties, name)(dist, *arguments)


def close(actual, expected, rtol=1e-9, atol=0):
    assert_allclose(actual, expected, rtol=rtol, atol=atol)


def weibull(shape, rate=1.0):
    return apt.APTW(alpha=ONES, shape=shape, rate=rate)


def burr(c, k):
    return apt.APTEBII(alpha=ONES, c=c, k=k)


def gamma(shape, rate=1.0):
    return apt.APGamma(alpha=ONES, shape=shape, rate=rate)


def burr_moment(c, k, r):
    return k * special.beta(k + r / c, 1 - r / c)


@pytest.mark.parametrize("family", REFERENCE.family.unique())
def test_reference_table(family):
    table = REFERENCE[REFERENCE.family == family]
    for _, rows in table.groupby(table.groupby("params").cumcount()):
        [name] = rows.property.unique()
        dist = getattr(apt, family)(**pd.DataFrame(map(json.loads, rows.params)).to_dict("list"))
        arguments = np.array([json.loads(text) for text in rows.args]).T
        assert_allclose(prop(name, dist, *arguments), rows.value, rtol=1e-10, err_msg=name)


def test_kariuki_table_2():
    # The first five raw moments of EAPE as printed by Kariuki et al., to 7 digits or 3 decimals.
    dist = apt.EAPE(
        alpha=[1.6, 5, 1.6, 5, 5], power=[0.8, 0.8, 2.3, 0.8, 6], rate=[0.4, 0.4, 0.4, 1.5, 1.5]
    )
    printed = [
        [2.424, 3.111, 4.441, 0.830, 2.057],
        [12.265, 17.604, 28.359, 1.252, 4.947],
        [92.882, 140.847, 239.420, 2.671, 13.832],
        [934.098, 1456.537, 2541.109, 7.365, 44.749],
        [11711.960, 18524.470, 32741.090, 24.980, 166.606],
    ]
    for order, row in enumerate(printed, 1):
        close(dist.moment(order), row, rtol=5e-7, atol=5e-4)


SHAPES = np.array([0.05, 0.7, 1.0, 3.5, 40.0])


@pytest.mark.parametrize(
    ("dist", "oracle"),
    [
        (weibull(SHAPES, 0.25), stats.weibull_min(SHAPES, scale=4)),
        (gamma(SHAPES**2, 0.25), stats.gamma(SHAPES**2, scale=4)),
        (apt.LogNormal(mu=1.0, sigma=0.2 / SHAPES), stats.lognorm(0.2 / SHAPES, scale=math.e)),
    ],
    ids=["Weibull", "Gamma", "LogNormal"],
)
def test_agrees_with_scipy(dist, oracle):
    mean, var, skewness, excess = oracle.stats("mvsk")
    close(dist.mean(), mean)
    close(dist.var(), var)
    close(dist.std(), np.sqrt(var))
    close(dist.skewness(), skewness, rtol=1e-8)
    close(dist.kurtosis(), excess + 3, rtol=1e-8)
    close(dist.entropy(), oracle.entropy())
    close(properties.central_moment(dist, 3), skewness * var**1.5, rtol=1e-8)


def test_quantile_measures():
    dist, q = weibull(SHAPES), stats.weibull_min(SHAPES).ppf(np.arange(9)[:, None] / 8)
    close(dist.median(), q[4])
    close(properties.bowley_skewness(dist), (q[6] + q[2] - 2 * q[4]) / (q[6] - q[2]))
    close(properties.moors_kurtosis(dist), (q[7] - q[5] + q[3] - q[1]) / (q[6] - q[2]))


@given(st.floats(-2.5, 4), st.floats(-20, 20), st.floats(-0.99, 5))
def test_weibull_moments_of_any_order(log_shape, log_rate, ratio):
    shape = math.exp(log_shape)
    order = min(ratio * shape, 10) if ratio > 0 else max(ratio * shape, -10)
    expected = math.exp(special.gammaln(1 + order / shape) - order * log_rate)
    close(weibull(shape, math.exp(log_rate)).moment(order), expected)


def test_any_unit():
    rate = np.array([1e-250, 1e-9, 1.0, 1e9, 1e250])
    dist = weibull(1.0, rate)
    for value in (dist.mean(), dist.std(), properties.mean_residual_life(dist, 3 / rate)):
        close(value, 1 / rate)
    close(dist.kurtosis(), 9)
    close(dist.entropy(), 1 - np.log(rate))
    close(properties.mgf(dist, rate / 2), 2)
    close(properties.mgf(dist, rate), INF)
    close(weibull(2.0, rate).mode(), math.sqrt(0.5) / rate)


@pytest.mark.parametrize("margin", [0.3, 1e-3, 1e-7])
def test_moments_just_inside_the_critical_orders(margin):
    c, k = np.array([0.02, 0.7, 1.5, 5.6, 300]), np.array([3, 0.01, 2.5, 40, 1])
    for order in (c * (1 - margin), -c * k * (1 - margin)):
        close(burr(c, k).moment(order), burr_moment(c, k, order), rtol=1e-7)


@pytest.mark.parametrize("excess", [0, 1e-9, 0.5])
def test_moments_diverge_from_the_critical_orders_on(excess):
    c, k = np.array([0.02, 0.7, 1.5, 3, 300]), np.array([3, 0.01, 2.5, 1 / 3, 1])
    for log_alpha in (-700.0, 0.4, 700.0):
        dist = apt.APTEBII(alpha=math.exp(log_alpha) * ONES, c=c, k=k)
        assert_array_equal(dist.moment(c * (1 + excess)), INF)
        assert_array_equal(dist.moment(-c * k * (1 + excess)), INF)
        assert_array_equal(properties.pwm(dist, c * (1 + excess), 2), INF)
        assert_array_equal(properties.residual_moment(dist, c * (1 + excess), 1.0), INF)
        assert_array_equal(properties.incomplete_moment(dist, -c * k * (1 + excess), 1.0), INF)


def test_what_a_missing_moment_leaves():
    dist = burr(np.array([1.0, 2, 3, 4, 5]), 2.0)

    def kinds(values):
        return np.where(np.isfinite(values), 0, values)

    assert_array_equal(kinds(dist.mean()), [INF, 0, 0, 0, 0])
    assert_array_equal(kinds(dist.var()), [INF, INF, 0, 0, 0])
    assert_array_equal(kinds(dist.std()), [INF, INF, 0, 0, 0])
    assert_array_equal(kinds(dist.skewness()), [NAN, NAN, INF, 0, 0])
    assert_array_equal(kinds(dist.kurtosis()), [NAN, NAN, INF, INF, 0])
    assert_array_equal(kinds(properties.central_moment(dist, 3)), [NAN, INF, INF, 0, 0])
    assert_array_equal(kinds(properties.lmoment(dist, 3)), [INF, 0, 0, 0, 0])
    close(properties.central_moment(weibull(1.0), [0, 1, 2.5, -1, -2]), [1, 0, NAN, NAN, INF])


def moment_in_baseline_logit(log_alpha, c, k, order):
    """E[X^order] for APTEBII, by mpmath, as an integral over the logit of the baseline's cdf."""

    def integrand(logit):
        logcdf, logsf = -mpmath.log1p(mpmath.exp(-logit)), -mpmath.log1p(mpmath.exp(logit))
        slope = log_alpha * mpmath.exp(log_alpha * mpmath.exp(logcdf)) / mpmath.expm1(log_alpha)
        return mpmath.expm1(-logcdf / k) ** (-order / c) * slope * mpmath.exp(logcdf + logsf) / unit

    breaks = [-mpmath.inf, -1000, -100, -30, *range(-10, 11, 2), 30, 100, 1000, mpmath.inf]
    unit = 1  # mpmath's tolerance is absolute, so the integrand is first brought to order 1.
    unit = max(map(integrand, breaks[1:-1]))
    return float(unit * mpmath.quad(integrand, breaks, method="gauss-legendre", maxdegree=5))


def test_extreme_alpha():
    # In the third case, most of the moment lies beyond the knee, where the survival is e^-700.
    cases = np.array(
        [
            [700, 3, 2, 2.7],
            [-700, 3, 2, 2.7],
            [-700, 2, 0.002, 1.8],
            [700, 2, 1, -1],
            [-40, 1, 1, 0.5],
        ]
    )
    log_alpha, c, k, order = cases.T
    moment = apt.APTEBII(alpha=np.exp(log_alpha), c=c, k=k).moment(order)
    close(moment, [moment_in_baseline_logit(*map(mpmath.mpf, case)) for case in cases])

    # To within e^-700, APE with the largest alpha is a Gumbel distribution.
    gumbel = apt.APE(alpha=math.exp(700) * ONES, rate=1.0)
    close(gumbel.mean(), math.log(700) + np.euler_gamma)
    close(gumbel.kurtosis(), 5.4)
    close(gumbel.entropy(), 1 + np.euler_gamma)


def test_mean_that_lies_in_a_sliver_of_the_probability():
    power = np.array([1e-9, 1e-4, 1, 1e9, 1e200])
    # The mean is the harmonic number of the power, here in a form that does not cancel.
    with mpmath.workdps(40):
        expected = [float(mpmath.harmonic(value)) for value in power]
    mean = apt.EAPE(power=power, alpha=1.0, rate=1.0).mean()
    close(mean[1:], expected[1:])
    # Here the median is exp(-7e8), whose logarithm float64 holds only to 1e-7.
    close(mean[0], expected[0], rtol=1e-7)


def test_mgf():
    shape = np.array([0.3, 0.9, 1, 2, 9])
    for t in (-1e6, -1, 0, 1, 2 - 1e-5):
        close(properties.mgf(gamma(shape, 2.0), t), (1 - t / 2) ** -shape, rtol=1e-8)
    for t in (2, 2 + 1e-7, 50):
        assert_array_equal(properties.mgf(gamma(shape, 2.0), t), INF)
    for t in (1e-12, 1.0):
        assert_array_equal(properties.mgf(weibull([0.1, 0.5, 0.9, 0.999, 0.99999]), t), INF)
        assert_array_equal(properties.mgf(burr(SHAPES, 2.0), t), INF)
    t = np.array([-3, 0.5, 2, 10, 40])
    rayleigh = 1 + t * math.sqrt(math.pi) / 2 * special.erfcx(-t / 2)
    close(properties.mgf(weibull(2.0), t), rayleigh)


@pytest.mark.parametrize("order", [0.01, 0.5, 1 - 1e-9, 1, 1 + 1e-5, 1.001, 3, 200])
def test_renyi_entropy(order):
    shape = np.array([0.999, 1, 1.5, 4, 60])
    with mpmath.workdps(60):
        a = mpmath.mpf(order) + mpmath.mpf("1e-30")
        powers = [(a * (k - 1) + 1) / k for k in shape]
        expected = [
            float((mpmath.loggamma(p) - p * mpmath.log(a)) / (1 - a) - mpmath.log(k))
            for p, k in zip(powers, shape, strict=True)
        ]
    close(properties.renyi_entropy(weibull(shape), order), expected, atol=1e-10)


def test_renyi_entropy_diverges():
    # pdf^order is x^(order·(shape - 1)) near zero, and x^(-order·(c + 1)) far out.
    assert_array_equal(properties.renyi_entropy(weibull(0.5), [2, 2.001, 3, 10, 500]), -INF)
    assert_array_equal(properties.renyi_entropy(burr(3.0, 1.0), [0.25, 0.249, 0.1, 0, -1]), INF)
    assert_array_equal(properties.renyi_entropy(weibull(SHAPES), 0), INF)


def test_lmoments_of_high_order():
    order = np.array([2, 5, 10, 20, 30])
    close(properties.lmoment(weibull(1.0), order), 1 / (order * (order - 1)), rtol=1e-7)
    close(properties.lmoment(weibull(1.0), 1), 1)


def test_pwm():
    # With F = G^k for the Burr III, the weight F^q only changes k.
    q = np.array([-0.5, 0, 0.5, 7, 1e6])
    close(properties.pwm(burr(3.0, 2.0), 1.5, q), burr_moment(3, 2 * (q + 1), 1.5) / (q + 1))


@pytest.mark.parametrize("order", [-0.9, 0, 0.5, 1, 4])
def test_exponential_has_no_memory(order):
    for t in ([0, 1e-200, 1e-3, 1, 30], [800, 1e5, 1e9, 1e300, INF]):
        residual = properties.residual_moment(weibull(1.0, 2.0), order, t)
        close(residual, special.gamma(order + 1) / 2**order)


def test_residual_life():
    t = np.array([1e-8, 1, 30, 3e3, 1e8])
    close(
        properties.mean_residual_life(weibull(2.0), t),
        math.sqrt(math.pi) / 2 * special.erfcx(t),
        rtol=1e-7,
    )
    # With k = 1 and c = 2, the survival function is 1 / (1 + x²).
    t = np.array([1e-8, 1, 30, 1e8, 1e150])
    close(properties.mean_residual_life(burr(2.0, 1.0), t), (1 + t * t) * np.arctan(1 / t))
    before = properties.mean_residual_life(weibull(1.0), [-3, -INF, NAN, 0, -1e-9])
    close(before, [4, INF, NAN, 1, 1 + 1e-9])
    close(properties.mean_residual_life(weibull(SHAPES), INF), [INF, INF, 1, 0, 0])
    assert_array_equal(properties.residual_moment(weibull(SHAPES), -1, 1.0), INF)


def test_waiting_time_and_incomplete_moments():
    t = np.array([0.01, 1, 30, 1e4, 1e100])
    close(properties.mean_waiting_time(weibull(1.0), t), t / -np.expm1(-t) - 1)
    edges = properties.mean_waiting_time(weibull(3.0), [-1, 0, 1e-200, INF, NAN])
    close(edges, [NAN, 0, 1e-200 / 4, INF, NAN])
    # Far below 1, the Burr III cdf is x^(c·k); at these depths, it underflows.
    k = np.array([1e2, 1e4, 1e5, 1e9, 1e20])
    close(properties.mean_waiting_time(burr(5.0, k), 1e-3), 1e-3 / (5 * k + 1), rtol=1e-7)

    for t in (1e-5, 2, 500, 1e200, INF):
        expected = special.poch(SHAPES, 2.5) * special.gammainc(SHAPES + 2.5, t)
        close(properties.incomplete_moment(gamma(SHAPES), 2.5, t), expected)
    assert_array_equal(properties.incomplete_moment(gamma(SHAPES), 1, [0, 0, -1, -1, -INF]), 0)
    close(properties.incomplete_moment(burr(1.0, 1.0), 1, 1e9), math.log1p(1e9) - 1e9 / (1 + 1e9))


def test_shifted_support():
    loc = np.array([-50, -0.5, 0, 2, 1e3])
    dist = apt.shifted(apt.Exponential)(loc=loc, rate=1.0)
    close(dist.mean(), loc + 1)
    close(dist.moment(3), loc**3 + 3 * loc**2 + 6 * loc + 6)
    close(dist.kurtosis(), 9)
    close(dist.mode(), loc)
    close(dist.moment(-1), [NAN, NAN, INF, *special.hyperu(1, 1, loc[3:])])
    assert_array_equal(np.isnan(dist.moment(0.5)), loc < 0)
    close(properties.lmoment(dist, 1), loc + 1)
    close(properties.lmoment(dist, 2), 0.5)
    close(properties.mgf(dist, -0.25), np.exp(-loc / 4) / 1.25)
    close(properties.mean_residual_life(dist, 0), np.maximum(loc, 0) + 1)
    close(properties.incomplete_moment(dist, 1, loc + 1), loc + 1 - (loc + 2) / math.e)
    stress = apt.Exponential(rate=2.0)
    expected = np.where(loc < 0, np.exp(-abs(loc)) * 2 / 3, 1 - np.exp(-2 * abs(loc)) / 3)
    close(properties.stress_strength(dist, stress), expected)


def test_users_own_family():
    # As a user would write it: it overflows at 1e308, long before the package's own would.
    family = apt.define_baseline(
        "Pareto", {"index": apt.Positive()}, cumhazard=lambda x, index: index * jax.numpy.log1p(x)
    )
    index = np.array([0.2, 1, 1.0001, 2, 50])
    dist = family(index=index)
    close(dist.mean(), [INF, INF, *1 / (index[2:] - 1)], rtol=1e-8)
    close(dist.moment(-0.999), index * special.beta(0.001, index + 0.999), rtol=1e-8)
    close(dist.entropy(), 1 + 1 / index - np.log(index))
    close(properties.mean_residual_life(dist, 9.0), [INF, INF, *10 / (index[2:] - 1)], rtol=1e-8)
    assert_array_equal(properties.mgf(dist, 1e-6), INF)


def test_mode():
    shape = np.array([0.999, 1, 1.0001, 3, 500])
    close(weibull(shape, 2.0).mode(), np.maximum(1 - 1 / shape, 0) ** (1 / shape) / 2)
    # APE peaks where log(alpha)·exp(-x) = 1, if it ever does.
    log_alpha = np.array([-700, 0.999, 1.001, 5, 700])
    close(apt.APE(alpha=np.exp(log_alpha), rate=1.0).mode(), np.log(np.maximum(log_alpha, 1)))


def test_mode_is_the_global_one():
    def logsf(x, weight):
        humps = jax.nn.log_sigmoid(-8 * jax.numpy.log(x[..., None] / np.array([1.0, 4.0])))
        return jax.numpy.log1p(
            weight * jax.numpy.expm1(humps[..., 0]) + (1 - weight) * jax.numpy.expm1(humps[..., 1])
        )

    weight = np.array([0.05, 0.19, 0.2, 0.21, 0.9])
    x = np.linspace(0.5, 5, 45001)[:, None]
    density = weight * stats.fisk.pdf(x, 8) + (1 - weight) * stats.fisk.pdf(x, 8, scale=4)
    expected = x[density.argmax(axis=0), 0]
    assert expected[1] > 3 > expected[3]
    family = apt.define_baseline("TwoHumps", {"weight": apt.Between(0, 1)}, logsf=logsf)
    close(family(weight=weight).mode(), expected, atol=1e-4)


def test_stress_strength():
    # Within one shape, the answer is the stress's share of the hazard.
    ratio = np.array([1e-100, 1e-3, 1, 7, 1e9])
    close(properties.stress_strength(weibull(2.0), weibull(2.0, ratio)), 1 / (1 + ratio**-2))
    # Against an exponential stress it is 1 - E[exp(-strength)], even if the strength is a step.
    shape = np.array([0.2, 1, 5, 300, 1e5])
    expected = [
        integrate.quad(
            lambda h, k=k: -np.expm1(-(h ** (1 / k))) * np.exp(-h),
            0,
            50,
            epsabs=1e-13,
            epsrel=1e-12,
            limit=200,
        )[0]
        for k in shape
    ]
    close(properties.stress_strength(weibull(shape), weibull(1.0)), expected)


def test_order_statistics():
    i, n = np.array([1, 1, 3, 7, 500]), np.array([1, 7, 7, 7, 1000])
    dist = properties.order_statistic(apt.Exponential(rate=2.0), i, n)
    assert isinstance(dist, apt.Distribution)
    assert dist.params["rate"] == 2.0
    # Rényi's representation: a sum of independent exponential spacings.
    spacings = [
        1 / (2 * np.arange(size - rank + 1, size + 1)) for rank, size in zip(i, n, strict=True)
    ]
    close(dist.mean(), [gaps.sum() for gaps in spacings])
    close(dist.var(), [np.square(gaps).sum() for gaps in spacings])
    close(dist.cdf(0.35), stats.binom.sf(i - 1, n, -math.expm1(-0.7)))


def test_joint_order_pdf():
    dist, oracle = apt.Exponential(rate=1.0), stats.expon()
    i, j, n = np.array([1, 1, 2, 4, 30]), np.array([2, 5, 4, 5, 60]), np.array([2, 5, 6, 9, 90])
    # The gaps between uniform order statistics have a Dirichlet distribution.
    gaps = np.diff([0, *oracle.cdf([0.4, 1.1]), 1])
    expected = [stats.dirichlet.pdf(gaps, size) for size in np.c_[i, j - i, n - j + 1]]
    joint = properties.joint_order_pdf(dist, i, j, n, 0.4, 1.1)
    close(joint, np.multiply(expected, math.exp(-1.5)))
    x, y = np.array([2, -1, 0, 50, 1]), np.array([1, 1, 1, 51, NAN])
    expected = [0, 0, 6 * (1 - 1 / math.e) / math.e, 6 * math.exp(-151) * (1 - 1 / math.e), NAN]
    close(properties.joint_order_pdf(dist, ONES, 3 * ONES, 3 * ONES, x, y), expected)
