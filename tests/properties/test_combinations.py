"""Properties where some units never fail, or two kinds do, against closed forms and SciPy."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import aptjax as apt
from aptjax import properties

CURED = apt.cured(apt.Exponential)(cured=0.3, rate=2.0)
NOBODY = apt.cured(apt.Exponential)(cured=0, rate=2.0)
FADING = apt.DefectiveGompertz(shape=1.5, rate=0.5)
# The first component is so slight and so narrow that it lies between the whole's quantiles.
HIDDEN = apt.mixture(apt.Weibull, apt.Weibull)(
    weight=0.004, shape_1=2000.0, rate_1=0.4, shape_2=1.0, rate_2=1.0
)
APART = HIDDEN.family(weight=0.3, shape_1=60.0, rate_1=1.0, shape_2=3.0, rate_2=1e-6)


def mixed_moment(dist, r):
    weight, *others = dist.params.values()
    first, second = (special.gamma(1 + r / k) / rate**r for k, rate in np.reshape(others, (2, 2)))
    return weight * first + (1 - weight) * second


def fading_density(x):
    return 0.75 * np.exp(-x / 2 + 1.5 * np.expm1(-x / 2))


def test_a_quantile_that_is_never_reached_is_infinite():
    assert_allclose(CURED.ppf(np.array([0.35, 0.7, 0.9, 1])), [np.log(2) / 2, *[np.inf] * 3])
    assert_allclose(CURED.sf(np.array([0.5, np.inf])), [0.3 + 0.7 / np.e, 0.3])
    assert_allclose(NOBODY.sf(np.array([100.0, np.inf])), [np.exp(-200), 0])
    assert_allclose(NOBODY.hazard(np.array([100.0, np.inf])), 2)


def test_a_share_next_to_one_keeps_its_digits():
    dist = CURED.family.from_unconstrained({"cured": np.log(1e20), "rate": np.log(2)})
    assert_allclose(dist.cdf(np.array([0.5, np.inf])), 1e-20 * np.array([1 - 1 / np.e, 1]))
    assert_allclose(dist.ppf(np.array([0.5e-20, 1.1e-20] * 2)), [np.log(2) / 2, np.inf] * 2)


@pytest.mark.parametrize(
    ("family", "has_scale"),
    [
        ("cured(Weibull)", True),
        ("cured(Lindley)", False),
        ("mixture(Weibull, LogNormal)", True),
        ("alpha_power(mixture(Weibull, Lindley))", False),
    ],
)
def test_a_combination_has_a_scale_if_every_part_has(family, has_scale):
    assert apt.regression(family, time="x").family.has_scale is has_scale


VALUES = {
    "moments": (
        lambda: CURED.moment([1e-3, 1, 0, -0.5]),
        [np.inf, np.inf, 1, 0.7 * np.sqrt(2 * np.pi)],
    ),
    "spread": (lambda: [CURED.var(), CURED.std(), CURED.skewness()], [np.inf, np.inf, np.nan]),
    "nobody cured": (
        lambda: [NOBODY.mean(), NOBODY.var(), NOBODY.entropy()],
        [0.5, 0.25, 1 - np.log(2)],
    ),
    "mgf": (lambda: properties.mgf(CURED, [-1, 0, 0.1]), [0.7 * 2 / 3, 1, np.inf]),
    "entropies": (
        lambda: [CURED.entropy(), *properties.renyi_entropy(CURED, [0.5, 1, 2])],
        [np.inf, np.inf, np.inf, -np.log(0.49)],
    ),
    "lmoment": (lambda: properties.lmoment(CURED, 2), np.inf),
    "residual life": (lambda: properties.mean_residual_life(CURED, [0, 1, 100, np.inf]), np.inf),
    "incomplete": (
        lambda: properties.incomplete_moment(CURED, 1, [0.5, 40]),
        [0.35 * (1 - 2 / np.e), 0.35],
    ),
    "waiting": (lambda: properties.mean_waiting_time(CURED, [0.5, 40]), [0.5 / (np.e - 1), 39.5]),
    "stress and strength": (
        lambda: [properties.stress_strength(*x) for x in [(CURED, NOBODY), (NOBODY, CURED)]],
        [0.65, 0.35],
    ),
    "both cured": (lambda: properties.stress_strength(CURED, CURED), 0.7 * 0.65),
    "order statistic": (
        lambda: properties.order_statistic(CURED, 2, 3).sf(np.inf),
        stats.binom.cdf(1, 3, 0.7),
    ),
    "fading": (
        lambda: [FADING.mean(), properties.mgf(FADING, -0.1), FADING.mode()],
        [np.inf, integrate.quad(lambda x: np.exp(-x / 10) * fading_density(x), 0, 200)[0], 0],
    ),
    "mode": (
        lambda: apt.cured(apt.Weibull)(cured=0.9, shape=2.0, rate=1.0).mode(),
        np.sqrt(0.5),
    ),
    "hidden": (
        lambda: [*HIDDEN.moment([1, 3]), HIDDEN.mode()],
        [mixed_moment(HIDDEN, 1), mixed_moment(HIDDEN, 3), 2.5 * (1 - 1 / 2000) ** (1 / 2000)],
    ),
    "apart": (lambda: APART.moment([1, -1]), [mixed_moment(APART, 1), mixed_moment(APART, -1)]),
    "gradient past overflow": (
        lambda: jax.grad(lambda k: APART.family(**APART.params | {"shape_1": k}).sf(1e6))(60.0),
        0,
    ),
    "moment equations": (
        lambda: apt.objective(APART, np.array([1, 1, 2e5, 1e6, 2e6, 3e5]), "moments"),
        sum(
            (mixed_moment(APART, r) / np.mean(np.array([1, 1, 2e5, 1e6, 2e6, 3e5]) ** r) - 1) ** 2
            for r in range(1, 6)
        ),
    ),
}


@pytest.mark.parametrize("name", VALUES)
def test_values(name):
    found, expected = VALUES[name]
    assert_allclose(np.array(found(), float), expected, rtol=1e-7)


def test_shapes_and_orders():
    rising = apt.cured(apt.Weibull)(cured=0.6, shape=2.0, rate=1.0)
    falling = HIDDEN.family(weight=0.2, shape_1=0.5, rate_1=1.0, shape_2=0.9, rate_2=0.1)
    assert list(map(properties.hazard_shape, [CURED, FADING, rising, falling])) == [
        "decreasing",
        "decreasing",
        "unimodal",
        "decreasing",
    ]
    assert properties.stochastic_order(NOBODY, CURED)[1:] == ("smaller",) * 3


def test_a_curve_covers_the_units_that_fail():
    (line,) = apt.plots.curve(CURED, "sf", ax=Figure().subplots()).lines
    assert_allclose(line.get_xydata()[-1], [np.log(200) / 2, 0.3 + 0.7 / 200])
