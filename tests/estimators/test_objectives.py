"""Each method's objective against its textbook formula, written here with scipy.stats."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import aptjax as apt
from aptjax.estimators.methods import METHODS

SHAPE, RATE = 1.4, 0.3
DIST = apt.Weibull(shape=SHAPE, rate=RATE)
PEER = stats.weibull_min(SHAPE, scale=1 / RATE)
TIMES = np.random.default_rng(0).weibull(1.2, 12) * 3


def model_lmoment(legendre):
    return integrate.quad(lambda p: PEER.ppf(p) * legendre(p), 0, 1, epsabs=1e-13)[0]


def textbook(method, times):
    x = np.sort(times)
    n, i, cdf = len(x), np.arange(1, len(x) + 1), PEER.cdf(x)
    p = i / (n + 1)
    l1, l2 = x.mean(), np.abs(x - x[:, None]).sum() / (2 * len(x) * (len(x) - 1))
    return {
        "mle": lambda: -PEER.logpdf(x).sum(),
        "mps": lambda: -np.log(np.diff(cdf, prepend=0, append=1)).mean(),
        "ols": lambda: ((cdf - p) ** 2).sum(),
        "wls": lambda: ((n + 1) ** 2 * (n + 2) / (i * (n - i + 1)) * (cdf - p) ** 2).sum(),
        "cvm": lambda: stats.cramervonmises(x, PEER.cdf).statistic,
        "ad": lambda: -n - ((2 * i - 1) * (np.log(cdf) + PEER.logsf(x[::-1]))).sum() / n,
        "percentile": lambda: ((x - PEER.ppf(p)) ** 2).sum(),
        "log_percentile": lambda: (np.log(cdf / p) ** 2).sum(),
        "moments": lambda: sum((PEER.moment(r) / (x**r).mean() - 1) ** 2 for r in (1, 2)),
        "lmoments": lambda: (
            ((PEER.mean() - l1) ** 2 + (model_lmoment(lambda u: 2 * u - 1) - l2) ** 2) / l2**2
        ),
    }[method]()


@pytest.mark.parametrize("method", METHODS)
def test_objective_is_the_textbook_formula_and_a_bad_sample_is_nan_alone(method):
    broken = np.where(np.arange(len(TIMES)) == 3, -1.0, TIMES)
    values = apt.objective(DIST, np.stack([TIMES, broken, 2 * TIMES]), method)
    expected = [textbook(method, TIMES), np.nan, textbook(method, 2 * TIMES)]
    np.testing.assert_allclose(values, expected, rtol=1e-8)


@given(st.permutations(range(len(TIMES))), st.sampled_from(["mle", "mps", "ad", "lmoments"]))
def test_order_changes_nothing(order, method):
    values = apt.objective(DIST, np.stack([TIMES, TIMES[list(order)], TIMES[::-1]]), method)
    np.testing.assert_allclose(values, values[0], rtol=1e-12)


def test_likelihood_of_every_kind_of_row():
    lower, upper = [2, 3, 0, 1, 0, 4], [2, np.inf, 1.5, 2.5, 2, 4 + 1e-13]
    entry, weights = [1, 0.5, 0, 0, 0.7, 0], np.array([1, 3, 2, 1, 1, 0.5])
    probability = [
        PEER.pdf(2),
        PEER.sf(3),
        PEER.cdf(1.5),
        PEER.cdf(2.5) - PEER.cdf(1),
        PEER.cdf(2) - PEER.cdf(0.7),
        PEER.pdf(4) * (upper[-1] - 4),
    ]
    expected = -(weights * (np.log(probability) - PEER.logsf(entry))).sum()
    data = apt.Lifetimes.intervals(lower, upper, entry, weights)
    assert apt.objective(DIST, data) == pytest.approx(expected, rel=1e-12)


def test_spacings_with_censoring_and_a_tie():
    data = apt.Lifetimes([4, 1, 2, 2, 3, 9], event=[1, 1, 1, 1, 0, 0])
    spacings = [PEER.cdf(1), PEER.cdf(2) - PEER.cdf(1), PEER.pdf(2), PEER.sf(2) - PEER.sf(4)]
    expected = -(np.log(spacings).sum() + PEER.logsf([4, 3, 9]).sum()) / 5
    assert apt.objective(DIST, data, "mps") == pytest.approx(expected, rel=1e-12)


def test_spacings_where_the_cdf_rounds_to_one():
    # By hand: log sf(x) = −(x / 10)², and the last two spacings are sf(3) and sf(300).
    logs = [np.log(-np.expm1(-0.01)), np.log(np.exp(-0.01) - np.exp(-0.04)), np.log(0.04) - 0.04]
    logs += [np.log(np.exp(-0.04) - np.exp(-0.09)), -0.09, -900]
    value = apt.objective(apt.Weibull(shape=2, rate=0.1), [1, 2, 2, 3, 300], "mps")
    assert value == pytest.approx(-np.mean(logs), rel=1e-12)


def test_a_batch_of_distributions_broadcasts_against_one_sample():
    values = apt.objective(apt.Exponential(rate=[[1.0], [2.0]]), TIMES)
    expected = [[TIMES.sum()], [2 * TIMES.sum() - len(TIMES) * np.log(2)]]
    np.testing.assert_allclose(values, expected, rtol=1e-13)


def test_a_bad_sample_leaves_the_gradient_of_the_others_finite():
    batch = np.stack([TIMES, np.full_like(TIMES, np.nan)])
    slope = jax.grad(
        lambda rate: jax.numpy.nansum(apt.objective(apt.Exponential(rate=rate), batch))
    )
    assert slope(0.5) == pytest.approx(TIMES.sum() - len(TIMES) / 0.5)


@pytest.mark.parametrize(
    ("data", "method", "message"),
    [
        (apt.Lifetimes(TIMES, event=TIMES < 4), "ols", "right censoring. Use mle or mps"),
        (apt.Lifetimes(TIMES, entry=0.01), "mps", "late entry. Use mle"),
        ([], "mle", "empty"),
        ([[1, 2, 3], [1, 2]], "mle", "apt.fit takes any lengths"),
        (TIMES, "MLE", "Did you mean 'mle'"),
    ],
)
def test_what_cannot_be_used_is_refused(data, method, message):
    with pytest.raises(ValueError, match=message):
        apt.objective(DIST, data, method)


def test_mps_has_a_gradient_when_a_censored_time_precedes_the_support():
    failures = np.array([1.1, 1.5, 2.0, 3.3, 4.1, 7.0])
    data = apt.Lifetimes([0.2, *failures], [0] + [1] * len(failures))

    def ours(at):
        return apt.objective(apt.shifted(apt.Exponential)(loc=at[0], rate=at[1]), data, "mps")

    def by_scipy(at):
        cdf = stats.expon(at[0], 1 / at[1]).cdf(failures)
        return -np.log(np.diff([0, *cdf, 1])).mean()

    at = np.array([0.7, 0.5])
    expected = [(by_scipy(at + step) - by_scipy(at - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.grad(ours))(at), expected, rtol=1e-7)
