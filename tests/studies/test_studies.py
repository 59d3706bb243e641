"""Studies in memory: their samples, fits, summaries, tables and plots."""

import math

import jax
import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pandas as pd
import pytest
from fitted import fit_quietly
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from study_support import TRUTHS, Courier, ape_cdf, ape_logpdf, ape_ppf, quietly

import aptjax as apt
from aptjax.studies import tasks
from aptjax.studies.design import Cell, design_of
from aptjax.studies.fisher import asymptotic_errors
from aptjax.studies.results import MemoryStore
from aptjax.studies.statistics import error_statistics

DESIGN = {"sizes": [10, 40], "methods": ["mle", "mps"], "reps": 60, "seed": 5}


@pytest.fixture(scope="module")
def study():
    with jax.enable_x64(False):
        return quietly(TRUTHS, **DESIGN)


def drawn(truth, n, reps, **options):
    return design_of(truth, sizes=n, **options).samples(Cell(0, n), range(reps))


def test_estimates_are_the_fits_of_the_samples(study):
    table = study.estimates()
    assert list(table) == ["truth", "n", "method", "rep", "status", "objective", "alpha", "rate"]
    assert len(table) == 2 * 2 * 2 * 60
    samples = [study.sample(1, 40, rep) for rep in range(60)]
    for method in DESIGN["methods"]:
        rows = study.estimates(truth=1, n=40, method=method)
        fit = fit_quietly(apt.APE, samples, method)
        assert list(rows["status"]) == [apt.Status(code).name.lower() for code in fit.status]
        np.testing.assert_array_equal(rows["objective"], fit.objective)
        np.testing.assert_array_equal(rows["alpha"], fit.params["alpha"])


def test_a_fit_does_not_depend_on_the_rest_of_the_design(study):
    for reps in (1, 7):
        alone = quietly(TRUTHS[1], sizes=40, methods="mps", reps=reps, seed=5).estimates()
        within = study.estimates(truth=1, n=40, method="mps")[:reps].assign(truth=0)
        pd.testing.assert_frame_equal(alone, within, check_exact=True)


def test_samples_follow_the_truth_and_are_independent():
    base = drawn(TRUTHS[0], 50, 200).time
    assert stats.kstest(ape_cdf(base.ravel(), 3, 3), "uniform").pvalue > 0.01
    others = [
        drawn(TRUTHS[0], 50, 200, seed=1).time,
        drawn(TRUTHS[1], 50, 200).time,
        drawn(TRUTHS[0], 100, 100).time,
        np.roll(base, 1, axis=0),
    ]
    for other in others:
        assert abs(stats.spearmanr(base.ravel(), other.ravel())[0]) < 4 / math.sqrt(base.size)


def test_summary_follows_the_definitions(study):
    summary = study.summary().set_index(["truth", "n", "method", "parameter"])
    assert len(summary) == 16
    for (truth, n, method, name), row in summary.iterrows():
        fits = study.estimates(truth=truth, n=n, method=method)
        x, true = fits[name].to_numpy(), TRUTHS[truth].params[name]
        squares, logs = (x - true) ** 2, np.log(x / true)
        expected = {
            "true": true,
            "mean": x.mean(),
            "median": np.median(x),
            "sd": x.std(ddof=1),
            "robust_sd": stats.iqr(x, scale="normal"),
            "bias": x.mean() - true,
            "bias_mcse": stats.sem(x),
            "mae": abs(x - true).mean(),
            "median_ae": np.median(abs(x - true)),
            "mse": squares.mean(),
            "mse_mcse": stats.sem(squares),
            "rmse": squares.mean() ** 0.5,
            "mre": (x / true).mean(),
            "log_bias": logs.mean(),
            "log_bias_mcse": stats.sem(logs),
            "log_rmse": (logs**2).mean() ** 0.5,
            "log_median_ae": np.median(abs(logs)),
            "converged": (fits["status"] == "converged").mean(),
            "censored": 0,
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


@given(st.lists(st.floats(-700, 700), min_size=2, max_size=12))
def test_statistics_of_vast_estimates_match_exact_arithmetic(logs):
    estimates = np.exp(logs)
    found = error_statistics(estimates, 3.0, positive=True)
    errors = [mpmath.mpf(x) - 3 for x in estimates]
    mse = mpmath.fsum(e * e for e in errors) / len(errors)
    assert found["rmse"] == pytest.approx(float(mpmath.sqrt(mse)), rel=1e-12)
    assert found["mse"] == pytest.approx(float(mse), rel=1e-12)  # inf only beyond float64
    assert found["mean"] == pytest.approx(float(mpmath.fsum(estimates) / len(logs)), rel=1e-12)
    assert all(math.isfinite(x) for name, x in found.items() if not name.startswith("mse"))


def test_boundary_fits_are_counted_used_and_warned_of_once():
    with pytest.warns(apt.FitWarning, match="BOUNDARY: mle") as caught:
        bounded = apt.simulate(TRUTHS[0], sizes=[10, 20], reps=50, bounds={"alpha": (2.5, 3.5)})
    assert len(caught) == 1
    alpha = bounded.estimates(n=10)["alpha"]
    row = bounded.summary().iloc[0]
    assert row["boundary"] == alpha.isin([2.5, 3.5]).mean() > 0.5
    assert (row["used"], row["mean"]) == (50, pytest.approx(alpha.mean()))


def test_failed_fits_are_counted_and_not_redrawn():
    # Each unit fails with probability 0.1, so 0.9^5 of the samples see no failure.
    sparse = quietly(TRUTHS[0], sizes=5, reps=40, censoring={"kind": "type1", "share": 0.9})
    empty = np.array([not sparse.sample(0, 5, rep).event.any() for rep in range(40)])
    np.testing.assert_array_equal(sparse.estimates()["status"] == "invalid_data", empty)
    row = sparse.summary().iloc[0]
    assert row["failed"] >= empty.mean() > 0.3
    assert row["used"] == 40 - empty.sum()
    assert row["censored"] == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize(
    ("censoring", "share", "exact"),
    [
        ({"kind": "type1", "share": 0.3}, 0.3, False),
        ({"kind": "type1", "time": 0.5}, 1 - ape_cdf(0.5, 3, 3), False),
        ({"kind": "type2", "share": 0.25}, 0.25, True),
        ({"kind": "type2", "failures": 8}, 0.6, True),
        ({"kind": "progressive", "removals": [5, 0, 0, 7, 3]}, 0.75, True),
        *(({"kind": "progressive", "share": 0.4, "at": at}, 0.4, True) for at in ("first", "last")),
        ({"kind": "progressive", "share": 0.4}, 0.4, True),
        ({"kind": "random", "share": 0.35}, 0.35, False),
        ({"kind": "random", "dist": TRUTHS[0]}, 0.5, False),
    ],
)
def test_censoring_hides_its_share_and_leaves_the_truth(censoring, share, exact):
    data = drawn(TRUTHS[0], 20, 2000, censoring=censoring)
    assert 1 - data.event.mean() == pytest.approx(share, abs=1e-12 if exact else 0.01)
    # Under independent censoring, events less cumulative hazards form a martingale.
    residuals = (data.event + np.log1p(-ape_cdf(data.time, 3, 3))).sum(-1)
    assert abs(residuals.mean()) < 4 * stats.sem(residuals)
    scheme = design_of(TRUTHS[0], sizes=20, censoring=censoring).scenarios[0].scheme
    assert scheme.seen_to_fail(TRUTHS[0], 20).sum() == pytest.approx(1 - share, abs=1e-5)


@pytest.mark.parametrize(
    ("at", "events"), [("first", "100111"), ("last", "111100"), ("evenly", "110110")]
)
def test_progressive_removals_come_where_asked(at, events):
    data = drawn(TRUTHS[0], 6, 1, censoring={"kind": "progressive", "share": 1 / 3, "at": at})
    assert "".join(str(int(event)) for event in data.event[0]) == events


@pytest.mark.parametrize(
    ("censoring", "seen"),
    [
        (None, 1 - 1e-12),
        ({"kind": "type1", "share": 0.3}, 0.7),
        ({"kind": "type2", "share": 0.3}, 0.7),
        ({"kind": "progressive", "share": 0.3, "at": "last"}, 0.7),
    ],
)
def test_asymptotic_errors_invert_the_variance_of_the_score(censoring, seen):
    # SciPy's quadrature of the squared score, by central differences of the textbook formulas.
    theta, end = np.array([3.0, 3.0]), ape_ppf(seen, 3, 3)

    def squared_score(log_term):
        score = np.array([log_term(*theta + h) - log_term(*theta - h) for h in 1e-5 * np.eye(2)])
        return np.outer(score, score) / 4e-10

    def of_failure(x):
        return squared_score(lambda *at: ape_logpdf(x, *at)) * np.exp(ape_logpdf(x, 3, 3))

    information = integrate.quad_vec(of_failure, 0, end)[0]
    if censoring:
        information += (1 - seen) * squared_score(lambda *at: np.log1p(-ape_cdf(end, *at)))
    scenario = design_of(TRUTHS[0], sizes=100, censoring=censoring).scenarios[0]
    expected = np.diag(np.linalg.inv(100 * information)) ** 0.5
    np.testing.assert_allclose(asymptotic_errors(scenario, [100])[0], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("truth", "options", "expected"),
    [
        (apt.Exponential(rate=2), {}, [0.2]),
        (apt.Exponential(rate=2), {"censoring": {"kind": "random", "share": 0.75}}, [0.4]),
        (apt.APE(alpha=1, rate=2), {"fixed": {"alpha": 1}}, [np.nan, 0.2]),
        (apt.APE(alpha=3, rate=2), {"fixed": {"alpha": 1}}, [np.nan, np.nan]),
        (apt.exponentiated(apt.Frechet)(power=2, shape=2, rate=1), {}, [np.nan] * 3),
        (apt.shifted(apt.APE)(loc=1, alpha=3, rate=2), {}, [np.nan] * 3),
    ],
)
def test_asymptotic_errors_in_closed_form_or_absent(truth, options, expected):
    # An exponential's is rate / sqrt(failures). The last three are wrong, unidentified, irregular.
    scenario = design_of(truth, sizes=100, **options).scenarios[0]
    np.testing.assert_allclose(asymptotic_errors(scenario, [100])[0], expected, rtol=1e-4)


@pytest.mark.parametrize("kind", ["wald", "profile"])
def test_coverage_is_that_of_the_closed_form_intervals(kind):
    # At alpha = 1 the rate's mle is 1 / mean, and its log has the standard error 1 / sqrt(n).
    options = {"fixed": {"alpha": 1}, "intervals": kind, "level": 0.8}
    covering = apt.simulate(apt.APE(alpha=1, rate=2), sizes=6, reps=300, **options)
    ratio = 2 / covering.estimates()["rate"]
    statistic = 6 * np.log(ratio) ** 2 if kind == "wald" else 12 * (ratio - 1 - np.log(ratio))
    fixed, rate = (row for _, row in covering.summary().iterrows())
    assert rate["coverage"] == (statistic < stats.chi2.ppf(0.8, 1)).mean()
    assert (rate["no_interval"], fixed["no_interval"]) == (0, 1)
    width = 2 * np.sinh(stats.norm.ppf(0.9) / 6**0.5) * rate["median"]
    assert rate["median_width"] == pytest.approx(width if kind == "wald" else np.nan, nan_ok=True)


def test_another_family_is_judged_by_its_quantiles():
    wrong = quietly([apt.Exponential(rate=2), TRUTHS[0]], sizes=30, reps=20, family="APE")
    summary = wrong.summary(quantiles=0.9).set_index(["truth", "parameter"])
    assert summary.loc[(0, "rate"), ["true", "bias", "asymptotic_se"]].isna().all()
    assert summary.loc[(1, "rate"), "true"] == 3
    fits, row = wrong.estimates(truth=0), summary.loc[0, "q0.9"]
    assert row["true"] == pytest.approx(math.log(10) / 2)
    assert row["mean"] == pytest.approx(ape_ppf(0.9, fits["alpha"], fits["rate"]).mean())


def test_table_and_ranks_set_the_methods_side_by_side(study):
    summary = study.summary().set_index(["truth", "n", "parameter", "method"]).sort_index()
    table, ranks = study.table(statistics=["bias", "failed"]), study.ranks(by=["bias", "rmse"])
    assert (table.shape, ranks.shape) == ((12, 2), (16, 2))
    bias = summary.loc[(1, 40, "rate"), "bias"]
    assert table.loc["APE(alpha=0.5, rate=0.5)", 40, "rate", "bias"].to_dict() == bias.to_dict()
    assert ranks.loc[1, 40, "rate", "bias"].to_dict() == abs(bias).rank().to_dict()
    assert f"{bias['mps']:.4f}" in apt.export(table, format="latex")


def test_plot_draws_the_summary(study):
    figure = study.plot()
    panels = {ax.get_title(): ax for ax in figure.axes}  # the last truth's
    rows = study.summary().query("truth == 1 and method == 'mps' and parameter == 'rate'")
    for title, column in {"RMSE of rate": "rmse", "bias of rate": "bias"}.items():
        drawn_line = panels[title].lines[1].get_xydata()
        np.testing.assert_array_equal(drawn_line, rows[["n", column]])
    assert "failed, %" in panels
    plt.close(figure)


def test_vast_estimates_are_tabled_and_plotted():
    vast = quietly(apt.APE(alpha=1e300, rate=1), sizes=[5, 8], reps=30)
    alpha = vast.summary().iloc[0]
    assert (alpha["mse"], alpha["mean"] > 1e290, np.isfinite(alpha["rmse"])) == (np.inf, True, True)
    figure = vast.plot(statistics=["rmse", "mse", "log_rmse"])
    figure.draw_without_rendering()
    assert figure.axes[0].get_title() == "log10 |RMSE of alpha|"
    plt.close(figure)


@given(st.integers(1, 3000), st.integers(1, 3000), st.sampled_from([10, 3000]))
def test_each_replicate_runs_once_however_the_study_grew(first, then, n):
    design = design_of(TRUTHS, sizes=range(n, n + 20))

    def replicates(*rep_counts):
        store, found = MemoryStore(), []
        for reps in rep_counts:
            for task in tasks.tasks_left(design, reps, store):
                store.put(*task, {}, "")
                if task.cell == (0, n):
                    found += task.reps
        return found

    assert replicates(first, then) == list(range(max(first, then)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truths": apt.APE}, r"truths\[0\] must be a distribution"),
        ({"truths": []}, "truths is empty"),
        ({"truths": apt.APE(alpha=[1, 2], rate=1)}, "is a batch"),
        ({"sizes": [10, 2]}, "more observations than APE's 2 free"),
        ({"sizes": [10.5]}, "sizes must be a whole number"),
        ({"sizes": [10, 10]}, "sizes lists 10 twice"),
        ({"methods": ["mel"]}, "methods: Unknown method 'mel'"),
        ({"reps": 0}, "reps must be a whole number"),
        ({"sizes": range(10, 510), "reps": 10**7}, "GB of memory.*out="),
        ({"reps": 5 * 10**9}, "GB of memory.*fewer replicates"),
        ({"seed": -1}, "seed must be"),
        ({"family": "Wiebull"}, "family: .*Did you mean 'Weibull'"),
        ({"fixed": {"shape": 1}}, "fixed: Unknown parameter 'shape'"),
        ({"fixed": [{"rate": 1}]}, "a list of 1, but there are 2 truths"),
        ({"bounds": [None, {"rate": (2, 1)}]}, r"bounds\[1\]: .* leaves no value"),
        ({"censoring": 0.2}, "must name its kind"),
        ({"censoring": {"kind": "type2"}}, "needs either failures or share"),
        ({"censoring": {"kind": "type2", "failures": 11}}, "10 units cannot stop at 11"),
        ({"censoring": {"kind": "random", "share": 20}}, "censoring.share must lie between"),
        ({"censoring": {"kind": "progressive", "removals": [1, 1]}}, r"add up to \[4\]"),
        ({"censoring": {"kind": "type1", "time": 1}, "methods": "ols"}, "Use mle or mps"),
        ({"intervals": "wald", "methods": "ols"}, "Only mle and mps"),
        ({"intervals": "wald", "family": "Weibull"}, "nothing to cover"),
        ({"executor": 4}, "executor must be a Dask client"),
    ],
)
def test_a_mistake_is_named_before_any_work(options, message):
    courier = Courier()
    with pytest.raises((ValueError, TypeError), match=message):
        apt.simulate(**{"truths": TRUTHS, "sizes": [10], "executor": courier, **options})
    assert not courier.tasks


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda study: study.sample(2, 10, 0), "truth must be one of 0, 1"),
        (lambda study: study.sample(0, 11, 0), "n must be one of 10, 40"),
        (lambda study: study.sample(0, 10, 60), "from 0 to 59"),
        (lambda study: study.estimates(method="ols"), "method must be one of mle, mps"),
        (lambda study: study.table(statistics="rsme"), "Did you mean 'rmse'"),
        (lambda study: study.ranks(by="mean"), "Unknown statistic 'mean'"),
        (lambda study: study.summary(quantiles=[50]), "between 0 and 1"),
    ],
)
def test_a_wrong_question_gets_the_choices(study, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(study)


@pytest.mark.filterwarnings("ignore::aptjax.FitWarning")
def test_intervals_do_not_depend_on_how_many_replicates_share_a_task(tmp_path):
    def widths(reps, **options):
        study = apt.simulate(TRUTHS[0], sizes=50, reps=reps, intervals="wald", **options)
        return study.summary()

    widths(7, out=tmp_path)
    pd.testing.assert_frame_equal(widths(300, out=tmp_path), widths(300), check_exact=True)
