"""Labels are matched by name, and a shape that could mean two things is refused."""

import jax
import numpy as np
import numpyro.distributions as pyro
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import aptjax as apt

TIMES = np.random.default_rng(0).weibull(1.5, (3, 12)) * [[1], [5], [20]]
SHAPES = np.array([1.0, 2.0, 3.0])
# With its shape known, a Weibull's rate has a closed form.
RATES = (TIMES ** SHAPES[:, None]).mean(-1) ** (-1 / SHAPES)


def grouped(names):
    return pd.DataFrame({"lot": np.repeat(names, 12), "time": TIMES.ravel()}).groupby("lot")["time"]


def shuffled(values, names="abc"):
    return pd.Series(values, list(names)).iloc[[2, 0, 1]]


LOTS = grouped(list("abc"))
LABELLED = {
    "Series": shuffled(SHAPES),
    "longer Series": pd.concat([pd.Series({"z": 9.0}), shuffled(SHAPES)]),
    "dict": shuffled(SHAPES).to_dict(),
    "DataArray": shuffled(SHAPES).to_xarray(),
}


@pytest.mark.parametrize(
    "data",
    [LOTS, LOTS.apply(list), xr.DataArray(TIMES, {"lot": list("abc")}, ("lot", "time"))],
    ids=["groupby", "lists", "DataArray"],
)
@pytest.mark.parametrize("shape", LABELLED.values(), ids=LABELLED)
def test_fixed_values_go_to_their_groups(data, shape):
    assert_allclose(apt.fit(apt.Weibull, data, fixed={"shape": shape}).params["rate"], RATES)


def test_bounds_comparisons_and_zero_failures_match_by_label_too():
    with pytest.warns(apt.FitWarning):
        fit = apt.fit(apt.Weibull, LOTS, bounds={"shape": (shuffled(SHAPES + 5), None)})
    assert_allclose(fit.params["shape"], SHAPES + 5)
    table = apt.compare([apt.Weibull, apt.Exponential], LOTS, fixed={"shape": shuffled(SHAPES)})
    assert table.index.names == ["lot", "rank"]
    assert_allclose(table.fits["Weibull", "mle"]["c"].params["rate"], RATES[2])
    row = table.loc["b"].set_index("family").loc["Exponential"]
    assert_allclose(row["loglik"], stats.expon.logpdf(TIMES[1], scale=TIMES[1].mean()).sum())
    frame = pd.DataFrame({"lot": np.repeat(list("abc"), 12), "time": TIMES.ravel(), "event": 0})
    bound = apt.zero_failure_bound(
        apt.Weibull, frame.groupby("lot"), fixed={"shape": shuffled(SHAPES)}
    )
    assert_allclose(bound.params["rate"], RATES * (-np.log(0.05) / 12) ** (1 / SHAPES))


def test_a_priors_parameters_go_to_their_groups():
    prior = {"rate": apt.Gamma(shape=shuffled(SHAPES), rate=shuffled(10 * SHAPES).iloc[::-1])}
    expected = (12 + SHAPES) / (TIMES.sum(-1) + 10 * SHAPES)
    assert_allclose(apt.fit(apt.Exponential, LOTS, prior=prior).params["rate"], expected)
    assert_allclose(apt.posterior(apt.Exponential, LOTS, prior=prior).mean["rate"], expected, 5e-3)


def test_groups_of_two_keys_match_in_either_order_of_levels():
    frame = pd.DataFrame({"x": np.repeat([1, 1, 2], 12), "y": np.repeat([1, 2, 1], 12)})
    shape = pd.Series(SHAPES, pd.MultiIndex.from_frame(frame.drop_duplicates())).swaplevel()
    data = frame.assign(time=TIMES.ravel()).groupby(["x", "y"])["time"]
    fits = apt.fit(apt.Weibull, data, fixed={"shape": shape})
    assert_allclose(fits.params["rate"], RATES)
    assert_allclose(fits[2, 1].params["rate"], RATES[2])


@pytest.mark.parametrize(
    ("shape", "message"),
    [(pd.Series(SHAPES), "no value for the group 'a'"), (shuffled(SHAPES, "aab"), "'a' twice")],
)
def test_labels_that_do_not_match_are_refused(shape, message):
    with pytest.raises(ValueError, match=f"{message}.*to_numpy"):
        apt.fit(apt.Weibull, LOTS, fixed={"shape": shape})


@pytest.mark.parametrize(
    ("names", "index", "expected"),
    [
        ([101, 205, 307], 205, 1),
        ([101, 205, 307], 0, 0),
        ([101, 205, 307], [307, 101], [2, 0]),
        ([101, 205, 307], slice(1, None), [1, 2]),
        ([0, 1, 2], 1, 1),
        ([1, 2, 3], 3, 2),
        ([0.5, 1.5, 2.5], 1.5, 1),
        (list("abc"), ["c", "a"], [2, 0]),
        (list("abc"), -1, 2),
        (list("abc"), shuffled([True, False, False]), [0]),
        (list("abc"), np.array([False, True, True]), [1, 2]),
        (pd.date_range("2020", periods=3), pd.Timestamp("2020-01-02"), 1),
    ],
)
def test_a_group_is_found_by_any_kind_of_name(names, index, expected):
    fits = apt.fit(apt.Exponential, grouped(names))
    assert_allclose(fits[index].params["rate"], 1 / TIMES.mean(-1)[expected])


def test_a_number_that_is_a_name_and_a_position_is_asked_about():
    prior = {"rate": apt.Gamma(shape=1, rate=1)}
    for found, rate in [
        (apt.fit(apt.Exponential, grouped([1, 2, 3])), lambda x: x.params["rate"]),
        (apt.posterior(apt.Exponential, grouped([1, 2, 3]), prior=prior), lambda x: x.mean["rate"]),
    ]:
        with pytest.raises(KeyError, match=r"\.loc\[1\].*\.iloc\[1\]"):
            found[1]
        with pytest.raises(KeyError, match="Unknown group 7"):
            found[7]
        assert [rate(found.loc[1]), rate(found.iloc[1])] == rate(found)[:2].tolist()
        assert list(map(rate, found)) == rate(found).tolist()
    assert "3 " in str(apt.fit(apt.Exponential, grouped([1, 2, 3])))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: apt.fit(apt.Exponential, x),
        lambda x: apt.estimate(apt.Exponential, x),
        lambda x: apt.objective(apt.Exponential(rate=1.0), x),
        lambda x: apt.Lifetimes.intervals(0, x),
        lambda x: apt.type_ii_censored(x, units=30),
    ],
)
def test_an_array_with_named_dimensions_must_say_which_is_the_sample(call):
    winds = xr.DataArray(np.sort(TIMES).T.reshape(12, 1, 3), dims=("time", "lat", "lon"))
    with pytest.raises(apt.DataError, match=r"transpose\(\.\.\., 'time'\)"):
        call(winds)
    call(winds.transpose(..., "time").to_numpy())


def test_time_last_is_taken_and_other_columns_must_agree():
    winds = xr.DataArray(TIMES, dims=("site", "time"))
    assert_allclose(apt.fit(apt.Exponential, winds).params["rate"], 1 / TIMES.mean(-1))
    with pytest.raises(apt.DataError, match=r"xarray\.broadcast"):
        apt.Lifetimes(winds[:, :3], weights=xr.DataArray([1, 2, 3], dims="site"))


@pytest.mark.parametrize(
    ("own", "data", "options", "expected"),
    [
        ((4,), (4,), {}, "per_row=True"),
        ((4,), (4, 4), {}, "per_row=True"),
        ((4, 1), (4,), {}, r"\[\.\.\., 0\]"),
        ((4,), (4,), {"per_row": True}, "rows"),
        ((4,), (4,), {"per_row": False}, "samples"),
        ((3,), (4,), {}, "samples"),
        ((3,), (3, 4), {}, "samples"),
        ((3, 4), (3, 4), {}, "rows"),
        ((3,), (4,), {"per_row": True}, "a value for each row"),
        ((3, 4), (3, 4), {"per_row": False}, "does not broadcast"),
    ],
)
def test_a_distribution_for_each_row_or_for_each_sample(own, data, options, expected):
    rate, time = (np.random.default_rng(i).uniform(1, 2, x) for i, x in enumerate((own, data)))

    def loss(rate):
        return apt.objective(apt.Weibull(shape=1.0, rate=rate), time, **options)

    if expected not in ("rows", "samples"):
        with pytest.raises(ValueError, match=expected):
            loss(rate)
        return
    each = rate if expected == "rows" else rate[..., None]
    assert_allclose(jax.jit(loss)(rate), (each * time - np.log(each)).sum(-1))


def test_a_posteriors_open_end_is_the_end_of_within():
    found = apt.posterior(apt.Exponential, TIMES[0], prior={"rate": apt.Gamma(shape=1, rate=1)})
    exact = stats.gamma(13, scale=1 / (1 + TIMES[0].sum()))

    def rate(dist):
        return dist.params["rate"] / 100

    table = apt.derived(rate, found, side="lower", within=(0, 7))
    assert_allclose(table[["lower", "upper"]].iloc[0], [exact.ppf(0.05) / 100, 7], rtol=1e-2)
    with pytest.raises(ValueError, match="not within"):
        apt.derived(rate, found, within=(3, 7))


FLAT = pyro.ImproperUniform(pyro.constraints.real, (), ())


@pytest.mark.parametrize(
    "prior",
    [
        pyro.LogNormal(0.0, 1.0).mask(False),
        pyro.TransformedDistribution(FLAT, pyro.transforms.ExpTransform()),
        pyro.ImproperUniform(pyro.constraints.positive, (), ()).mask(True),
        pyro.ImproperUniform(pyro.constraints.positive, (), ()).expand(()),
        pyro.TransformedDistribution(pyro.Normal().mask(False), pyro.transforms.ExpTransform()),
    ],
)
def test_an_improper_prior_is_seen_through_any_wrapping(prior):
    with pytest.raises(ValueError, match="improper"):
        apt.posterior(apt.Exponential, TIMES[0], prior={"rate": prior})


def test_a_masked_prior_on_a_finite_range_is_normalised():
    found = apt.posterior(apt.Exponential, TIMES[0], prior={"rate": pyro.Uniform(0, 5).mask(False)})
    total = TIMES[0].sum()
    evidence = np.log(stats.gamma.cdf(5 * total, 13) / 5 * np.prod(np.arange(1.0, 13)) / total**13)
    assert_allclose(found.log_evidence, evidence, atol=5e-3)
