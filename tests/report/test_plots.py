"""What the plots draw, read back from the axes and held against SciPy and closed forms."""

import io
import itertools
import re

import jax
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import aptjax as apt
from aptjax.report.plots.canvas import style, wrapped
from aptjax.report.plots.observed import observe
from aptjax.report.plots.paper import Paper, threshold
from aptjax.report.plots.scene import DrawnFit, scene_of
from aptjax.report.plots.study_plots import plot_study

TIMES = np.array([0.4, 0.9, 1.1, 1.6, 2.3, 2.9, 3.4, 4.8, 5.5, 7.2])
CENSORED = apt.Lifetimes(TIMES, event=[1, 1, 0, 1, 1, 0, 1, 1, 0, 0])


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def fit():
    return apt.fit(apt.Weibull, TIMES)


def scipy_twin(fit):
    return stats.weibull_min(fit.params["shape"], scale=1 / fit.params["rate"])


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata().T


@pytest.mark.parametrize(
    ("plot", "curve"),
    [
        ("histogram", lambda dist, x: dist.pdf(x)),
        ("survival", lambda dist, x: dist.sf(x)),
        ("hazard", lambda dist, x: dist.pdf(x) / dist.sf(x)),
    ],
)
def test_fitted_curves_are_right_in_float64_whatever_the_setting(fit, ax, plot, curve):
    with jax.enable_x64(False):
        assert getattr(apt.plots, plot)(fit, ax=ax) is ax
    x, y = line(ax, "Weibull")
    np.testing.assert_allclose(y, curve(scipy_twin(fit), x), rtol=1e-10)


def test_probability_plots_use_the_midpoints(fit, ax):
    positions = (np.arange(10) + 0.5) / 10
    np.testing.assert_allclose(
        line(apt.plots.pp(fit, ax=ax), "Weibull"), [positions, scipy_twin(fit).cdf(TIMES)]
    )
    ax.clear()
    np.testing.assert_allclose(
        line(apt.plots.qq(fit, ax=ax), "Weibull"), [scipy_twin(fit).ppf(positions), TIMES]
    )


@pytest.mark.parametrize(
    ("paper", "height"),
    [
        ("Weibull", lambda p: np.log(-np.log1p(-p))),
        ("LogNormal", stats.norm.ppf),
        ("LogLogistic", stats.logistic.ppf),
        ("Frechet", lambda p: -np.log(-np.log(p))),
    ],
)
def test_classical_papers(ax, paper, height):
    p = np.array([1e-8, 0.001, 0.1, 0.5, 0.9, 0.9999])
    apt.plots.probability(TIMES, paper=paper, ax=ax)
    drawn, expected = ax.yaxis.get_transform().transform(100 * p), height(p)
    np.testing.assert_allclose(*(np.diff(x) / np.ptp(x) for x in (drawn, expected)), rtol=1e-4)


def test_a_paper_with_a_shape_and_a_threshold():
    assert Paper.shared_by(apt.APE) is None
    family, theta = apt.shifted(apt.APE), np.array([5, np.log(30), np.log(2)])
    x = np.array([0.01, 0.1, 1, 4])
    heights = Paper.of(family, theta).height(100 * (30 ** -np.expm1(-2 * x) - 1) / 29)
    slopes = np.diff(heights) / np.diff(np.log(x))
    np.testing.assert_allclose(slopes, slopes[0], rtol=1e-4)
    assert threshold(family, theta) == 5


@pytest.mark.parametrize(
    ("data", "time", "rank", "n"),
    [
        (TIMES, TIMES, np.arange(1, 11), 10),
        # Each step is (n + 1 - the last rank) / (1 + the units left): 9/8, 9/8, 27/20, 27/20.
        (CENSORED, TIMES[[0, 1, 3, 4, 6, 7]], [1, 2, 3.125, 4.25, 5.6, 6.95], 10),
        # A failure comes before a suspension at the same time. The last step is (6 - 2) / 3.
        (
            apt.Lifetimes([1, 1, 2, 3], [0, 1, 1, 0], weights=[1, 2, 1, 1]),
            [1, 1, 2],
            [1, 2, 10 / 3],
            5,
        ),
        (apt.Lifetimes([1, 2, 3], [1, 1, 0], weights=[1, 2, 1e12]), [1, 2, 2], [1, 2, 3], 1e12 + 3),
    ],
)
def test_median_ranks_are_benards_with_johnsons_adjustment(ax, data, time, rank, n):
    drawn = line(apt.plots.probability(data, ax=ax), "median ranks")
    np.testing.assert_allclose(drawn, [time, 100 * (np.array(rank) - 0.3) / (n + 0.4)])
    assert ax.get_ylim()[0] < drawn[1, 0] < drawn[1, -1] < ax.get_ylim()[1]


def test_many_failures_are_thinned_but_keep_their_tails(ax):
    apt.plots.probability(apt.Lifetimes([1, 2], weights=5e8), ax=ax)
    rank = line(ax, "median ranks")[1] / 100 * (1e9 + 0.4) + 0.3
    assert len(rank) <= 1000
    np.testing.assert_allclose(rank[[0, 1, 2, -2, -1]], [1, 2, 3, 1e9 - 1, 1e9], rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "name", "points"),
    [
        (apt.Lifetimes.intervals([0, 1, 2], [1, 2, 3], weights=[1, 3, 4]), "Turnbull", [12.5, 50]),
        (apt.Lifetimes([1, 2], weights=[0.25, 0.75]), "Kaplan-Meier", [12.5, 62.5]),
        # One of 2 fails, then 1 of 2 again, then the last.
        (apt.Lifetimes([1, 2, 3], entry=[0, 0, 1.5]), "Kaplan-Meier", [25, 62.5, 87.5]),
        # The same backwards, from 3.
        (apt.Lifetimes([1, 2, 3], cutoff=[2.5, np.inf, np.inf]), "Lynden-Bell", [12.5, 37.5, 75]),
    ],
)
def test_units_that_cannot_be_ranked_get_the_estimate(ax, data, name, points):
    np.testing.assert_allclose(line(apt.plots.probability(data, ax=ax), name)[1], points)


def test_the_line_and_its_wald_bounds(fit, ax):
    time, percent = line(apt.plots.probability(fit, level=0.9, ax=ax), "Weibull")
    np.testing.assert_allclose(percent, 100 * scipy_twin(fit).cdf(time), rtol=1e-9)
    # The observed information of the smallest extreme value's location and scale.
    sigma, mu = 1 / fit.params["shape"], -np.log(fit.params["rate"])
    z = (np.log(TIMES) - mu) / sigma
    cross = z @ np.exp(z)
    cov = sigma**2 * np.linalg.inv([[10, cross], [cross, 10 + z**2 @ np.exp(z)]])
    (band,) = ax.collections
    time, percent = band.get_paths()[0].vertices.T
    w = np.log(-np.log1p(-percent / 100))
    error = np.sqrt(cov[0, 0] + 2 * w * cov[0, 1] + w**2 * cov[1, 1])
    np.testing.assert_allclose(
        abs(np.log(time) - mu - sigma * w), stats.norm.ppf(0.95) * error, 1e-6
    )
    assert band.get_label() == "90% Wald bounds"


def test_a_fit_at_a_limit_says_why_it_has_no_bounds(ax):
    with pytest.warns(apt.FitWarning):
        held = apt.fit(apt.Weibull, TIMES, bounds={"shape": (3, None)})
    (note,) = apt.plots.probability(held, ax=ax).texts
    assert note.get_text().startswith("No Wald bounds")
    assert not ax.collections


@pytest.mark.parametrize(("entry", "cutoff"), [(0, 7.5), (0.3, 7.5), (0.3, np.inf)])
def test_truncated_data_and_their_fit_are_on_one_footing(fit, entry, cutoff):
    # The complete sample's fit, over truncated data, saves compiling another likelihood.
    data, twin = apt.Lifetimes(TIMES, entry=entry, cutoff=cutoff), scipy_twin(fit)
    scene = scene_of(data)
    scene.layers[0].models.append(DrawnFit("Weibull", fit, style(0)))
    before, by = twin.cdf([entry, cutoff])
    middles, ranks = (np.arange(10) + 0.5) / 10, (np.arange(10) + 0.7) / 10.4
    for plot, name, expected in [
        ("histogram", "Weibull", lambda x: twin.pdf(x) / (by - before)),
        ("survival", "Weibull", lambda x: (by - twin.cdf(x)) / (by - before)),
        ("hazard", "Weibull", lambda x: twin.pdf(x) / (by - twin.cdf(x))),
        ("pp", "Weibull", lambda _: (twin.cdf(TIMES) - before) / (by - before)),
        ("probability", "median ranks", lambda _: 100 * (before + (by - before) * ranks)),
    ]:
        ax = getattr(apt.plots, plot)(scene, ax=Figure().add_subplot())
        x, y = line(ax, name)
        np.testing.assert_allclose(y, expected(x), rtol=1e-9, err_msg=plot)
    ax = apt.plots.qq(scene, ax=Figure().add_subplot())
    np.testing.assert_allclose(line(ax, "Weibull")[0], twin.ppf(before + (by - before) * middles))
    assert ax.get_title().endswith("by 7.5") == (cutoff < np.inf)


@pytest.mark.parametrize(("cutoff", "warned"), [([3, 3, 8, 8], True), ([3, 7, 8, 8], False)])
def test_an_estimate_that_collapses_is_flagged(ax, cutoff, warned):
    # With the first cutoffs, no unit that could have failed at 5 is seen to fail earlier.
    apt.plots.survival(apt.Lifetimes([1, 2, 5, 6], cutoff=cutoff), ax=ax)
    assert ("too few at risk" in ax.get_title()) == warned


def test_total_time_on_test_is_aarsets(ax):
    # Aarset (1987): the sum of the first i times, plus (n - i) times the i-th, over the total.
    expected = (np.cumsum(TIMES) + np.arange(9, -1, -1) * TIMES) / TIMES.sum()
    x, y = line(apt.plots.ttt(TIMES, ax=ax), "Kaplan-Meier")
    np.testing.assert_allclose([x[1:], y[1:]], [np.arange(1, 11) / 10, expected])


def test_bars_and_kernel_hold_the_probability_that_was_seen(ax):
    seen = 1 - stats.ecdf(
        stats.CensoredData.right_censored(TIMES, CENSORED.event == 0)
    ).sf.evaluate(8)
    heights, edges, _ = apt.plots.histogram(CENSORED, ax=ax).patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(seen)
    x, y = line(ax, "kernel density")
    assert np.trapezoid(y, x) == pytest.approx(seen, rel=0.01)


def test_observed_hazard_is_failures_over_time_at_risk(ax):
    rates, edges, _ = apt.plots.hazard(TIMES, ax=ax).patches[0].get_data()
    failures = np.diff(np.searchsorted(TIMES, edges, "right"))
    np.testing.assert_allclose(rates, failures / np.diff(np.minimum(TIMES[:, None], edges).sum(0)))


def test_box_quartiles_are_unknown_where_survival_never_falls_so_far(ax):
    quarters = np.array([0.25, 0.5, 0.75])
    expected = np.quantile(TIMES, quarters, method="averaged_inverted_cdf")
    np.testing.assert_allclose(observe(apt.Lifetimes(TIMES)).quantile(quarters), expected)
    stopped = apt.Lifetimes(np.minimum(TIMES, 2), event=TIMES < 2)
    np.testing.assert_allclose(observe(stopped).quantile(quarters), [1.1, np.nan, np.nan])
    assert [text.get_text() for text in apt.plots.box(stopped, ax=ax).texts] == ["60% last longer"]


@pytest.mark.parametrize(
    ("data", "time", "survival"),
    [
        # The likelihood p·p·(p + q)·q, with p + q = 1, is greatest at p = 2/3.
        (apt.Lifetimes.intervals([0, 0, 0, 1], [1, 1, 2, 2]), [1, 2], [1 / 3, 0]),
        # Inspections: the life table's own shares.
        (
            apt.Lifetimes.intervals([0, 1, 2], [1, 2, np.inf], weights=[1, 3, 4]),
            [1, 2],
            [7 / 8, 0.5],
        ),
        # Half of 2 units fail by time 1. Then 2 more enter, and 1 of the 3 fails at 1.5 exactly.
        (
            apt.Lifetimes.intervals([0, 1.5, 2, 2], [1, 1.5, np.inf, np.inf], entry=[0, 0, 1, 1]),
            [1, 1.5],
            [1 / 2, 1 / 3],
        ),
    ],
)
def test_turnbulls_estimate(data, time, survival):
    observed = observe(data)
    np.testing.assert_allclose([observed.time, observed.survival], [time, survival], atol=1e-6)


def test_profile_crosses_its_line_at_the_intervals_ends(fit, ax):
    x, y = apt.plots.profile(fit, ax=ax).lines[0].get_xydata().T
    shape = np.exp(x[np.abs(y) < 5])[:, None]
    # Given the shape, the best scale has a closed form.
    scale = np.mean(TIMES**shape, axis=1, keepdims=True) ** (1 / shape)
    expected = stats.weibull_min.logpdf(TIMES, shape, scale=scale).sum(1) - fit.loglik
    np.testing.assert_allclose(y[np.abs(y) < 5], expected, atol=1e-5)
    (band,) = ax.patches
    ends = np.interp([band.get_x(), band.get_x() + band.get_width()], x, y)
    np.testing.assert_allclose(ends, -stats.chi2.ppf(0.95, 1) / 2, atol=0.02)


def test_a_batch_of_distributions_gives_a_curve_each(ax):
    apt.plots.curve(apt.Weibull(shape=np.array([0.5, 3.0]), rate=2.0), "cdf", ax=ax)
    for drawn, shape in zip(ax.lines, [0.5, 3], strict=True):
        x, y = drawn.get_xydata().T
        np.testing.assert_allclose(y, stats.weibull_min.cdf(x, shape, scale=0.5), rtol=1e-10)


def test_labels_stay_text(ax):
    names = [r"$\frac$ and $x^$", "_first"]
    apt.plots.survival(dict(zip(names, [TIMES, CENSORED], strict=True)), ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)  # a broken formula would raise here
    shown = [text.get_text().replace(r"\$", "$").strip() for text in ax.get_legend().get_texts()]
    assert shown == names


MARKUP = "_a 5% #1 & $x^{2}~\\ <β> 北京"


def lines_for_tex(figure):
    texts = [text.get_text() for text in figure.findobj(Text) if text.get_usetex()]
    # Matplotlib writes the numbers on the axes itself.
    return [line for text in texts if "mathdefault" not in text for line in text.split("\n")]


def drawn_with_markup(kind, fit):
    figure = Figure()
    if kind == "fits":
        return apt.plots.overview({MARKUP * 2: fit}, figure=figure, title=MARKUP * 9)
    if kind == "samples":
        return apt.plots.overview({MARKUP: TIMES, "b": CENSORED}, figure=figure)
    if kind == "paper":
        late = apt.Lifetimes(TIMES, entry=0.1)
        return apt.plots.probability({MARKUP: fit, "b": late}, ax=figure.add_subplot()).figure
    if kind == "curve":
        return apt.plots.curve({MARKUP: fit.dist}, ax=figure.add_subplot()).figure
    if kind == "profile":
        return apt.plots.profile(fit, ax=figure.add_subplot()).figure
    if kind == "comparison":
        return apt.plots.overview(apt.compare(apt.Weibull, TIMES), figure=figure)
    if kind == "causes":
        return apt.fit_competing_risks(apt.Weibull, TIMES, [MARKUP, "b"] * 5).plot(figure=figure)
    study = apt.simulate(apt.Exponential(rate=1), sizes=[9, 12], methods="log_percentile", reps=9)
    return plot_study(study._record, figure=figure)


@pytest.mark.parametrize(
    "kind", ["fits", "samples", "curve", "paper", "profile", "comparison", "causes", "study"]
)
def test_tex_is_given_no_markup(fit, kind):
    with matplotlib.rc_context({"text.usetex": True}):
        lines = lines_for_tex(drawn_with_markup(kind, fit))
    assert any(r"\%" in line for line in lines)
    for line in lines:
        bare = re.sub(r"\\[#$%&_{}]|\$\\beta\$", "", line)
        assert not set(bare) & set("#$%&_^~<>β…"), line
        assert bare.count("{") == bare.count("}"), line


@pytest.mark.parametrize(
    ("made_under", "drawn_under", "row"),
    [
        ({"text.usetex": True}, {}, r"5\% \$"),
        ({}, {"text.usetex": True}, r"5% \$"),
        ({"text.parse_math": False}, {"text.parse_math": False}, "5% $"),
    ],
)
def test_labels_follow_the_settings_of_their_axes(made_under, drawn_under, row):
    with matplotlib.rc_context(made_under):
        ax = Figure().add_subplot()
    with matplotlib.rc_context(drawn_under):
        first, _ = apt.plots.box({"5% $": TIMES, "b": CENSORED}, ax=ax).get_yticklabels()
    assert (first.get_text(), first.get_usetex()) == (row, "text.usetex" in made_under)


@pytest.mark.parametrize(
    ("data", "scale"),
    [
        (apt.Lifetimes.intervals([0, 2, 3, 5], [2, 4, 3, np.inf]), "linear"),
        (apt.Lifetimes(TIMES, entry=TIMES / 2, weights=np.arange(10)), "linear"),
        (apt.Lifetimes([1, 2, 3], event=[0, 0, 1]), "linear"),
        (apt.Lifetimes([1, 2, 5, 6], cutoff=[3, 3, 8, 8]), "linear"),
        (apt.Lifetimes(TIMES, CENSORED.event, entry=TIMES / 9, cutoff=TIMES + 3), "linear"),
        (10.0 ** np.arange(-3, 6), "log"),
    ],
)
def test_awkward_data_give_finite_axes(data, scale):
    figure = apt.plots.overview(data, figure=Figure())
    assert figure.axes[0].get_xscale() == scale
    assert np.isfinite([each.axis() for each in figure.axes]).all()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ax: apt.plots.qq(TIMES, ax=ax), "needs a fit"),
        (lambda ax: apt.plots.probability([0, 2, 3], ax=ax), "above zero"),
        (lambda ax: apt.plots.probability(TIMES, paper="Weibul", ax=ax), "Weibull"),
        (lambda ax: apt.plots.probability(TIMES, interval="fisher", ax=ax), "Choose from"),
        (lambda ax: apt.plots.probability(TIMES, level=95, ax=ax), "level"),
        (lambda ax: apt.plots.box([1, -2, 3], ax=ax), "cannot be negative"),
        (lambda ax: apt.plots.box(np.tile(TIMES, (11, 1)), ax=ax), "Choose some"),
        (lambda ax: apt.plots.histogram(TIMES, bins=0, ax=ax), "number of bars"),
        (lambda ax: apt.plots.curve(apt.Weibull(shape=1, rate=1), "pfd", ax=ax), "Choose from"),
    ],
)
def test_slips_are_explained(ax, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(ax)


@pytest.mark.parametrize("unit", [1e-4, 2e3, 2e4, 1e5])
def test_tick_labels_keep_apart_in_any_unit(unit):
    figure = apt.plots.overview(apt.fit(apt.Weibull, unit * TIMES), figure=Figure())
    figure.draw_without_rendering()
    for ax in figure.axes:
        low, high = ax.get_xlim()
        shown = [each for each in ax.get_xticklabels() if low <= each.get_position()[0] <= high]
        boxes = [each.get_window_extent() for each in shown]
        assert min(right.x0 - left.x1 for left, right in itertools.pairwise(boxes)) > 4


def test_long_names_break_between_words():
    name = "alpha_power(HalfLogistic)(alpha=0.5, scale=1)"
    assert wrapped(name, 28) == "alpha_power(HalfLogistic)\n(alpha=0.5, scale=1)"


def test_a_penalised_fit_is_not_titled_as_maximum_likelihood():
    data = apt.datasets.load("aircon")
    fit = apt.fit(apt.Exponential, data, prior={"rate": apt.Gamma(shape=2, rate=100)})
    assert "by penalised likelihood" in fit.plot(figure=Figure()).get_suptitle()
    ax = apt.plots.survival([fit, apt.fit(apt.Exponential, data)], ax=Figure().subplots())
    labels = " ".join(ax.get_legend_handles_labels()[1])
    assert "by penalised" in labels
    assert "by mle" in labels
