"""`fit`: shapes, options, statuses and errors."""

import subprocess
import sys

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from brute_force import MISS, best_objective
from formulas import ape
from scipy import optimize, stats

import aptjax as apt

KEVLAR = apt.datasets.load("kevlar").time
CONCENTRATED = [104, 98, 101, 99.5, 102, 97, 100, 103, 96.5, 100.5]
quietly = pytest.mark.filterwarnings("ignore::aptjax.FitWarning")


def draw(count, n, alpha=0.5, seed=0):
    """From APE(alpha, 1), by its closed-form quantile."""
    p = np.random.default_rng(seed).random((count, n))
    return -np.log1p(-np.log1p(p * (alpha - 1)) / np.log(alpha))


@pytest.mark.parametrize(("alpha", "n"), [(0.5, 10), (0.5, 100), (3, 30)])
def test_no_optimum_is_missed(alpha, n):
    samples = draw(200, n, alpha)
    fit = apt.fit(apt.APE, samples)
    assert (fit.objective < best_objective("APE", samples) + MISS).all()
    logs = np.log([fit.params["alpha"], fit.params["rate"]])[..., None]
    np.testing.assert_allclose(fit.objective, ape(samples, *logs), rtol=1e-10)


@quietly
@pytest.mark.parametrize("method", ["cvm", "log_percentile"])
def test_a_mode_at_a_huge_alpha_is_found_in_small_samples(method):
    clustered = [
        [157, 241, 247, 263, 433, 458, 1431, 1922, 2487, 4539],
        [116, 122, 123, 127, 144, 272, 381, 602, 755, 809],
        [99, 106, 136, 137, 164, 171, 231, 607, 1224, 1413],
        [45, 70, 86, 92, 111, 122, 135, 306, 432, 624],
    ]
    samples = np.array(clustered) / 1000
    best = best_objective("APE", samples, method)
    assert (apt.fit(apt.APE, samples, method).objective < best * (1 + 1e-3)).all()


def test_a_shallow_basin_is_not_stepped_over():
    rng = np.random.default_rng(0)
    alpha, p = rng.choice([0.5, 3, 10, 5], 4096)[1448], rng.random((4096, 250))[1448, :130]
    samples = -np.log1p(-np.log1p(p * (alpha - 1)) / np.log(alpha))[None]
    best = best_objective("APE", samples, "percentile")
    assert apt.fit(apt.APE, samples, "percentile").objective < best * (1 + 1e-3)


def test_least_squares_may_fit_only_the_lower_of_two_clusters():
    samples = [np.outer([1, 300], np.arange(1.0, count + 1)).ravel() for count in (10, 25)]
    for x, found in zip(samples, apt.fit(apt.APE, samples, "ols").objective, strict=True):
        # An exponential is an APE, and a scan of its rate finds that mode.
        cdf = stats.expon.cdf(np.outer(np.geomspace(1e-5, 10, 2000), x))
        assert found < np.square(cdf - np.arange(1, len(x) + 1) / (len(x) + 1)).sum(-1).min()


def test_one_sample_gives_scalars_in_float64_whatever_the_setting():
    with jax.enable_x64(False):
        fit = apt.fit(apt.Weibull, pd.Series(KEVLAR, index=range(5, 106)))
    score = lambda k: 1 / k + np.log(KEVLAR).mean() - np.average(np.log(KEVLAR), weights=KEVLAR**k)  # noqa: E731
    assert fit.params["shape"] == pytest.approx(optimize.brentq(score, 0.1, 10), rel=1e-8)
    assert fit.status is apt.Status.CONVERGED
    assert isinstance(fit.loglik, float)
    assert fit.dist.params == fit.params


def test_batches_keep_their_shape_and_agree_with_lone_fits():
    samples = draw(6, 40).reshape(2, 3, 40)
    fit = apt.fit("APE", samples)
    assert fit.params["rate"].shape == fit.status.shape == fit.dist.batch_shape == (2, 3)
    assert fit.params["alpha"][1, 2] == pytest.approx(
        apt.fit(apt.APE, samples[1, 2]).params["alpha"]
    )
    assert len(fit.to_frame()) == 6


def test_samples_of_any_lengths_are_fitted_in_their_order():
    samples = [draw(1, n, seed=n)[0] for n in (300, 2, 17, 256, 257, 16)]
    fit = apt.fit(apt.Exponential, samples)
    np.testing.assert_allclose(fit.params["rate"], [1 / x.mean() for x in samples], rtol=1e-7)
    np.testing.assert_array_equal(fit.n, [len(x) for x in samples])


@quietly
@pytest.mark.parametrize("method", ["mps", "ad"])
def test_tiles_add_up_to_the_objective_at_every_length(method):
    lengths = [15, 16, 17, 31, 32, 241, 255, 256]
    samples = [np.round(draw(1, n, seed=n)[0], 2) + 0.01 for n in lengths]
    fit = apt.fit(apt.APE, samples, method)
    for x, value, alpha, rate in zip(samples, fit.objective, *fit.params.values(), strict=True):
        x, i = np.sort(x), np.arange(1, len(x) + 1)
        base, a = -np.expm1(-rate * x), np.log(alpha)
        cdf, pdf = (
            np.expm1(a * base) / (alpha - 1),
            a * rate * (1 - base) * alpha**base / (alpha - 1),
        )
        if method == "ad":
            expected = -len(x) - ((2 * i - 1) * np.log(cdf * (1 - cdf[::-1]))).mean()
        else:
            gaps = np.diff(cdf, prepend=0)
            expected = -np.log([*np.where(gaps > 0, gaps, pdf), 1 - cdf[-1]]).mean()
        assert value == pytest.approx(expected, rel=1e-8)
    logs = np.log([fit.params["alpha"][0], fit.params["rate"][0]])
    assert fit.loglik[0] == pytest.approx(-ape(samples[0], *logs))


def test_a_fit_is_not_changed_by_reusing_the_callers_arrays():
    samples, alphas = draw(2, 30), np.array([2.0, 3.0])
    expected = [-ape(x, np.log(alpha), 0.0) for x, alpha in zip(samples, alphas, strict=True)]
    fit = apt.fit(apt.APE, samples, "mps", fixed={"alpha": alphas, "rate": 1})
    samples *= 2
    alphas *= 2
    np.testing.assert_allclose(fit.loglik, expected)
    assert fit.params["alpha"].tolist() == [2, 3]


def test_more_samples_than_a_chunk_holds():
    samples = draw(2500, 5)
    rates = apt.fit(apt.Exponential, samples).params["rate"]
    np.testing.assert_allclose(rates, 1 / samples.mean(-1), rtol=1e-7)


def test_a_sample_has_the_same_digits_alone_as_beside_any_others():
    times = draw(4, 300)
    samples = [
        times[0, :50],
        times[1],
        apt.Lifetimes(times[2, :90], event=np.arange(90) % 3 > 0),
        apt.Lifetimes(times[3, :30], weights=1 + np.arange(30) % 3),
    ]
    together = apt.fit(apt.APE, samples)
    for index, sample in enumerate(samples):
        alone = apt.fit(apt.APE, sample)
        assert alone.objective == together.objective[index]
        assert alone.params == {name: x[index] for name, x in together.params.items()}
        assert alone.se == {name: x[index] for name, x in together.se.items()}


def test_a_similar_call_compiles_nothing(caplog):
    apt.fit(apt.APE, draw(50, 30))
    with jax.log_compiles(), caplog.at_level("WARNING"):
        apt.fit(apt.APE, draw(61, 45), fixed={"rate": 1.0}, init={"alpha": 2})
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records


def test_a_bad_sample_harms_no_other():
    good = draw(2, 20)
    bad = [[], [1, 2], [3, 3, 3], [1, 2, np.nan], [1, 2, np.inf], [1, 2, -1], [0, 1, 2]]
    with pytest.warns(apt.FitWarning, match="7 INVALID_DATA, such as sample 1") as caught:
        fit = apt.fit(apt.APE, [good[0], *bad, good[1]])
    assert len(caught) == 1
    assert (fit.status[1:-1] == apt.Status.INVALID_DATA).all()
    assert np.isnan([fit.params["alpha"][1:-1], fit.objective[1:-1]]).all()
    np.testing.assert_array_equal(fit.objective[[0, -1]], apt.fit(apt.APE, good).objective)


def test_fixed_values_are_kept_exactly_and_may_differ_by_sample():
    fit = apt.fit(apt.APE, [KEVLAR, KEVLAR], fixed={"alpha": [1.0, 3.0]})
    assert fit.params["alpha"].tolist() == [1.0, 3.0]
    at_three = optimize.minimize_scalar(lambda r: ape(KEVLAR, np.log(3), r), tol=1e-12).x
    np.testing.assert_allclose(fit.params["rate"], [1 / KEVLAR.mean(), np.exp(at_three)], rtol=1e-7)


def test_with_everything_fixed_the_fit_is_an_evaluation():
    fit = apt.fit(apt.APE, KEVLAR, fixed={"alpha": 2, "rate": 0.5})
    assert fit.objective == pytest.approx(ape(KEVLAR, np.log(2), np.log(0.5)))


def test_beta_can_be_fixed_at_zero():
    fit = apt.fit(apt.ExtendedExponential, [KEVLAR], fixed={"beta": 0})
    assert fit.params["rate"] == pytest.approx(1 / KEVLAR.mean())


@pytest.mark.parametrize(
    ("bounds", "name", "value", "side"),
    [
        ({"alpha": (1.5, 2.5)}, "alpha", 1.5, "lower"),
        ({"alpha": (None, 1e-20)}, "alpha", 1e-20, "upper"),
        ({"rate": (1.5, np.inf)}, "rate", 1.5, "lower"),
        ({"alpha": (0, 1e6), "rate": (0, 0.01)}, "rate", 0.01, "upper"),
    ],
)
def test_a_bound_that_binds_is_met_exactly_and_named(bounds, name, value, side):
    with pytest.warns(apt.FitWarning, match=f"{name} is on its {side} bound"):
        fit = apt.fit(apt.APE, KEVLAR, bounds=bounds)
    assert (fit.status, fit.params[name]) == (apt.Status.BOUNDARY, value)
    assert fit.objective == pytest.approx(apt.fit(apt.APE, KEVLAR, fixed={name: value}).objective)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": {"alpha": (1e-12, 5), "rate": (1e-3, 1e3)}},
        {"init": {"alpha": 1e100, "rate": 50}},
        {"init": apt.APE(alpha=0.84, rate=0.93)},
        {"solver": optax.adam(0.1)},
        {"solver": optax.lbfgs()},
    ],
    ids=["loose bounds", "wild init", "init in the lesser mode", "adam", "optax lbfgs"],
)
def test_options_do_not_lose_the_best_optimum(options):
    # From a multi-start SciPy search. A second mode at alpha = 0.84 has −103.450.
    assert apt.fit(apt.APE, KEVLAR, **options).loglik == pytest.approx(-103.205126, abs=1e-6)


def test_a_solver_that_goes_nowhere_says_so():
    with pytest.warns(apt.FitWarning, match="gave up"):
        assert apt.fit(apt.APE, KEVLAR, solver=optax.sgd(0.0)).status is apt.Status.NOT_CONVERGED


def test_a_runaway_alpha_is_followed_to_its_limit():
    with pytest.warns(apt.FitWarning, match="alpha runs to infinity"):
        fit = apt.fit(apt.APE, CONCENTRATED)
    assert np.log(fit.params["alpha"]) == pytest.approx(700)


def test_a_shift_with_an_unbounded_likelihood_points_to_mps():
    with pytest.warns(apt.FitWarning, match="without limit.*mps"):
        fit = apt.fit(apt.shifted(apt.ExpExponential), [KEVLAR])
    assert fit.status == apt.Status.BOUNDARY
    assert fit.params["loc"] == pytest.approx(KEVLAR.min(), rel=1e-4)


def test_parameters_that_the_data_cannot_separate_are_flat():
    twice = apt.exponentiated(apt.ExpExponential)
    samples = [KEVLAR, *draw(20, 30)]
    with pytest.warns(apt.FitWarning, match="21 FLAT"):
        fit = apt.fit(twice, samples)
    np.testing.assert_allclose(fit.objective, apt.fit(apt.ExpExponential, samples).objective)


@quietly
def test_stages_are_the_best_whole_number():
    rng = np.random.default_rng(3)
    samples = [rng.gamma(shape, size=40) for shape in (0.4, 1.45, 2.5, 7, 60, 900)]
    stages = np.arange(1, 3000)[:, None]
    profiles = [stats.gamma(stages, scale=x.mean() / stages).logpdf(x).sum(-1) for x in samples]
    fit = apt.fit(apt.Erlang, samples)
    np.testing.assert_array_equal(fit.params["stages"], np.argmax(profiles, -1) + 1)
    assert fit.converged.all()
    capped = apt.fit(apt.Erlang, samples, bounds={"stages": (1, 20.5)})
    np.testing.assert_array_equal(capped.params["stages"], np.minimum(fit.params["stages"], 20))
    np.testing.assert_array_equal(capped.converged, fit.params["stages"] < 20)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        ([1, 2, np.nan, 4], r"time\[2\] is nan"),
        ([1, 2, None, 4], r"time\[2\] is nan"),
        ([1, np.inf, 3], r"time\[1\] is inf.*event = 0"),
        ([-2.5, 1, 3, -1], r"time\[0\] is -2.5 \(and 1 more\).*negative"),
        ([1, 2, 0], r"time\[2\] is 0.*left-censored"),
        ([4, 4, 4, 4], "constant"),
        ([1, 2], "more observations than free parameters.* 2 for 2"),
        (3.0, "single number"),
        ("kevlar", "apt.datasets.load"),
        (["1", "2", "x"], "must be a number"),
        (np.ones((5, 1)), "ravel"),
        (pd.DataFrame({"time": [1, 2, 3]}), "one column"),
        (np.ma.masked_greater([1, 2, 3, 9], 5), "masked"),
        (np.array([1, 2, 3], "m8[D]"), "Divide durations"),
        (apt.Lifetimes([1, 2, 3], event=[1, 2, 1]), r"event\[1\] is 2"),
        (apt.Lifetimes.intervals([1] * 4, [2] * 4), "constant"),
        (apt.Lifetimes([1, 2, 3], event=0), "at least one failure"),
        (apt.Lifetimes([1, 2, 3], entry=[0, 5, 0]), r"entry\[1\] is 5"),
        (apt.Lifetimes([1, 2, 3], weights=[1, -1, 4]), r"weights\[1\] is -1"),
        (apt.Lifetimes.intervals([1, 2, 3], [2, 1, 4]), r"upper\[1\] is 1"),
    ],
)
def test_bad_data_are_named(data, message):
    with pytest.raises(apt.DataError, match=message):
        apt.fit(apt.APE, data)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"family": "APX"}, ValueError, "APTEE"),
        ({"family": apt.APE(alpha=1, rate=1)}, TypeError, "without parameters"),
        ({"method": "ml"}, ValueError, "Choose from: mle, mps"),
        ({"fixed": {"lambda": 1}}, ValueError, "Choose from: alpha, rate"),
        ({"fixed": {"rate": -1}}, ValueError, "rate.* must be positive"),
        ({"fixed": {"rate": [1, 2]}}, ValueError, "does not broadcast"),
        ({"fixed": ["rate"]}, TypeError, "must be a dict"),
        ({"bounds": {"alpha": (3, 2)}}, ValueError, "rising order"),
        ({"bounds": {"alpha": (-3, 0)}}, ValueError, "must be positive"),
        ({"bounds": {"alpha": 3}}, TypeError, "must be a pair"),
        ({"bounds": {"alpha": (1, 2)}, "init": {"alpha": 5}}, ValueError, "outside its bounds"),
        ({"solver": "adam"}, TypeError, "optax optimiser"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        apt.fit(**{"family": apt.APE, "data": KEVLAR, **options})


@pytest.mark.parametrize(
    ("event", "message"),
    [(pd.DataFrame({"e": [1, 0, 1]}), "every other"), (pd.Series([1, 0, 1])[::-1], "orders")],
)
def test_columns_that_would_be_paired_wrongly_are_refused(event, message):
    with pytest.raises(apt.DataError, match=message):
        apt.Lifetimes(pd.Series([1.0, 2.0, 3.0]), event)


def test_a_series_of_groups_is_a_batch():
    groups = pd.DataFrame({"g": list("aabbb"), "t": [1, 3, 2, 4, 6]}).groupby("g").t.apply(list)
    np.testing.assert_allclose(apt.fit(apt.Exponential, groups).params["rate"], [1 / 2, 1 / 4])


def test_a_start_far_up_an_exponential_wall_comes_down():
    rate = apt.fit(apt.Weibull, KEVLAR, fixed={"shape": 150}).params["rate"]
    assert rate == pytest.approx(np.mean(KEVLAR**150) ** (-1 / 150))


@quietly
def test_a_likelihood_that_only_levels_off_has_not_converged():
    # Any ever narrower distribution inside (1, 2) fits these better.
    assert not apt.fit(apt.Weibull, apt.Lifetimes.intervals([1] * 4, [2, 2, 2, 2.1])).converged


@quietly
def test_an_unbounded_likelihood_has_no_information_criteria():
    fit = apt.fit(apt.Weibull, apt.Lifetimes([1, 2, 3, 4, 5], event=[0, 0, 0, 0, 1]))
    assert fit.unbounded
    assert np.isnan([fit.aic, fit.bic]).all()


def test_fit_under_a_transformation_points_to_estimate():
    with pytest.raises(apt.DataError, match=r"use apt\.estimate"):
        jax.jit(lambda x: apt.fit(apt.APE, x).objective)(KEVLAR)


def test_importing_is_quiet_and_light():
    check = (
        "import sys, jax; before = dict(jax.config.values); import aptjax; aptjax.fit;"
        "assert all(jax.config.values[name] == value for name, value in before.items());"
        "assert not {'pandas', 'matplotlib', 'jaxopt', 'typer'} & set(sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-W", "error", "-c", check], capture_output=True, text=True
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
