"""A name of the user's own shows everywhere, and changes no number."""

import pickle

import cloudpickle
import jax
import pytest
from definitions import Chen
from numpy.testing import assert_allclose, assert_array_equal

import aptjax as apt
from aptjax.runtime.fingerprints import name_of
from aptjax.studies.identity import spelled_out

MINE = apt.define_family("AP_Exp-2", apt.APE)
TRUTH = {"alpha": 3.0, "rate": 1.0}

pytestmark = pytest.mark.filterwarnings("ignore::aptjax.FitWarning")


@pytest.mark.parametrize(
    "text",
    ["alpha_power(Lomax)", "APE", "shifted(Weibull)", "cured(Weibull)", "mixture(APE, Weibull)"],
)
def test_only_the_name_changes(text):
    plain = apt.regression(text, time="x").family
    named = apt.define_family("Mine", text)
    assert (named.name, repr(named), plain.name) == ("Mine", "Mine", text)
    assert (type(named), named.expression) == (type(plain), plain.expression)
    assert named.parameters == plain.parameters
    assert spelled_out(named) == spelled_out(plain)
    assert apt.exponentiated(named).name == "exponentiated(Mine)"
    assert apt.define_family("Other", named).name == "Other"
    assert pickle.loads(pickle.dumps(named)) == named != plain


@pytest.mark.parametrize(
    ("name", "family", "error", "message"),
    [
        ("My family", apt.APE, ValueError, "one word"),
        ("exponentiated(APE)", apt.APE, ValueError, "one word"),
        ("", apt.APE, ValueError, "one word"),
        (apt.APE, "Mine", ValueError, "name comes first"),
        ("APTW", apt.APE, ValueError, "built-in"),
        ("cured", apt.APE, ValueError, "built-in"),
        ("mixture", apt.APE, ValueError, "built-in"),
        ("Mine", apt.Weibull, TypeError, r"baseline.*alpha_power\(Weibull\)"),
        ("Mine", apt.alpha_power, TypeError, "needs a family to act on"),
        ("Mine", apt.APE(**TRUTH), TypeError, "without parameters"),
    ],
)
def test_a_mistake_is_named(name, family, error, message):
    with pytest.raises(error, match=message):
        apt.define_family(name, family)


def test_a_built_in_family_may_be_given_its_own_name():
    assert apt.define_family("APE", MINE) is apt.APE


def test_a_named_definition_travels_with_its_formula():
    named = apt.define_family("APChen", apt.alpha_power(Chen))
    assert cloudpickle.loads(cloudpickle.dumps(named)) == named


def test_compiled_code_follows_the_formula_and_not_the_name():
    one, other = (apt.define_family("Mine", text) for text in ("APE", "MOE"))
    assert name_of(one) != name_of(other)
    assert name_of(one) == name_of(apt.define_family("Mine", apt.APE))


def test_jit_returns_the_name_that_it_was_given():
    same = jax.jit(lambda dist: dist)
    assert [same(family(**TRUTH)).family.name for family in (apt.APE, MINE)] == ["APE", MINE.name]


def test_one_family_under_two_names_is_still_one_family():
    first, second = apt.mixture(MINE, apt.APE).components
    assert first == second
    row = apt.simulate(MINE(**TRUTH), sizes=30, reps=8, family=apt.APE).summary().iloc[0]
    assert row["true"] == TRUTH["alpha"]
    assert row["asymptotic_se"] > 0


def test_reports_show_the_name_beside_the_same_estimates():
    data = apt.datasets.load("aircon")
    table = apt.compare([MINE, apt.APE], data)
    named, plain = table.fits[MINE.name, "mle"], table.fits["APE", "mle"]
    assert_allclose(list(named.params.values()), list(plain.params.values()), rtol=1e-6)
    assert str(named.summary(interval="none")).startswith(f"{MINE.name} by mle")
    assert r"AP\_Exp-2" in apt.export(table, format="latex")


def test_a_stored_study_keeps_the_name_and_the_unnamed_familys_samples(tmp_path):
    apt.simulate(MINE(**TRUTH), sizes=30, reps=8, out=tmp_path / "study")
    stored = apt.load_study(tmp_path / "study")
    assert r"AP\_Exp-2(alpha=3" in apt.export(stored.table(), format="latex")
    plain = apt.simulate(apt.APE(**TRUTH), sizes=30, reps=8)
    assert_array_equal(stored.sample(0, 30, 5), plain.sample(0, 30, 5))
    assert_allclose(stored.summary()["median"], plain.summary()["median"], rtol=1e-6)


def test_a_comparison_warns_of_two_families_with_one_name():
    other = apt.define_family(MINE.name, apt.alpha_power(apt.Lindley))
    # The warning comes before any work, as this later refusal shows.
    with pytest.warns(UserWarning, match="named AP_Exp-2"), pytest.raises(ValueError, match="sort"):
        apt.compare([MINE, other], [1.0, 2.0, 4.0], sort_by="nothing")
