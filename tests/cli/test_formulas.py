"""`--formula` and `--predict`, held against R's survreg."""

import json
import shlex

import numpy as np
import pytest
import regressions as r
from scipy import stats

from aptjax.cli import formulas, run, syntax

MOTORS = "--family Weibull --formula arrhenius(celsius)"
PATIENTS = "veteran --family Weibull --formula 'karno + celltype'"


@pytest.fixture
def aptjax(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, code=0):
        found = run(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == code, err
        return json.loads(out) if "json" in line else " ".join((out + err).split())

    return command


def test_a_prediction_with_a_one_sided_bound(aptjax):
    found = aptjax(
        "fit imotor --family Weibull --formula 'time ~ arrhenius(celsius)' --predict celsius=130 "
        "--at 20000 --side lower --level 0.975 --format json"
    )
    assert found["params"][r.ENERGY] == pytest.approx(r.MOTOR_ENERGY)
    assert found["b_lives"][0]["lower"] == pytest.approx(r.MOTOR_B10[130][1])
    assert found["reliability"][0]["estimate"] == pytest.approx(r.MOTOR_SURVIVAL_AT_130_TO_20000)


def test_several_units_of_several_covariates(aptjax):
    units = "--predict karno=60,celltype=adeno --predict 'celltype = squamous, karno = 60'"
    lives = aptjax(f"fit {PATIENTS} {units} --b-life 50 --format json")["b_lives"]
    assert [x["estimate"] for x in lives] == pytest.approx([*r.VETERAN_MEDIAN_AT_60.values()])


def test_a_level_may_hold_a_comma_or_a_sign():
    units = formulas.units_of(["celltype=a, b,karno=1", "karno=2,celltype=>=3"], r.CLINICAL)
    assert units == {"karno": ["1", "2"], "celltype": ["a, b", ">=3"]}


@pytest.mark.parametrize("limit", ["--fix time:karno=0", "--bound time:karno=:0"])
def test_a_coefficient_can_be_held(aptjax, limit):
    found = aptjax(f"fit {PATIENTS} {limit} --interval none --format json")
    assert found["loglik"] == pytest.approx(r.VETERAN_LOGLIK_WITHOUT_KARNO)


def test_groups_and_their_figure(aptjax, tmp_path):
    r.motor_lots().to_csv("lots.csv", index=False)
    found = aptjax(
        f"fit lots.csv {MOTORS} --by lot --predict celsius=130 --plot a.svg --format json"
    )
    means = [row["estimate"] for row in found["mean_life"]]
    assert means == pytest.approx([r.MOTOR_MEAN[130], 2 * r.MOTOR_MEAN[130], None])
    assert (tmp_path / "a.svg").read_text().count("<!-- Cox-Snell residuals") == 2


def test_one_cause_is_fitted_as_the_refusal_of_competing_risks_says(aptjax):
    table = r.motor_lots()[:40]
    table.assign(mode=np.where(table.pop("event"), "burnt", "other")).to_csv("m.csv", index=False)
    assert "--event COLUMN --failure CAUSE" in aptjax(f"fit m.csv {MOTORS} --cause mode", 2)
    found = aptjax(f"fit m.csv {MOTORS} --event mode --failure burnt --format json")
    assert found["loglik"] == pytest.approx(r.MOTOR_LOGLIK)


def test_covariates_by_position_and_data_with_no_failures(aptjax):
    table = r.motor_lots()[:40][["time", "event", "celsius"]]
    table.assign(event=0).to_csv("running.csv", index=False)
    assert "No unit failed" in aptjax(f"fit running.csv {MOTORS}", 2)
    table.assign(celsius=150).to_csv("bare.csv", index=False, header=False)
    line = "fit bare.csv --time 1 --event 2 --covariates 3 --formula column_3"
    assert "The term column_3 is 150 for every unit" in aptjax(line, 2)


def test_compare_takes_a_formula(aptjax):
    (row,) = aptjax(f"compare {PATIENTS} --format json")["ranking"]
    assert (row["family"], row["loglik"]) == (r.CLINICAL.name, pytest.approx(r.VETERAN_LOGLIK))


def test_compare_says_which_family_goes_without_a_part(aptjax):
    found = aptjax(
        "compare imotor --family Exponential,Weibull --formula arrhenius(celsius) "
        "--formula 'shape ~ celsius' --format json"
    )
    assert any("shape is left out of Exponential" in note for note in found["notes"])
    full, null = found["ranking"]
    assert null["family"] == "Exponential (time ~ arrhenius(celsius))"
    assert null["loglik"] == pytest.approx(-155.3333974)  # survreg's, with dist = "exponential"
    expected = stats.chi2.sf(2 * (full["loglik"] - null["loglik"]), 2)
    assert found["lr_tests"][0]["p_naive"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit {PATIENTS} --formula 'time ~ karno'", "time has two formulas"),
        (f"fit {PATIENTS} --method mps", "cannot fit a regression. Use mle"),
        (f"compare {PATIENTS} --method all", "cannot fit a regression. Use mle"),
        (f"compare {PATIENTS} --cause event", "Competing risks take no --formula"),
        (f"fit {PATIENTS} --probability-plot a.png", "Give --plot FILE"),
        (f"fit {PATIENTS} --at 100", "--predict karno=...,celltype=..."),
        (f"fit {PATIENTS} --b-life 10", "--predict karno=...,celltype=..."),
        (f"fit {PATIENTS} --predict karno=60", "has no value for celltype"),
        (f"fit {PATIENTS} --predict karno", "cannot read 'karno'"),
        (f"fit {PATIENTS} --predict karno=1,karno=2", "karno is given twice"),
        (f"fit {PATIENTS} --predict karno=60,celtype=adeno", "Did you mean 'celltype'"),
        (f"fit {PATIENTS} --predict karno=60,celltype=oat", "no level 'oat'"),
        (f"fit {PATIENTS} --predict karno=6,0,celltype=adeno", "Give a number"),
        (f"fit {PATIENTS} --fix time:age=0", "Unknown parameter 'time:age'"),
        (f"fit imotor {MOTORS} --predict celsius=-300", "where celsius is -300"),
        ("fit veteran --predict karno=60", "Add a formula"),
        ("fit veteran --covariates karno", "name them in a formula"),
        ("fit veteran --formula age", "'age'"),
        ("fit veteran --formula ''", "It is empty"),
        ("fit veteran --formula 'days ~ karno'", "Unknown part 'days'"),
        ("fit veteran --formula 'Surv(time, event) ~ karno'", "only the right-hand side"),
        ("compare veteran --family APE,Erlang --formula 'shape ~ karno'", "Unknown part 'shape'"),
        ("""fit veteran --formula 'open("made", "w")'""", "Unknown function 'open'"),
    ],
)
def test_slips_end_with_a_message(aptjax, tmp_path, line, message):
    assert message in aptjax(line, 2)
    assert not list(tmp_path.iterdir())


def test_a_coefficients_name_may_hold_signs_and_commas():
    given = ["time:stage[T.>=2]=0.5,time:lot[T.a,b]=-1", "shape=2"]
    expected = {"time:stage[T.>=2]": 0.5, "time:lot[T.a,b]": -1, "shape": 2}
    assert syntax.parameter_values(given, "--fix") == expected
