"""`aptjax fit --prior`. An Exponential's rate under a Gamma prior has a Gamma posterior."""

import json
import shlex

import numpy as np
import pytest
from scipy import optimize, stats

from aptjax.cli import run

TIMES = {"a": [1.0, 2.0, 3.0, 5.0], "b": [0.5, 0.25, 2.0]}
RATE = "--prior 'rate=Gamma(shape=2, rate=4)'"
FIT = f"fit times.csv --time hours --ignore plant --family Exponential {RATE}"
BY = FIT.replace("--ignore", "--by")
POSTERIOR = stats.gamma(2 + 7, scale=1 / (4 + 13.75))


@pytest.fixture
def aptjax(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{plant},{time}" for plant, times in TIMES.items() for time in times]
    (tmp_path / "times.csv").write_text("\n".join(["plant,hours", *rows]))
    (tmp_path / "running.csv").write_text("hours,failed\n3,0\n5,0\n")

    def command(line, code=0):
        found = run(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == code, err
        return json.loads(out) if "json" in line else " ".join((out + err).split())

    return command


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit kevlar {RATE}", "there is none for alpha"),
        (f"fit kevlar {RATE} --family 'mixture(Weibull, Gamma)'", "Unknown parameter 'rate'"),
        ("fit kevlar --method penalised", "needs a prior"),
        ("fit kevlar --method bayes", "needs a prior"),
        ("fit kevlar --method penalized", "Did you mean 'penalised'"),
        ("fit kevlar --interval hpd", "is for a posterior"),
        ("fit kevlar --prior 'Gamma(shape=2, rate=4)'", "--prior: cannot read"),
        ("fit kevlar --prior ''", "--prior: cannot read"),
        ("fit kevlar --prior 'rate=Gamma(2, 4)'", "--prior rate: Cannot read"),
        (f"{FIT} {RATE}", "rate is given twice"),
        (f"{FIT} --fix rate=1", "both name rate"),
        (f"{FIT} --method mps", "the method mps does not use"),
        (f"{FIT} --method penalised --interval equal", "is for a posterior"),
        (f"{FIT} --cause plant", "Competing risks take no --prior"),
        (f"{FIT} --formula plant", "takes no --formula"),
        (f"{FIT} --interval profile", "takes no --interval profile"),
        (f"{FIT} --side lower", "takes no --side"),
        (f"{FIT} --boot 99", "takes no --boot"),
        (f"{FIT} --bound rate=1:", "takes no --bound"),
        (f"{FIT} --probability-plot a.png", "takes no --probability-plot"),
        (f"{BY} --plot a.png", "takes no --plot with --by"),
    ],
)
def test_what_does_not_go_with_a_prior_is_refused(aptjax, line, message):
    assert message in aptjax(line, code=2)


def test_the_posterior_and_what_follows_from_it(aptjax, tmp_path):
    found = aptjax(f"{FIT} --level 0.9 --b-life 10 --at 2 --seed 3 --plot a.png --format json")
    (rate,), (life,), (chance,) = found["parameters"], found["b_lives"], found["reliability"]
    ends, sd = np.array(POSTERIOR.interval(0.9)), POSTERIOR.std()
    assert rate["mean"] == pytest.approx(POSTERIOR.mean(), abs=0.02 * sd)
    for rates in (
        [rate["lower"], rate["upper"]],
        -np.log(0.9) / [life["upper"], life["lower"]],
        -np.log([chance["upper"], chance["lower"]]) / 2,
    ):
        assert rates == pytest.approx(ends, abs=0.05 * sd)
    assert found["prior"] == {"rate": {"family": "Gamma", "params": {"shape": 2, "rate": 4}}}
    assert (tmp_path / "a.png").stat().st_size
    (rate,) = aptjax(f"{FIT} --method mle --interval hpd --format json")["parameters"]
    start = optimize.minimize_scalar(
        lambda p: POSTERIOR.ppf(p + 0.95) - POSTERIOR.ppf(p), bounds=(0, 0.05)
    ).x
    shortest = POSTERIOR.ppf([start, start + 0.95])
    assert [rate["lower"], rate["upper"]] == pytest.approx(shortest, abs=0.05 * sd)


@pytest.mark.parametrize(("method", "column"), [("bayes", "mean"), ("penalised", "estimate")])
def test_groups_and_data_with_no_failure(aptjax, method, column):
    rows = aptjax(f"{BY} --method {method} --format json")["parameters"]
    expected = {name: (2 + len(times)) / (4 + sum(times)) for name, times in TIMES.items()}
    assert {row["group"]: row[column] for row in rows} == pytest.approx(expected, rel=0.008)
    line = f"fit running.csv --event failed --family Exponential {RATE} --method {method}"
    assert aptjax(f"{line} --format json")["params"]["rate"] == pytest.approx(2 / 12, rel=0.014)


def test_a_penalised_summary_claims_nothing_of_maximum_likelihood(aptjax):
    found = aptjax(f"{FIT} --method penalised --format json")
    rate = POSTERIOR.mean()  # which is the mode of the density of its logarithm
    assert (found["method"], found["params"]["rate"]) == ("penalised", pytest.approx(rate))
    assert found["loglik"] == pytest.approx(7 * np.log(rate) - 13.75 * rate)
    assert "aic" not in {*found, *found["criteria"][0]}
    text = aptjax(f"{FIT} --method penalised")
    assert "Exponential by penalised likelihood" in text
    assert "mle" not in text


def test_a_coefficient_with_a_normal_prior(aptjax):
    line = "fit times.csv --time hours --family Exponential --formula plant"
    name = aptjax(f"{line} --format json")["effects"][0]["coefficient"]
    line += " --method penalised"
    found = aptjax(f"{line} --prior '{name}=Normal(mu=0, sigma=0.5)' --format json")
    # With the rate profiled out, the slope of the log-likelihood balances that of the prior.
    effect = optimize.brentq(
        lambda b: 7 * 2.75 / (11 * np.exp(b) + 2.75) - 3 - b / 0.5**2, -5, 5, xtol=1e-12
    )
    assert found["params"][name] == pytest.approx(effect)
    assert "rules out negative" in aptjax(f"{line} --prior '{name}=Gamma(shape=2, rate=1)'")
