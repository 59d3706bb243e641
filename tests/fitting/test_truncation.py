"""Right truncation, against SciPy, mpmath and closed forms."""

import hard_data
import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import aptjax as apt
from aptjax.inference import bootstrap
from aptjax.inference.fit import record_of
from aptjax.inference.intervals import wald_misleads
from aptjax.models.model import Model
from aptjax.report.plots.observed import observe

INF = np.inf
TIME = np.array([22, 27.9, 21.7, 0.3, 15.4, 23.6, 28.5, 17.4, 22.1, 13.1, 23.4, 13, 33.4, 17.5])
CUTOFF = np.array([51.0, 44, 48, 24, 45, 59, 37, 24, 58, 47, 28, 47, 60, 28])
RETURNS = apt.Lifetimes(TIME, cutoff=CUTOFF)
# Failures that crowd towards the cutoff, and so give no hint of how many are to come.
CROWDED = np.array([3.0, 6.1, 7.7, 8.4, 9.0, 9.4, 9.7, 9.9])


@pytest.fixture(scope="module")
def fits():
    with pytest.warns(apt.FitWarning, match="1 BOUNDARY"):
        return apt.fit(apt.Weibull, [RETURNS, apt.Lifetimes(CROWDED, cutoff=10), TIME])


def test_a_fit_agrees_with_scipy(fits):
    def objective(logs):
        law = stats.weibull_min(np.exp(logs[0]), scale=np.exp(-logs[1]))
        return -np.sum(law.logpdf(TIME) - law.logcdf(CUTOFF))

    best = optimize.minimize(objective, [1, -3], method="Nelder-Mead", tol=1e-10)
    assert fits[0].converged
    assert_allclose(list(fits[0].params.values()), np.exp(best.x), rtol=1e-6)
    assert_allclose(fits[0].loglik, -best.fun, rtol=1e-10)
    shape, _, scale = stats.weibull_min.fit(TIME, floc=0)
    assert_allclose(list(fits[2].params.values()), [shape, 1 / scale], rtol=1e-4)


def test_a_likelihood_that_rises_to_a_power_law_is_bounded(fits):
    power = 1 / np.log(10 / CROWDED).mean()
    assert (fits[1].status, fits[1].unbounded) == (apt.Status.BOUNDARY, False)
    assert_allclose(fits[1].params["shape"], power, rtol=1e-6)
    assert_allclose(fits[1].loglik, stats.powerlaw(power, scale=10).logpdf(CROWDED).sum())


def test_a_rate_that_runs_to_zero_still_has_an_upper_bound(fits):
    lower, upper = fits[1].interval("profile").loc["rate"]

    def objective(shape):
        law = stats.weibull_min(shape, scale=1 / upper)
        return -np.sum(law.logpdf(CROWDED) - law.logcdf(10))

    best = optimize.minimize_scalar(objective, bounds=(0.5, 30))
    assert lower == 0
    assert_allclose(2 * (fits[1].loglik + best.fun), stats.chi2.ppf(0.95, 1), rtol=1e-4)


def test_a_median_that_runs_to_infinity_still_has_a_lower_bound(fits):
    _, lower, upper = fits[1].quantile_interval(0.5, "profile").iloc[0]

    def objective(shape):
        law = stats.weibull_min(shape, scale=lower / np.log(2) ** (1 / shape))
        return -np.sum(law.logpdf(CROWDED) - law.logcdf(10))

    best = optimize.minimize_scalar(objective, bounds=(0.5, 30))
    assert upper == INF
    assert_allclose(2 * (fits[1].loglik + best.fun), stats.chi2.ppf(0.95, 1), rtol=1e-4)


def test_an_estimate_has_derivatives_in_the_cutoffs():
    def rate(stretch):
        data = apt.Lifetimes(TIME, cutoff=stretch * CUTOFF)
        return apt.estimate(apt.Weibull, data).params["rate"]

    with jax.enable_x64(True):
        assert_allclose(jax.grad(rate)(1.0), (rate(1.001) - rate(0.999)) / 0.002, rtol=1e-4)


# Each row: the ends of the unit's lifetime, its entry and its cutoff. The Weibull's shape is 3.
ROWS = [
    (1.0, 1.0, 0, 1.5),
    (1.0, 1.0, 0.5, 1.0),
    (1.0, 1.0, 0.5, INF),
    (1.0, 1.0, 0.5, 1e200),
    (2e-120, 2e-120, 1e-120, 3e-120),
    (20.001, 20.001, 20, 20.002),
    (1.0, INF, 0.2, 1.5),
    (1.0, INF, 0, INF),
    (0.5, 2.0, 0, 1.5),
    (0.0, 1.0, 0.2, 1.5),
]


def term(rate, cutoff, lower, upper, entry):
    def sf(time):
        return mpmath.exp(-((rate * time) ** 3)) if time < 1e100 else 0

    seen = sf(max(lower, entry)) - sf(min(upper, cutoff))
    if lower == upper:
        seen = 3 * rate**3 * mpmath.mpf(lower) ** 2 * sf(lower)
    return -mpmath.log(seen / (sf(entry) - sf(cutoff)))


@pytest.mark.parametrize("as_intervals", [False, True])
def test_terms_and_their_derivatives_agree_with_mpmath(as_intervals):
    rows = [row for row in ROWS if as_intervals or row[1] in (row[0], INF)]

    def objective(rate, lower, upper, entry, cutoff):
        data = apt.Lifetimes(lower[None], lower == upper, entry, cutoff=cutoff)
        if as_intervals:
            data = apt.Lifetimes.intervals(lower[None], upper, entry, cutoff=cutoff)
        return apt.objective(apt.Weibull(shape=3.0, rate=rate), data)

    with jax.enable_x64(True):
        each = jax.jit(jax.vmap(jax.value_and_grad(objective, (0, 4))))
        value, slopes = each(np.ones(len(rows)), *np.transpose(rows))
    with mpmath.workdps(450):
        one, step = mpmath.mpf(1), mpmath.mpf(10) ** -30
        for (*ends, cutoff), *found in zip(rows, *map(np.asarray, (value, *slopes)), strict=True):
            here = term(one, cutoff, *ends)
            by_rate = (term(one + step, cutoff, *ends) - here) / step
            by_cutoff = (term(one, cutoff * (one + step), *ends) - here) / (step * cutoff)
            assert_allclose(found, np.array([here, by_rate, by_cutoff], float), 1e-7, 1e-10)


@pytest.mark.parametrize("entry", [0, 10])
def test_resamples_come_from_the_truncated_law(fits, entry):
    theta, data = (
        record_of(fits).best.theta[0],
        apt.Lifetimes(TIME + 10, entry=entry, cutoff=CUTOFF + 10),
    )
    drawn = bootstrap._from_model(Model(apt.Weibull), theta, data, np.random.default_rng(0))(200)
    cdf = stats.weibull_min(np.exp(theta[0]), scale=np.exp(-theta[1])).cdf
    shares = (cdf(drawn.time) - cdf(entry)) / (cdf(CUTOFF + 10) - cdf(entry))
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.01
    assert (drawn.cutoff == data.cutoff).all()


@pytest.mark.parametrize(
    ("data", "survival"),
    [
        # Backwards from 4, the numbers at risk are 2 at each step.
        (apt.Lifetimes([1, 2, 3, 4], cutoff=[2, 3, 9, 9]), [7 / 8, 3 / 4, 1 / 2, 0]),
        # The likelihood is p·q·r / ((p + q)(q + r)), which is highest at p = r and q = √5 − 2.
        (
            apt.Lifetimes([1, 2, 3], entry=[0, 0, 1.5], cutoff=[2.5, 9, 9]),
            [(5**0.5 - 1) / 2, (3 - 5**0.5) / 2, 0],
        ),
        # The censored unit can only have failed at 2, so the likelihood is p·q²·r / (p + q).
        (
            apt.Lifetimes([1, 1.5, 2, 3], [1, 0, 1, 1], cutoff=[9, 2.5, 9, 9]),
            [7 / 9, 7 / 9, 1 / 3, 0],
        ),
    ],
)
def test_the_estimate_without_a_model(data, survival):
    table, drawn = apt.kaplan_meier(data), observe(data)
    assert_allclose(table["survival"], survival, atol=1e-7)
    assert_allclose(drawn.survival, table["survival"][table["failures"] > 0], atol=1e-7)
    assert drawn.horizon == 9


def test_with_one_cutoff_the_band_is_the_binomial_one():
    table = apt.kaplan_meier(apt.Lifetimes([1, 2, 3, 4], cutoff=5))[:3]
    cdf = np.array([0.25, 0.5, 0.75])
    stretch = np.exp(stats.norm.ppf(0.975) * np.sqrt((1 - cdf) / (4 * cdf)) / -np.log(cdf))
    assert_allclose(table[["lower", "upper"]].T, [1 - cdf ** (1 / stretch), 1 - cdf**stretch])


def test_descriptions_allow_for_a_cutoff(fits):
    described = apt.describe_sample(apt.Lifetimes([1, 2, 3, 4], cutoff=[3, 3, 9, 9]))
    # The cdf is 1/6, 1/3, 1/2 and 1.
    assert described[["q1", "median", "q3"]].to_numpy().tolist() == [[2, 3.5, 4]]
    assert np.isnan(described["mean"][0])
    assert "n = 14, right-truncated" in str(fits[0].summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: apt.fit(apt.Weibull, RETURNS, "mps"), "right truncation. Use mle"),
        (lambda: apt.objective(apt.Exponential(rate=1), RETURNS, "ad"), "right truncation"),
        (lambda: apt.fit(apt.Weibull, RETURNS).gof(), "no test of fit for data with right trunc"),
        (lambda: apt.fit_competing_risks(apt.Weibull, RETURNS, [1, 2] * 7), "right truncation"),
        (lambda: apt.kaplan_meier(apt.Lifetimes([1, 5], cutoff=4)), r"cutoff\[1\] is 4"),
        (lambda: apt.kaplan_meier(apt.Lifetimes([1, 4], [1, 0], cutoff=4)), r"cutoff\[1\] is 4"),
        (lambda: apt.kaplan_meier(apt.Lifetimes([4, 4], entry=[0, 4], cutoff=4)), r"cutoff\[1\]"),
        (
            lambda: apt.kaplan_meier(apt.Lifetimes([1, 2], cutoff=[np.nan, 3])),
            r"cutoff\[0\] is nan",
        ),
    ],
)
def test_what_cannot_use_a_cutoff_says_so(call, message):
    with pytest.raises(apt.DataError, match=message):
        call()


def test_a_scale_on_its_plateau_does_not_hide_the_optimum():
    data = hard_data.draw(hard_data.right_truncation, 120)[119]

    def objective(logs):
        law = stats.gompertz(np.exp(logs[0]), scale=np.exp(-logs[1]))
        return -np.sum(law.logpdf(data.time) - law.logcdf(data.cutoff))

    best = optimize.minimize(objective, [-2, 3], method="Nelder-Mead", tol=1e-10)
    assert_allclose(apt.fit(apt.Gompertz, data).objective, best.fun, rtol=1e-9)


@pytest.mark.parametrize("log_rate", [-100.0, -250.0, -600.0])
def test_lindley_tends_to_its_truncated_limit_as_the_rate_vanishes(log_rate):
    # The density is then in proportion to 1 + x.
    limit = -np.log((1 + TIME) / (CUTOFF + CUTOFF**2 / 2)).sum()
    assert_allclose(apt.objective(apt.Lindley(rate=np.exp(log_rate)), RETURNS), limit, rtol=1e-11)


def test_a_summary_gives_profiles_where_the_cutoff_leaves_the_scale_open(fits):
    def power_law(power):
        return -stats.powerlaw(power, scale=CUTOFF).logpdf(TIME).sum()

    # The limit of a vanishing rate is a power law.
    lost = optimize.minimize_scalar(power_law, bounds=(0.1, 9)).fun + fits[0].loglik
    assert wald_misleads(record_of(fits[0]), stats.chi2.cdf(2 * lost + 0.1, 1))[0]
    assert not wald_misleads(record_of(fits[0]), stats.chi2.cdf(2 * lost - 0.1, 1))[0]


def test_a_vanishing_beta_shape_under_late_entry_is_a_limit():
    # There the survival function is about as small as the shape, and is 1 less a tail of almost 1.
    data = hard_data.draw(hard_data.late_entry, 1, seed=1)[0]
    with pytest.warns(apt.FitWarning):
        fit = apt.fit(apt.BetaExponential, data)
    a, b, rate = fit.params.values()

    def logsf(time):
        return np.log(special.betaincc(a, b, -np.expm1(-rate * time)))

    logpdf = (a - 1) * np.log(-np.expm1(-rate * data.time)) - b * rate * data.time
    logpdf += np.log(rate) - special.betaln(a, b)
    loglik = np.where(data.event, logpdf, logsf(data.time)) - logsf(data.entry)
    assert fit.status == apt.Status.BOUNDARY
    assert a < 1e-6
    assert fit.objective == pytest.approx(-loglik.sum(), abs=1e-6)
