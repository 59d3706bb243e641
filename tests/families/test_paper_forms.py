"""Formulas as papers print them give the right value, or none."""

import functools

import harness
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from definitions import Chen
from fitted import fit_one
from harness import assert_logs_close
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.special import betainc, erf
from numpy.testing import assert_allclose
from paper_forms import BASELINES, GENERATORS, KINDS, exact, own
from scipy import optimize, stats

import aptjax as apt
from aptjax import properties
from aptjax.fitting.explanation import explanation
from aptjax.inference.fit import record_of

TIMES = np.array([1e-40, 1e-17, 1e-9, 1e-3, 0.3, 2, 5, 8, 11, 12, 13, 15, 22, 30, 45, 100, 700])
VALUES = [(1.7, 0.8), (0.15, 0.9), (6.0, 1.1)]
# These cancel whichever way they are read. The first two are continued, and the last gives out.
CANCELLING = {"sine": 1e-4, "cosine": 1e-4, "PaperAPE": 1e-5}
right = functools.cache(exact)

topp_leone = apt.define_generator(
    "topp_leone",
    {"b": apt.Positive()},
    logcdf=lambda base, b: b * (base.logcdf + jnp.log1p(base.sf)),
)
# This is also ExpExponential, with twice the rate.
TOPP_LEONE, ITS_TWIN = topp_leone(apt.Exponential), apt.ExpExponential


def logs(name, kind, x, values):
    family, theta = own(name, kind), [*np.log(values)]
    if name in GENERATORS:
        family, theta = family(apt.Exponential), [*theta, 0.0]
    found = harness.evaluate(family, theta, x)
    return np.array([found.logpdf, found.loghazard, *found.tails[2:]])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", GENERATORS | BASELINES)
def test_each_form_is_right_in_both_tails(name, kind):
    count = len((GENERATORS | BASELINES)[name][0])
    for values in (each[:count] for each in VALUES):
        expected = np.transpose([right(name, x, *values) for x in TIMES])
        found, known = logs(name, kind, TIMES, values), np.isfinite(expected)
        if name == "PaperAPE":
            assert not np.isnan(found[:, TIMES < 20]).any()
            assert not np.isnan(found[0]).any()
            known &= ~np.isnan(found)
        assert known[:, 3:6].all()  # further out, even the reference may have too few digits
        assert_logs_close(found[known], expected[known], CANCELLING.get(name, 1e-7))


@pytest.mark.parametrize("name", CANCELLING)
@given(log_value=st.floats(-4, 4), log_time=st.floats(-30, 5))
def test_a_number_that_is_given_is_right_at_any_parameter(name, log_value, log_time):
    values = np.exp([log_value + 1e-3, 0])[: len((GENERATORS | BASELINES)[name][0])]
    found = logs(name, "logcdf", np.exp(log_time), values)
    expected = np.array(exact(name, np.exp(log_time), *values))
    known = np.isfinite(found + expected)
    assert_logs_close(found[known], expected[known], 3e-4)


def test_a_lost_tail_is_nan_unless_it_is_harmless():
    dist, twin = own("PaperAPE")(alpha=3.0, rate=1.0), apt.APE(alpha=3.0, rate=1.0)
    x, q = np.array([15, 40, 1e4]), np.array([1e-8, 1e-30])
    assert_allclose(dist.sf(x), [twin.sf(15.0), np.nan, 0], rtol=1e-6)
    assert_allclose(dist.cdf(x), twin.cdf(x), rtol=1e-12)
    assert_allclose(dist.isf(q), [twin.isf(1e-8), np.nan], rtol=1e-6)
    cured = apt.cured(dist.family)(cured=0.3, **dist.params)
    assert_allclose(cured.logsf(x), np.log(0.3 + 0.7 * twin.sf(x)), rtol=1e-12)
    stacked = apt.exponentiated(dist.family)(power=2.0, **dist.params)
    assert np.isnan(stacked.logsf(x)).tolist() == [False, True, True]


def test_a_support_that_ends_and_a_formula_that_fails_stay_as_they_are():
    bounded = apt.define_baseline(
        "Bounded",
        {"shape": apt.Positive(), "start": apt.Positive(unit=1)},
        cumhazard=lambda x, shape, start: jnp.maximum(x / start - 1, 0) ** (shape + 1),
    )(shape=1.0, start=2.0)
    x = np.array([1.0, 3.0])
    assert_allclose(bounded.pdf(x), stats.weibull_min.pdf(x, 2, 2, 2), rtol=1e-12)
    pareto = apt.define_baseline(
        "Pareto",
        {"tail": apt.Real(starts=(1.0,))},
        logsf=lambda x, tail: -jnp.log(1 + (tail + 0.6) * x),
    )(tail=-1.6)
    assert np.isnan([pareto.logpdf(3.0), pareto.sf(3.0)]).all()


def test_topp_leones_properties_are_its_twins():
    dist, twin = TOPP_LEONE(b=2.0, rate=1.0), ITS_TWIN(power=2.0, rate=2.0)
    assert properties.hazard_shape(dist) == "increasing"
    assert properties.hazard_shape(TOPP_LEONE(b=0.5, rate=1.0)) == "decreasing"
    for function, at in [
        (apt.Distribution.moment, [1, 2, 8, -1, -2.5]),
        (properties.mgf, [-1, 0.5, 1.9, 2, 3]),
        (properties.mean_residual_life, [1, 12, 18, 30, 1e3]),
        (apt.Distribution.hazard, [0, 1, 20, 1e3, np.inf]),
    ]:
        assert_allclose(function(dist, np.array(at)), function(twin, np.array(at)), rtol=1e-7)


@pytest.mark.parametrize(
    ("function", "at", "given"),
    [
        (apt.Distribution.moment, [1, 2, 4, -0.5, -2.5, 12], 5),
        (properties.mgf, [-3, 0.5, 0.9, 1, 2, 0.999], 5),
        (properties.mean_residual_life, [0, 1, 5, 18, 30, 100], 3),
        (properties.mean_waiting_time, [1, 5, 18, 30, 100, 200], 6),
    ],
)
def test_an_integral_over_a_short_tail_is_right_or_nan(function, at, given):
    found, expected = (
        np.asarray(function(family(alpha=3.0, rate=1.0), np.array(at)))
        for family in (own("PaperAPE"), apt.APE)
    )
    known = ~np.isnan(found)
    assert known[:given].all()
    assert_allclose(found[known], expected[known], rtol=1e-4)


def test_an_outlier_under_the_sine_generator_counts_in_full():
    time = np.append(np.random.default_rng(0).normal(1, 0.05, 249), 20)

    def loss(logs):
        """The density is π/2·g·sin(π/2·S), in which nothing cancels."""
        base = stats.weibull_min(np.exp(logs[0]), scale=np.exp(-logs[1]))
        sine = base.logsf(time) + np.log(np.pi / 2 * np.sinc(base.sf(time) / 2))
        return -(np.log(np.pi / 2) + base.logpdf(time) + sine).sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-10)
    fit = fit_one(own("sine")(apt.Weibull), time, fixed={"a": 1})
    assert fit.converged
    assert_allclose(fit.loglik, -best.fun, atol=1e-5)
    assert_allclose(np.log([fit.params["shape"], fit.params["rate"]]), best.x, atol=1e-5)


def test_an_optimum_where_the_digits_are_lost_is_not_claimed():
    # At the optimum, the survivor's chance is about e^−60.
    time = np.append(np.random.default_rng(0).exponential(1, 199), 90)
    data = apt.Lifetimes(time, time < 90)
    fit, twin = (fit_one(x, data, fixed={"alpha": 3}) for x in (own("PaperAPE"), apt.APE))
    assert twin.dist.logsf(90.0) < -50
    assert fit.status == apt.Status.NOT_CONVERGED
    assert "run out of digits" in explanation(record_of(fit))


WEIBULL = {"shape": apt.Positive(), "rate": apt.Positive(unit=-1)}
SAMPLE = np.random.default_rng(1).weibull(1.5, 40) * 100
DATA = apt.Lifetimes(np.minimum(SAMPLE, 150), SAMPLE < 150)
PRIOR = {"shape": apt.LogNormal(mu=0, sigma=1), "rate": apt.LogNormal(mu=-4, sigma=2)}
FORMS = {
    **{kind: (own("PaperWeibull", kind), apt.Weibull) for kind in KINDS},
    "power": (
        apt.define_baseline("Power", WEIBULL, cumhazard=lambda x, shape, rate: (rate * x) ** shape),
        apt.Weibull,
    ),
    "generator": (
        apt.define_generator(
            "raised", {"power": apt.Positive()}, logcdf=lambda base, power: jnp.log(base.cdf**power)
        )(apt.Exponential),
        apt.ExpExponential,
    ),
}


def inferences(family):
    fit = apt.fit(family, DATA)
    prior = dict(zip(family.parameters, PRIOR.values(), strict=True))
    posterior = apt.posterior(family, DATA, prior=prior)
    exactly = [
        [fit.loglik, *fit.params.values(), *fit.se.values()],
        fit.interval(),
        fit.quantile_interval([0.1, 0.5]),
        fit.reliability_interval(300, "wald"),
        fit.summary(interval="wald").tables["mean_life"],
    ]
    roughly = [[*posterior.mean.values(), posterior.log_evidence], posterior.quantile_interval(0.1)]
    return [np.hstack([np.ravel(x) for x in parts]).astype(float) for parts in (exactly, roughly)]


@pytest.mark.parametrize(("family", "twin"), FORMS.values(), ids=FORMS)
def test_inference_and_posteriors_are_those_of_the_built_in_twin(family, twin):
    for found, expected, tolerance in zip(
        inferences(family), inferences(twin), (1e-5, 5e-3), strict=True
    ):
        assert_allclose(found, expected, rtol=tolerance)


def test_a_posterior_without_a_scale_agrees_with_a_grid():
    time, prior = SAMPLE / 100, apt.LogNormal(mu=0, sigma=1)
    shape, level = np.exp(np.mgrid[-2:1.5:301j, -3:2:301j])[..., None]
    loglik = (
        np.log(level * shape * time ** (shape - 1)) + time**shape - level * np.expm1(time**shape)
    )
    log_weight = loglik.sum(-1) + stats.norm.logpdf(np.log([shape, level])).sum((0, -1))
    weights = np.exp(log_weight - log_weight.max())
    expected = [np.average(x[..., 0], weights=weights) for x in (shape, level)]
    found = apt.posterior(Chen, time, prior={"shape": prior, "level": prior})
    assert_allclose(list(found.mean.values()), expected, rtol=2e-3)


def doubled(x):
    return np.asarray(2 * x)


def by_callback(x):
    def call(at):
        shape = jax.ShapeDtypeStruct((), at.dtype)
        return jax.pure_callback(lambda y: doubled(y), shape, at, vmap_method="expand_dims")

    function = jax.custom_jvp(call)
    function.defjvps(lambda step, _, at: step * call(at) / at)
    return function(x)


KNOTS = np.linspace(0, 100, 401)
TABLE = jnp.asarray(2 * KNOTS, jnp.float32)
UNIT, SQUARED = stats.expon(), stats.exponweib(2, 1)
# A formula of z = rate·x, the same distribution in SciPy, and up to which time it must hold.
UNUSUAL = {
    "tanh": ("logcdf", lambda z: jnp.log(jnp.tanh(z / 2)), stats.halflogistic(), 90),
    "any tanh": ("logcdf", lambda z: jnp.log(jnp.tanh(z - z / 2)), stats.halflogistic(), 20),
    "clip": ("logcdf", lambda z: 2 * jnp.log(jnp.clip(1 - jnp.exp(-z), 1e-300, 1)), SQUARED, 90),
    "floor": (
        "logsf",
        lambda z: jnp.log(jnp.maximum(1 - erf(z), 1e-300)),
        stats.halfnorm(0, 0.5**0.5),
        3,
    ),
    "cond": (
        "logcdf",
        lambda z: jax.lax.cond(z > 0, lambda: 2 * jnp.log(1 - jnp.exp(-z)), lambda: z),
        SQUARED,
        90,
    ),
    "sum": ("logcdf", lambda z: jnp.log(jnp.sum(-jnp.expm1(-z * jnp.ones(2))) / 2), UNIT, 20),
    "table": ("cumhazard", lambda z: (jnp.interp(z, KNOTS, TABLE) + z) / 3, UNIT, 90),
    "tabled power": ("cumhazard", lambda z: (z - 1) ** jnp.array([1.0, 3.0])[0] + 1, UNIT, 90),
    "betainc": ("logsf", lambda z: jnp.log(betainc(jnp.exp(0.0), 1.0, jnp.exp(-z))), UNIT, 90),
    "callback": ("cumhazard", lambda z: by_callback(z) / 2, UNIT, 90),
}


@pytest.mark.parametrize(("kind", "formula", "frozen", "sure"), UNUSUAL.values(), ids=UNUSUAL)
def test_an_unusual_formula_is_right_or_nan(kind, formula, frozen, sure):
    rate = {"rate": apt.Positive()}
    family = apt.define_baseline("Own", rate, **{kind: lambda x, rate: formula(rate * x)})
    dist, x = family(rate=1.0), np.array([0.1, 0.6, 3, 7, 20, 36, 37, 40, 90])
    assert dist.family is family
    for name in ("logpdf", "logsf"):
        found, expected = np.asarray(getattr(dist, name)(x)), getattr(frozen, name)(x)
        # The half-normal's density underflows at the last few times.
        known = (x <= sure) | (~np.isnan(found) & (expected > -700))
        assert_logs_close(found[known], expected[known], 1e-5)


def test_a_parameter_at_zero_has_its_slope():
    geometric = apt.define_generator(
        "geometric",
        {"p": apt.Between(0, 0.9)},
        logcdf=lambda base, p: jnp.log(base.cdf / (1 - p * base.sf)),
    )
    x = np.array([0.5, 1, 2])
    slope = jax.grad(lambda p: geometric(apt.Exponential)(p=p, rate=1.0).logpdf(x).sum())(0.0)
    # The density is (1 − p)·g / (1 − p·S)².
    assert_allclose(slope, (2 * np.exp(-x) - 1).sum(), rtol=1e-10)
