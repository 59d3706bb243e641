"""`aptjax reproduce`. Expected values are printed ones, or from SciPy and mpmath where marked."""

import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import aptjax as apt
from aptjax.cli import run
from aptjax.families.expressions import as_family
from aptjax.papers import figure_kinds, table_kinds
from aptjax.papers.agreement import EXACT, FITTED, LIKELIHOOD, SIMULATED, Agreement, Value, judge
from aptjax.papers.bench import Bench
from aptjax.papers.paper import Item, load, names
from aptjax.papers.reproduction import reproduce
from aptjax.report.formats import render

AGREES, UNDECIDED, DIFFERS = Agreement
PNG = b"\x89PNG"


def narrowed(item, **labels):
    """The item with only the rows that have one of these values in each label."""
    rows = [row for row in item.rows if all(row.labels[k] in v for k, v in labels.items())]
    return replace(item, rows=rows)


def by_place(records):
    return {(record["row"], record["quantity"]): record for record in records}


def verdicts(records):
    return [record["verdict"] for record in records if record["verdict"]]


@pytest.fixture
def command(capsys):
    def call(*arguments, code=0):
        assert run(["reproduce", *map(str, arguments)]) == code
        return capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("printed", "ours", "verdict"),
    [
        ("0.419", Value(0.4204, EXACT), AGREES),
        ("0.419", Value(0.4205, EXACT), DIFFERS),
        ("0.4190", Value(0.4204, EXACT), DIFFERS),
        ("2.01e-4", Value(2.06e-4, FITTED), AGREES),
        ("2.01e-4", Value(2.07e-4, FITTED), DIFFERS),
        ("-102.260", Value(-102.27, LIKELIHOOD), AGREES),
        ("-102.260", Value(-102.28, LIKELIHOOD), DIFFERS),
        ("0.0001", Value(6e-5, FITTED), AGREES),
        ("0.0001", Value(7e-7, FITTED), DIFFERS),
        ("0.000", Value(0.0007, FITTED), AGREES),
        ("2", Value(2, FITTED), AGREES),
        ("2", Value(1, FITTED), DIFFERS),
        ("0.132", Value(math.inf, EXACT), DIFFERS),
        ("0.132", Value(math.nan, SIMULATED, noise=1), DIFFERS),
        ("1.000", Value(1.1, SIMULATED, noise=0.05), AGREES),
        ("1.000", Value(1.15, SIMULATED, noise=0.05), UNDECIDED),
        ("1.000", Value(1.16, SIMULATED, noise=0.05), DIFFERS),
    ],
)
def test_the_rule(printed, ours, verdict):
    assert judge(printed, ours) is verdict


@given(st.floats(0.1, 1e6), st.integers(2, 6), st.sampled_from([EXACT, FITTED, SIMULATED]))
def test_a_rounded_number_agrees_and_its_double_does_not(value, decimals, margin):
    assert judge(f"{value:.{decimals}f}", Value(value, margin)) is AGREES
    assert judge(f"{2 * value:.{decimals}f}", Value(value, margin)) is DIFFERS


@pytest.mark.parametrize("name", names())
def test_a_papers_file_refers_only_to_what_exists(name):
    paper = load(name)
    for item in paper.items.values():
        assert item.kind in table_kinds.KINDS | figure_kinds.KINDS
        assert set(item.data) <= {*apt.datasets.names(), *paper.unbundled}
        for job in table_kinds.jobs_of(item):
            as_family(paper.model(job.model)["family"])
        for row in item.rows:
            assert all(math.isfinite(float(text)) for text in row.printed.values() if text)
            if parameter := row.labels.get("parameter"):
                family = as_family(paper.model(row.labels["model"])["family"])
                assert parameter.partition("^")[0] in family.parameters
        for link in (item.given.get("estimates"), item.settings.get("published")):
            assert link is None or paper.items[link].rows
        if "study" in item.settings:
            design = paper.design(item.settings["study"])
            assert set(item.settings.get("sizes", ())) <= set(design["sizes"])
            assert set(item.settings.get("methods", ())) <= set(design["methods"])


@pytest.mark.parametrize(
    ("name", "study", "truths_sizes_methods_reps"),
    [
        ("nassar", "simulation", (6, 25, 7, 10_000)),
        ("nassar", "moments", (6, 25, 2, 10_000)),
        ("aliabadi", "bounded", (16, 4, 1, 1000)),
        ("aliabadi", "unbounded", (16, 4, 1, 1000)),
        ("kariuki", "simulation", (2, 10, 1, 1000)),
        ("hassan", "simulation", (4, 3, 3, 1000)),
    ],
)
def test_designs_have_the_published_size(name, study, truths_sizes_methods_reps):
    design = load(name).design(study)
    counts = [len(design[key]) for key in ("truths", "sizes", "methods")]
    assert (*counts, design["reps"]) == truths_sizes_methods_reps


@pytest.mark.parametrize(
    ("only", "options", "keys"),
    [
        (["table5", "table3"], [], "table3 table5.estimates table5.criteria"),
        (["table5.criteria"], [], "table5.criteria"),
        (["properties"], ["moments"], "figure1 moments.statuses moments.values moments.plot"),
        (["moments.values"], [], "moments.values"),
    ],
)
def test_choosing_parts(only, options, keys):
    assert [item.key for item in load("nassar").chosen(only, options)] == keys.split()


@pytest.mark.parametrize("only", [[], ["simulations"]])
def test_the_moment_methods_are_left_out_unless_asked_for(only):
    studies = {item.settings.get("study") for item in load("nassar").chosen(only)}
    assert studies - {None} == {"simulation"}


def test_hassans_quartiles_hold_and_the_moments_do_not(command):
    report = json.loads(command("hassan", "--only", "table2,table3", "--format", "json").out)
    assert verdicts(report["table2"]) == ["agrees"] * 72
    mean, variance = report["table3"][:2]
    assert (mean["published"], mean["verdict"], variance["verdict"]) == (0.633, *["differs"] * 2)
    assert [mean["ours"], variance["ours"]] == pytest.approx([1.458, 2.124], abs=5e-4)  # mpmath
    assert report["verdicts"][0] == {"table": "table2", "agrees": 72, "undecided": 0, "differs": 0}


def test_a_verdict_follows_the_printed_number():
    paper = load("hassan")
    item = paper.items["table2"]
    misprinted = item.rows[0]._replace(printed=item.rows[0].printed | {"q0.5": "1.080"})
    report = reproduce(Bench(paper), [replace(item, rows=[misprinted, *item.rows[1:]])])
    assert verdicts(report.fields["table2"]) == ["agrees", "differs"] + ["agrees"] * 70
    assert "1.080 1.008 *" in " ".join(render(report).split())


def test_kariukis_moments_hold_and_the_folder_gets_tables_and_figures(command, tmp_path):
    parts = "table2,table6,figures1-2,figure3,figure8"
    out, err = command("kariuki", "--only", parts, "--format", "csv", "--out", tmp_path / "new")
    records = list(csv.DictReader(io.StringIO(out)))
    assert verdicts(records) == ["agrees"] * (30 + 7)
    assert "[3/5] Table 2" in err
    with (tmp_path / "new" / "kariuki-table2.csv").open() as kept:
        assert list(csv.DictReader(kept)) == records[:30]
    for key in ("figures1-2", "figure3", "figure8"):
        assert (tmp_path / "new" / f"kariuki-{key}.png").read_bytes().startswith(PNG)


def test_without_a_folder_the_report_names_the_figures_left_out(command):
    out = " ".join(command("ogunde", "--only", "table2,table5,figure1").out.split())
    assert "Give --out FOLDER for: figure1." in out
    assert "No such distribution exists" in out
    assert "table2 0 0 45" in out


def test_nassars_fits():
    paper = load("nassar")
    keys = ("table1.estimates", "table1.criteria", "table5.estimates", "table5.criteria")
    items = [narrowed(paper.items[key], model=["APE", "W"]) for key in keys]
    items.append(narrowed(paper.items["table3"], method=["mle", "mps"]))
    found = reproduce(Bench(paper), items).fields
    assert verdicts(found["table1.estimates"] + found["table1.criteria"]) == ["agrees"] * 12
    assert verdicts(found["table3"])[:6] == ["agrees"] * 5 + ["differs"]
    criteria = by_place(found["table5.criteria"])
    for model, aic in {"APE": 1111.575, "W": 1091.249}.items():  # SciPy
        assert criteria[f"model: {model}", "aic"]["ours"] == pytest.approx(aic, abs=1e-3)
        assert criteria[f"model: {model}", "aic"]["verdict"] == "differs"

    # The printed lambda of a Weibull is rate^shape, so SciPy's scale is lambda^(-1/shape).
    mice, expected = apt.datasets.load("hoel"), 0.0
    for cause, shape, printed in ((1, 1.6330, 0.000046), (2, 2.0083, 0.0000057)):
        dist = stats.weibull_min(shape, scale=printed ** (-1 / shape))
        terms = np.where(mice.cause == cause, dist.logpdf(mice.time), dist.logsf(mice.time))
        expected -= terms.sum()
    assert criteria["model: W", "nll_at_printed"]["ours"] == pytest.approx(expected, rel=1e-10)


def test_the_error_of_a_parameter_raised_to_a_power():
    """Against the observed information of exp(-lambda·x^shape), in closed form."""
    paper, x = load("nassar"), apt.datasets.load("murthy").time
    item = narrowed(paper.items["table1.estimates"], model=["W"])
    item.rows[1] = item.rows[1]._replace(labels={"model": "W", "parameter": "rate^shape"})
    shape, _, lam, error = (x["ours"] for x in reproduce(Bench(paper), [item]).fields[item.key])
    s1, s2 = (np.sum(x**shape * np.log(x) ** power) for power in (1, 2))
    information = [[len(x) / lam**2, s1], [s1, len(x) / shape**2 + lam * s2]]
    assert lam == pytest.approx(len(x) / np.sum(x**shape), rel=1e-5)
    assert error == pytest.approx(np.sqrt(np.linalg.inv(information)[0, 0]), rel=1e-4)


def test_a_likelihood_ratio_and_a_figure_of_fits():
    paper, x = load("aliabadi"), apt.datasets.load("bladder").time
    paper = replace(paper, models={"APEr": {"family": "Weibull"}, "E": {"family": "Exponential"}})
    bench = Bench(paper)
    (line,), _ = table_kinds.ratio(bench, narrowed(paper.items["table5"], null=["E"]))
    nlls = [each.nnlf(each.fit(x, floc=0), x) for each in (stats.expon, stats.weibull_min)]
    assert line.ours["lr"].value == pytest.approx(2 * (nlls[0] - nlls[1]), abs=1e-5)
    assert line.ours["lr_p"].value == pytest.approx(stats.chi2.sf(line.ours["lr"].value, 1))

    item = paper.items["figure3"]
    figure = figure_kinds.draw(bench, replace(item, settings=item.settings | {"models": ["E"]}))
    (curve,) = (line for line in figure.axes[1].get_lines() if line.get_label() == "E")
    np.testing.assert_allclose(curve.get_ydata(), np.exp(-curve.get_xdata() / x.mean()), rtol=1e-5)


def test_an_unbounded_likelihood_has_no_value_to_compare():
    paper = load("kariuki")
    item = narrowed(paper.items["table8"], model=["GE"])
    item.rows[0] = item.rows[0]._replace(printed={"loglik": "-120.471"})
    report = reproduce(Bench(paper), [item])
    (record,) = report.fields["table8"]
    assert math.isnan(record["ours"])
    assert record["verdict"] == "differs"
    assert "no optimum exists" in " ".join(render(report).split())


def test_the_uk_tables_say_that_they_need_a_file(command):
    out = " ".join(command("aliabadi", "--only", "table6,table7,table8,table9").out.split())
    assert out.count("Not recomputed") == out.count("--data FILE") == 4


def test_the_uk_tables_take_square_roots_of_a_file(command, tmp_path):
    path = tmp_path / "rates.csv"
    path.write_text("day;rate\n" + "".join(f"{i};{i * i},0\n" for i in range(1, 77)))
    options = ("--data", path, "--time", "rate", "--ignore", "day", "--format", "json")
    report = json.loads(command("aliabadi", "--only", "table6", *options).out)
    ours = {record["quantity"]: record["ours"] for record in report["table6"]}
    assert [ours[name] for name in ("min", "mean", "max")] == pytest.approx([1, 38.5, 76])


def test_aliabadis_table_holds_under_bounds(tmp_path):
    paper, cell = load("aliabadi"), {"shape": 5, "rate": 0.5}
    design = paper.design("bounded")
    truths = [truth for truth in design["truths"] if cell.items() <= truth.items()]
    paper = replace(paper, studies={"bounded": design | {"truths": truths, "sizes": [100]}})
    items = [
        narrowed(paper.items["table1.bounded"], shape=["5"], rate=["0.5"], n=["100"]),
        Item("values", "", "study", settings={"study": "bounded", "statistics": ["mae"]}),
        Item("ends", "", "statuses", settings={"study": "bounded"}),
        Item("plot", "", "errors", settings={"study": "bounded", "panels": ["mse:rate", "failed"]}),
    ]
    found = reproduce(Bench(paper, folder=tmp_path), items).fields
    table = [x for x in found["table1.bounded"] if x["quantity"].startswith(("mean", "mae"))]
    assert len(table) == 12
    for record in table:
        assert record["ours"] == pytest.approx(record["published"], rel=0.1), record
    assert verdicts(table) == ["agrees"] * 12

    errors = [record["ours"] for record in table if record["quantity"].startswith("mae")]
    assert sorted(record["ours"] for record in found["values"]) == sorted(errors)
    assert sum(record["ours"] for record in found["ends"]) == pytest.approx(100)
    assert (tmp_path / "aliabadi-plot.png").read_bytes().startswith(PNG)
    stored = apt.load_study(tmp_path / "aliabadi-bounded")
    assert stored.complete
    assert stored.design["reps"] == 1000

    # A smaller run takes the first replicates of the stored one.
    fewer = reproduce(Bench(paper, most_reps=10, folder=tmp_path), items[:1]).fields
    first = stored.estimates(truth=0)["alpha"][:10]
    assert fewer["table1.bounded"][0]["ours"] == pytest.approx(first.mean())


def test_the_list_of_parts(command):
    rows = json.loads(command("Nassar", "--list", "--format", "json").out)["contents"]
    assert [row["key"] for row in rows] == list(load("nassar").items)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nasar", "Did you mean 'nassar'?"),
        ("hassan --only table9", "Unknown part of hassan 'table9'"),
        ("hassan --with moments", "hassan has no optional part"),
        ("nassar --with moment", "Did you mean 'moments'?"),
        ("nassar --reps 0", "--reps"),
        ("hassan --data {censored}", "All the data of hassan are bundled"),
        ("aliabadi --time rate", "Name one with --data FILE"),
        ("aliabadi --data {censored}", "without censoring"),
        ("aliabadi --data {short}", "at least 5"),
        ("aliabadi --data {short}.missing", "short.csv.missing"),
        ("ogunde --out {short}", "that is a file"),
    ],
)
def test_bad_input_is_refused_before_any_work(command, tmp_path, arguments, message):
    contents = {"censored": "time,event\n1,1\n2,0\n3,1\n4,1\n5,1\n6,1\n", "short": "1\n2\n3\n"}
    paths = {name: tmp_path / f"{name}.csv" for name in contents}
    for name, text in contents.items():
        paths[name].write_text(text)
    out, err = command(*(word.format(**paths) for word in arguments.split()), code=2)
    assert message in err
    assert not out
    assert "Fitting" not in err
