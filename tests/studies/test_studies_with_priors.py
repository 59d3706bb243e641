"""Studies with priors. An Exponential's rate under a Gamma prior has a Gamma posterior."""

import json
import math
import shlex

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from study_support import Courier, contents, quietly, rayleigh

import aptjax as apt
from aptjax.cli import run
from aptjax.inference.posterior import sampling
from aptjax.studies import estimation
from aptjax.studies.design import Design, design_of
from aptjax.studies.identity import digest
from aptjax.studies.simulation import read_study
from aptjax.studies.statistics import error_statistics
from aptjax.studies.study_file import read_study_file
from aptjax.studies.written_priors import read_prior

TRUE, SHAPE, RATE, N, REPS, LEVEL = 2.0, 3.0, 1.0, 5, 24, 0.8
TRUTH, PRIOR = apt.Exponential(rate=TRUE), {"rate": apt.Gamma(shape=SHAPE, rate=RATE)}
# Of the posterior's shape a and rate b.
ESTIMATES = {
    "penalised": lambda a, b: a / b,  # the mode of the density of log rate
    "bayes": lambda a, b: a / b,
    "bayes_median": lambda a, b: stats.gamma.median(a) / b,
    "linex(0.5)": lambda a, b: a * np.log1p(0.5 / b) / 0.5,
    "entropy(1)": lambda a, b: (a - 1) / b,
}
# A third of these samples have no failure.
DESIGN = {
    "sizes": N,
    "methods": ["mle", *ESTIMATES, "linex(-50)"],
    "censoring": {"kind": "type1", "time": 0.11},
    "prior": PRIOR,
    "intervals": "wald",
    "level": LEVEL,
    "reps": REPS,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def study(folder):
    with pytest.warns(apt.FitWarning, match="NO_SOLUTION means that an estimate does not exist"):
        return apt.simulate(TRUTH, **DESIGN, out=folder)


def posteriors(study):
    samples = [study.sample(0, N, rep) for rep in range(study.design["reps"])]
    failures, exposure = np.array([(x.event.sum(), x.time.sum()) for x in samples]).T
    return SHAPE + failures, RATE + exposure


def shortest(a):
    def ends(below):
        return stats.gamma.ppf([below, below + LEVEL], a)

    return ends(optimize.minimize_scalar(lambda p: np.ptp(ends(p)), bounds=(0, 1 - LEVEL)).x)


def check_intervals(folder, method, ends, slack):
    record = read_study(folder)
    fits, index = record.fits(record.outline.cells()[0]), record.outline.methods.index(method)
    lower, upper = ends
    assert (abs(fits["width"][:, index, 0] - (upper - lower)) <= 2 * slack).all()
    clear = np.minimum(abs(lower - TRUE), abs(upper - TRUE)) > slack
    assert clear.mean() > 0.7
    expected = (lower <= TRUE) & (upper >= TRUE)
    np.testing.assert_array_equal(fits["covered"][clear, index, 0], expected[clear])


@pytest.mark.parametrize("method", ESTIMATES)
def test_estimates_are_the_closed_forms_even_with_no_failure(study, method):
    (a, b), found = posteriors(study), study.estimates(method=method)
    assert (found["status"] == "converged").all()
    slack = 1e-6 if method == "penalised" else 0.02
    assert (abs(found["rate"] - ESTIMATES[method](a, b)) < slack * np.sqrt(a) / b).all()
    without = study.estimates(method="mle")["status"] == "invalid_data"
    assert without.any()
    np.testing.assert_array_equal(without, a == SHAPE)


def test_intervals_are_the_closed_forms(study, folder):
    a, b = posteriors(study)
    for method in ("bayes", "entropy(1)"):
        ends = np.array(stats.gamma.interval(LEVEL, a)) / b
        check_intervals(folder, method, ends, 0.05 * np.sqrt(a) / b)
    wald = a / b * np.exp(np.outer(stats.norm.interval(LEVEL), 1 / np.sqrt(a)))
    check_intervals(folder, "penalised", wald, 1e-5)


def test_hpd_intervals_stand_beside_profiles(tmp_path):
    options = {"methods": ["penalised", "bayes"], "intervals": ["hpd", "profile"]}
    study = apt.simulate(TRUTH, **DESIGN | options, out=tmp_path)
    a, b = posteriors(study)
    check_intervals(tmp_path, "bayes", np.transpose([*map(shortest, a)]) / b, 0.05 * np.sqrt(a) / b)
    deviance = 2 * (a * np.log(a / b / TRUE) - a + b * TRUE)
    expected = np.mean(deviance <= stats.chi2.ppf(LEVEL, 1))
    assert study.summary()["coverage"][0] == pytest.approx(expected)


def test_an_estimate_that_does_not_exist_is_infinite_in_tables_and_plots(study):
    # E[exp(50 rate)] needs a posterior whose own rate is above 50.
    row = study.summary().set_index("method").loc["linex(-50)"]
    assert row[["mean", "median", "bias", "rmse"]].tolist() == [math.inf] * 4
    assert row[["used", "infinite", "no_solution"]].tolist() == [REPS, 1, 1]
    assert study.ranks(by="rmse")["linex(-50)"].tolist() == [len(DESIGN["methods"])]
    assert r"$\infty$" in apt.export(study.table(), format="latex")
    assert "infinite: linex(-50)" in study.plot().axes[0].get_title()


@pytest.mark.parametrize(
    ("estimates", "expected"),
    [
        ([1, 2, 4, math.inf], {"mean": math.inf, "median": 3, "median_ae": 1.5, "mse": math.inf}),
        ([-math.inf, 1, 3], {"bias": -math.inf, "median": 1, "rmse": math.inf, "sd": math.inf}),
        ([1, math.inf, math.inf], {"median": math.inf, "log_median_ae": math.inf}),
    ],
)
def test_statistics_of_estimates_of_which_some_are_infinite(estimates, expected):
    found = error_statistics(np.array(estimates), 2.0, positive=True)
    assert {name: found[name] for name in expected} == expected


def test_a_large_numerical_error_is_a_failure_that_keeps_its_estimate(monkeypatch):
    monkeypatch.setattr(sampling, "TOLERANCES", sampling.TOLERANCES * 1e-9)
    monkeypatch.setattr(sampling, "_MOST_POINTS", 1)
    with pytest.warns(apt.FitWarning, match="numerical error"):
        study = apt.simulate(TRUTH, **DESIGN | {"methods": ["penalised", "bayes"], "reps": 3})
    assert study.summary()[["failed", "used"]].to_numpy().tolist() == [[0, 3], [1, 3]]


def test_one_posterior_serves_every_method_and_changes_no_other(study, monkeypatch):
    calls = []
    for name in ("integrate", "fit_record"):
        real = getattr(estimation, name)
        spy = lambda *a, real=real, **k: calls.append(real.__name__) or real(*a, **k)  # noqa: E731
        monkeypatch.setattr(estimation, name, spy)
    quietly(TRUTH, **DESIGN | {"reps": 2})
    assert sorted(calls) == ["fit_record", "integrate"]
    for method, prior in (("mle", None), ("penalised", PRIOR)):
        alone = quietly(TRUTH, **DESIGN | {"methods": method, "prior": prior}).estimates()
        np.testing.assert_array_equal(alone["rate"], study.estimates(method=method)["rate"])


def stored_bits(folder):
    record = read_study(folder)
    return {name: x.tobytes() for name, x in record.fits(record.outline.cells()[0]).items()}


def test_a_study_that_is_extended_on_workers_equals_a_plain_run(study, folder, tmp_path):
    quietly(TRUTH, **DESIGN | {"reps": 1}, out=tmp_path)
    written = {"rate": "Gamma(rate=1, shape=3)"}
    quietly(TRUTH, **DESIGN | {"prior": written}, out=tmp_path, executor=Courier())
    assert stored_bits(tmp_path) == stored_bits(folder)
    assert apt.load_study(tmp_path).summary().equals(study.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prior": {"rate": apt.Gamma(shape=3, rate=2)}}, "prior.rate.params.rate: 1.0 there, 2.0"),
        ({"intervals": "hpd"}, r"intervals: wald\+equal there, wald\+hpd here"),
    ],
)
def test_another_prior_is_another_study(study, folder, change, message):
    before = contents(folder)
    with pytest.raises(apt.StudyError, match=message):
        apt.simulate(TRUTH, **DESIGN | change, out=folder)
    assert contents(folder) == before


def test_a_manifest_with_a_malformed_prior_is_damaged(study, folder, tmp_path):
    manifest = json.loads((folder / "manifest.json").read_text())
    del manifest["checksum"], manifest["design"]["truths"][0]["prior"]["rate"]["params"]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"checksum": digest(manifest)}))
    with pytest.raises(apt.StudyError, match=r"prior' is missing or of the wrong kind"):
        apt.load_study(tmp_path)


def test_a_study_with_no_prior_has_no_trace_of_one(tmp_path):
    study = quietly(TRUTH, **DESIGN | {"methods": "mle", "prior": None, "reps": 2}, out=tmp_path)
    assert "prior" not in (tmp_path / "manifest.json").read_text()
    assert study.design["intervals"] == "wald"
    assert "infinite" not in study.summary()


def of_code(kind, rate):
    if kind == "function":
        return lambda x: (SHAPE - 1) * jnp.log(x) - rate * x
    if kind == "numpyro":
        return pytest.importorskip("numpyro.distributions").Gamma(SHAPE, rate)
    return rayleigh(2 * rate)(scale=1.0)


@pytest.mark.parametrize("kind", ["function", "numpyro", "own family"])
def test_a_prior_that_is_code_is_recognised_and_not_needed_for_reading(kind, tmp_path):
    def simulated(rate, reps):
        options = {"methods": "bayes", "prior": {"rate": of_code(kind, rate)}, "reps": reps}
        return apt.simulate(TRUTH, **DESIGN | options, out=tmp_path, executor=Courier())

    simulated(RATE, 2)
    found = simulated(RATE, 4).estimates()["rate"]
    with pytest.raises(apt.StudyError, match=r"truths\[0\].prior.rate"):
        simulated(2 * RATE, 4)
    loaded = apt.load_study(tmp_path)
    a, b = posteriors(loaded)
    assert len(loaded.summary(quantiles=0.5)) == 2
    assert kind == "own family" or (abs(found - a / b) < 0.02 * np.sqrt(a) / b).all()


def test_dask_gives_the_same_bits(study, folder, tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(n_workers=1, processes=False, dashboard_address=None) as client:
        quietly(TRUTH, **DESIGN, out=tmp_path, executor=client)
    assert stored_bits(tmp_path) == stored_bits(folder)


def test_each_truth_has_its_own_prior_fixed_values_and_bounds():
    # With alpha fixed at 1, APE is the Exponential.
    study = apt.simulate(
        [apt.APE(alpha=1, rate=TRUE)] * 2,
        sizes=N,
        methods="bayes",
        reps=4,
        fixed={"alpha": 1},
        bounds=[None, {"rate": (1.5, 2.5)}],
        prior=[PRIOR, {"rate": apt.Gamma(shape=6, rate=RATE)}],
    )
    for truth, (shape, ends) in enumerate([(SHAPE, (0, np.inf)), (6, (1.5, 2.5))]):
        for rep, row in study.estimates(truth=truth).iterrows():
            posterior = stats.gamma(shape + N, scale=1 / (RATE + study.sample(truth, N, rep).sum()))
            mean = posterior.expect(lb=ends[0], ub=ends[1], conditional=True)
            sd = min(posterior.std(), np.ptp(ends) / 12**0.5)
            assert (row["alpha"], row["rate"]) == (1, pytest.approx(mean, abs=0.02 * sd))
    assert "prior rate ~ Gamma(shape=6, rate=1)" in study.table().index[-1][0]


APE, BOTH = apt.APE(alpha=3, rate=3), {"alpha": "LogNormal(mu=0, sigma=2)", **PRIOR}
FIVE = apt.mixture(apt.Weibull, apt.Gamma)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": None}, "prior: No free parameter of APE has a prior, which bayes"),
        ({"prior": PRIOR, "methods": "penalised", "fixed": {"rate": 3}}, "No free parameter"),
        ({"prior": PRIOR}, "There is no prior for alpha"),
        ({"prior": [BOTH, BOTH]}, "prior is a list of 2"),
        ({"prior": BOTH | {"alpha": lambda x: 0 * x}}, "improper"),
        ({"prior": BOTH | {"alpha": 3}}, "For a known value, use fixed"),
        ({"prior": BOTH | {"alpa": 3}}, "Did you mean 'alpha'"),
        ({"prior": BOTH | {"rate": {"family": "Gamma"}}}, "prior.rate needs family and params"),
        ({"prior": BOTH | {"rate": apt.Gamma(shape=np.ones(2), rate=1)}}, "is a batch"),
        ({"family": FIVE, "prior": {[*FIVE.parameters][-1]: PRIOR["rate"]}}, "5 free parameters"),
        ({"methods": ["mle", "mps"]}, "No method uses the prior"),
        *(({"methods": f"linex{c}"}, "needs a constant") for c in ("", "(0)", "(c)", "(inf)")),
        ({"methods": "entropy(nan)"}, "needs a constant"),
        ({"methods": ["linex(1)", "linex(c=1.0)"]}, r"lists 'linex\(1\)' twice"),
        ({"methods": "penalized"}, "Did you mean 'penalised'"),
        ({"intervals": ["equal", "hpd"]}, "Each method gets one kind"),
        ({"intervals": "hpd", "methods": "penalised"}, "Only the Bayes estimators"),
        (
            {
                "family": "LogNormal",
                "fixed": {"sigma": 1},
                "prior": {"mu": "Normal(mu=0, sigma=1)"},
                "methods": "entropy(1)",
            },
            "mu may be negative",
        ),
    ],
)
def test_mistakes_are_refused_before_any_work(options, message, tmp_path):
    options = {"sizes": 10, "methods": "bayes", "prior": BOTH} | options
    with pytest.raises((TypeError, ValueError), match=message):
        apt.simulate(APE, **options, out=tmp_path / "out", executor=Courier(limit=0))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("methods", "asked", "given"),
    [
        (["mle", "bayes"], "profile", "profile+equal"),
        (["mle", "bayes"], "hpd", "wald+hpd"),
        (["ols", "bayes"], "wald", "equal"),
        (["penalised"], "profile", "profile"),
    ],
)
def test_a_kind_of_interval_that_is_not_named_is_the_usual_one(methods, asked, given):
    record = design_of(TRUTH, sizes=N, methods=methods, prior=PRIOR, intervals=asked).record()
    assert record["intervals"] == given
    assert Design.from_record(record).record() == record


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Gamma", "Cannot read"),
        ("Gamma(2, 1)", "Cannot read"),
        ("Gamma(shape=1+1, rate=1)", "Cannot read"),
        ("Gamma(shape=1, shape=2, rate=1)", "Cannot read"),
        ("__import__('os').getcwd(a=1)", "Cannot read"),
        ("Gama(shape=1, rate=1)", "Did you mean 'Gamma'"),
        ("Gamma(shape=1)", "no value for rate"),
        ("Gamma(shape=1, scale=1)", "Unknown parameter 'scale'"),
        ("Gamma(shape=-1, rate=1)", "must be positive"),
        ("Normal(mu=0, sigma=0)", "positive and finite sigma"),
    ],
)
def test_text_that_is_no_prior(text, message):
    with pytest.raises(ValueError, match=message):
        read_prior(text)


def test_a_written_normal_is_the_normal_density():
    assert read_prior("Normal(sigma=3, mu=-1)")(0.5) == pytest.approx(stats.norm(-1, 3).logpdf(0.5))


FILE = f"""
sizes = [{N}]
methods = {json.dumps(DESIGN["methods"])}
reps = {REPS}
intervals = "wald"
level = {LEVEL}
censoring = {{ kind = "type1", time = 0.11 }}
prior.rate = {{ family = "Gamma", params = {{ shape = 9, rate = 1 }} }}
[[truths]]
family = "Exponential"
params = {{ rate = {TRUE} }}
"""


def test_a_truth_in_a_file_may_have_its_own_prior(tmp_path):
    second = FILE[FILE.index("[[") :] + 'prior = { rate = "Gamma(shape=4, rate=1)" }'
    (tmp_path / "study.toml").write_text(FILE + second)
    truths = read_study_file(tmp_path / "study.toml")[0].record()["truths"]
    assert [truth["prior"]["rate"]["params"]["shape"] for truth in truths] == [9, 4]


@pytest.mark.filterwarnings("ignore::aptjax.FitWarning")
def test_the_command_replaces_the_files_prior_and_explains_its_table(
    study, folder, tmp_path, capsys
):
    (tmp_path / "study.toml").write_text(FILE)
    line = ["simulate", str(tmp_path / "study.toml"), "--out", str(folder)]
    assert run(line) == 2
    assert run([*line, *shlex.split("--prior 'rate=Gamma(shape=3, rate=1)'")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    for words in (
        "Priors: rate ~ Gamma(shape=3, rate=1).",
        "80% wald intervals and, for the Bayes estimators, equal-tailed intervals",
        "median width",
        "infinite %",
    ):
        assert words in text
