"""Priors and posteriors, against conjugate closed forms, dense grids and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions
import posterior_grid
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import aptjax as apt

A, B = 2.0, 4.0
GAMMA = {"rate": apt.Gamma(shape=A, rate=B)}
TIMES = np.random.default_rng(0).weibull(1.3, 12)
# Some failures; none; a single unit; and a sample that is invalid.
SAMPLES = [
    apt.Lifetimes(TIMES, TIMES < 1.2),
    apt.Lifetimes([3.0, 3.0, 3.0], event=0),
    apt.Lifetimes([0.7]),
    apt.Lifetimes([1.0, -1.0]),
]
SHAPES, RATES = A + np.array([(TIMES < 1.2).sum(), 0, 1]), B + np.array([TIMES.sum(), 9, 0.7])
EXACT = stats.gamma(SHAPES, scale=1 / RATES)


def ape_prior(sigma):
    return {"alpha": apt.LogNormal(mu=0, sigma=sigma), "rate": apt.Gamma(shape=1, rate=0.1)}


@pytest.fixture(scope="module")
def found():
    with pytest.warns(apt.FitWarning, match="no posterior in 1 of 4 samples.*negative"):
        return apt.posterior(apt.Exponential, SAMPLES, prior=GAMMA)


def assert_within(share, actual, expected, sd):
    assert np.abs((np.asarray(actual) - expected) / sd).max() < share


def test_a_conjugate_posteriors_figures(found):
    evidence = A * np.log(B) - special.gammaln(A) + special.gammaln(SHAPES) - SHAPES * np.log(RATES)
    assert_allclose(found.log_evidence, [*evidence, np.nan], atol=2e-3)
    exact = {
        ("squared", None): EXACT.mean(),
        ("absolute", None): EXACT.median(),
        ("linex", 2.0): SHAPES * np.log1p(2 / RATES) / 2,
        ("linex", -2.0): -SHAPES * np.log1p(-2 / RATES) / 2,
        ("entropy", 1.0): (SHAPES - 1) / RATES,
    }
    for (loss, c), expected in exact.items():
        estimates = found.estimate(loss, c=c)["rate"]
        assert_within(0.01, estimates[:3], expected, EXACT.std())
        assert np.isnan(estimates[3])
    assert_allclose(found.sd["rate"][:3], EXACT.std(), rtol=0.01)
    assert (np.abs(found.mean["rate"][:3] - EXACT.mean()) < 4 * found.error["rate"][:3]).all()


def test_a_conjugate_posteriors_intervals(found):
    ends = EXACT.ppf([[0.05], [0.95]])
    assert_within(0.03, found.interval(level=0.9).T.iloc[:, :3], ends, EXACT.std())
    lives = found.quantile_interval(0.1, level=0.9)[["upper", "lower"]].T.iloc[:, :3]
    assert_allclose(-np.log(0.9) / lives, ends, rtol=0.02)
    chances = found.reliability_interval(2, level=0.9)[["upper", "lower"]].T.iloc[:, :3]
    assert_allclose(-np.log(chances) / 2, ends, rtol=0.02)
    lower, upper = found.interval("hpd").to_numpy()[:3].T
    assert_allclose(EXACT.cdf(upper) - EXACT.cdf(lower), 0.95, atol=2e-3)
    assert_allclose(EXACT.pdf(lower), EXACT.pdf(upper), rtol=0.15)


def test_an_estimate_that_does_not_exist_is_infinite(found):
    # E[exp(10·rate)] needs a posterior rate above 10, and E[rate^-2.5] a posterior shape above 2.5.
    assert_array_equal(np.isposinf(found.estimate("linex", c=-10)["rate"][:3]), RATES < 10)
    assert_array_equal(np.isinf(found.estimate("entropy", c=2.5)["rate"][:3]), SHAPES < 2.5)
    assert (RATES < 10).any()
    assert (SHAPES < 2.5).any()


def test_draws_and_functions_of_one_posterior_or_two(found):
    draws = found[:3].draws(2000)["rate"]
    assert stats.kstest(EXACT.cdf(draws.T).ravel(), "uniform").pvalue > 0.01
    table = apt.derived(lambda dist: dist.hazard(1.0), found[:3], side="upper")
    assert_within(0.03, table[["estimate", "upper"]].T, EXACT.ppf([[0.5], [0.95]]), EXACT.std())
    # A ratio of independent gammas is an F.
    ratio = apt.derived(lambda a, b: a.params["rate"] / b.params["rate"], found[:1], found[2:3])
    law = stats.f(2 * SHAPES[0], 2 * SHAPES[2], scale=EXACT.mean()[0] / EXACT.mean()[2])
    assert_allclose(ratio.iloc[0], law.ppf([0.5, 0.025, 0.975]), rtol=0.04)


def test_a_sample_depends_only_on_itself_and_the_seed(found):
    again, other = (
        apt.posterior("Exponential", SAMPLES[1::-1], prior=GAMMA, seed=x) for x in (0, 1)
    )
    assert_allclose(again.mean["rate"][::-1], found.mean["rate"][:2], rtol=1e-9)
    assert (other.mean["rate"] != again.mean["rate"]).all()


@pytest.mark.parametrize(
    ("name", "sigma"),
    [
        ("kevlar", 4),
        ("kevlar", 2),
        ("aircon", 4),
        ("aarset", 2),
    ],
)
def test_ape_with_one_mode_or_two_agrees_with_a_dense_grid(name, sigma):
    times = apt.datasets.load(name).time
    found = apt.posterior(apt.APE, times, prior=ape_prior(sigma))
    log_priors = stats.norm(0, sigma).logpdf, stats.loggamma(1, np.log(10)).logpdf
    log_evidence, margins = posterior_grid.on_a_grid(times, log_priors)
    assert_allclose(found.log_evidence, log_evidence, atol=0.02)
    for parameter, margin in margins.items():
        mean, sd, ends = posterior_grid.figures(*margin)
        assert_within(0.02, found.mean[parameter], mean, sd)
        ours = [found.interval(kind).loc[parameter] for kind in ("equal", "hpd")]
        assert_within(0.05, np.ravel(ours), ends, sd)
    # The data leave alpha a lognormal tail, which exp(alpha / 1000) overwhelms in the end.
    assert found.estimate("linex", c=-1e-3)["alpha"] == np.inf
    assert [ax.get_xlabel() for ax in found.plot().axes] == ["alpha", "rate", "alpha"]
    assert_array_equal(found.summary().tables["parameters"]["median"], [*found.median.values()])


def test_the_penalised_estimate_is_the_mode_in_the_logarithm_and_has_derivatives():
    fit = apt.fit(apt.Exponential, SAMPLES[:3], prior=GAMMA)
    assert_allclose(fit.params["rate"], SHAPES / RATES, rtol=1e-9)
    assert_allclose(
        fit.loglik, (SHAPES - A) * np.log(SHAPES / RATES) - (RATES - B) * SHAPES / RATES
    )
    assert_allclose(fit.se["rate"], EXACT.std(), rtol=1e-8)

    def rate(times, shape):
        prior = {"rate": apt.Gamma(shape=shape, rate=B)}
        return apt.estimate(apt.Exponential, times, prior=prior).params["rate"]

    by_times, by_shape = jax.grad(rate, (0, 1))(jnp.asarray(TIMES), A)
    assert_allclose([by_shape, by_times[0]], [1 / RATES[0], -(A + 12) / RATES[0] ** 2], rtol=1e-8)


def test_a_penalised_fits_profiles_keep_the_prior():
    fit = apt.fit(apt.Exponential, TIMES, prior=GAMMA)
    lives = fit.quantile_interval(0.5).loc[0.5, ["lower", "upper"]]
    ratios = np.array([*fit.interval().loc["rate"], *(np.log(2) / lives)]) / fit.params["rate"]
    assert_allclose(2 * (A + 12) * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.95, 1), 1e-4)


def as_function(shape):
    return lambda rate: (shape - 1) * jnp.log(rate) - B * rate


@pytest.mark.parametrize("kind", [as_function, lambda x: numpyro.distributions.Gamma(x, B)])
def test_a_prior_may_be_a_function_or_numpyros(kind, found):
    own = apt.posterior(apt.Exponential, SAMPLES[:3], prior={"rate": kind(A)})
    assert_allclose(own.log_evidence, found.log_evidence[:3], atol=1e-6)

    def rate(shape):
        return apt.estimate(apt.Exponential, TIMES, prior={"rate": kind(shape)}).params["rate"]

    assert_allclose(jax.jit(jax.grad(rate))(A), 1 / RATES[0], rtol=1e-8)


def test_a_uniform_prior_cuts_the_posterior_off():
    prior = {"rate": numpyro.distributions.Uniform(0.2, 0.8)}
    found, law = (
        apt.posterior("Exponential", TIMES, prior=prior),
        stats.gamma(13, 0, 1 / TIMES.sum()),
    )
    below, above = law.cdf([0.2, 0.8])
    assert_allclose(found.median["rate"], law.ppf((below + above) / 2), rtol=1e-3)
    evidence = special.gammaln(13) - 13 * np.log(TIMES.sum()) + np.log((above - below) / 0.6)
    assert_allclose(found.log_evidence, evidence, atol=2e-3)


def test_a_regression_is_penalised_only_where_there_is_a_prior():
    data = apt.datasets.load("veteran")
    karno, prior = data.covariates["karno"], {"time:karno": lambda b: -0.5 * (b / 0.005) ** 2}
    fit = apt.fit(apt.regression(apt.Exponential, time="karno"), data, prior=prior)

    def loglik(b):
        rates = np.exp(-b * karno) * data.event.sum() / (data.time @ np.exp(-b * karno))
        return data.event @ np.log(rates) - rates @ data.time

    best = optimize.minimize_scalar(lambda b: 0.5 * (b / 0.005) ** 2 - loglik(b), (0, 0.03))
    assert_allclose([fit.params["time:karno"], fit.loglik], [best.x, loglik(best.x)], rtol=1e-6)


def test_erlangs_stages_are_summed_over():
    times, stages = np.random.default_rng(1).gamma(3, size=15), np.arange(1, 60)
    prior = GAMMA | {"stages": numpyro.distributions.Poisson(3.0)}
    found, shapes = apt.posterior(apt.Erlang, times, prior=prior), A + 15 * stages
    terms = (stages - 1) * np.log(times).sum() - 15 * special.gammaln(stages)
    terms += special.gammaln(shapes) - shapes * np.log(B + times.sum()) + A * np.log(B)
    terms += stats.poisson(3).logpmf(stages) - stats.poisson(3).logsf(0)
    mass = special.softmax(terms)
    assert_allclose(found.log_evidence, special.logsumexp(terms), atol=0.005)
    means = [mass @ stages, mass @ shapes / (B + times.sum())]
    assert_within(0.02, [*found.mean.values()], means, np.array([*found.sd.values()]))
    ends = stages[np.searchsorted(mass.cumsum(), [0.025, 0.975])]
    assert_array_equal(found.interval().loc["stages"], ends)


def test_four_parameters_with_censoring_agree_with_plain_monte_carlo():
    family, rng = apt.exponentiated(apt.APTW), np.random.default_rng(0)
    sigmas = {"power": 0.7, "alpha": 3, "shape": 0.5, "rate": 0.7}
    prior = {name: apt.LogNormal(mu=0, sigma=sigma) for name, sigma in sigmas.items()}
    lower, upper = np.floor(3 * TIMES) / 3, np.floor(3 * TIMES + 1) / 3
    found = apt.posterior(family, apt.Lifetimes.intervals(lower, upper), prior=prior)
    power, alpha, shape, rate = draws = np.exp(rng.normal(0, [*sigmas.values()], (10**6, 4))).T

    def cdf(x):
        return ((alpha ** -np.expm1(-((rate * x) ** shape)) - 1) / (alpha - 1)) ** power

    likelihood = np.prod([cdf(b) - cdf(a) for a, b in zip(lower, upper, strict=True)], axis=0)
    assert_allclose(found.log_evidence, np.log(likelihood.mean()), atol=0.02)
    means = draws @ likelihood / likelihood.sum()
    assert_within(0.02, [*found.mean.values()], means, np.array([*found.sd.values()]))


def test_a_prior_too_vague_for_the_range_is_warned_of():
    prior = dict.fromkeys(["alpha", "rate"], apt.Gamma(shape=1e-3, rate=1e-3))
    with pytest.warns(apt.FitWarning, match="end of the range searched"):
        apt.posterior(apt.APE, apt.datasets.load("kevlar"), prior=prior)


@pytest.mark.parametrize(
    ("family", "prior", "words"),
    [
        (apt.APE, None, "no prior for alpha and rate"),
        (apt.APE, GAMMA, "no prior for alpha"),
        (apt.APE, GAMMA | {"alpha": lambda x: -jnp.log(x)}, "improper.* 0 or infinity"),
        (apt.Exponential, {"rate": lambda x: 0 * x}, "improper.* towards infinity"),
        (apt.Exponential, {"rate": apt.Gamma}, "Give it its parameters"),
        (apt.Exponential, {"rate": 2.0}, "use fixed="),
        (apt.Exponential, {"rat": GAMMA["rate"]}, "Did you mean 'rate'"),
        (apt.Exponential, {"rate": stats.gamma(2).logpdf}, "JAX can trace"),
        (apt.Exponential, {"rate": numpyro.distributions.Poisson(2.0)}, "whole numbers"),
        (apt.Exponential, {"rate": numpyro.distributions.Uniform(-2, -1)}, "no value"),
        (apt.Exponential, {"rate": apt.Gamma(shape=[1, 2], rate=1)}, "one for each sample"),
        (apt.kumaraswamy(apt.APTW), GAMMA, "5 free parameters.*to_numpyro"),
        (apt.regression(apt.Weibull, time="x"), GAMMA, "no covariates"),
    ],
)
def test_what_gives_no_posterior_is_refused_with_the_reason(family, prior, words):
    with pytest.raises((ValueError, TypeError), match=words):
        apt.posterior(family, TIMES, prior=prior)


def test_other_refusals(found):
    with pytest.raises(ValueError, match="Fit by mle"):
        apt.fit(apt.Exponential, TIMES, "cvm", prior=GAMMA)
    with pytest.raises(ValueError, match="needs a constant"):
        found.estimate("linex")
    with pytest.raises(ValueError, match="equal, hpd"):
        found.interval("wald")
