"""Users' own definitions. The conformance suite checks the numbers that they give."""

import pickle

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest
from definitions import Chen, Dagum, complementary_power
from harness import quick_jit
from numpy.testing import assert_allclose

import aptjax as apt
from aptjax.families.anchors import Anchors
from aptjax.special.tails import Tails

RATE = {"rate": apt.Positive()}


def linear(x, rate):
    return rate * x


@pytest.mark.parametrize(
    ("name", "parameters", "formulas", "error", "message"),
    [
        ("My family", RATE, {"cumhazard": linear}, ValueError, "one word"),
        ("Weibull", RATE, {"cumhazard": linear}, ValueError, "built-in"),
        ("Mine", RATE, {}, TypeError, "exactly one of logcdf, logsf, cumhazard, but got none"),
        ("Mine", RATE, {"logsf": linear, "logcdf": linear}, TypeError, "got logcdf and logsf"),
        ("Mine", ["rate"], {"cumhazard": linear}, TypeError, "must be a dict"),
        ("Mine", {"rate": apt.Positive}, {"cumhazard": linear}, TypeError, "with the brackets"),
        ("Mine", {"n": apt.Positive()}, {"cumhazard": linear}, ValueError, "reserved: truth, n"),
        ("Mine", {"lambda": apt.Positive()}, {"cumhazard": linear}, ValueError, "Python allows"),
        ("Mine", {"k": apt.Positive()}, {"cumhazard": linear}, TypeError, r"\(k\).*\(x, rate\)"),
        ("Mine", RATE, {"cumhazard": "rate * x"}, TypeError, "must be a function"),
        ("Mine", RATE, {"cumhazard": lambda x, rate: np.log1p(x)}, TypeError, "jax.numpy"),
        ("Mine", RATE, {"cumhazard": lambda x, rate: x if x > 1 else 0}, TypeError, "jnp.where"),
        ("Mine", RATE, {"cumhazard": lambda x, rate: None}, TypeError, "one number for each"),
        ("Mine", RATE, {"logsf": linear}, ValueError, r"outside \[0, 1\]"),
        ("Mine", RATE, {"logcdf": lambda x, rate: -rate * x}, ValueError, "decreases"),
        ("Mine", RATE, {"cumhazard": lambda x, rate: jnp.sqrt(x - rate)}, ValueError, "is NaN"),
        ("Mine", RATE, {"cumhazard": lambda x, rate: x + rate}, ValueError, "start at 0"),
        ("Mine", RATE, {"cumhazard": lambda x, rate: x / (x + rate)}, ValueError, "reach 1"),
        ("Mine", {"rate": apt.Positive(unit=1)}, {"cumhazard": linear}, ValueError, "units do not"),
        ("Mine", RATE, {"cumhazard": linear, "ppf": linear}, ValueError, "does not invert"),
    ],
)
def test_a_mistaken_baseline_is_explained(name, parameters, formulas, error, message):
    with pytest.raises(error, match=message):
        apt.define_baseline(name, parameters, **formulas)


@pytest.mark.parametrize(
    ("parameter", "logcdf", "message"),
    [
        (apt.Positive(), lambda base, a: a * base.logsf, "decreases.*base.cdf="),
        (apt.Real(), lambda base, a: a * base.logcdf, "outside.*a=-0.55"),
        (apt.Positive(unit=1), lambda base, a: a * base.logcdf, "can have no unit"),
    ],
)
def test_a_mistaken_generator_is_explained(parameter, logcdf, message):
    with pytest.raises(ValueError, match=message):
        apt.define_generator("mine", {"a": parameter}, logcdf=logcdf)


@pytest.mark.parametrize(
    ("declare", "error", "message"),
    [
        (lambda: apt.Between(1, 0), ValueError, "the lower first"),
        (lambda: apt.Between(0, np.inf), ValueError, "use Positive or Real"),
        (lambda: apt.Between(0, 1, unit=1), ValueError, "cannot carry the unit"),
        (lambda: apt.Positive(unit="rate"), TypeError, "unit must be an integer"),
        (lambda: apt.Real(starts=()), ValueError, "one or more finite numbers"),
    ],
)
def test_a_mistaken_range_is_explained(declare, error, message):
    with pytest.raises(error, match=message):
        declare()


def test_cloudpickle_keeps_a_definition_equal_but_a_new_one_differs():
    for family in (Chen, complementary_power(apt.alpha_power(Dagum))):
        copy = pickle.loads(cloudpickle.dumps(family))
        assert (copy, hash(copy), copy.name) == (family, hash(family), family.name)
    first, second = (apt.define_baseline("Mine", RATE, cumhazard=linear) for _ in range(2))
    assert first != second


@pytest.mark.parametrize("family", [Chen, Dagum, complementary_power(apt.Weibull)], ids=str)
def test_a_search_starts_at_the_data_in_any_unit(family):
    @quick_jit
    def cdf_at_the_start(middle):
        one = jnp.ones(())
        outer = Tails.from_cdf(jnp.array([0.15, 0.85]))
        anchors = Anchors(jnp.log(middle), Tails.from_cdf(0.6 * one), one, outer, one, one, one)
        kinds = list(family.parameters.values())
        theta = family.place(anchors, lambda i, origin, seen: kinds[i].from_search(origin, seen))
        return apt.Distribution(family, theta).cdf(middle)

    assert_allclose([cdf_at_the_start(x) for x in (1e-12, 1.0, 500.0)], 0.6, rtol=1e-9)
