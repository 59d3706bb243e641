"""Censored fits and their standard errors against R and SciPy, and the cases that break fitters."""

import numpy as np
import pytest
from fitted import AIRCON, LATE, RIGHT, R, fit_one, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aptjax as apt

FIRST = np.sort(AIRCON.time)
# Nelson's insulating fluid at 34 kV, as Viveros and Balakrishnan (1994) censored it.
FLUID, REMOVED = [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35], [0, 0, 3, 0, 3, 0, 0, 5]
PLANS = {
    "type_i": apt.type_i_censored(FIRST[FIRST <= 50], units=30, end=50),
    "type_ii": apt.type_ii_censored(FIRST[:15], units=30),
    "progressive": apt.progressively_censored(FLUID, removed=REMOVED),
}


def as_intervals(case):
    return apt.Lifetimes.intervals(case["lower"], case["upper"], weights=case["weights"])


def assert_agrees(fit, case, rtol):
    assert fit.status is apt.Status.CONVERGED
    assert_allclose(values(fit.params), case["params"], rtol=rtol)
    assert_allclose(fit.cov.ravel(), case["cov"], rtol=10 * rtol)
    assert_allclose(values(fit.se) ** 2, case["cov"][::3], rtol=10 * rtol)


@pytest.fixture(scope="module")
def every_scheme():
    """Every kind of censoring in one ragged batch."""
    return apt.fit(apt.Weibull, [*map(as_intervals, R["survreg"].values()), LATE])


@pytest.mark.parametrize("name", [*R["survreg"], "late_entry"])
def test_weibull_agrees_with_r(every_scheme, name):
    index, case = [*R["survreg"], "late_entry"].index(name), R["survreg"].get(name, R["late_entry"])
    assert every_scheme.converged[index]
    assert_allclose(values(every_scheme.params)[:, index], case["params"], rtol=1e-5)
    assert_allclose(every_scheme.loglik[index], case["loglik"], rtol=1e-9)
    assert_allclose(every_scheme.cov[index].ravel(), case["cov"], rtol=5e-5)
    assert_allclose(values(every_scheme.se)[:, index] ** 2, case["cov"][::3], rtol=5e-5)


def test_wald_intervals_of_b10_agree_with_survreg(every_scheme):
    expected = [case["b10_wald"] for case in R["survreg"].values()]
    assert_allclose(every_scheme.quantile_interval(0.1, "wald")[:-1], expected, rtol=5e-5)


def test_mixed_censoring_agrees_with_scipy(every_scheme):
    case = R["survreg"]["mixed"]
    ends = np.repeat([case["lower"], case["upper"]], case["weights"], axis=1)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.interval_censored(*ends), floc=0)
    found = values(every_scheme.params)[:, list(R["survreg"]).index("mixed")]
    assert_allclose(found, [shape, 1 / scale], rtol=1e-4)


def test_inspections_are_resampled_from_the_data(every_scheme):
    index = list(R["survreg"]).index("inspected")
    table = every_scheme[[index]].interval("bootstrap", boot=199)
    assert "drawn from the data themselves" in " ".join(table.notes)
    # Both estimate the same spread, so the widths in the logarithm agree roughly.
    wald = every_scheme[[index]].interval("wald")
    assert_allclose(np.diff(np.log(table)), np.diff(np.log(wald)), rtol=0.3)
    with pytest.raises(apt.DataError, match="no test of fit for data with left or interval"):
        every_scheme.gof()


@pytest.mark.parametrize(("method", "name"), [("mle", "ape_right"), ("mps", "ape_right_mps")])
def test_right_censored_ape_agrees_with_r(method, name):
    assert_agrees(fit_one(apt.APE, RIGHT, method), R[name], rtol=1e-5)


@pytest.mark.parametrize("name", PLANS)
def test_life_tests_are_the_rows_that_survreg_was_given(name):
    data, case = PLANS[name], R["survreg"][name]
    assert_array_equal(data.time, case["lower"])
    assert_array_equal(data.event, np.isfinite(case["upper"]))
    assert_array_equal(data.weights, case["weights"])


def test_life_tests_come_in_batches():
    failures = np.array([[1.0, 2.0], [3.0, 5.0]])
    assert apt.type_ii_censored(failures, units=[2, 6]).weights[:, -1].tolist() == [0, 4]
    assert apt.type_ii_censored(failures, units=6).time[:, -1].tolist() == [2, 5]
    assert apt.type_i_censored(failures, units=6, end=[4, 8]).time[:, -1].tolist() == [4, 8]
    assert apt.progressively_censored(failures, removed=[1, 0]).time.tolist() == [
        [1, 2, 1],
        [3, 5, 3],
    ]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: apt.type_i_censored([1, 9], units=5, end=8), "failure at 9 comes after the end"),
        (lambda: apt.type_i_censored([1, 2], units=5, end=np.inf), "give a positive number"),
        (lambda: apt.type_i_censored([], units=5, end=3), "no failures"),
        (lambda: apt.type_ii_censored([1, 2, 3], units=2), "units is 2, but there are 3 failures"),
        (lambda: apt.type_ii_censored([1, 2], units=4.5), "cannot be 4.5"),
        (lambda: apt.type_ii_censored([1, 2], units=[4, 5]), "does not broadcast"),
        (lambda: apt.progressively_censored([2, 1], removed=[0, 1]), "rising order"),
        (lambda: apt.progressively_censored([1, 2], removed=[1]), "a count for each of the 2"),
        (lambda: apt.progressively_censored([1, 2], removed=[1, -1]), "cannot be -1"),
    ],
)
def test_impossible_life_tests_are_refused(make, message):
    with pytest.raises(apt.DataError, match=message):
        make()


@pytest.mark.parametrize(
    ("data", "method", "able"),
    [
        (RIGHT, "ols", "Use mle or mps"),
        (LATE, "mps", r"Use mle\."),
        (PLANS["type_ii"], "ad", "mps"),
    ],
)
def test_a_method_that_cannot_use_the_data_says_which_can(data, method, able):
    with pytest.raises(apt.DataError, match=able):
        apt.fit(apt.Weibull, data, method)


# The expected values below are from SciPy and mpmath, on the definitions.


def test_data_over_six_decades():
    time = [
        0.1,
        0.12,
        0.24,
        0.42,
        0.67,
        0.78,
        120,
        2030,
        9033,
        15000,
        15779,
        2e4,
        31e3,
        4e4,
        105650,
    ]
    fit = fit_one(apt.Gamma, time)
    assert fit.status is apt.Status.CONVERGED
    assert_allclose(values(fit.params), [0.164204, 1.032235e-5], rtol=5e-6)
    assert_allclose(fit.loglik, -120.113255, atol=1e-6)
    assert_allclose(fit.se["shape"], 0.04542, atol=5e-6)


def test_nearly_all_censored_at_one_time_and_weights_equal_repeated_rows():
    weighted = fit_one(apt.Weibull, apt.type_i_censored([1, 2, 3, 4, 5], units=105, end=6))
    rows = apt.Lifetimes([1, 2, 3, 4, 5] + [6] * 100, [1] * 5 + [0] * 100)
    repeated = fit_one(apt.Weibull, rows)
    for fit in (weighted, repeated):
        assert (fit.status, fit.n, fit.failures) == (apt.Status.CONVERGED, 105, 5)
        assert_allclose(values(fit.params), [1.215545, 0.01392133], rtol=1e-5)
        assert_allclose(fit.loglik, -28.970338, atol=1e-6)
    for figure in (lambda f: f.cov, lambda f: f.bic, lambda f: f.gof(boot=39), apt.Fit.interval):
        assert_allclose(figure(weighted), figure(repeated), rtol=1e-4)


def test_no_maximum_when_the_only_failure_is_the_largest_time():
    fit = fit_one(apt.Weibull, apt.Lifetimes([13760, 13467, 12011, 7798, 7928], [1, 0, 0, 0, 0]))
    assert (fit.status, fit.unbounded, fit.rival) == (apt.Status.BOUNDARY, True, None)
    table = fit.interval()
    assert table.isna().all(axis=None)
    assert "no optimum" in table.notes[0]
    with pytest.raises(ValueError, match="no optimum"):
        fit.profile("shape")


def test_a_far_point_whose_cdf_rounds_to_one():
    fit = fit_one(apt.APE, [1] * 6 + [1.1] * 7 + [60], "ad")
    assert fit.status is apt.Status.CONVERGED
    assert_allclose(values(fit.params), [0.00109295, 0.0883513], rtol=1e-4)
    assert_allclose(fit.objective, 4.335465, atol=1e-6)
    assert_allclose(fit.gof(boot=0).loc["ad", "statistic"], 4.335465, atol=1e-6)


def test_a_tie_and_a_far_point_in_the_spacings():
    found = apt.objective(apt.Weibull(shape=2, rate=0.1), [1, 2, 2, 3, 300], "mps")
    assert_allclose(found, 152.425198, atol=1e-6)


def test_alpha_runs_away_from_concentrated_data():
    fit = fit_one(apt.APE, [104, 98, 101, 99.5, 102, 97, 100, 103, 96.5, 100.5])
    assert (fit.status, fit.unbounded) == (apt.Status.BOUNDARY, False)
    assert np.isnan(values(fit.se)).all()
    assert "ended with BOUNDARY" in fit.interval("wald").notes[0]
    table = fit.interval()
    assert table.loc["alpha", "upper"] == np.inf
    assert "all the way up to infinity" in table.notes[0]
