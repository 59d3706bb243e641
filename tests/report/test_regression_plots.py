"""What a regression's figure draws, read back and held against R's fit and closed forms."""

import io

import numpy as np
import pytest
import regressions as r
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import aptjax as apt

SHAPE = np.exp(-r.MOTOR_LOG_SCALE)


@pytest.fixture(scope="module")
def motors():
    return apt.fit(r.ARRHENIUS, r.IMOTOR)


def arrhenius(celsius):
    return 11604.518 / (celsius + 273.15)


def motor_life(celsius):
    scale = np.exp(r.MOTOR_INTERCEPT + r.MOTOR_ENERGY * arrhenius(celsius))
    return stats.weibull_min(SHAPE, scale=scale)


def lines(ax):
    return {x.get_label(): x.get_xydata().T for x in ax.lines if x.get_label()[0] != "_"}


def points(ax):
    return np.concatenate([x.get_offsets() for x in ax.collections if len(x.get_offsets())])


def test_the_life_stress_plot_is_in_the_users_unit_on_the_formulas_scale(motors):
    figure = motors.plot(at={"celsius": 130}, figure=Figure())
    figure.savefig(io.BytesIO(), dpi=30)
    ax = figure.axes[1]
    assert [x.get_text() for x in ax.get_xticklabels()] == ["130", "150", "170", "190", "220"]
    for percent in (10, 50, 90):
        celsius, life = lines(ax)[f"B{percent}"]
        assert (celsius[0], celsius[-1]) == (130, 220)
        assert_allclose(life, motor_life(celsius).ppf(percent / 100), 1e-6)
        across, up = ax.transData.transform(np.transpose([celsius, life])).T
        assert_allclose(np.polyval(np.polyfit(across, up, 1), across), up, atol=1e-6)
    assert {*map(tuple, points(ax))} == {
        *zip(r.IMOTOR.covariates["celsius"], r.IMOTOR.time, strict=True)
    }


def test_the_residuals_are_those_of_rs_fit(motors):
    *_, cox_snell, deviance = motors.plot(figure=Figure()).axes
    hazards, failed = (
        -motor_life(r.IMOTOR.covariates["celsius"]).logsf(r.IMOTOR.time),
        r.IMOTOR.event,
    )
    residual, height = cox_snell.lines[0].get_xydata().T
    assert_allclose(residual, np.unique(hazards[failed == 1]), 1e-5)
    estimate = stats.ecdf(stats.CensoredData.right_censored(hazards, failed == 0)).sf
    middle = (estimate.evaluate(residual * 0.9999) + estimate.evaluate(residual * 1.0001)) / 2
    assert_allclose(height, -np.log(middle), 1e-9)
    martingale = failed - hazards
    expected = np.sign(martingale) * np.sqrt(-2 * (martingale + failed * np.log(hazards)))
    assert_allclose(np.unique(points(deviance)[:, 1]), np.unique(expected), 1e-5)


def test_a_levels_curve_is_the_mean_of_its_rows():
    unit = {"karno": 60, "celltype": "adeno"}
    axes = apt.fit(r.CLINICAL, r.VETERAN).plot(at=unit, figure=Figure()).axes
    assert len(axes) == 3
    drawn, table = lines(axes[0]), r.VETERAN.covariates
    for level in table.levels["celltype"]:
        predictor = r.VETERAN_EFFECTS["time:karno"][0] * table["karno"][table["celltype"] == level]
        predictor += (
            r.VETERAN_INTERCEPT + r.VETERAN_EFFECTS.get(f"time:celltype[T.{level}]", [0])[0]
        )
        times, curve = drawn[f"celltype = {level}"]
        rows = stats.weibull_min(np.exp(-r.VETERAN_LOG_SCALE), scale=np.exp(predictor)[:, None])
        assert_allclose(curve, rows.sf(times).mean(0), atol=1e-6)
    times, curve = drawn["at karno = 60,\ncelltype = adeno"]
    assert np.interp(r.VETERAN_MEDIAN_AT_60["adeno"], times, curve) == pytest.approx(0.5, abs=1e-3)


def simulated(kind, size=60_000):
    rng = np.random.default_rng(0)
    celsius = rng.uniform(150, 220, size)
    time, other = motor_life(celsius).rvs(random_state=rng), rng.uniform(0, 6000, size)
    table = {"covariates": {"celsius": celsius}}
    if kind == "entry":
        return apt.Lifetimes(time, entry=other / 4, **table)[time > other / 4]
    if kind == "cutoff":
        return apt.Lifetimes(time, cutoff=4 * other, **table)[time < 4 * other]
    lower = np.floor(time / 50) * 50
    return apt.Lifetimes.intervals(lower, lower + 50, weights=rng.integers(0, 3, size), **table)


@pytest.mark.parametrize("kind", ["entry", "cutoff", "weighted intervals"])
def test_under_the_true_model_a_large_sample_follows_its_curves(kind):
    figure = apt.fit(r.ARRHENIUS, simulated(kind)).plot(figure=Figure())
    survival, _, cox_snell, deviance = figure.axes
    assert len(survival.lines) == 3 * 4
    for steps, curve in zip(survival.lines[::3], survival.lines[2::3], strict=True):
        times, fitted = curve.get_xydata().T
        # Four standard errors of an estimate from some thousands of units.
        assert_allclose(np.interp(times, *steps.get_xydata().T), fitted, atol=0.03)
    residual, height = cox_snell.lines[0].get_xydata().T
    assert_allclose(np.exp(-height), np.exp(-residual), atol=0.03)
    assert len(points(deviance)) < 2000


def test_several_regressions_have_a_row_each(motors):
    table = apt.compare([apt.Weibull, r.ARRHENIUS], r.IMOTOR)
    figure = apt.plots.overview(table, figure=Figure())
    assert [len(row.axes) for row in figure.subfigs] == [4, 3, 1]
    assert figure.subfigs[0].get_suptitle() == f"{r.ARRHENIUS.name} by mle: converged"


@pytest.mark.parametrize("name", sorted({*apt.plots.__all__} - {"overview", "profile"}))
def test_other_plots_refuse_and_name_what_to_use(motors, name):
    with pytest.raises((ValueError, TypeError), match=r"apt\.plots\.overview|fit\.at\("):
        getattr(apt.plots, name)(motors, ax=Figure().add_subplot())


def test_a_coefficient_has_a_profile_and_a_unit_its_curve(motors):
    ax = apt.plots.profile(motors, r.ENERGY, ax=Figure().add_subplot())
    assert_allclose(ax.lines[1].get_xydata(), [[r.MOTOR_ENERGY, 0]], 1e-6)
    ax = apt.plots.curve(
        motors.at({"celsius": 130}).dist, "sf", ax=Figure().add_subplot(), times=2e4
    )
    assert_allclose(ax.lines[0].get_ydata(), r.MOTOR_SURVIVAL_AT_130_TO_20000, 1e-6)
    with pytest.raises(ValueError, match=r"fit\.at"):
        apt.plots.curve(motors.dist)
    with pytest.raises(ValueError, match="at is for a regression"):
        apt.plots.overview(motors.data, at={"celsius": 130})
