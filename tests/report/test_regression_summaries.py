"""A regression's summary and ranking, held against R's survreg."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import regressions as r
from fitted import fit_quietly
from numpy.testing import assert_allclose
from scipy import stats

import aptjax as apt
from aptjax.models.regression import as_model
from aptjax.report.ranking import contains, summarise_comparison
from aptjax.report.units import baseline_note

TWO = {"celsius": [130, 180]}


@pytest.fixture(scope="module")
def motors():
    return apt.fit(r.ARRHENIUS, r.IMOTOR)


@pytest.fixture(scope="module")
def patients():
    return apt.fit(r.CLINICAL, r.VETERAN)


def words(summary):
    return " ".join(str(summary).split())


def test_effects_are_apart_from_the_familys_parameters(patients):
    summary = patients.summary()
    assert list(summary.tables) == ["parameters", "effects", "criteria"]
    own, effects = summary.tables["parameters"], summary.tables["effects"]
    assert_allclose(own["estimate"], np.exp([-r.VETERAN_LOG_SCALE, -r.VETERAN_INTERCEPT]), 1e-6)
    estimate, se, p = np.transpose(list(r.VETERAN_EFFECTS.values()))
    assert effects.index.tolist() == list(r.VETERAN_EFFECTS)
    expected = [np.exp(estimate), np.exp(estimate - stats.norm.ppf(0.975) * se), p]
    assert_allclose(effects[["ratio", "ratio_lower", "p_value"]].T, expected, 1e-5)
    for phrase in ("Converged.", "time ratio", "(karno = 0)", "(celltype = adeno)", "give at={"):
        assert phrase in words(patients)
    bare = patients.summary(interval="none").tables["effects"]
    assert_allclose(bare, np.transpose([estimate, np.exp(estimate)]), 1e-6)


@pytest.mark.parametrize(
    ("formula", "said", "unsaid"),
    [
        ("C(celltype, contr.treatment('large'))", "(celltype = large)", "all 0"),
        ("C(karno)", "(karno = 10)", "all 0"),
        ("I(karno - 60) * celltype", "(I(karno - 60) = 0)", "large"),
        ("karno:celltype", "(karno = 0)", "reference"),
    ],
)
def test_the_baseline_is_named(formula, said, unsaid):
    note = baseline_note(as_model(apt.regression("Weibull", time=formula), r.VETERAN.covariates))
    assert said in note
    assert unsaid not in note


def test_lives_at_one_unit_and_at_a_table(motors):
    one = motors.summary(at={"celsius": 130}, times=[20_000]).tables
    assert_allclose(one["b_lives"].loc["B10"], r.MOTOR_B10[130], 1e-6)
    assert_allclose(one["reliability"]["estimate"], r.MOTOR_SURVIVAL_AT_130_TO_20000, 1e-6)
    several = motors.summary(at=pd.DataFrame({"celsius": [130, 180, 130], "other": 1})).tables
    assert_allclose(several["b_lives"].xs("B10", level="life"), [*r.MOTOR_B10.values()], 1e-6)
    assert_allclose(several["mean_life"]["estimate"], [*r.MOTOR_MEAN.values()], 1e-6)
    assert several["mean_life"].index.unique("unit").tolist() == ["celsius = 130", "celsius = 180"]


@pytest.mark.parametrize(
    ("celsius", "outside"), [(150, []), (220, []), (221, ["221"]), ([20, 180, 130], ["20, 130"])]
)
def test_extrapolation_is_flagged_once(motors, celsius, outside):
    text = words(motors.summary(at={"celsius": celsius}, times=[100]))
    assert re.findall(r"celsius = ([\d, ]+) lies outside the data \(150 to 220\)", text) == outside


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"times": [100]}, ValueError, "Give at={'karno': ..., 'celltype': ...}"),
        ({"b_lives": [10]}, ValueError, "depend on the covariates"),
        ({"at": 100}, TypeError, "times="),
        ({"at": {"karno": 60}}, ValueError, "Give a value for 'celltype'"),
        ({"at": {"karno": 60, "celltype": "oat"}}, ValueError, "no level 'oat'"),
    ],
)
def test_a_summary_refuses_what_it_cannot_give(patients, options, error, message):
    with pytest.raises(error, match=re.escape(message)):
        patients.summary(**options)


def test_a_plain_fit_takes_no_covariates():
    with pytest.raises(ValueError, match="no covariates"):
        apt.fit(apt.Weibull, r.IMOTOR).summary(at={"celsius": 130})


@pytest.mark.parametrize(
    ("format", "name"),
    [
        ("table", "time:celltype[T.large]"),
        ("markdown", r"time:celltype\[T.large\]"),
        ("html", ">time:celltype[T.large]</td>"),
        ("latex", "time:celltype{[}T.large{]} &"),
        ("json", '"coefficient": "time:celltype[T.large]"'),
        ("csv", ",time:celltype[T.large]_ratio,"),
    ],
)
def test_every_format_has_the_effects_and_the_lives(patients, format, name):
    summary = patients.summary(at={"karno": 60, "celltype": ["adeno", "squamous"]})
    text = apt.export(summary, format=format)
    assert name in text
    assert "132.616" in text
    if format == "csv":
        assert_allclose(
            pd.read_csv(io.StringIO(text))["B50"], [*r.VETERAN_MEDIAN_AT_60.values()], 1e-6
        )
    if format == "json":
        found = json.loads(text)
        assert (found["family"], found["model"]) == ("Weibull", r.CLINICAL.name)
        assert found["at"][1] == {"karno": 60, "celltype": "squamous"}
        assert found["se"]["time:karno"] == pytest.approx(r.VETERAN_EFFECTS["time:karno"][1], 1e-5)


def test_groups_keep_their_names_and_a_bad_one_its_reason():
    with pytest.warns(apt.FitWarning):
        summary = apt.fit(r.ARRHENIUS, r.motor_lots().groupby("lot")).summary(at=TWO)
    assert "Group c: Invalid data. The term arrhenius(celsius)" in words(summary)
    assert_allclose(summary.tables["effects"]["estimate"], [r.MOTOR_ENERGY] * 2 + [np.nan], 1e-6)
    lives = summary.tables["b_lives"].loc["b", "celsius = 180", "B10"]
    assert_allclose(lives, 2 * np.array(r.MOTOR_B10[180]), 1e-6)
    flat = pd.read_csv(io.StringIO(apt.export(summary, format="csv")), index_col=["group", "unit"])
    assert flat.loc["b", "celsius = 130"]["mean_life"] == pytest.approx(2 * r.MOTOR_MEAN[130])


def test_a_large_batch_shows_the_spread_of_its_predictions():
    factors = np.arange(1.0, 22).reshape(3, 7, 1)
    data = apt.Lifetimes(factors * r.IMOTOR.time, r.IMOTOR.event, covariates=r.IMOTOR.covariates)
    fits = apt.fit(r.ARRHENIUS, data)
    tables = fits.summary(at=TWO).tables
    assert_allclose(tables["parameters"].loc[r.ENERGY], r.MOTOR_ENERGY, 1e-6)
    spread = tables["b_lives"].loc["celsius = 180", "B10"]
    assert_allclose(spread, r.MOTOR_B10[180][0] * np.array([1, 6, 11, 16, 21]), 1e-6)
    small = fits[0, :2].summary(at={"celsius": 130}).tables["mean_life"]["estimate"]
    assert_allclose(small, [r.MOTOR_MEAN[130], 2 * r.MOTOR_MEAN[130]], 1e-6)


def test_a_ranking_tests_a_regression_against_its_family():
    table = apt.compare([apt.Weibull, r.ARRHENIUS], r.IMOTOR)
    tests = summarise_comparison(table, r.IMOTOR, sort_by="aic").tables["lr_tests"]
    assert tests.index.tolist() == [("Weibull", r.ARRHENIUS.name)]
    assert_allclose(tests["statistic"], 2 * (r.MOTOR_LOGLIK - r.MOTOR_NULL_LOGLIK), 1e-6)


@pytest.mark.parametrize(
    ("null", "full", "options", "nested"),
    [
        ("Exponential time=karno", "Weibull time=karno", {}, True),
        ("Weibull time=karno", "Weibull time=karno+celltype", {}, True),
        ("Weibull time=karno", "Weibull time=karno shape=karno", {}, True),
        ("Weibull time=karno", "Weibull time=karno+celltype", {"time:celltype[T.large]": 1}, False),
        ("Gamma time=karno", "Weibull time=karno+celltype", {}, False),
        ("Exponential time=karno", "Weibull shape=karno", {}, False),
    ],
)
def test_only_nested_regressions_are_tested(null, full, options, nested):
    def fitted(text, fixed):
        family, *parts = text.split()
        model = apt.regression(family, **dict(part.split("=") for part in parts))
        return fit_quietly(model, r.VETERAN, fixed=fixed)

    assert contains(fitted(full, options), fitted(null, {})) == nested


def test_a_limit_is_refitted_as_the_same_regression():
    noise = 1 + np.random.default_rng(0).pareto(1.5, len(r.VETERAN))
    times = np.exp(0.03 * r.VETERAN.covariates["karno"]) * noise
    data = apt.Lifetimes(times, covariates=r.VETERAN.covariates)
    # The reciprocal of a Frechet lifetime is a Weibull one.
    inverse = apt.fit(r.CLINICAL, apt.Lifetimes(1 / times, covariates=data.covariates))
    expected = inverse.loglik - 2 * np.log(times).sum()
    fit = fit_quietly(apt.regression(apt.APTW, **r.CLINICAL.formulas), data)
    text = words(fit.summary(interval="none"))
    assert f"The same regression of Frechet has log-likelihood {expected:.3f}" in text
