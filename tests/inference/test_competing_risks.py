"""Competing risks: the likelihood, and cumulative incidence."""

import numpy as np
import pytest
from fitted import HOEL, R, values
from numpy.testing import assert_allclose
from scipy import integrate, stats

import aptjax as apt
from aptjax.inference.incidence import cumulative_incidence


def fit_one(family, time, cause, **options):
    return apt.fit_competing_risks(family, [time], [cause], **options)[0]


# From a multi-start search in SciPy. Nassar et al. print 1134.054 and 1159.214: not the optima.
@pytest.mark.parametrize(("family", "aic"), [(apt.APE, 1111.575), (apt.Weibull, 1091.249)])
def test_hoel(family, aic):
    result = fit_one(family, HOEL.time, HOEL.cause)
    assert (result.causes, result.k, result.n, result.converged) == ([1, 2], 4, 77, True)
    assert result.aic == pytest.approx(aic, abs=5e-4)
    assert result.bic == pytest.approx(aic + 4 * (np.log(77) - 2), abs=5e-4)
    assert result.to_frame()["failures"].to_dict() == {1: 38, 2: 39}


def test_causes_may_be_labels_with_families_and_options_of_their_own():
    cause = np.array(["sarcoma", "other"])[HOEL.cause - 1]
    families = {"sarcoma": apt.Weibull, "other": "APE"}
    result = fit_one(families, HOEL.time, cause, fixed={"sarcoma": {"shape": 1}})
    assert (result.causes, result.k) == (["other", "sarcoma"], 3)
    assert_allclose(values(result.fits["other"].params), R["ape_right"]["params"], rtol=1e-5)
    assert_allclose(result.fits["sarcoma"].params["rate"], 38 / HOEL.time.sum(), rtol=1e-5)


def test_three_exponential_causes_with_censoring_have_closed_forms():
    generator = np.random.default_rng(0)
    time, cause = generator.exponential(size=(2, 60)), generator.integers(4, size=(2, 60))
    result = apt.fit_competing_risks(apt.Weibull, time, cause, fixed={"shape": 1})
    counts = np.array([(cause == c).sum(-1) for c in (1, 2, 3)])
    rates, at = counts / time.sum(-1), np.array([2.0, 0, 0.01, np.inf, -1])
    assert_allclose(result.loglik, (counts * (np.log(rates) - 1)).sum(0), rtol=1e-9)
    survival = np.exp(-rates.sum(0)[:, None] * np.maximum(at, 0))
    expected = (rates / rates.sum(0))[..., None] * (1 - survival)
    assert_allclose(values(result.cumulative_incidence(at)), expected, rtol=1e-5)
    assert_allclose(result.sf(at), survival, rtol=1e-5)
    assert np.shape(result[1].cumulative_incidence(2.0)[3]) == ()
    assert result.to_frame().loc[1, "failures"].tolist() == counts[:, 1].tolist()


@pytest.mark.parametrize(
    "pairs", [[(8, 1), (1.8, 0.9)], [(0.3, 1), (40, 0.01)], [(0.5, 1e-3), (3, 50), (1, 1)]]
)
def test_incidence_agrees_with_quadrature_however_the_scales_differ(pairs):
    models, at = [stats.weibull_min(c, scale=1 / rate) for c, rate in pairs], [0.02, 1.0, 101.0]
    theta = [np.log([pair]) for pair in pairs]
    found = cumulative_incidence([apt.Weibull] * len(pairs), theta, np.array(at))[:, 0]
    assert_allclose(found.sum(0), 1 - np.prod([m.sf(at) for m in models], axis=0), atol=1e-11)

    def density(log_time):
        cumhazards = [(rate * np.exp(log_time)) ** shape for shape, rate in pairs]
        return pairs[0][0] * cumhazards[0] * np.exp(-sum(cumhazards))

    expected = [
        integrate.quad(density, -120, np.log(t), points=[-20, -5], limit=200)[0] for t in at
    ]
    assert_allclose(found[0], expected, rtol=1e-7)


def test_observed_incidence_agrees_with_survfit():
    case = R["aalen_johansen"]
    table = fit_one(apt.Weibull, HOEL.time, case["cause"]).observed_incidence()
    assert_allclose(table[1], case["first"], rtol=1e-8)


def test_a_cause_that_one_sample_lacks_spoils_only_that_sample():
    causes = [HOEL.cause, np.minimum(HOEL.cause[:50], 1) * (np.arange(50) > 0)]
    with pytest.warns(apt.FitWarning, match="(?s)Cause 2: .*INVALID_DATA") as caught:
        result = apt.fit_competing_risks(apt.Weibull, [HOEL.time, HOEL.time[:50]], causes)
    assert len(caught) == 1
    assert_allclose(result.aic, [1091.249, np.nan], atol=5e-4)
    assert np.isnan(result.cumulative_incidence(500)[1]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("time", "cause", "message"),
    [
        ([1, 2, 3], [1, 2], "one value for each time"),
        ([1, 2, 3], None, "one value for each time"),
        ([1, 2, 3], [1, np.nan, 2], r"cause\[1\] is nan"),
        ([1, 2, 3], [1, -1, 2], r"cause\[1\] is -1"),
        ([1, 2, 3], [1, 1.5, 2], r"cause\[1\] is 1.5"),
        ([1, 2, 3], ["a", "", "b"], r"cause\[1\] is ''"),
        ([1, 2, 3], ["a", None, "b"], r"cause\[1\] is None"),
        ([1, 2, 3], [0, "0", "Censored"], "needs a failure"),
        ([1, -2, 3], [1, 2, 1], r"time\[1\] is -2"),
        (apt.Lifetimes([1, 2, 3], [1, 0, 1]), [1, 2, 1], "contradicts"),
        (apt.Lifetimes.intervals([0, 2, 3], [1, 3, 4]), [1, 2, 1], "have intervals"),
    ],
)
def test_bad_causes_are_named(time, cause, message):
    with pytest.raises(apt.DataError, match=message):
        apt.fit_competing_risks(apt.Weibull, time, cause)


@pytest.mark.parametrize(
    ("family", "options"), [({1: "APE"}, {}), ("APE", {"fixed": {3: {"alpha": 2}}})]
)
def test_options_must_name_the_causes_in_the_data(family, options):
    with pytest.raises(ValueError, match=r"the data have \[1, 2\]"):
        apt.fit_competing_risks(family, HOEL.time, HOEL.cause, **options)
