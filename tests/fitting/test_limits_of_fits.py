"""Fits that end at a limit: how near they get, what they say of it, and what their intervals do.

Each case of reference/limits.json says how its answer was computed.
"""

import json
from pathlib import Path

import hard_data
import numpy as np
import pytest
from fitted import fit_quietly
from scipy import optimize, stats

import aptjax as apt
from aptjax.families.catalogue import FAMILIES

CASES = {
    c["id"]: c
    for c in json.loads((Path(__file__).parents[1] / "reference" / "limits.json").read_text())
}
WORDS = {0: "0", "inf": "infinity", "-inf": "-infinity"}


def data_of(case):
    if "lower" in case:
        return apt.Lifetimes.intervals(case["lower"], [end or np.inf for end in case["upper"]])
    return apt.Lifetimes(*map(case.get, ("time", "event", "entry", "weights")))


@pytest.mark.parametrize(
    "name",
    [
        "weibull-late-entry",
        "censored-only",
        "aptw-missed-boundary",
        "gamma-late-entry",
        "shifted-normal-limit",
    ],
)
def test_a_bounded_limit_is_reached_and_put_down_to_the_right_parameters(name):
    case, expected = CASES[name], CASES[name]["expect"]
    with pytest.warns(apt.FitWarning) as caught:
        fit = apt.fit(case["family"], data_of(case))
    assert (fit.status, fit.unbounded) == (apt.Status.BOUNDARY, False)
    assert -1e-9 < expected["loglik"] - fit.loglik < expected.get("loglik_tolerance", 0.01)
    text = str(caught[0].message)
    assert "without limit" not in text
    for parameter, end in expected["runs_to"].items():
        assert f"{parameter} runs to {WORDS[end]}" in text
    for parameter in expected.get("stays_finite", ()):
        assert f"{parameter} runs" not in text


def test_a_summary_names_the_limit_and_says_that_it_fits_better():
    case = CASES["aptw-missed-boundary"]
    text = " ".join(str(fit_quietly(apt.APTW, data_of(case))).split())
    assert "the limit is Frechet, which fits better" in text
    assert (
        f"Frechet has log-likelihood {case['expect']['frechet_limit_loglik']:.3f} against" in text
    )


@pytest.mark.parametrize(
    ("family", "sides", "limit"),
    [
        ("Lomax", [1, -1], "Exponential"),
        ("Lomax", [-1, 0], None),
        ("APTW", [-1, 0, 0], "Weibull"),
        ("APTEE", [0, -1, 0], "APE"),
        ("APTEE", [0, 1, 0], "APGamma with shape = 2"),
        ("APE", [1, 0], "the Gumbel distribution"),
        ("EAPE", [1, 0, 0], None),
    ],
)
def test_a_limit_is_named_by_the_parts_of_its_family(family, sides, limit):
    found = FAMILIES[family].limit(sides)
    assert (found and str(found)) == limit


def in_words(words):
    return {
        "the Gumbel distribution": stats.gumbel_r,
        "the normal distribution": stats.norm,
        "the logistic distribution": stats.logistic,
        "the smallest extreme value distribution": stats.gumbel_l,
        "Exponential": stats.expon,
        "Weibull": stats.weibull_min,
        "Frechet": stats.invweibull,
    }[words]


@pytest.mark.parametrize(
    ("family", "parameter", "nearer", "further"),
    [
        *[
            (f"alpha_power({base})", "alpha", 1e-10, 1e-300)
            for base in ("Exponential", "Weibull", "LogLogistic", "LogNormal", "Gamma")
        ],
        *[
            (f"alpha_power({base})", "alpha", 1e10, 1e300)
            for base in ("Exponential", "Weibull", "LogLogistic", "LogNormal", "Frechet")
        ],
        *[
            (f"shifted({base})", "loc", -1e3, -1e5)
            for base in ("Weibull", "LogLogistic", "LogNormal", "Frechet", "Gamma")
        ],
        ("Lomax", "shape", 1e2, 1e5),
        ("Gompertz", "shape", 1e2, 1e5),
    ],
)
def test_a_family_nears_the_limit_that_it_declares(family, parameter, nearer, further):
    times = np.random.default_rng(0).gamma(40, size=60)
    near, far = (fit_quietly(family, times, fixed={parameter: x}) for x in (nearer, further))
    sides = [np.sign(further - nearer) * (name == parameter) for name in far.params]
    law = in_words(str(far.family.limit(sides)))
    at_zero = {"floc": 0} if law.support(*[1] * law.numargs)[0] == 0 else {}
    limit = law.logpdf(times, *law.fit(times, **at_zero)).sum()
    assert abs(far.loglik - limit) < 0.75 * abs(near.loglik - limit) + 1e-3


def test_the_least_of_many_frechet_lives_nears_a_weibull():
    """It does so as 1 / log log(1 / alpha), which only a long sample of the limit itself shows."""
    times = stats.weibull_min.ppf((np.arange(250) + 0.5) / 250, 3)
    family = apt.alpha_power(apt.Frechet)
    near, far = (fit_quietly(family, times, fixed={"alpha": x}) for x in (1e-10, 1e-300))
    law = in_words(str(family.limit([-1, 0, 0])))
    limit = law.logpdf(times, *law.fit(times, floc=0)).sum()
    assert 0 < limit - far.loglik < 0.5 * (limit - near.loglik)


def test_profile_ends_that_the_data_never_rule_out_are_open():
    case, expected = CASES["open-profile-ends"], CASES["open-profile-ends"]["expect"]
    fit = apt.fit(case["family"], case["time"])
    assert fit.params == pytest.approx(expected["params"], rel=1e-5)
    ends = fit.interval("profile")
    assert (ends.lower["loc"], ends.upper["shape"], ends.lower["rate"]) == (-np.inf, np.inf, 0)


def test_a_spike_behind_a_ridge_is_found():
    times = 10 + np.random.default_rng(0).weibull(1.3, (40, 12))
    fit = fit_quietly("shifted(Weibull)", times)
    # A witness within the range of the search: loc a ten-millionth below the first failure.
    gaps = times - times.min(-1, keepdims=True) + 1e-7
    witness = np.array(
        [stats.weibull_min.logpdf(x, *stats.weibull_min.fit(x, floc=0)).sum() for x in gaps]
    )
    assert (fit.loglik > witness - 1.92).all()
    assert np.isfinite(fit.rival.loglik[fit.unbounded]).any()


@pytest.mark.parametrize(
    ("family", "data", "kind"),
    [
        (apt.APE, apt.datasets.load("kevlar"), "profile"),
        (apt.APE, apt.datasets.load("murthy"), "profile"),
        (apt.Weibull, apt.datasets.load("kevlar"), "wald"),
    ],
)
def test_a_summary_gives_the_profile_interval_where_walds_would_mislead(family, data, kind):
    fit = apt.fit(family, data)
    summary = fit.summary(b_lives=[])
    ends = summary.tables["parameters"][["lower", "upper"]]
    np.testing.assert_array_equal(ends, fit.interval(kind))
    assert ("a second mode or a limit" in " ".join(str(summary).split())) == (kind == "profile")


def test_a_limit_is_found_where_the_scan_could_not_settle():
    data = hard_data.draw(hard_data.heavy_censoring, 69)[68]

    def objective(logs):
        # At log alpha = -700, from the definition.
        scaled = np.exp(logs[0]) * (np.log(data.time) + logs[1])
        log_sum = np.logaddexp(np.log(-np.expm1(-np.exp(scaled))), -700 - np.exp(scaled))
        logpdf = logs[0] - np.log(data.time) + scaled - np.exp(scaled) - log_sum - np.log(700)
        return -data.weights @ np.where(data.event, logpdf, np.log(log_sum / -700))

    fit = fit_quietly(apt.ALTW, data)
    assert (fit.status, np.log(fit.params["alpha"])) == (apt.Status.BOUNDARY, pytest.approx(-700))
    assert fit.objective == pytest.approx(objective(np.log([*fit.params.values()][1:])))
    assert fit.objective < fit.rival.objective - 0.1


@pytest.mark.parametrize(
    ("family", "kind", "samples"),
    [
        ("MOLE", "late_entry", [13, 78, 83, 88, 93]),
        ("TGE", "late_entry", [23, 79, 125]),
        ("GOLLE", "intervals", [2, 10, 46, 87]),
        ("GOLLE", "rounding", [24, 27, 84]),
    ],
)
def test_a_narrow_curved_valley_is_followed_to_its_end(family, kind, samples):
    drawn = hard_data.draw(getattr(hard_data, kind), max(samples) + 1)
    fit = fit_quietly(family, [drawn[i] for i in samples])
    assert (fit.status != apt.Status.NOT_CONVERGED).all()


def test_narrow_basins_under_late_entry_are_found():
    # For each sample, a point that beats its obvious optimum: the logs of GOLLE's parameters.
    witnesses = {6: (-7.18, 600, 1.85), 60: (-8.73, 600, 2.45), 116: (-1.99, 25.11, 5.03)}
    drawn = hard_data.draw(hard_data.late_entry, max(witnesses) + 1)
    fit = fit_quietly("GOLLE", [drawn[i] for i in witnesses])

    def loglik(theta, x):
        odds_power, power, rate = np.exp(theta)

        def logit(t):
            log_depth = theta[1] + np.log(-np.log1p(-np.exp(-np.minimum(rate * t, 30))))
            depth = np.exp(log_depth := log_depth - np.maximum(rate * t - 30, 0))
            logsf = np.where(log_depth < -30, log_depth, np.log(-np.expm1(-depth)))
            return odds_power * (-depth - logsf), logsf

        (z, logsf), (entered, _) = logit(x.time), logit(x.entry)
        slope = np.log(odds_power * rate) + np.log(power) - rate * x.time - logsf
        hazard = slope - np.log1p(-np.exp(-rate * x.time)) - np.logaddexp(0, -z)
        return (x.event * hazard - np.logaddexp(0, z) + np.logaddexp(0, entered)).sum()

    for found, (index, near) in zip(fit.loglik, witnesses.items(), strict=True):
        with np.errstate(all="ignore"):
            best = optimize.minimize(
                lambda theta, x=drawn[index]: np.nan_to_num(-loglik(theta, x), nan=np.inf),
                near,
                method="Nelder-Mead",
                bounds=[(-12, 12), (-15, 600), (None, None)],
            )
        assert found == pytest.approx(-best.fun, abs=0.01)


@pytest.mark.parametrize("fixed", [{}, {"alpha": np.exp(-10)}], ids=["free", "alpha fixed"])
def test_both_of_the_rates_valleys_under_late_entry_are_searched(fixed):
    x = hard_data.draw(hard_data.late_entry, 49, seed=7)[48]
    log_alphas = np.log([*fixed.values()]) if fixed else -np.geomspace(0.1, 700, 400)
    a, rate = np.meshgrid(log_alphas, np.geomspace(1e-4, 2, 2000))

    def logsf(t):  # from the definition, less a constant that the entry cancels
        return np.log(np.expm1(-a * np.exp(-rate * t)))

    rows = zip(x.time, x.event, x.entry, strict=True)
    loglik = sum(
        (np.log(-a * rate) - rate * t - a * np.exp(-rate * t) if failed else logsf(t))
        - logsf(entry)
        for t, failed, entry in rows
    )
    assert fit_quietly(apt.APE, x, fixed=fixed).loglik == pytest.approx(loglik.max(), abs=5e-4)
