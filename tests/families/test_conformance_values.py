"""Families against known values: tables, SciPy, smaller families and closed-form limits."""

import csv
import json
from pathlib import Path

import definitions
import harness
import jax
import mpmath as mp
import numpy as np
import pytest
from definitions import STACKS
from harness import assert_logs_close
from numpy.testing import assert_allclose
from scipy import special, stats

import aptjax as apt
from aptjax.families.catalogue import FAMILIES

# Computed from the definitions in mpmath at 160 digits, for alpha from 1e-200 to 1e200.
with (Path(__file__).parents[1] / "reference" / "functions.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))


@pytest.mark.parametrize("name", sorted({row["family"] for row in REFERENCE}))
def test_reference_table(name):
    family, rows = FAMILIES[name], [row for row in REFERENCE if row["family"] == name]
    values = [[json.loads(row["params"])[key] for row in rows] for key in family.parameters]
    at = tuple(harness.theta_of_values(family, values))
    x, *expected = np.array(
        [[row[k] for row in rows] for k in ("x", "logpdf", "logcdf", "logsf")], float
    )
    functions = harness.evaluate(family, at, x)
    assert_logs_close(
        [functions.logpdf, functions.tails.logcdf, functions.tails.logsf], expected, 1e-10
    )
    assert_allclose(harness.quantile(family, at, expected[1] - expected[2]), x, rtol=1e-8)


def readings(family, x, **values):
    return harness.evaluate(
        family,
        tuple(harness.theta_of_values(family, [values[name] for name in family.parameters])),
        x,
    )


SCIPY = [
    (apt.Exponential, {"rate": 0.4}, stats.expon(scale=2.5)),
    (apt.Weibull, {"shape": 1.7, "rate": 0.4}, stats.weibull_min(1.7, scale=2.5)),
    (apt.Gamma, {"shape": 0.3, "rate": 0.4}, stats.gamma(0.3, scale=2.5)),
    (apt.Gamma, {"shape": 3000, "rate": 0.4}, stats.gamma(3000, scale=2.5)),
    (apt.Erlang, {"stages": 4, "rate": 0.4}, stats.erlang(4, scale=2.5)),
    (apt.BurrIII, {"c": 1.7, "k": 0.6}, stats.burr(1.7, 0.6)),
    (apt.LogLogistic, {"shape": 1.7, "rate": 0.4}, stats.fisk(1.7, scale=2.5)),
    (apt.Lomax, {"shape": 1.7, "rate": 0.4}, stats.lomax(1.7, scale=2.5)),
    (apt.Frechet, {"shape": 1.7, "rate": 0.4}, stats.invweibull(1.7, scale=2.5)),
    (apt.Gompertz, {"shape": 1.7, "rate": 0.4}, stats.gompertz(1.7, scale=2.5)),
    (apt.LogNormal, {"mu": -0.4, "sigma": 1.7}, stats.lognorm(1.7, scale=np.exp(-0.4))),
    (apt.ExpExponential, {"power": 1.7, "rate": 0.4}, stats.exponweib(1.7, 1, scale=2.5)),
    (STACKS[1], {"skew": 0, "loc": -3, "shape": 2, "rate": 0.4}, stats.weibull_min(2, -3, 2.5)),
]


@pytest.mark.parametrize(("family", "values", "frozen"), SCIPY, ids=[str(row[0]) for row in SCIPY])
def test_agrees_with_scipy(family, values, frozen):
    p = np.array([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])
    x = frozen.ppf(p)
    functions = readings(family, x, **values)
    assert_logs_close(functions.logpdf, frozen.logpdf(x), 1e-10)
    assert_allclose(
        [functions.tails.cdf, functions.tails.sf], [frozen.cdf(x), frozen.sf(x)], rtol=1e-10
    )
    at = harness.theta_of_values(family, [values[name] for name in family.parameters])
    assert_allclose(harness.quantile(family, at, special.logit(p)), x, rtol=1e-9)


# A family at special values, and the smaller family that it then is. Rates not given are 0.7.
SUBMODELS = [
    (apt.Weibull, {"shape": 1}, apt.Exponential, {}),
    (apt.Gamma, {"shape": 1}, apt.Exponential, {}),
    (apt.NadarajahHaghighi, {"shape": 1}, apt.Exponential, {}),
    (apt.ExtendedExponential, {"beta": 0}, apt.Exponential, {}),
    (apt.ExtendedExponential, {"beta": 1}, apt.Lindley, {}),
    (apt.ExtendedExponential, {"beta": 1e100}, apt.Erlang, {"stages": 2}),
    (apt.Lomax, {"shape": 1}, apt.LogLogistic, {"shape": 1}),
    (apt.Lomax, {"shape": 1e30, "rate": 0.7e-30}, apt.Exponential, {}),
    (apt.Gompertz, {"shape": 1e30, "rate": 0.7e-30}, apt.Exponential, {}),
    (apt.APE, {"alpha": 1}, apt.Exponential, {}),
    (apt.APTW, {"alpha": 3, "shape": 1}, apt.APE, {"alpha": 3}),
    (apt.APTEE, {"alpha": 3, "beta": 1}, apt.APTL, {"alpha": 3}),
    (apt.APGamma, {"alpha": 3, "shape": 2}, apt.APEr, {"alpha": 3, "stages": 2}),
    (apt.EAPE, {"alpha": 1, "power": 2}, apt.ExpExponential, {"power": 2}),
    (apt.ALTW, {"alpha": 1, "shape": 2}, apt.Weibull, {"shape": 2}),
    (apt.TGE, {"skew": -1, "power": 3}, apt.ExpExponential, {"power": 6}),
    (apt.TGE, {"skew": 1, "power": 1}, apt.Exponential, {"rate": 1.4}),
    (apt.GOLLE, {"odds_power": 1, "power": 2}, apt.ExpExponential, {"power": 2}),
    (apt.EMOE, {"power": 1, "tilt": 3}, apt.MOE, {"tilt": 3}),
    (apt.MOLE, {"odds_power": 1, "tilt": 3}, apt.MOE, {"tilt": 3}),
    (apt.LindleyWeibull, {"theta": 0.7, "shape": 1, "rate": 1}, apt.Lindley, {}),
    (apt.LindleyWeibull, {"theta": 1e-60, "shape": 1, "rate": 0.7e60}, apt.Gamma, {"shape": 2}),
    (apt.BetaExponential, {"a": 2, "b": 1}, apt.ExpExponential, {"power": 2}),
    (apt.BetaExponential, {"a": 1, "b": 1e-3, "rate": 700}, apt.Exponential, {}),
    (STACKS[0], {"a": 4, "b": 1, "shape": 2, "rate": 1.4}, apt.Frechet, {"shape": 2}),
    (STACKS[2], {"alpha_2": 0.1, "alpha": 10, "shape": 2}, apt.Gompertz, {"shape": 2}),
]


@pytest.mark.parametrize(("family", "values", "smaller", "its_values"), SUBMODELS, ids=str)
def test_submodels_coincide(family, values, smaller, its_values):
    x = np.array([1e-40, 1e-6, 0.1, 1, 10, 300, 1e4])
    full = readings(family, x, **{"rate": 0.7, **values})
    reduced = readings(smaller, x, **{"rate": 0.7, **its_values})
    assert_logs_close(jax.tree.leaves(full), jax.tree.leaves(reduced), 1e-10)


# The hazard at 0 and at infinity, from each definition's leading terms.
HAZARD_LIMITS = [
    (apt.Weibull, {"shape": 0.9, "rate": 2}, np.inf, 0),
    (apt.Weibull, {"shape": 1, "rate": 2}, 2, 2),
    (apt.Gamma, {"shape": 0.5, "rate": 2}, np.inf, 2),
    (apt.Erlang, {"stages": 3, "rate": 2}, 0, 2),
    (apt.Lindley, {"rate": 3}, 9 / 4, 3),
    (apt.BurrIII, {"c": 2, "k": 0.5}, 1, 0),
    (apt.LogLogistic, {"shape": 1, "rate": 2}, 2, 0),
    (apt.Lomax, {"shape": 3, "rate": 2}, 6, 0),
    (apt.Frechet, {"shape": 3, "rate": 2}, 0, 0),
    (apt.Gompertz, {"shape": 3, "rate": 2}, 6, np.inf),
    (apt.NadarajahHaghighi, {"shape": 3, "rate": 2}, 6, np.inf),
    (apt.LogNormal, {"mu": 1, "sigma": 2}, 0, 0),
    (apt.APE, {"alpha": 3, "rate": 2}, np.log(3), 2),
    (apt.MOE, {"tilt": 4, "rate": 2}, 0.5, 2),
    (apt.TGE, {"skew": -1, "power": 0.5, "rate": 4}, 4, 4),
    (apt.TGE, {"skew": 1, "power": 1, "rate": 4}, 8, 8),
    (apt.GOLLE, {"odds_power": 2, "power": 0.5, "rate": 3}, 3, 6),
    (apt.ALTW, {"alpha": np.e, "shape": 1, "rate": 2}, 2 - 2 / np.e, 2),
    (apt.LindleyWeibull, {"theta": 3, "shape": 1, "rate": 2}, 4.5, 6),
    (apt.BetaExponential, {"a": 2, "b": 3, "rate": 2}, 0, 6),
    (apt.OEHLE, {"power": 1, "odds_rate": 3, "rate": 2}, 3, np.inf),
    (STACKS[0], {"a": 0.5, "b": 0.5, "shape": 3, "rate": 2}, 0, 0),
    (definitions.Chen, {"shape": 1, "level": 3}, 3, np.inf),
]


@pytest.mark.parametrize(("family", "values", "first", "last"), HAZARD_LIMITS, ids=str)
def test_hazard_at_the_edges(family, values, first, last):
    hazard = np.exp(readings(family, np.array([0, np.inf]), **values).loghazard)
    assert_allclose(hazard, [first, last], rtol=1e-11)


@pytest.mark.parametrize("family", [apt.APTW, apt.ALTW], ids=str)
@pytest.mark.parametrize("log_alpha", [-460, -30, -0.3, -1e-9, 0, 1e-14, 0.26, 5, 460])
def test_alpha_has_exact_values_and_derivatives_through_one(family, log_alpha):
    at = (log_alpha, np.log(1.5), np.log(0.5))
    times = harness.quantile(family, at, np.array([-20, -1, 0.5, 20]))
    gradient, curvature = harness.gradient_and_curvature(family, (*at, times), (1, 0, 0, 0))
    found = [harness.blend(harness.evaluate(family, at, times)), gradient[0], curvature[0]]
    expected = []
    with mp.workdps(definitions.DIGITS):
        step = mp.mpf(10) ** -20
        for x in times:
            low, mid, high = (
                harness.blend(
                    definitions.functions(family, [mp.exp(log_alpha + k * step), 1.5, 0.5], x)
                )
                for k in (-1, 0, 1)
            )
            expected.append([mid, (high - low) / (2 * step), (high - 2 * mid + low) / step**2])
    assert_logs_close(found, np.array(expected, float).T, 1e-10)


# Hassan et al., Table 2: APTEE's quartiles, for beta = 0.5, 1 and 1.5 in turn.
HASSAN_QUARTILES = {
    (0.8, 0.5): [0.419, 1.008, 2.021, 0.533, 1.207, 2.296, 0.616, 1.328, 2.444],
    (0.8, 2): [0.743, 1.600, 2.845, 0.910, 1.849, 3.154, 1.018, 1.989, 3.313],
    (0.8, 5): [1.056, 2.045, 3.357, 1.260, 2.320, 3.681, 1.383, 2.469, 3.846],
    (0.8, 10): [1.324, 2.370, 3.702, 1.552, 2.661, 4.035, 1.685, 2.815, 4.202],
    (1.2, 0.5): [0.248, 0.609, 1.249, 0.308, 0.724, 1.423, 0.356, 0.805, 1.531],
    (1.2, 2): [0.445, 0.980, 1.778, 0.538, 1.134, 1.983, 0.607, 1.233, 2.103],
    (1.2, 5): [0.639, 1.264, 2.110, 0.758, 1.439, 2.330, 0.840, 1.547, 2.454],
    (1.2, 10): [0.806, 1.472, 2.335, 0.944, 1.661, 2.563, 1.035, 1.774, 2.690],
}


def test_hassans_quartiles():
    rate, alpha = np.transpose(list(HASSAN_QUARTILES))[..., None]
    at = harness.theta_of_values(apt.APTEE, [alpha, np.repeat([0.5, 1, 1.5], 3), rate])
    found = harness.quantile(apt.APTEE, at, special.logit(np.tile([0.25, 0.5, 0.75], 3)))
    assert_allclose(found, list(HASSAN_QUARTILES.values()), rtol=0, atol=5e-4)
