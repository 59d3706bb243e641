"""Hazard shapes, stochastic orders and the summary, against results known in closed form."""

import math

import jax
import numpy as np
import pytest
from scipy import stats

import aptjax as apt
from aptjax import properties
from aptjax.properties.summary import summary_rows


@pytest.mark.parametrize(
    ("dist", "expected"),
    [
        (
            apt.APE(alpha=[1e-300, 0.999, 1, 1.001, 1e300], rate=1e-6),
            ["decreasing", "decreasing", "constant", "increasing", "increasing"],
        ),
        # The four regions of Mudholkar and Srivastava's exponentiated Weibull.
        (
            apt.exponentiated(apt.Weibull)(power=[2, 0.5, 0.2, 5], shape=[2, 0.5, 2, 0.5], rate=1),
            ["increasing", "decreasing", "bathtub", "unimodal"],
        ),
        (apt.BurrIII(c=[0.5, 1, 3], k=1.0), ["decreasing", "decreasing", "unimodal"]),
        # The hazard is infinite at zero, and tends to the base's falling one after the bulk.
        (apt.APTW(alpha=[1e4], shape=0.7, rate=1.0), ["decreasing-increasing-decreasing"]),
    ],
    ids=["APE", "exponentiated", "BurrIII", "APTW"],
)
def test_hazard_shape(dist, expected):
    assert properties.hazard_shape(dist).tolist() == expected


def ape(alpha, rate=1.0):
    return apt.APE(alpha=alpha, rate=rate)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        # The density ratio is proportional to (alpha₂ / alpha₁)^G.
        (ape(0.5), ape(0.501), ["smaller"] * 4),
        (ape(1e200, 1e9), ape(1e-200, 1e9), ["larger"] * 4),
        (ape(3.0), ape(3.0), ["equal"] * 4),
        (ape(1.0, 2.0), apt.BurrIII(c=1.0, k=1.0), ["smaller"] * 4),
        # Hazards of 0.6 against one that rises from 0.85 to 1; the density ratio falls throughout.
        (ape(1.0, 0.6), ape(1.4), ["larger"] * 4),
        # A hazard that falls from 2.56 to 1, against 1.5: the tails cross. Its mean is 0.52.
        (ape(0.1), ape(1.0, 1.5), ["neither"] * 4),
        # A hazard that rises from 0.26 to 1, against 0.99: m falls from 1.6 to 1, against 1.0101.
        (ape(10.0), ape(1.0, 0.99), ["neither"] * 4),
        # Hazards 1 / (1 + x) < 1.5, but the log density ratio, 2·log1p(x) - 1.5·x, rises at first.
        (apt.BurrIII(c=1.0, k=1.0), ape(1.0, 1.5), ["neither", "larger", "larger", "larger"]),
        (
            apt.BurrIII(c=0.5, k=1.0),
            apt.BurrIII(c=0.5, k=2.0),
            ["smaller", "smaller", "undefined", "smaller"],
        ),
        (ape(1.0), apt.shifted(apt.Exponential)(loc=2.0, rate=1.0), ["smaller"] * 4),
    ],
)
def test_stochastic_order(first, second, expected):
    assert list(properties.stochastic_order(first, second)) == expected


def test_shapes_and_orders_take_batches_and_ignore_the_precision_setting():
    with jax.enable_x64(False):
        order = properties.stochastic_order(ape([1 - 1e-6, 1, 1 + 1e-6]), ape(1.0))
        assert properties.hazard_shape(ape(1 + 1e-7)) == "increasing"
    assert order.usual.tolist() == ["smaller", "equal", "larger"]
    failed = apt.APE.from_unconstrained({"alpha": np.array([np.nan, 1.0]), "rate": 0.0})
    assert properties.hazard_shape(failed).tolist() == ["undefined", "increasing"]


def test_shapes_and_orders_refuse_tracers():
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(properties.hazard_shape)(ape(2.0))


def test_summary_rows():
    with jax.enable_x64(False):
        rows = dict(summary_rows(ape(1.0, 0.5)))
    q = stats.expon(scale=2).ppf(np.arange(8) / 8)
    assert rows.pop("hazard_shape") == "constant"
    expected = {
        **{"mean": 2, "var": 4, "std": 2, "cv": 1, "skewness": 2, "kurtosis": 9, "mode": 0},
        **{"lower_quartile": q[2], "median": q[4], "upper_quartile": q[6]},
        "bowley_skewness": math.log(4 / 3) / math.log(3),
        "moors_kurtosis": math.log(21 / 5) / math.log(3),
        **{"l_scale": 1, "l_skewness": 1 / 3, "l_kurtosis": 1 / 6, "entropy": 1 + math.log(2)},
    }
    assert rows == pytest.approx(expected, rel=1e-11)
    with pytest.raises(ValueError, match="not a batch"):
        summary_rows(ape([1.0, 2.0]))
