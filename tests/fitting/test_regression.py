"""Regressions against R's survreg, closed forms, and likelihoods written out for SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import aptjax as apt

VETERAN = apt.datasets.load("veteran")
TIME, EVENT, TABLE = VETERAN.time, VETERAN.event, VETERAN.covariates.to_frame()
MODEL = apt.regression(apt.Weibull, time="karno + celltype")
LEVELS = ("large", "smallcell", "squamous")
X = np.column_stack([TABLE["karno"], *(TABLE["celltype"] == level for level in LEVELS)])
# R's survreg(Surv(time, event) ~ karno + celltype), survival 3.5-3, with rel.tolerance 1e-13. The
# order is log shape, log rate and the coefficients; the first two are minus R's own.
LOGLIK = -716.51489349
THETA = np.array(
    [
        0.064201772712,
        -2.372143214476,
        0.029175813357,
        0.786487832837,
        0.400334808107,
        1.108489376829,
    ]
)
ERRORS = [0.0659635969, 0.3153541269, 0.0046234247767, 0.2650871747, 0.2325655825, 0.2526854535]
UNIT, B10, B10_ERROR = {"karno": 60, "celltype": "large"}, 16.42410241, 3.9851171077
CUTOFF = stats.chi2.ppf(0.95, 1)


def data_with(time=TIME, event=EVENT, **columns):
    return apt.Lifetimes(time, event, covariates={**TABLE[["karno", "celltype"]], **columns})


def theta_of(fit):
    shape, rate, *coefficients = fit.params.values()
    return np.array([np.log(shape), np.log(rate), *coefficients])


def weibull(theta):
    return stats.weibull_min(np.exp(theta[0]), scale=np.exp(X @ theta[2:] - theta[1]))


def deviance(theta):
    rows = weibull(theta)
    return 2 * (LOGLIK - np.where(EVENT, rows.logpdf(TIME), rows.logsf(TIME)).sum())


def lowest(function, start, steps=ERRORS):
    """By BFGS, in steps of about a standard error."""
    steps = np.array(steps[: len(start)])
    found = optimize.minimize(lambda z: function(start + z * steps), 0 * steps, jac="3-point")
    return found.fun, start + found.x * steps


def held_at(position, value):
    start, steps = np.delete(THETA, position), np.delete(ERRORS, position)
    return lowest(lambda rest: deviance(np.insert(rest, position, value)), start, steps)


@pytest.fixture(scope="module")
def fit():
    return apt.fit(MODEL, VETERAN)


def test_estimates_errors_and_effects_are_survregs(fit):
    assert list(fit.params)[2:] == ["time:karno", *(f"time:celltype[T.{x}]" for x in LEVELS)]
    assert_allclose([fit.loglik, *theta_of(fit)], [LOGLIK, *THETA], rtol=1e-8)
    assert_allclose(list(fit.se.values()), ERRORS * np.append(np.exp(THETA[:2]), [1] * 4), 1e-7)
    effects = fit.effects()
    assert_allclose(effects["p_value"], [2.78255e-10, 3.00816e-3, 8.51811e-2, 1.15012e-5], 1e-5)
    assert_allclose(
        np.log(effects["ratio_upper"]), (THETA + np.sqrt(CUTOFF) * np.array(ERRORS))[2:]
    )


def test_a_wald_interval_at_covariates_is_survregs(fit):
    ends = B10 * np.exp(np.array([0, -1, 1]) * np.sqrt(CUTOFF) * B10_ERROR / B10)
    assert_allclose(fit.at(UNIT).quantile_interval(0.1, "wald").loc[0.1], ends, rtol=1e-7)
    both = fit.at({"karno": [20, 60], "celltype": ["adeno", "large"]})
    assert_allclose(both.quantile_interval([0.1, 0.5], "wald").loc[1, 0.1], ends, rtol=1e-7)
    assert_allclose(both.dist.ppf(0.1)[1], B10, rtol=1e-8)
    ratio = apt.derived(lambda two: two.median()[1] / two.median()[0], both, kind="wald")
    assert_allclose(ratio["estimate"], np.exp(40 * THETA[2] + THETA[3]), rtol=1e-7)


def test_profiles_end_where_scipys_deviance_crosses_the_cutoff(fit):
    ends = fit.interval()
    for end in ends.loc["time:karno"]:
        assert_allclose(held_at(2, end)[0], CUTOFF, atol=1e-4)
    assert_allclose(held_at(1, np.log(ends.loc["rate", "upper"]))[0], CUTOFF, atol=1e-4)
    p_value = fit.effects("profile").loc["time:celltype[T.smallcell]", "p_value"]
    assert_allclose(p_value, stats.chi2.sf(held_at(4, 0)[0], 1), rtol=1e-5)

    def at_life(life, rest):
        log_rate = np.log(-np.log(0.9)) / np.exp(rest[0]) + 60 * rest[1] + rest[2] - np.log(life)
        return deviance(np.insert(rest, 1, log_rate))

    for life in fit.at(UNIT).quantile_interval(0.1).loc[0.1, ["lower", "upper"]]:
        found = lowest(
            lambda x, life=life: at_life(life, x), np.delete(THETA, 1), np.delete(ERRORS, 1)
        )
        assert_allclose(found[0], CUTOFF, atol=1e-3)


def test_a_bootstrap_agrees_with_the_information(fit):
    ends = fit.effects("bootstrap", boot=59, level=0.5)
    assert_allclose(ends["upper"] - ends["lower"], 1.349 * np.array(ERRORS[2:]), rtol=0.45)
    assert ((ends["lower"] < THETA[2:]) & (ends["upper"] > THETA[2:])).all()


def test_the_rows_distributions_and_residuals(fit):
    assert_allclose(fit.dist.sf(TIME), weibull(THETA).sf(TIME), rtol=1e-6)
    assert_allclose(fit.residuals(), -weibull(THETA).logsf(TIME), rtol=1e-7)
    # survreg's, whose sign is positive for a long life. The last row is censored.
    theirs = [-0.87085415473, 0.57948120382, 0.21901520263, 0.86698067811]
    assert_allclose(-fit.residuals("deviance")[[0, 1, 2, 9]], theirs, rtol=1e-7)
    assert_allclose(apt.objective(fit.dist, VETERAN), -LOGLIK, rtol=1e-10)


@pytest.mark.parametrize(("factor", "shift"), [(1e-60, 0), (1e60, 0), (-3, 2e3), (1, 1e5)])
def test_a_covariates_unit_and_origin_change_nothing(factor, shift):
    fit = apt.fit(MODEL, data_with(karno=factor * (TABLE["karno"] + shift)))
    assert fit.converged
    assert_allclose(fit.loglik, LOGLIK, rtol=1e-10)
    assert_allclose(fit.params["time:karno"] * factor, THETA[2], rtol=1e-7)
    assert_allclose(fit.se["time:karno"] * abs(factor), ERRORS[2], rtol=1e-5)
    unit = fit.at(UNIT | {"karno": factor * (60 + shift)})
    assert_allclose(unit.quantile_interval(0.1, "wald")["estimate"], B10, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::aptjax.FitWarning")
@pytest.mark.parametrize(
    ("options", "position", "value", "status"),
    [
        ({"fixed": {"time:karno": 0.01}}, 2, 0.01, "CONVERGED"),
        ({"fixed": {"rate": 0.5}}, 1, np.log(0.5), "CONVERGED"),
        ({"bounds": {"time:celltype[T.large]": (None, 0.2)}}, 3, 0.2, "BOUNDARY"),
        ({"bounds": {"rate": (0.5, None)}}, 1, np.log(0.5), "BOUNDARY"),
        ({"bounds": {"time:karno": (0, 1)}, "init": {"time:karno": 0.5}}, 2, THETA[2], "CONVERGED"),
    ],
)
def test_fixed_values_and_bounds(options, position, value, status):
    fit, (lost, rest) = apt.fit(MODEL, VETERAN, **options), held_at(position, value)
    assert fit.status.name == status
    assert_allclose(fit.loglik, LOGLIK - lost / 2, atol=1e-7)
    assert_allclose(theta_of(fit), np.insert(rest, position, value), atol=1e-5)


def test_tests_and_rankings_take_regressions(fit):
    # survreg's log-likelihood with no covariates is -748.09121399.
    test = apt.lr_test(apt.fit(apt.Weibull, apt.Lifetimes(TIME, EVENT)), fit)
    assert_allclose([test.statistic, test.df], [2 * (LOGLIK + 748.09121399), 4], rtol=1e-8)
    table = apt.compare([apt.Weibull, MODEL], VETERAN)
    assert table["family"].tolist() == ["Weibull (time ~ karno + celltype)", "Weibull"]
    assert_allclose(table["loglik"], [LOGLIK, -748.09121399])


@pytest.mark.parametrize("level", ["adeno", "smallcell"])
def test_a_level_without_failures_is_named(level):
    event = np.where(TABLE["celltype"] == level, 0, EVENT)
    with pytest.warns(apt.FitWarning, match=f"No unit failed with celltype = {level}") as caught:
        fit = apt.fit(MODEL, data_with(event=event))
    assert fit.status is apt.Status.BOUNDARY
    assert not fit.unbounded
    name = "time:celltype[T.smallcell]"
    assert f"{name} runs to {'-' * (level == 'adeno')}infinity" in str(caught[0].message)
    assert "karno runs" not in str(caught[0].message)
    lower, upper = fit.interval().loc[name]
    assert np.isinf([lower, upper]).tolist() == [level == "adeno", level != "adeno"]


def test_samples_share_a_design_or_have_their_own_and_a_bad_one_costs_only_itself():
    karno = np.tile(TABLE["karno"].to_numpy(float), (4, 1)) * [[1], [2], [0], [1]]
    karno[3, 5] = np.nan
    with pytest.warns(apt.FitWarning, match="sample 2: .*karno"):
        fits = apt.fit(MODEL, data_with(karno=karno))
    assert fits.status.tolist() == [0, 0, 5, 5]
    assert_allclose(fits.params["time:karno"][:2], THETA[2] / np.array([1, 2]), rtol=1e-8)
    shared = apt.fit(MODEL, data_with(time=TIME * [[1], [3]]))
    assert_allclose(shared.at(UNIT).dist.ppf(0.1), [B10, 3 * B10], rtol=1e-8)
    assert_allclose(shared.residuals()[1], shared[0].residuals(), rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: apt.fit(MODEL, VETERAN, "mps"), ValueError, "cannot fit a regression"),
        (lambda: apt.estimate(MODEL, VETERAN, "cvm"), ValueError, "cannot fit a regression"),
        (lambda: apt.compare(MODEL, VETERAN, "ad"), ValueError, "cannot fit a regression"),
        (lambda: apt.fit(MODEL, TIME), apt.DataError, "no covariates"),
        (lambda: apt.fit(MODEL, data_with(karno=7)), apt.DataError, "karno"),
        (lambda: apt.fit(MODEL, data_with(celltype=TIME.astype(str))), ValueError, "celltype"),
        (lambda: apt.regression(apt.Weibull), TypeError, "Give a formula"),
        (lambda: apt.regression(apt.Weibull, shap="x"), ValueError, "Did you mean 'shape'"),
        (lambda: apt.regression(apt.Erlang, stages="x"), ValueError, "whole number"),
        (lambda: apt.fit(MODEL, VETERAN).quantile_interval(0.1), ValueError, r"fit\.at"),
        (lambda: apt.fit(MODEL, VETERAN).gof(), apt.DataError, "residuals"),
        (lambda: apt.fit(MODEL, VETERAN).at(UNIT | {"celltype": "oat"}), ValueError, "oat"),
    ],
)
def test_refusals_name_the_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_estimate_has_derivatives_in_the_covariates():
    def coefficient(karno):
        return apt.estimate(MODEL, data_with(karno=karno)).params["time:karno"]

    karno = TABLE["karno"].to_numpy(float)
    direction = np.random.default_rng(0).normal(size=len(karno))
    value, slopes = jax.value_and_grad(coefficient)(jnp.asarray(karno))
    above, below = (apt.fit(MODEL, data_with(karno=karno + h * direction)) for h in (1e-2, -1e-2))
    change = (above.params["time:karno"] - below.params["time:karno"]) / 2e-2
    # Doubling a covariate halves its coefficient.
    assert_allclose([value, slopes @ karno, slopes @ direction], [THETA[2], -value, change], 1e-5)


def burr(t, c, k):
    return stats.burr(c, k).sf(t)


def odds_moved(skew, eta):
    return np.tanh(np.arctanh(skew) + eta)


# Each row's survival function, from the definitions of the parts.
PARTS = [
    ("BurrIII", {"time": "x"}, {"c": 2, "k": 3}, lambda t, e: burr(t / np.exp(e), 2, 3)),
    (
        "BurrIII",
        {"hazard": "x", "time": "x", "k": "x"},
        {"c": 2, "k": 3},
        lambda t, e: burr(t / np.exp(e), 2, 3 * np.exp(e)) ** np.exp(e),
    ),
    (
        "shifted(LogNormal)",
        {"time": "x", "loc": "x"},
        {"loc": -1, "mu": 0.3, "sigma": 2},
        lambda t, e: stats.lognorm(2, e - 1, np.exp(0.3)).sf(t / np.exp(e)),
    ),
    (
        "ExtendedExponential",
        {"time": "x"},
        {"beta": 2, "rate": 1},
        lambda t, e: (1 + 2 / 3 * t / np.exp(e)) * np.exp(-t / np.exp(e)),
    ),
    (
        "transmuted(Exponential)",
        {"skew": "x"},
        {"skew": 0.4, "rate": 1},
        lambda t, e: 1 + np.expm1(-t) * (1 + odds_moved(0.4, e) * np.exp(-t)),
    ),
]


@pytest.mark.parametrize(("family", "formulas", "own", "sf"), PARTS)
def test_each_part_acts_as_defined(family, formulas, own, sf):
    x, time = np.array([-1.0, 0.0, 0.8]), np.array([0.4, 1.1, 2.5])
    params = own | {f"{part}:x": 0.7 for part in formulas}
    rows = apt.regression(family, **formulas).dist(params, {"x": x})
    density = (sf(time - 1e-5, 0.7 * x) - sf(time + 1e-5, 0.7 * x)) / 2e-5
    assert_allclose(rows.ppf(1 - sf(time, 0.7 * x)), time, rtol=1e-9)
    assert_allclose(apt.objective(rows, time), -np.log(density).sum(), rtol=1e-7)


def test_every_kind_of_censoring_truncation_and_weight_at_once():
    rng = np.random.default_rng(0)
    kind, weights = rng.integers(4, size=len(TIME)), rng.uniform(0, 2, len(TIME))
    entry, cutoff = TIME * rng.choice([0, 0.3], len(TIME)), TIME * 9
    lower, upper = np.choose(kind, [TIME, 0, TIME, TIME]), TIME * np.choose(kind, [1, 1, 2, np.inf])

    def objective(theta):
        rows = weibull(theta)
        chance = rows.cdf(np.minimum(upper, cutoff)) - rows.cdf(np.maximum(lower, entry))
        seen = rows.cdf(cutoff) - rows.cdf(entry)
        return -weights @ np.log(np.where(kind == 0, rows.pdf(TIME), chance) / seen)

    data = apt.Lifetimes.intervals(lower, upper, entry, weights, cutoff=cutoff, covariates=TABLE)
    fit, (value, theta) = apt.fit(MODEL, data), lowest(objective, THETA)
    assert_allclose(fit.objective, value, atol=1e-7)
    assert_allclose(theta_of(fit), theta, atol=1e-4)
    assert np.isfinite([fit.residuals(), fit.residuals("deviance")]).all()


@pytest.mark.filterwarnings("ignore::aptjax.FitWarning")
@pytest.mark.parametrize(
    ("name", "model", "status", "loglik", "log_alpha"),
    [
        # From a profile over log alpha in SciPy, with every peak polished. One start at alpha = 1
        # ends at -716.82 and -545.50.
        ("veteran", apt.regression("APE", time="karno + celltype"), 0, -716.619792307, -14.780624),
        pytest.param(
            *("melanoma", apt.regression("APTW", time="log(thickness) + ulcer")),
            *(1, -538.877867419, 700),
        ),
    ],
)
def test_the_best_mode_or_limit_is_found(name, model, status, loglik, log_alpha):
    fit = apt.fit(model, apt.datasets.load(name))
    assert fit.status == status
    assert_allclose([fit.loglik, np.log(fit.params["alpha"])], [loglik, log_alpha], rtol=1e-6)


def test_a_weibulls_hazard_ratios_are_its_time_ratios_to_the_power_of_minus_the_shape():
    fit = apt.fit(apt.regression(apt.Weibull, hazard="karno + celltype"), VETERAN)
    assert_allclose(theta_of(fit), [*THETA[:2], *(-np.exp(THETA[0]) * THETA[2:])], rtol=1e-7)


def test_many_coefficients_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 30)) @ rng.normal(size=(30, 30)) + 10
    log_time = x @ rng.normal(0, 0.05, 30) + rng.laplace(size=5000)
    table = {f"x{i}": column for i, column in enumerate(x.T)}
    model = apt.regression(apt.LogNormal, time=" + ".join(table))
    fit = apt.fit(model, apt.Lifetimes(np.exp(log_time), covariates=table))
    design = np.column_stack([np.ones(5000), x])
    solution, (squares,), *_ = np.linalg.lstsq(design, log_time)
    errors = np.sqrt(squares / 5000 * np.diag(np.linalg.inv(design.T @ design)))
    assert_allclose(np.delete(list(fit.params.values()), 1), solution, atol=1e-7)
    assert_allclose(np.delete(list(fit.se.values()), 1), errors, rtol=1e-6)
