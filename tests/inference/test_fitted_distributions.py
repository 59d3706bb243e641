"""What follows from a right fit is right too, whatever JAX's precision."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fitted import fit_one
from numpy.testing import assert_allclose
from scipy import special, stats

import aptjax as apt
from aptjax import properties

TIMES = np.random.default_rng(0).weibull(2, 200) * 10
HUGE = 1e45  # past float32


@pytest.fixture(autouse=True)
def float32_by_default():
    with jax.enable_x64(False):
        yield


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda dist: dist.median(), lambda exact: exact.median()),
        (lambda dist: dist.mean(), lambda exact: exact.mean()),
        (lambda dist: dist.sf([HUGE, 9 * HUGE]), lambda exact: exact.sf([HUGE, 9 * HUGE])),
        (lambda dist: dist.isf(jnp.float32(0.25)), lambda exact: exact.isf(0.25)),
        (lambda dist: properties.mean_residual_life(dist, HUGE), lambda exact: exact.mean()),
        (properties.bowley_skewness, lambda _: np.log(4 / 3) / np.log(3)),
        (lambda dist: properties.stress_strength(dist, dist), lambda _: 0.5),
        (lambda x: properties.order_statistic(x, 1, 4).median(), lambda exact: exact.median() / 4),
        (lambda dist: apt.objective(dist, [HUGE]), lambda exact: -exact.logpdf(HUGE)),
    ],
)
def test_a_fits_distribution_is_float64(function, expected):
    found = function(apt.fit(apt.Exponential, HUGE * TIMES).dist)
    assert isinstance(found, np.ndarray | np.float64)
    assert_allclose(found, expected(stats.expon(scale=HUGE * TIMES.mean())), rtol=1e-8)


def test_it_takes_the_callers_precision_only_where_its_argument_is_traced():
    fit = apt.fit(apt.Exponential, TIMES)
    slope = jax.jit(jax.grad(lambda t: fit.dist.logsf(t) * fit.dist.mean()))(1.0)
    assert slope.dtype == "float32"
    assert_allclose(slope, -1, rtol=1e-6)
    assert fit.dist.sample(jax.random.key(0), 3).dtype == "float64"
    bound = apt.zero_failure_bound(apt.Exponential, apt.Lifetimes([HUGE], event=0))
    assert_allclose(bound.mean(), HUGE / -np.log(0.05), rtol=1e-8)


def test_a_prediction_far_from_covariates_of_zero_is_finite():
    x = np.resize([30.0, 31.0], 200)
    data = apt.Lifetimes(TIMES * np.exp(-4 * (x - 30)), covariates={"x": x})
    fit = apt.fit(apt.regression(apt.Weibull, hazard="x"), data)
    shape, rate, effect = fit.params.values()
    scale = np.exp(-effect * 30 / shape) / rate
    dist = fit.at({"x": 30}).dist
    assert_allclose(dist.median(), scale * np.log(2) ** (1 / shape), rtol=1e-9)
    assert_allclose(dist.mean(), scale * special.gamma(1 + 1 / shape), rtol=1e-9)
    assert_allclose(fit.dist.median()[0], dist.median(), rtol=1e-12)


def weibull_mean(time):
    shape, _, scale = stats.weibull_min.fit(time, floc=0)
    return scale * special.gamma(1 + 1 / shape)


def test_with_nobody_cured_the_mean_is_finite_but_may_not_be():
    fit, expected = fit_one(apt.cured(apt.Weibull), TIMES), weibull_mean(TIMES)
    assert (fit.status, fit.params["cured"]) == (apt.Status.BOUNDARY, 0)
    mean = fit.summary(interval="profile").tables["mean_life"].iloc[0]
    derived = apt.derived(lambda dist: dist.mean(), fit, kind="wald")["estimate"].item()
    assert_allclose([fit.dist.mean(), mean.iloc[0], derived], expected, rtol=1e-5)
    assert 0.9 * expected < mean["lower"] < expected
    assert mean["upper"] == np.inf
    assert fit_one(fit.family, TIMES, bounds={"cured": (0, 0.5)}).params["cured"] == 0
    assert fit_one(fit.family, TIMES, fixed={"cured": 1e-12}).dist.mean() == np.inf
    with jax.enable_x64(True):
        assert_allclose(apt.estimate(fit.family, TIMES).dist.mean(), expected, rtol=1e-5)
    assert_allclose(fit_one(apt.DefectiveGompertz, TIMES).dist.mean(), TIMES.mean(), rtol=1e-6)


def test_a_level_with_nobody_cured_has_a_finite_mean():
    time, arm = np.append(TIMES, np.full(50, 1e3)), np.append(np.resize([0.0, 1.0], 200), [1] * 50)
    data = apt.Lifetimes(time, time < 1e3, covariates={"arm": arm})
    fit = fit_one(apt.regression(apt.cured(apt.Weibull), cured="arm"), data)
    assert_allclose(fit.at({"arm": [0, 1]}).dist.mean(), [weibull_mean(TIMES), np.inf], rtol=1e-5)


def loss(dist):
    return -dist.logpdf(jnp.array([3.0, 5, 8, 13])).mean()


START = apt.Weibull(shape=1.0, rate=0.2)
GRADIENTS = {
    "grad": jax.grad(loss),
    "jit": jax.jit(jax.grad(loss)),
    "value_and_grad": lambda dist: jax.value_and_grad(loss)(dist)[1],
    "vjp": lambda dist: jax.vjp(loss, dist)[1](1.0)[0],
    "jacfwd": jax.jacfwd(loss),
    "jacrev": jax.jacrev(loss),
    "scaled": lambda dist: jax.tree.map(lambda slope: 1 * slope, jax.grad(loss)(dist)),
    "mean": lambda dist: jax.tree.map(lambda a, b: (a + b) / 2, *[jax.grad(loss)(dist)] * 2),
    "in a dict": lambda dist: jax.grad(lambda tree: loss(tree["dist"]))({"dist": dist})["dist"],
    "vmap": lambda dist: jax.vmap(jax.grad(loss))(jax.tree.map(lambda x: jnp.full(1, x), dist)),
}


@pytest.mark.parametrize("gradient", GRADIENTS.values(), ids=GRADIENTS)
def test_a_gradient_is_no_distribution(gradient):
    slopes = gradient(START)
    # At shape 1, with z = rate·x, they are mean((z − 1)·log z) − 1 and mean(z) − 1.
    z = 0.2 * np.array([3, 5, 8, 13])
    expected = [((z - 1) * np.log(z)).mean() - 1, z.mean() - 1]
    assert_allclose(np.ravel(jax.tree.leaves(slopes)), expected, rtol=1e-5)
    for read in (lambda: slopes.params, lambda: slopes.unconstrained, lambda: slopes.sf(1.0)):
        with pytest.raises(TypeError, match=r"gradient.*jax\.tree\.leaves"):
            read()


def test_a_trained_distribution_is_one():
    def step(dist, _=None):
        return jax.tree.map(lambda slope, x: x - 0.1 * slope, jax.grad(loss)(dist), dist), None

    start = jax.tree.map(jnp.float32, START)
    for dist in (step(start)[0], jax.jit(step)(start)[0], jax.lax.scan(step, start, length=1)[0]):
        assert_allclose(dist.params["rate"], 0.2 * np.exp(-0.045), rtol=1e-5)
    _, kept = jax.grad(lambda dist: (loss(dist), dist), has_aux=True)(start)
    assert_allclose(kept.params["rate"], 0.2, rtol=1e-6)
