"""A few units at the edge of a truncated sample do not decide the estimates without a model."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import aptjax as apt
from aptjax.inference import bootstrap
from aptjax.report.plots.observed import observe


def fleet(early, size=400):
    """Weibull lives that enter from age 40, after some that enter at 0 and fail from age 5."""
    rng = np.random.default_rng(1)
    entry = np.append(np.full(20, 40.0), rng.uniform(40, 70, size - early - 20))
    life = 90 * ((entry / 90) ** 3 + rng.exponential(size=len(entry))) ** (1 / 3)
    time = np.append(5.0 + np.arange(early), np.minimum(life, entry + 60))
    failed = np.append(np.ones(early, bool), life < entry + 60)
    return apt.Lifetimes(time, failed, np.append(np.zeros(early), entry))


def textbook(data, start=0):
    """The product-limit estimate at each distinct time, of the failures after `start`."""
    units = np.ones(len(data)) if data.weights is None else data.weights
    failed = np.ones(len(data), bool) if data.event is None else data.event == 1
    hazards = [
        (t > start) * (units @ (failed & (data.time == t))) / (units @ at_risk)
        for t in np.unique(data.time)
        for at_risk in [(data.entry < t) & (t <= data.time)]
    ]
    return np.cumprod(1 - np.array(hazards))


@pytest.mark.parametrize("weight", [1, 3, 1 / 400])
@pytest.mark.parametrize("early", [1, 2, 3, 10])
def test_survival_is_conditional_on_the_age_at_which_the_rest_arrive(early, weight):
    data = fleet(early)
    data.weights = np.full(len(data), float(weight))
    table, described, expected = (
        apt.kaplan_meier(data),
        apt.describe_sample(data),
        textbook(data, 40),
    )
    assert_allclose(table["survival"], expected, rtol=1e-9, atol=1e-12)
    assert table["failures"].sum() == pytest.approx(weight * data.event.sum())
    assert described["median"][0] == np.unique(data.time)[np.argmax(expected < 0.5)]
    for each in (table, described):
        assert set(each["start_time"]) == {40}
        assert "before 40, so" in " ".join(each.notes)


def test_a_failure_among_few_is_left_out_though_some_survive_it():
    data = fleet(3)
    data.time[1:3] = 80, 90
    assert_allclose(apt.kaplan_meier(data)["survival"], textbook(data, 40), atol=1e-12)


def test_two_deaths_before_the_third_resident_arrives():
    # As among the men of Channing House, whose estimate falls to 0 at the second death.
    rng = np.random.default_rng(2)
    entry = np.append([751, 759, 782], rng.integers(800, 1000, 94))
    time = np.append([777, 781, 1010], entry[3:] + rng.integers(90, 140, 94))
    data = apt.Lifetimes(time, np.append([1, 1, 1], rng.random(94) < 0.5), entry)
    table = apt.kaplan_meier(data)
    assert_allclose(table["survival"], textbook(data, 781), atol=1e-12)
    assert table["start_time"][0] == 782


@pytest.mark.parametrize(
    "data",
    [
        fleet(0),
        fleet(150),  # too many to leave out
        apt.Lifetimes([1, 2, 3, 4, 5], entry=[0, 0, 0.5, 1.5, 2.5]),
    ],
)
def test_ordinary_late_entry_is_the_textbooks(data):
    table = apt.kaplan_meier(data)
    assert_allclose(table["survival"], textbook(data), atol=1e-12)
    assert (table.notes, "start_time" in table) == ([], False)


def test_a_lone_late_cutoff_is_the_mirror_image():
    forward = fleet(1)[fleet(1).event == 1]
    data = apt.Lifetimes(200 - forward.time, cutoff=200 - forward.entry)
    table = apt.kaplan_meier(data)
    assert_allclose(table["survival"], 1 - np.append(textbook(forward, 40)[-2::-1], 1), atol=1e-12)
    assert (table["end_time"][0], observe(data).horizon) == (160, 160)


@pytest.mark.parametrize("upper", [10, 50])
def test_turnbulls_estimate_starts_there_too(upper):
    # The rest are a life table: of 400 at age 40, 100 fail by 60 and 200 more by 80.
    lower, entry, weights = [0, 40, 60, 80], [0, 40, 40, 40], [1, 100, 200, 100]
    observed = observe(apt.Lifetimes.intervals(lower, [upper, 60, 80, np.inf], entry, weights))
    assert observed.origin == 40
    assert_allclose(observed.survival, [0.75, 0.25], atol=1e-8)


def test_with_no_other_failure_survival_stays_at_one_and_plots_warn():
    data = apt.Lifetimes([5, 90], [1, 0], [0, 40], [1, 399])
    assert apt.kaplan_meier(data)["survival"].tolist() == [1, 1]
    assert "too few at risk" in apt.plots.survival(data, ax=Figure().add_subplot()).get_title()


def test_observed_incidence_and_its_plot():
    data = fleet(1)
    risks = apt.fit_competing_risks(apt.Weibull, data, data.event * np.resize([1, 2], len(data)))
    table = risks.observed_incidence()
    assert_allclose(table.sum(axis=1), 1 - textbook(data, 40), atol=1e-12)
    assert "conditional on reaching" in table.notes[0]
    ax = apt.plots.incidence(risks, ax=Figure().add_subplot())
    assert ax.get_title().endswith("reach 40")
    assert_allclose([line.get_xydata()[0] for line in ax.lines], [[40, 0]] * 4)


@pytest.mark.parametrize("name", ["survival", "histogram", "hazard", "box", "ttt"])
def test_plots_are_those_of_the_rest_and_say_so(name):
    drawn, rest = (
        getattr(apt.plots, name)(data, ax=Figure().add_subplot())
        for data in (fleet(2), fleet(2)[2:])
    )
    assert drawn.get_title() == f"{rest.get_title()}\nof units that fail after 40"
    assert_allclose(drawn.dataLim.bounds, rest.dataLim.bounds)


def test_a_regressions_groups_follow_their_curves():
    plain = fleet(1)
    table = {"lot": np.resize([0.0, 1.0], len(plain))}
    data = apt.Lifetimes(plain.time, plain.event, plain.entry, covariates=table)
    ax = apt.fit(apt.regression(apt.Weibull, time="lot"), data).plot(figure=Figure()).axes[0]
    assert ax.get_title().endswith("after 40")
    for steps, curve in zip(ax.lines[::3], ax.lines[2::3], strict=True):
        times, fitted = curve.get_xydata().T
        # Three standard errors of an estimate from 200 units.
        assert_allclose(np.interp(times, *steps.get_xydata().T), fitted, atol=0.11)


def test_a_unit_censored_alone_leaves_the_others_resampled_as_before():
    data = fleet(1)
    data.event[0] = 0
    draws = np.random.default_rng(0).exponential(size=len(data) - 1)
    ends = [bootstrap._censoring_times(x, data.entry[1:], draws) for x in (data, data[1:])]
    assert_allclose(*ends)


@pytest.mark.parametrize("function", [apt.kaplan_meier, apt.describe_sample])
def test_a_groupby_keeps_its_names(function):
    samples = {"new": fleet(0, 50), "old": fleet(1, 50)}
    frame = pd.concat(
        pd.DataFrame({"lot": lot, "time": x.time, "event": x.event, "entry": x.entry})
        for lot, x in samples.items()
    )
    table = function(frame.groupby("lot"))
    assert table.index.names[0] == "lot"
    assert "start_time, where there is one" in " ".join(table.notes)
    assert table.loc[["new"], "start_time"].isna().all()
    assert_allclose(table.loc[["old"]], function(samples["old"]))
    assert function(frame.groupby("lot")["time"]).index.unique(0).tolist() == ["new", "old"]
