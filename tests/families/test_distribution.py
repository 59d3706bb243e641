"""The public methods of a distribution, which are the same code for every family."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import user_jit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aptjax as apt

Shifted = apt.shifted(apt.Weibull)
METHODS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "hazard", "cumhazard", "ppf", "isf")


@user_jit
def every_method(dist, x):
    return {name: getattr(dist, name)(x) for name in METHODS}


def test_methods_broadcast_and_agree_with_scipy_everywhere():
    shape, rate = np.array([1.0, 2.5])[:, None, None], np.array([0.5, 1.0, 4.0])[:, None]
    x = np.array([-np.inf, -0.1, 0, 1e-30, 0.25, 0.3, 0.9, 1, 1.5, np.nan])
    found = every_method(Shifted(loc=0.25, shape=shape, rate=rate), x)
    frozen = stats.weibull_min(shape, 0.25, 1 / rate)
    derived = {"hazard": frozen.pdf(x) / frozen.sf(x), "cumhazard": -frozen.logsf(x)}
    # The oldest SciPy takes the log of a cdf near 1, and so loses digits.
    derived["logcdf"] = frozen.logcdf(x)
    np.log1p(-frozen.sf(x), out=derived["logcdf"], where=frozen.sf(x) < 0.5)
    for name, values in found.items():
        assert values.shape == (2, 3, 10)
        expected = derived[name] if name in derived else getattr(frozen, name)(x)
        assert_allclose(values, expected, rtol=1e-12, err_msg=name)


def test_float32_mode_reaches_an_alpha_that_it_cannot_hold():
    x = np.array([1e-4, 1e-3, 1e-2])
    with jax.enable_x64(False):
        dist = apt.APE.from_unconstrained({"alpha": -460.0, "rate": 0.0})
        found = every_method(dist, x)
    assert {values.dtype.name for values in found.values()} == {"float32"}
    # With alpha this small, sf = exp(log(alpha)·G) to every digit.
    assert_allclose(found["logsf"], 460 * np.expm1(-x), rtol=1e-5)
    assert_allclose(found["isf"], -np.log1p(np.log(x) / 460), rtol=1e-5)


def test_hazard_where_density_and_survival_both_underflow():
    # shape·rate^shape·x^(shape − 1), with rate = e^14.
    dist = apt.Weibull(shape=2 / 3, rate=1202604.2841647768)
    assert_allclose(user_jit(apt.Distribution.hazard)(dist, 10.0), 3499.3757026, rtol=1e-10)


def test_density_at_the_edge_of_the_support():
    assert user_jit(apt.Distribution.logpdf)(apt.Weibull(shape=1, rate=1), 0.0) == 0


def test_draws_put_their_own_shape_first_and_are_differentiable():
    def draw(rate):
        return apt.Exponential(rate=rate).sample(jax.random.key(0), (5, 4))

    rate = jnp.array([1.0, 2.0, 4.0])
    draws, slope = jax.jvp(draw, (rate,), (jnp.ones(3),))
    assert draws.shape == (5, 4, 3)
    assert len(np.unique(draws * rate)) == 60
    assert_allclose(slope, -draws / rate, rtol=1e-13)


def test_a_gradient_prints_its_slopes():
    # logsf = −rate·(x − loc), whose slopes are rate in loc, and itself in log rate.
    dist = apt.shifted(apt.Exponential)(loc=1.0, rate=2.0)
    slopes = user_jit(jax.grad(lambda dist: dist.logsf(4.0)))(dist)
    assert repr(slopes) == "shifted(Exponential)(loc=2, log_rate=-6)"
    assert repr(dist) == "shifted(Exponential)(loc=1, rate=2)"


def test_a_traced_invalid_parameter_spoils_only_its_own_element():
    cdf = jax.jit(lambda rate: apt.Exponential(rate=rate).cdf(jnp.inf))(jnp.array([1.0, -1.0, 0.0]))
    assert_array_equal(cdf, [1, np.nan, np.nan])


def test_shifts_commute_with_generators_and_add_up():
    x, inner = np.array([0.9, 1.0, 1.2, 3.0]), {"power": 2.0, "rate": 0.5}
    twice = apt.shifted(apt.exponentiated(apt.shifted(apt.Exponential)))
    expected = stats.exponweib.cdf(x, 2, 1, loc=1, scale=2)
    assert_allclose(twice(loc_2=3.0, loc=-2.0, **inner).cdf(x), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: apt.APE(3.0, 0.5), TypeError, "by keyword"),
        (lambda: apt.APE(alpha=3.0), TypeError, "needs a value for rate"),
        (lambda: apt.APE(alpha=3.0, rat=1.0), TypeError, "Did you mean 'rate'"),
        (lambda: apt.APE(alpha="3", rate=1.0), TypeError, "alpha must be a number"),
        (lambda: apt.APE(alpha=[1, 2], rate=[1, 2, 3]), ValueError, "must broadcast"),
        (lambda: apt.alpha_power(apt.APE(alpha=1, rate=1)), TypeError, "takes a family"),
        (lambda: apt.APE(alpha=3, rate=1).sample(10), TypeError, "jax.random.key"),
        (lambda: apt.APE.from_unconstrained([0.0, 0.0]), TypeError, "dict with the keys"),
        (lambda: apt.APE(alpha=[1, 2], rate=1).logpdf([1, 2, 3]), ValueError, "must broadcast"),
        (lambda: apt.APE(alpha=[1, 2], rate=1).ppf([0, 0, 1]), ValueError, "must broadcast"),
    ],
)
def test_misuse_is_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
