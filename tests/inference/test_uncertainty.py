"""Standard errors, and Wald, profile and bootstrap intervals."""

import jax
import numpy as np
import pytest
from fitted import AIRCON, BLADDER, LATE, RIGHT, R, fit_one, fit_quietly
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import aptjax as apt
from aptjax.inference import bootstrap
from aptjax.inference.fit import record_of
from aptjax.inference.profiles import confidence_sets
from aptjax.inference.profiles.parameters import deviance_at
from aptjax.models.model import Model

CUTOFF = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def weibull():
    return fit_one(apt.Weibull, AIRCON)


def test_wald_intervals_are_symmetric_in_the_logarithm(weibull):
    case = R["survreg"]["complete"]
    spread = stats.norm.ppf(0.95) * np.sqrt(case["cov"][::3]) / case["params"]
    table = weibull.interval("wald", level=0.9)
    assert (list(table.index), list(table.columns)) == (["shape", "rate"], ["lower", "upper"])
    assert_allclose(table, np.exp(np.log(case["params"]) + np.outer([-1, 1], spread)).T, rtol=1e-5)


def test_wald_reliability_is_the_delta_method_on_log_cumhazard(weibull):
    (shape, rate), cov = (R["survreg"]["complete"][name] for name in ("params", "cov"))
    gradient = np.array([np.log(100 * rate), shape / rate])
    spread = stats.norm.ppf(0.975) * np.sqrt(gradient @ np.reshape(cov, (2, 2)) @ gradient)
    expected = np.exp(-((100 * rate) ** shape) * np.exp([0, spread, -spread]))
    assert_allclose(
        weibull.reliability_interval([0, 100], "wald"), [[1, 1, 1], expected], rtol=1e-5
    )


@pytest.mark.parametrize("x64", [True, False])
def test_profiles_agree_with_r_whatever_the_precision_setting(x64):
    expected = R["weibull_profile"]
    with jax.enable_x64(x64):
        fit = fit_one(apt.Weibull, AIRCON)
        table, b10, cov = fit.interval(), fit.quantile_interval(0.1), fit.cov
    assert_allclose(table, [expected["shape"], expected["rate"]], rtol=1e-6)
    assert_allclose(b10.loc[0.1, ["lower", "upper"]], expected["b10"], rtol=1e-6)
    assert cov.dtype == np.float64
    assert not table.notes


def test_profile_of_reliability_agrees_with_r(weibull):
    table = weibull.reliability_interval([0, 100])
    assert table.loc[0].tolist() == [1, 1, 1]
    assert_allclose(table.loc[100][1:], R["weibull_profile"]["sf_at_100"], rtol=1e-6)


def test_a_profile_in_two_pieces_with_an_open_end():
    fit, expected = fit_one(apt.APE, BLADDER), R["bladder_ape_profile"]
    table = fit.interval()
    for name, note in zip(fit.params, table.notes, strict=True):
        profile = fit.profile(name)
        # The rate's curve does rise where log alpha reaches -700, but that is no fact of the data.
        assert_allclose(np.ravel(profile.pieces), [0, *expected[name]], rtol=1e-5)
        assert_allclose(table.loc[name], [0, expected[name][-1]], rtol=1e-5)
        assert note == profile.note
        assert "in 2 pieces" in note
        assert "open-ended" in note
    assert "in 2 pieces" in repr(table)
    assert "in 2 pieces" in table._repr_html_()
    assert "second mode" in fit.interval("wald").notes[0]


def test_the_profile_curve_is_the_best_objective_at_each_value(weibull):
    profile, time = weibull.profile("shape"), AIRCON.time[:, None]
    shape = profile.values
    scale = np.mean(time**shape, axis=0) ** (1 / shape)  # the best, in closed form
    expected = -stats.weibull_min.logpdf(time, shape, scale=scale).sum(0)
    assert_allclose(profile.objective, expected, rtol=1e-9)
    assert_allclose(profile.deviance, 2 * (expected + weibull.loglik), atol=1e-6)
    assert (np.diff(shape) > 0).all()
    assert min(profile.deviance[[0, -1]]) > profile.cutoff == pytest.approx(CUTOFF)


def test_batched_profiles_of_alpha_match_a_dense_search():
    truth = apt.APE(alpha=0.5, rate=0.5)
    time = np.asarray(truth.ppf(np.random.default_rng(0).uniform(size=(12, 100))))
    fit = fit_quietly(apt.APE, time)
    ends = fit.interval().xs("alpha", level="parameter").to_numpy()
    grid = np.sinh(np.linspace(-7.2, 4, 60))

    def least_loss(a, x):
        def loss(log_rate):
            scaled = np.exp(log_rate) * x
            return -np.sum(np.log(a / np.expm1(a)) + log_rate - scaled - a * np.expm1(-scaled))

        return optimize.minimize_scalar(loss, bounds=(-10, 3)).fun

    for x, loglik, (lower, upper) in zip(time, fit.loglik, ends, strict=True):
        inside = np.exp([a for a in grid if 2 * (least_loss(a, x) + loglik) <= CUTOFF])
        assert lower <= inside.min() <= inside.max() <= upper
        assert (lower == 0) == (inside.min() == np.exp(grid[0]))
        for end in {lower, upper} - {0}:
            assert 2 * (least_loss(np.log(end), x) + loglik) == pytest.approx(CUTOFF, abs=1e-4)
    assert_allclose(deviance_at(record_of(fit), {"alpha": ends[:, 1]}), CUTOFF, atol=1e-4)


def test_the_profile_of_mps_counts_its_spacings():
    fit = fit_one(apt.APE, RIGHT, "mps")
    ends = fit.interval().loc["rate"].to_numpy()
    held = fit_quietly(apt.APE, [RIGHT] * 2, "mps", fixed={"rate": ends})
    assert_allclose(2 * (39 + 1) * (held.objective - fit.objective), CUTOFF, atol=1e-4)


def test_the_second_mode_is_a_fit():
    fit = fit_one(apt.APE, apt.datasets.load("kevlar"))
    # Kariuki et al. print this log-likelihood; SciPy finds the other mode at -103.205.
    assert_allclose([fit.rival.params["alpha"], fit.rival.loglik], [0.841, -103.450], atol=1e-3)
    assert (fit.rival.status, fit.rival.rival) == (apt.Status.CONVERGED, None)
    assert "fit better than the point measured from" in fit.rival.interval().notes[0]


@pytest.mark.parametrize("kind", ["profile", "wald", "bootstrap"])
def test_fixed_parameters_stay_fixed(kind):
    fit = fit_one(apt.Weibull, AIRCON, fixed={"shape": 1})
    assert (fit.k, fit.fixed, fit.se["shape"]) == (1, {"shape": 1}, 0)
    assert fit.cov[0].tolist() == [0, 0]
    assert_allclose(fit.se["rate"], 1 / AIRCON.time.mean() / np.sqrt(30), rtol=1e-6)
    table = fit.interval(kind)
    assert table.loc["shape"].tolist() == [1, 1]
    # With one free parameter, every quantile's interval follows from that parameter's.
    median = fit.quantile_interval(0.5, kind).loc[0.5, ["upper", "lower"]]
    assert_allclose(np.log(2) / median, table.loc["rate"], rtol=1e-5)


def test_bootstrap_percentiles_match_the_exact_sampling_distribution():
    fit = fit_one(apt.Weibull, AIRCON, fixed={"shape": 1})
    ends = fit.interval("bootstrap", level=0.8, boot=1999).loc["rate"]
    shares = stats.gamma.sf(30 * fit.params["rate"] / ends, 30)  # n·rate / estimate is Gamma(n)
    assert_allclose(shares, [0.1, 0.9], atol=3 * np.sqrt(0.09 / 1999))


@pytest.mark.parametrize("kind", ["profile", "wald", "bootstrap"])
def test_intervals_stop_at_bounds(kind):
    fit = fit_one(apt.Weibull, AIRCON, fixed={"shape": 1}, bounds={"rate": (0.016, 0.018)})
    assert_allclose(fit.interval(kind).loc["rate"], [0.016, 0.018], rtol=1e-12)
    if kind == "profile":
        assert "end of its range, at 0.016 and 0.018" in fit.interval(kind).notes[0]
        median = fit.quantile_interval(0.5).loc[0.5, ["upper", "lower"]]
        assert_allclose(np.log(2) / median, [0.016, 0.018], rtol=1e-6)


def test_other_methods_take_their_errors_from_the_bootstrap():
    truth = apt.APE(alpha=2, rate=1)
    time = np.asarray(truth.ppf(np.random.default_rng(1).uniform(size=(1000, 40))))
    fits = fit_quietly(apt.APE, time, "ad", fixed={"alpha": 2})
    fit = fits[0]
    assert_allclose(
        fit.se["rate"] / fit.params["rate"], np.log(fits.params["rate"]).std(), rtol=0.1
    )
    assert_array_equal(fit.interval(boot=99), fit.interval("bootstrap", boot=99))
    with pytest.raises(ValueError, match="ad has no likelihood to profile"):
        fit.interval("profile")


def resamples_of(fit, boot, seed=0):
    def columns(resamples, owners):
        return np.hstack(jax.tree.leaves(resamples.rectangle()[0]))

    return [rows for _, rows in bootstrap.replicates(record_of(fit), columns, boot, seed)]


def test_resamples_depend_on_the_seed_and_not_on_the_memory_allowed(monkeypatch):
    fit = fit_quietly(apt.Weibull, [RIGHT, RIGHT])
    whole = resamples_of(fit, 20)
    monkeypatch.setattr(bootstrap, "_ROWS_AT_ONCE", 500)
    assert_array_equal(resamples_of(fit, 20), whole)
    assert not np.isin(whole[0][:, :77], RIGHT.time).all()
    assert not np.array_equal(whole[0], whole[1])
    assert not np.array_equal(resamples_of(fit, 20, seed=1)[0], whole[0])


def test_censoring_times_follow_the_reverse_kaplan_meier():
    sample = apt.Lifetimes([1.0, 2, 2, 3, 4], [0, 1, 0, 0, 1])
    exponentials = stats.expon.ppf((np.arange(3000) + 0.5) / 3000)
    # Of 5 at risk, 1 leaves at time 1; of the 3 that outlive the failure at 2, 1; then 1 of 2.
    for entry, shares in ((0, [3, 4, 4, 4]), (1.5, [0, 5, 5, 5])):
        drawn = bootstrap._censoring_times(sample, np.array(entry), exponentials)
        assert_allclose([15 * np.mean(drawn == t) for t in (1, 2, 3, np.inf)], shares, atol=0.01)


def test_resamples_of_late_entry_are_truncated_at_entry():
    theta, sample = np.log([0.7, 0.02]), apt.Lifetimes(LATE.time, entry=LATE.entry)
    drawn = bootstrap._from_model(Model(apt.Weibull), theta, sample, np.random.default_rng(0))(200)
    endured = (0.02 * drawn.time) ** 0.7 - (0.02 * drawn.entry) ** 0.7
    assert stats.kstest(endured.ravel(), "expon").pvalue > 0.01


def test_a_batch_is_indexed_like_an_array_and_a_bad_sample_harms_no_other():
    time = np.random.default_rng(2).weibull(2, (2, 3, 25))
    time[0, 1, 4] = -1
    fit = fit_quietly(apt.Weibull, time, bounds={"shape": (None, [9, 8, 2.5])})
    assert (fit.shape, fit[1].shape, fit[fit.converged].shape) == (
        (2, 3),
        (3,),
        (fit.converged.sum(),),
    )
    assert (fit.cov.shape, fit.aic.shape, fit.rival.shape) == ((2, 3, 2, 2), (2, 3), (2, 3))
    one = fit[1, 2]
    assert_array_equal(one.data.time, time[1, 2])
    assert_allclose(one.cov, fit.cov[1, 2], rtol=1e-10)
    for table in (apt.Fit.interval, lambda f: f.quantile_interval([0.1, 0.5], "wald")):
        assert_allclose(table(one), table(fit).loc[1, 2], rtol=1e-8)
        assert table(fit).loc[0, 1].isna().all(axis=None)
    assert fit.interval("bootstrap", boot=39).isna().sum().tolist() == [2, 2]
    with pytest.raises(ValueError, match=r"as in fit\[0\]"):
        fit.profile("shape")
    with pytest.raises(TypeError, match=r"use \.params"):
        one["shape"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.interval("wold"), "Did you mean 'wald'"),
        (lambda fit: fit.interval(level=95), "between 0 and 1, such as 0.95"),
        (lambda fit: fit.interval("bootstrap", boot=20), "39 or more"),
        (lambda fit: fit.interval("bootstrap", seed=-1), "seed must be a whole number"),
        (lambda fit: fit.quantile_interval(10), "0.1 for the B10 life, but is 10"),
        (lambda fit: fit.quantile_interval([[0.1]]), "a number or a list"),
        (lambda fit: fit.reliability_interval(-1), "zero or more, but is -1"),
        (lambda fit: fit.profile("scale"), "Unknown parameter 'scale'"),
        (lambda fit: fit.gof(boot=9.5), "boot must be a whole number"),
    ],
)
def test_bad_options_are_named(weibull, call, message):
    with pytest.raises(ValueError, match=message):
        call(weibull)


def pieces_of(deviance, scan, *, whole=False, low=-1e6, local=None):
    def visit(curve, place, near=None):
        reached, zeros = np.log(np.round(np.exp(place))) if whole else place, np.zeros(len(place))
        found = (deviance if near is None or local is None else local)(reached)
        return confidence_sets.Points(curve, place, reached, found, zeros, zeros + 0, zeros + 0)

    centre, one = visit(np.zeros(1, int), np.array(scan[:1], float)), np.ones(1)
    curves = confidence_sets.Curves(centre, one, low * one, 1e6 * one, np.array([whole]))
    pieces = confidence_sets.pieces_below(4.0, visit, curves, np.array([scan], float))
    return np.stack([pieces.lower.reached, pieces.upper.reached], axis=-1)


@given(st.floats(1e-4, 25), st.floats(1e-4, 25), st.floats(1, 4))
def test_crossings_are_found_on_any_scale(left, right, power):
    found = pieces_of(lambda z: 4 * np.abs(z / np.where(z < 0, left, right)) ** power, [0, -1, 1])
    assert_allclose(found, [[-left, right]], rtol=1e-5)


@pytest.mark.parametrize(
    ("deviance", "scan", "options", "expected"),
    [
        (lambda z: np.where(z < 0, 3 * np.tanh(z) ** 2, z**2), [0], {}, [[-np.inf, 2]]),
        (lambda z: np.where(z > 0.5, np.inf, z**2), [0, 1], {}, [[-2, 0.5]]),
        (lambda z: np.fmin(z**2, 3 + (z - 6) ** 2), [0, 3, 6], {}, [[-2, 2], [5, 7]]),
        (lambda z: (np.exp(z) - 40) ** 2 / 30, [3.7], {"whole": True}, np.log([[30, 50]])),
        (lambda z: np.expm1(z), [0], {"whole": True, "low": 0}, [[-np.inf, np.log(5)]]),
        (lambda z: np.fmin(z**2, 1 + z**2 / 3), [0, 4], {"local": np.square}, [[-3, 3]]),
        (np.square, [0, 4], {"local": lambda z: z + np.inf}, [[-2, 2]]),
    ],
    ids=["plateau", "wall", "two pieces", "whole numbers", "from one", "lower mode", "local fails"],
)
def test_awkward_curves(deviance, scan, options, expected):
    assert_allclose(pieces_of(lambda z: deviance(z) - 1e-12, scan, **options), expected, rtol=1e-5)
