"""Fits of cure models and mixtures, against searches from many starts in SciPy."""

import json

import many_starts
import numpy as np
import pytest
from definitions import Dagum
from fitted import fit_one, fit_quietly, values
from many_starts import best_cure, best_mixture, cured_sample, mixed_sample
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import aptjax as apt
from aptjax.fitting.explanation import explanation
from aptjax.inference.fit import record_of

BEST = json.loads(many_starts.SWEEPS.read_text())
CURED, MIXED = apt.cured(apt.Weibull), apt.mixture(apt.Weibull, apt.Weibull)
PLATEAU = cured_sample("plateau", 100, 0)
TWO = mixed_sample("separated", 100, 0)[0]


def said(fit):
    return explanation(record_of(fit))


def medians(fit):
    _, shape_1, rate_1, shape_2, rate_2 = fit.params.values()
    return np.log(2) ** (1 / shape_1) / rate_1, np.log(2) ** (1 / shape_2) / rate_2


def weibull_fit(time):
    shape, _, scale = stats.weibull_min.fit(time, floc=0)
    return shape, 1 / scale, stats.weibull_min.logpdf(time, shape, 0, scale).sum()


def test_a_cure_is_found_or_named_as_absent():
    samples = [PLATEAU, (TWO, TWO > 0.5)]
    fit = fit_quietly(CURED, [apt.Lifetimes(*sample) for sample in samples])
    assert_allclose(fit.loglik, [best_cure("Weibull", *x, 4) for x in samples], atol=1e-6)
    assert fit.status.tolist() == [apt.Status.CONVERGED, apt.Status.BOUNDARY]
    assert "the limit is Weibull" in explanation(record_of(fit), 1)


def test_a_mixture_is_ordered_and_never_collapses():
    # With four ties, a spike would have the highest likelihood. Nine failures cannot be shared.
    tied, few = np.append(TWO[:96], [3.0] * 4), TWO[:9]
    # These are narrow, but so many distinct failures are no collapse.
    tight = np.append(*[[1], [10]] * np.random.default_rng(0).weibull(100, (2, 30)))
    fit = fit_quietly(MIXED, [TWO, 1e-30 * TWO, tied, tight, few])
    assert fit.status.tolist() == [apt.Status.CONVERGED] * 4 + [apt.Status.BOUNDARY]
    first, second = medians(fit)
    assert (first <= second).all()
    best = [best_mixture(["Weibull"] * 2, x, x > 0, 20) for x in (TWO, tied)]
    apart = sum(weibull_fit(x)[2] for x in tight.reshape(2, -1)) + 60 * np.log(0.5)
    expected = [best[0], best[0] + 3000 * np.log(10), best[1], apart, weibull_fit(few)[2]]
    assert_allclose(fit.loglik, expected, atol=1e-5)
    assert "limit is Weibull. No better optimum" in explanation(record_of(fit), 4)


@pytest.mark.parametrize("second", ["Weibull", "LogNormal"])
def test_no_mixture_is_missed(second):
    family = f"mixture(Weibull, {second})"
    fit = fit_quietly(family, [apt.Lifetimes(*x) for x in many_starts.mixed_sweep()])
    best = np.array(BEST[family])
    assert np.flatnonzero(fit.loglik < best - 1e-4).tolist() == []
    assert fit.converged.mean() > 0.8


@pytest.mark.parametrize("name", ["Weibull", "LogNormal", "APE"])
def test_no_cure_is_missed(name):
    fit = fit_quietly(f"cured({name})", [apt.Lifetimes(*x) for x in many_starts.cured_sweep()])
    assert_allclose(fit.loglik, BEST[f"cured({name})"], atol=1e-3)


def test_constraints_name_the_components():
    free = fit_quietly(MIXED, [TWO] * 2)
    fixed = {"shape_1": [free.params["shape_1"][0], free.params["shape_2"][0]]}
    weight, *others = values(free.params)[:, 0]
    expected = np.transpose([[weight, *others], [1 - weight, *others[2:], *others[:2]]])
    assert_allclose(values(fit_quietly(MIXED, [TWO] * 2, fixed=fixed).params), expected, rtol=1e-6)
    bounded = fit_quietly(MIXED, [TWO] * 2, bounds={"rate_1": (None, 0.5)})
    assert_allclose(values(bounded.params)[:, 0], expected[:, 1], rtol=1e-6)
    impossible = fit_one(MIXED, TWO[:9], bounds={"weight": (0.01, 0.99)})
    assert np.isnan(impossible.loglik)
    assert "There is no estimate" in said(impossible)


def test_intervals_keep_to_one_component():
    fit = fit_one(MIXED, TWO)
    # The components hardly overlap, so the weight is nearly a binomial proportion.
    count = (TWO < 2).sum()

    def excess(p):
        return 2 * np.diff(stats.binom.logpmf(count, 100, [p, count / 100]))[0] - 3.8415

    ends = [optimize.brentq(excess, *x) for x in [(0.1, count / 100), (count / 100, 0.9)]]
    profile, resampled = fit.interval("profile"), fit.interval("bootstrap", boot=99)
    assert_allclose(profile.loc["weight"], ends, atol=0.02)
    for table in (profile, resampled):
        assert table.loc["rate_2", "upper"] < 0.2 < 0.8 < table.loc["rate_1", "lower"]
    weight, *others = fit.params.values()
    means = [special.gamma(1 + 1 / shape) / rate for shape, rate in np.reshape(others, (2, 2))]
    mean = fit.summary(interval="wald").tables["mean_life"]["estimate"]
    assert_allclose(mean, np.dot([weight, 1 - weight], means), rtol=1e-8)


def test_quantiles_past_the_cure_have_infinite_ends():
    time, event = PLATEAU
    fit = fit_one(CURED, apt.Lifetimes(time, event))
    failing = 1 - fit.params["cured"]
    for kind, options in ("profile", {}), ("bootstrap", {"boot": 99}):
        table = fit.quantile_interval([0.1, failing - 0.02, failing + 0.02, 0.99], kind, **options)
        assert np.isinf(table.to_numpy()).tolist() == [[0, 0, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1]]
    assert fit.summary().tables["mean_life"]["estimate"].item() == np.inf


def test_nobody_cured_is_the_family_itself():
    data = apt.Lifetimes(*PLATEAU)
    null, plain = fit_one(CURED, data, fixed={"cured": 0}), fit_one(apt.Weibull, data)
    assert_allclose(values(null.params), [0, *values(plain.params)], rtol=1e-7)
    assert_allclose(values(null.se), [0, *values(plain.se)], rtol=1e-6)
    for smaller in (null, plain):
        assert "on a bound" in apt.lr_test(smaller, fit_one(CURED, data), boot=0).note


def test_a_users_family_is_named_as_the_limit():
    assert "Dagum fits as well" in str(fit_one(apt.cured(Dagum), TWO[TWO < 2]).summary())


def test_a_falling_hazard_leads_from_gompertz_to_the_defective_one():
    time, event = cured_sample("most", 100, 0)
    assert "fit DefectiveGompertz" in said(fit_one(apt.Gompertz, apt.Lifetimes(time, event)))

    def loss(rate):
        """The hazard is b·exp(−rate·x), and the best b has a closed form."""
        b = event.sum() * rate / -np.expm1(-rate * time).sum()
        return event.sum() * (1 - np.log(b)) + rate * time[event].sum()

    best = optimize.minimize_scalar(loss, bounds=(0.01, 10), options={"xatol": 1e-10})
    fit = fit_one(apt.DefectiveGompertz, apt.Lifetimes(time, event))
    assert_allclose([fit.params["rate"], fit.loglik], [best.x, -best.fun], rtol=1e-6)


def test_a_mixture_in_a_regression_takes_up_a_change_of_time():
    group = np.repeat([0.0, 1.0], 100)
    data = apt.Lifetimes(np.append(TWO, 3 * TWO), covariates={"x": group + 50})
    fit, plain = fit_one(apt.regression(MIXED, time="x"), data), values(fit_one(MIXED, TWO).params)
    expected = [*plain * [1, 1, 3.0**50, 1, 3.0**50], np.log(3)]
    assert_allclose(values(fit.params), expected, rtol=1e-5)


TRUTH = CURED(cured=0.3, shape=1.5, rate=1.0)
REVERSED = MIXED(weight=0.3, shape_1=2.0, rate_1=0.1, shape_2=3.0, rate_2=1.0)


@pytest.mark.parametrize(
    ("truth", "censoring", "message"),
    [
        (TRUTH, None, "0.3 of .* never fails.*type1"),
        (TRUTH, {"kind": "type2", "share": 0.5}, "may never end"),
        (TRUTH, {"kind": "type1", "share": 0.3}, "larger share"),
        (TRUTH, {"kind": "random", "dist": TRUTH}, "must be finite"),
        (REVERSED, None, r"same distribution as .*weight=0.7, shape_1=3, rate_1=1, shape_2=2"),
    ],
)
def test_a_study_that_could_not_be_judged_is_refused(truth, censoring, message):
    with pytest.raises(ValueError, match=message):
        apt.simulate([truth], sizes=[50], reps=2, censoring=censoring)


@pytest.mark.parametrize(
    "truth", [TRUTH, MIXED(weight=0.4, shape_1=3.0, rate_1=3.0, shape_2=3.0, rate_2=0.5)], ids=str
)
def test_a_stored_study_agrees_with_the_theory(truth, tmp_path):
    censoring = {"kind": "type1", "time": 4}
    apt.simulate([truth], sizes=[200], reps=60, censoring=censoring, out=tmp_path / "study")
    study = apt.load_study(tmp_path / "study")
    summary = study.summary()
    assert (np.abs(summary["bias"]) < summary["asymptotic_se"]).all()
    assert_allclose(np.sqrt(summary["mse"]), summary["asymptotic_se"], rtol=0.35)
    assert study.sample(0, 200, 0).time.max() <= 4
