"""Distributions as parts of a model: the examples, optax, reparameterised draws and numpyro."""

import runpy
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
import pytest
from harness import quick_jit
from numpyro import distributions
from numpyro.infer import MCMC, NUTS
from scipy import special, stats

import aptjax as apt

UNIT = apt.Exponential(rate=2.0)


def run_example(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


def test_the_regression_example_recovers_its_truth():
    with jax.enable_x64(False):
        example = run_example("regression")
    assert 0.1 < 1 - np.mean(np.asarray(example["failed"])) < 0.5
    assert example["agreement"] > 0.98
    # About three standard errors at 1,000 units. Untrained, the shape is under 2.
    for name, allowed in {"shape": 0.3, "time:load": 0.04}.items():
        found = example["history"][name][-1]
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, example["truth"][name], atol=allowed)


def test_the_influence_example_predicts_scipys_leave_one_out_fits():
    def b10(times):
        return stats.weibull_min(*stats.weibull_min.fit(times, floc=0)).ppf(0.1)

    example = run_example("influence")
    times, influence = example["times"], np.asarray(example["influence"])
    np.testing.assert_allclose(example["life"], b10(times), rtol=1e-3)
    # Half the gap between doubling a row and dropping it is a central difference in its weight.
    for row in 0, len(times) // 2:
        change = (b10(np.append(times, times[row])) - b10(np.delete(times, row))) / 2
        np.testing.assert_allclose(influence[row], change, rtol=0.03)


def test_the_bias_example_finds_the_known_unbiasing_factor():
    example = run_example("bias_correction")
    # The fitted shape over the true one has the same law for every Weibull. At n = 10 its mean is
    # 1.170, from 400,000 samples solved by bisection in NumPy. The example's own error is 0.006.
    ratio = example["observed"][0] / example["corrected"][0]
    np.testing.assert_allclose(ratio, 1.170, atol=0.02)
    assert np.abs(example["gap"]).max() < 1e-3


def test_a_network_emits_distributions_and_learns_their_shape():
    x = np.linspace(-1, 1, 4000)[:, None]
    shape = 1 + 2 * x[:, 0] ** 2
    rng = np.random.default_rng(0)
    times = rng.weibull(shape)

    def emitted(layers):
        out = jnp.tanh(x * layers[0] + layers[1]) @ layers[2]
        return apt.Weibull.from_unconstrained({"shape": out[:, 0], "rate": out[:, 1]})

    optimiser = optax.adam(0.05)

    def step(_, carry):
        slopes = jax.grad(lambda layers: -emitted(layers).logpdf(times).mean())(carry[0])
        updates, state = optimiser.update(slopes, carry[1])
        return optax.apply_updates(carry[0], updates), state

    start = [rng.normal(size=6), rng.normal(size=6), np.zeros((6, 2))]
    train = quick_jit(lambda: jax.lax.fori_loop(0, 300, step, (start, optimiser.init(start)))[0])
    learnt = quick_jit(lambda layers: emitted(layers).params["shape"])(train())
    # No constant shape comes within 0.25.
    assert np.abs(np.log(learnt / shape)).mean() < 0.06


def test_draws_are_differentiable_through_a_numerical_quantile():
    def draws(shape):
        return apt.Gamma(shape=shape, rate=2.0).sample(jax.random.key(0), 5)

    values, slopes = quick_jit(lambda k: jax.jvp(draws, (k,), (1.0,)))(3.0)
    # SciPy's quantiles at the same probabilities, differenced in the shape.
    levels = special.gammainc(3.0, 2 * np.asarray(values))
    above, below = (special.gammaincinv(3.0 + h, levels) / 2 for h in (1e-5, -1e-5))
    np.testing.assert_allclose(slopes, (above - below) / 2e-5, rtol=1e-6)


def test_nuts_finds_the_conjugate_posterior_of_a_censored_sample():
    times = np.array([0.3, 0.9, 1.4, 2.0, 2.0, 0.6, 2.0, 1.1])
    event = times < 2

    def model():
        rate = numpyro.sample("rate", distributions.Gamma(2.0, 1.0))
        with numpyro.plate("units", len(times)):
            numpyro.sample(
                "time", apt.to_numpyro(apt.Exponential(rate=rate), event=event), obs=times
            )

    def chain(key):
        mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=4000, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()["rate"]

    rates = np.asarray(quick_jit(chain)(jax.random.key(0)))
    exact = stats.gamma(2 + event.sum(), scale=1 / (1 + times.sum()))
    np.testing.assert_allclose([rates.mean(), rates.std()], [exact.mean(), exact.std()], rtol=0.06)


def test_numpyro_sees_the_shapes_the_support_and_the_values():
    loc, x = np.array([-1.0, 0.5]), np.array([[1.0], [2.5], [900.0]])
    reference = stats.expon(loc, 1 / 2)

    def read(loc):
        dist = apt.shifted(apt.Exponential)(loc=loc, rate=2.0)
        model = apt.to_numpyro(dist)
        censored = apt.to_numpyro(dist, event=[[1], [1], [0]])
        assert censored.sample(jax.random.key(0), (4,)).shape == (4, 3, 2)
        assert jax.vmap(lambda _: model)(x).batch_shape == (3, 2)
        assert model.has_rsample
        assert model.expand((3, 2)).log_prob(x).shape == (3, 2)
        assert distributions.biject_to(model.support)(0.0).shape == (2,)
        return model.support(0.0), model.cdf(x), model.icdf(0.3), censored.log_prob(x)

    inside, cdf, quantile, log_prob = quick_jit(read)(loc)
    assert inside.tolist() == [True, False]
    np.testing.assert_allclose(cdf, reference.cdf(x))
    np.testing.assert_allclose(quantile, reference.ppf(0.3))
    np.testing.assert_allclose(log_prob, [*reference.logpdf(x[:2]), reference.logsf(x[2])])


@pytest.mark.parametrize(
    ("dist", "event", "fault", "message"),
    [
        (apt.APE, None, TypeError, "needs a distribution"),
        (apt.Exponential(rate=1), [1, 2], apt.DataError, "event holds 2"),
        (apt.Exponential(rate=[1, 2, 3]), [1, 0], apt.DataError, "one value per unit"),
    ],
)
def test_to_numpyro_explains_bad_input(dist, event, fault, message):
    with pytest.raises(fault, match=message):
        apt.to_numpyro(dist, event=event)


@pytest.mark.parametrize("event", [None, 1, 0])
@pytest.mark.parametrize("time", [-1.0, 0.0, np.nan])
def test_a_time_outside_the_support_is_treated_as_numpyro_treats_it(time, event):
    times = np.array([time, 3.0])
    for model in distributions.Exponential(2.0), apt.to_numpyro(UNIT, event=event):
        with pytest.warns(UserWarning, match="Out-of-support"):
            found = model.log_prob(times)
        assert np.isneginf(found).tolist() == [True, False]


def test_validation_holds_under_jit_and_can_be_switched_off():
    times = np.array([-1.0, 3.0])
    traced = quick_jit(lambda x: apt.to_numpyro(UNIT, event=0).log_prob(x))(times)
    np.testing.assert_allclose(traced, [-np.inf, -6])
    with numpyro.validation_enabled(False):
        np.testing.assert_allclose(apt.to_numpyro(UNIT, event=0).log_prob(times), [0, -6])


def test_a_unit_may_be_censored_short_of_the_shift():
    def log_prob(loc):
        model = apt.to_numpyro(apt.shifted(apt.Exponential)(loc=loc, rate=2.0), event=[0, 0, 1, 0])
        return model.log_prob(np.array([-1.0, 0.5, 0.5, 4.0]))

    np.testing.assert_allclose(quick_jit(log_prob)(1.0), [-np.inf, 0, -np.inf, -6])


def test_numpyro_validates_the_parameters():
    broken = apt.Exponential.from_unconstrained({"rate": np.nan})
    with pytest.raises(ValueError, match="rate must be positive"):
        apt.to_numpyro(broken)
    with numpyro.validation_enabled(False):
        apt.to_numpyro(broken)
    with pytest.raises(RuntimeError, match="outside jit"):
        jax.eval_shape(lambda model: model.validate_args(), apt.to_numpyro(UNIT))


def test_to_numpyro_says_how_to_install_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    monkeypatch.delitem(sys.modules, "aptjax.adapters.numpyro_distribution", raising=False)
    with pytest.raises(ModuleNotFoundError, match=r"pip install numpyro$"):
        apt.to_numpyro(apt.Exponential(rate=1))
