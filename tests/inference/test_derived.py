"""One-sided bounds, intervals for any function of fits, and the mean life."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from fitted import AIRCON, BLADDER, R, fit_one, fit_quietly
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import aptjax as apt
from aptjax.families.distribution import theta_of
from aptjax.inference import intervals
from aptjax.inference.quantities import Lives
from aptjax.runtime import kernels

CUTOFF, Z = stats.chi2.ppf(0.95, 1), stats.norm.ppf(0.975)
TIME = AIRCON.time


@pytest.fixture(scope="module")
def weibull():
    return fit_one(apt.Weibull, AIRCON)


@pytest.fixture(scope="module")
def exponential():
    return fit_one(apt.Weibull, AIRCON, fixed={"shape": 1})


def loglik(time, shape, scale):
    return stats.weibull_min.logpdf(time, shape, scale=scale).sum()


def best(function, low, high):
    options = {"xatol": 1e-10}
    return -optimize.minimize_scalar(
        lambda x: -function(x), bounds=(low, high), options=options
    ).fun


def delta_method(place):
    """A Wald interval for a function of shape and rate, from survreg's covariance."""
    at, cov = (np.array(R["survreg"]["complete"][name]) for name in ("params", "cov"))
    gradient = np.array([place(*at + h) - place(*at - h) for h in np.diag(1e-6 * at)]) / (2e-6 * at)
    return place(*at) + np.array([0, -Z, Z]) * np.sqrt(gradient @ cov.reshape(2, 2) @ gradient)


@pytest.mark.parametrize("level", [0.6, 0.95])
@pytest.mark.parametrize("kind", ["wald", "profile", "bootstrap"])
def test_one_sided_bounds_on_an_exponential(exponential, kind, level):
    z, rate = stats.norm.ppf(level), 1 / TIME.mean()
    factors = {
        "wald": np.exp(np.array([-z, z]) / np.sqrt(30)),
        # The deviance at r times the estimate is 2n(r − 1 − log r).
        "profile": -special.lambertw(-np.exp(-1 - z**2 / 60), np.array([0, -1])).real,
        "bootstrap": 30 / stats.gamma.ppf([level, 1 - level], 30),
    }
    low, high = rate * factors[kind]
    for side, rates, medians, chances in (
        ("lower", [low, np.inf], [np.log(2) / high, np.inf], [np.exp(-20 * high), 1]),
        ("upper", [0, high], [0, np.log(2) / low], [0, np.exp(-20 * low)]),
    ):
        options = {"kind": kind, "level": level, "side": side}
        found = [
            *exponential.interval(**options).to_numpy(),
            exponential.quantile_interval(0.5, **options).iloc[0, 1:],
            exponential.reliability_interval(20, **options).iloc[0, 1:],
        ]
        # Three Monte Carlo errors of a percentile of 999.
        rtol = 0.04 if kind == "bootstrap" else 1e-6
        assert_allclose(found, [[1, 1], rates, medians, chances], rtol=rtol)


def test_a_one_sided_batch_ends_at_its_bounds_and_keeps_a_bad_sample_empty():
    fit = fit_quietly(apt.Weibull, [TIME, -TIME], bounds={"shape": (None, 4)})
    table = fit.interval(level=0.975, side="lower").xs("shape", level=1)
    assert_allclose(table, [[R["weibull_profile"]["shape"][0], 4], [np.nan] * 2], rtol=1e-6)


def test_a_one_sided_profile_says_nothing_of_its_other_end():
    fit = fit_one(apt.APE, BLADDER)
    table = fit.interval(level=0.975, side="upper")
    assert_allclose(table.loc["alpha"], [0, R["bladder_ape_profile"]["alpha"][-1]], rtol=1e-5)
    assert not table.notes


def test_each_figure_gets_a_wald_interval_on_the_scale_of_its_range(weibull):
    def figures(dist):
        shape, rate = dist.params.values()
        entropy = np.euler_gamma * (1 - 1 / shape) - jnp.log(shape * rate) + 1
        return [dist.hazard(50), dist.cdf(1), entropy]

    expected = [
        np.exp(delta_method(lambda k, r: np.log(k * r * (50 * r) ** (k - 1)))),
        special.expit(delta_method(lambda k, r: np.log(np.expm1(r**k)))),
        delta_method(lambda k, r: stats.weibull_min.entropy(k, scale=1 / r)),
    ]
    table = apt.derived(figures, weibull, kind="wald")
    assert_allclose(table, expected, rtol=1e-5)
    assert "positive in element 0 (Wald's is on the log scale), a probability in" in table.notes[0]
    for side, other, ends in (
        ("lower", "upper", [np.inf, 1, np.inf]),
        ("upper", "lower", [0, 0, -np.inf]),
    ):
        assert apt.derived(figures, weibull, kind="wald", side=side)[other].tolist() == ends
    plain = apt.derived(figures, weibull, kind="wald", within=(None, None))
    assert_allclose(plain.loc[1], delta_method(lambda k, r: -np.expm1(-(r**k))), rtol=1e-4)
    assert not plain.notes


def test_a_function_is_known_by_what_it_computes(weibull):
    def chance(dist):
        return dist.sf(time)

    twin = stats.weibull_min(weibull.params["shape"], scale=1 / weibull.params["rate"])
    for time in (10.0, 10.0 + 1e-6):
        estimate = apt.derived(chance, weibull, kind="wald").loc[0, "estimate"]
        assert_allclose(estimate, twin.sf(time), rtol=1e-12)
    before = kernels._entries.cache_info().misses
    apt.derived(lambda dist: dist.sf(10.0), weibull, kind="wald")
    assert kernels._entries.cache_info().misses == before


def test_the_mean_life_in_a_summary(weibull):
    def mean(interval):
        return weibull.summary(interval=interval).tables["mean_life"].loc["mean"]

    expected = np.exp(delta_method(lambda k, r: special.gammaln(1 + 1 / k) - np.log(r)))
    assert_allclose(mean("wald"), expected, rtol=1e-5)
    assert_allclose(mean("none"), expected[:1], rtol=1e-5)
    _, lower, upper = mean("profile")
    assert lower < expected[0] < upper
    for end in lower, upper:
        top = best(lambda k, end=end: loglik(TIME, k, end / special.gamma(1 + 1 / k)), 0.3, 2)
        assert 2 * (weibull.loglik - top) == pytest.approx(CUTOFF, abs=1e-4)


@pytest.mark.parametrize(
    ("dist", "mean"),
    [
        (apt.Weibull(shape=0.1, rate=1e-30), special.gamma(11) * 1e30),
        (apt.Lomax(shape=1.01, rate=2.0), 50),
        (apt.Lomax(shape=0.99, rate=2.0), np.inf),
        (apt.shifted(apt.Exponential)(loc=-5.0, rate=0.5), -3),
    ],
    ids=str,
)
def test_the_mean_as_a_sum_of_quantiles(dist, mean):
    theta = np.array(theta_of(dist))
    assert_allclose(Lives(dist.family, [], mean=True).values(theta), mean, rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "is_finite", "note"),
    [(1.6, [1, 1, 0], "do not rule out an infinite"), (0.8, [0, 1, 0], "mean life is infinite")],
)
def test_a_heavy_tail_may_have_no_mean(shape, is_finite, note):
    time = stats.lomax.ppf((np.arange(30) + 0.5) / 30, shape)
    fit = fit_one(apt.Lomax, time)
    summary = fit.summary(interval="profile")
    found = summary.tables["mean_life"].loc["mean"]
    assert (found < np.inf).tolist() == is_finite
    assert note in str(summary)
    top = best(lambda a: stats.lomax.logpdf(time, a, scale=found["lower"] * (a - 1)).sum(), 1, 50)
    assert 2 * (fit.loglik - top) == pytest.approx(CUTOFF, abs=1e-4)
    assert "n infinite " in str(fit.summary(interval="wald"))


def test_an_infinite_estimate_has_only_a_lower_end(weibull):
    def pole(dist):
        return jnp.where(dist.params["shape"] > 1, 1 / (dist.params["shape"] - 1), jnp.inf)

    lower = 1 / (R["weibull_profile"]["shape"][1] - 1)
    assert_allclose(apt.derived(pole, weibull), [[np.inf, lower, np.inf]], rtol=1e-5)
    assert_allclose(apt.derived(pole, weibull, level=0.5), [[np.inf] * 3])
    wald = apt.derived(pole, weibull, kind="wald")
    assert_allclose(wald, [[np.inf, np.nan, np.nan]])
    assert "no Wald interval" in wald.notes[-1]


def test_a_function_of_a_count_takes_only_its_own_values():
    time = stats.gamma.ppf((np.arange(30) + 0.5) / 30, 3)
    stages = np.arange(1, 12)
    logliks = stats.gamma.logpdf(time[:, None], stages, scale=time.mean() / stages).sum(0)
    allowed = stages[2 * (logliks.max() - logliks) < CUTOFF]
    table = apt.derived(lambda dist: dist.params["stages"], fit_one(apt.Erlang, time))
    assert_allclose(table, [[stages[logliks.argmax()], allowed[0], allowed[-1]]])


def gap(first, second):
    return first.median() - second.median()


def test_the_profile_of_two_fits_is_the_joint_one(weibull):
    other = fit_one(apt.Weibull, 4 * BLADDER.time[::4])
    estimate, lower, upper = apt.derived(gap, weibull, other).loc[0]
    assert lower < estimate < upper

    def at_median(time, median):
        return best(lambda k: loglik(time, k, median / np.log(2) ** (1 / k)), 0.2, 4)

    for end in lower, upper:
        top = best(
            lambda m, end=end: at_median(TIME, m + end) + at_median(other.data.time, m),
            max(-end, 0) + 5,
            90,
        )
        assert 2 * (weibull.loglik + other.loglik - top) == pytest.approx(CUTOFF, abs=1e-4)


def test_two_fits_are_resampled_independently(exponential):
    def share(first, second):
        return second.params["rate"] / (first.params["rate"] + second.params["rate"])

    twin = fit_one(apt.Weibull, AIRCON, fixed={"shape": 1})
    # Of two sums of 30 like exponentials, either one's share is Beta(30, 30).
    ends = apt.derived(share, exponential, twin, kind="bootstrap", level=0.8).iloc[0, 1:]
    assert_allclose(stats.beta.cdf(ends, 30, 30), [0.1, 0.9], atol=3 * np.sqrt(0.09 / 999))
    wald = apt.derived(share, exponential, twin, kind="wald").loc[0]
    assert_allclose(wald, special.expit(np.array([0, -Z, Z]) * np.sqrt(2 / 30)), rtol=1e-6)


def test_batches_broadcast_and_keep_their_names(exponential):
    frame = pd.DataFrame({"lot": np.repeat(["A", "B"], 30), "time": np.append(2 * TIME, 3 * TIME)})
    lots = apt.fit(apt.Weibull, frame.groupby("lot")["time"], fixed={"shape": 1})
    table = apt.derived(gap, lots, exponential, kind="wald")
    median, factor = np.log(2) * TIME.mean(), np.array([[2], [3]])
    expected = median * (factor - 1 + np.array([0, -Z, Z]) * np.sqrt((factor**2 + 1) / 30))
    assert_allclose(table, expected, rtol=1e-6)
    assert (table.index.name, table.index.tolist()) == ("lot", ["A", "B"])
    with pytest.raises(ValueError, match="groups differ"):
        apt.derived(gap, lots, lots[::-1])
    with pytest.raises(ValueError, match="must broadcast together"):
        apt.derived(gap, lots, lots[[0, 1, 1]])


def test_a_wald_interval_looks_for_limits_only_when_its_notes_are_read(weibull, monkeypatch):
    calls = []
    monkeypatch.setattr(intervals, "wald_misleads", lambda *_: calls.append(1) or [True])
    table = weibull.interval("wald")
    assert not calls
    assert "A limit of the parameters" in pickle.loads(pickle.dumps(table)).notes[0]
    assert "A limit of the parameters" in repr(table)
    assert len(calls) == 1


def rate(dist):
    return dist.params["rate"]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda fit: fit.interval(side="left"), ValueError, "Choose from: both, lower, upper"),
        (lambda fit: fit.interval(side="lower", level=0.5), ValueError, "above 0.5"),
        (lambda fit: fit.interval("bootstrap", side="lower", boot=9), ValueError, "19 or more"),
        (lambda fit: apt.derived(fit, rate), TypeError, "function first"),
        (lambda fit: apt.derived(rate), TypeError, "Give a fit after"),
        (lambda fit: apt.derived(rate, fit.dist), TypeError, "what apt.fit returns"),
        (lambda fit: apt.derived(rate, fit, "wald"), TypeError, "options by keyword"),
        (lambda fit: apt.derived(gap, fit, fit), ValueError, "given twice"),
        (lambda fit: apt.derived(lambda d: np.log(rate(d)), fit), TypeError, "jax.numpy"),
        (lambda fit: apt.derived(lambda d: d.params, fit), TypeError, "returned dict"),
        (lambda fit: apt.derived(lambda d: d.mean, fit), TypeError, "returned method"),
        (lambda fit: apt.derived(rate, fit, within=(1, 0)), ValueError, "rising order"),
        (lambda fit: apt.derived(rate, fit, within=(1, 2)), ValueError, "is not within"),
    ],
)
def test_bad_arguments_are_named(weibull, call, error, message):
    with pytest.raises(error, match=message):
        call(weibull)
