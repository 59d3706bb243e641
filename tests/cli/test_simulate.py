"""`aptjax simulate` and study files."""

import contextlib
import io
import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from study_support import TRUTHS, quietly

import aptjax as apt
from aptjax.cli import run
from aptjax.studies.design import design_of
from aptjax.studies.study_file import read_study_file

pytestmark = pytest.mark.filterwarnings("default::aptjax.FitWarning")

TOP = 'sizes = [10, 20]\nmethods = ["mle", "mps"]\nreps = 20\n'
TRUTH = '[[truths]]\nfamily = "APE"\nparams = { alpha = 3, rate = 3 }\n'


@pytest.fixture
def simulate(tmp_path, capsys):
    def command(text, *options):
        (tmp_path / "study.toml").write_text(text)
        code = run(["simulate", str(tmp_path / "study.toml"), *map(str, options)])
        return code, *capsys.readouterr()

    return command


def test_csv_and_json_hold_the_summary(simulate):
    expected = quietly(TRUTHS[0], sizes=[10, 20], methods=["mle", "mps"], reps=20).summary()
    table = pd.read_csv(io.StringIO(simulate(TOP + TRUTH, "--format", "csv")[1]))
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    report = json.loads(simulate(TOP + TRUTH, "--format", "json")[1])
    assert [row["rmse"] for row in report["summary"]] == expected["rmse"].tolist()
    assert report["design"]["reps"] == 20


def test_the_table_shows_boundary_shares_and_the_warning_goes_apart(simulate):
    code, out, err = simulate(TOP + TRUTH + "bounds = { alpha = [2.5, inf] }\n")
    bounded = quietly(TRUTHS[0], sizes=10, reps=20, bounds={"alpha": (2.5, None)})
    share = 100 * (bounded.estimates()["alpha"] == 2.5).mean()
    assert code == 0
    assert "APE(alpha=3, rate=3), alpha >= 2.5" in out
    assert ["10", "boundary", "%", f"{share:g}"] in [line.split()[:4] for line in out.splitlines()]
    assert err.count("Warning:") == 1


def test_a_stored_study_is_shown_and_plotted_from_its_folder(simulate, tmp_path, capsys):
    options = ["--statistic", "mean,mse", "--format", "markdown"]
    _, first, _ = simulate(TOP + TRUTH, "--out", tmp_path / "out", "--reps", 5, *options)
    assert (
        run(["simulate", str(tmp_path / "out"), "--plot", str(tmp_path / "p.svg"), *options]) == 0
    )
    assert capsys.readouterr().out == first
    assert "5 replicates" in first
    assert "MSE of rate" in (tmp_path / "p.svg").read_text()


def test_progress_shows_on_a_terminal_only(simulate, monkeypatch):
    assert "of 80 fits" not in simulate(TOP + TRUTH)[2].partition("Warning")[0]
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "80 of 80 fits" in simulate(TOP + TRUTH)[2]


def test_no_usable_fit_is_exit_code_1(simulate):
    code, out, err = simulate(TOP + 'censoring = { kind = "type1", time = 1e-12 }\n' + TRUTH)
    assert (code, "failed %" in out, "no usable fit" in err) == (1, True, True)


def test_a_file_says_what_the_arguments_say(tmp_path):
    (tmp_path / "study.toml").write_text(
        "sizes = { from = 10, to = 30, step = 10 }\nseed = 4\nfixed = { rate = 1 }\n"
        '[[truths]]\nfamily = "APE"\nparams = { alpha = [2, 4], rate = 1 }\n'
        '[[truths]]\nfamily = "Exponential"\nparams = { rate = 2 }\nfitted = "Weibull"\n'
        "fixed = {}\n"
        'censoring = { kind = "random", dist = { family = "Lindley", params = { rate = 1 } } }\n'
    )
    expected = design_of(
        [apt.APE(alpha=2, rate=1), apt.APE(alpha=4, rate=1), apt.Exponential(rate=2)],
        sizes=[10, 20, 30],
        seed=4,
        fixed=[{"rate": 1}, {"rate": 1}, None],
        family=[None, None, apt.Weibull],
        censoring=[None, None, {"kind": "random", "dist": apt.Lindley(rate=1)}],
    )
    design, reps = read_study_file(tmp_path / "study.toml")
    assert (design.record(), reps) == (expected.record(), 1000)
    assert design.from_record(json.loads(json.dumps(design.record()))).record() == design.record()


def test_the_demo_is_a_valid_study():
    design, reps = read_study_file(Path(__file__).parents[2] / "examples" / "demo_study.toml")
    assert (len(design.methods), reps >= 2000) == (7, True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sizes = [10", [], "not valid TOML"),
        (TOP, [], "truths is missing"),
        (TRUTH, [], "sizes is missing"),
        (TRUTH + TOP, [], "truths[0].sizes: sizes is for the whole study"),
        (TOP + "sead = 1\n" + TRUTH, [], "Did you mean 'seed'"),
        (TOP + 'family = "APE"\n' + TRUTH, [], "write fitted"),
        (TOP.replace("= 20", '= "many"') + TRUTH, [], "reps must be a whole number"),
        ("sizes = { from = 10, to = 5, step = 1 }\n" + TRUTH, [], "sizes.to must be"),
        (TOP + 'truths = ["APE"]', [], "truths[0] must be keyed by family"),
        (TOP + TRUTH + TRUTH.replace("APE", "AEP"), [], "truths[1].family: Unknown family"),
        (TOP + TRUTH.replace("rate = 3", "rate = -3"), [], "truths[0].params: APE's rate must"),
        (TOP + TRUTH.replace("rate = 3", "rate = true"), [], "truths[0].params.rate must be"),
        (TOP + TRUTH.replace(", rate = 3", ""), [], "truths[0].params: APE needs a value"),
        (TOP + TRUTH + "bounds = { alpha = 2 }", [], "truths[0].bounds.alpha must be a pair"),
        (TOP + '[censoring]\nkind = "type3"\n' + TRUTH, [], "censoring.kind: Unknown kind"),
        (TOP + TRUTH, ["--statistic", "rsme"], "Did you mean 'rmse'"),
        (TOP + TRUTH, ["--table", "truth1"], "Unknown table 'truth1'"),
    ],
)
def test_a_mistake_is_reported_by_key_before_any_work(simulate, tmp_path, text, options, message):
    code, out, err = simulate(text, "--out", tmp_path / "out", *options)
    assert (code, out) == (2, "")
    assert message in err
    assert not (tmp_path / "out").exists()


def test_a_scheduler_without_dask_names_the_extra(simulate, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = simulate(TOP + TRUTH, "--scheduler", "inproc://none")
    assert (code, "pip install distributed" in err) == (2, True)


def test_a_scheduler_runs_the_study(simulate, tmp_path):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": None, "silence_logs": 50, "host": "127.0.0.1"}
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=str(tmp_path / "dask"),
        **quiet,
    ) as cluster:
        remote = simulate(TOP + TRUTH, "--format", "csv", "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count == 2
    assert remote[:2] == simulate(TOP + TRUTH, "--format", "csv")[:2]


def test_a_lost_scheduler_ends_the_wait_for_its_results(simulate, monkeypatch):
    class Client(contextlib.nullcontext):
        """As Dask leaves a client whose scheduler has gone."""

        status, get_executor = "closed", None

        def nthreads(self):
            return {"worker": 1}

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", lambda *_, **__: Client())
    code, _, err = simulate(TOP + TRUTH, "--scheduler", "inproc://none")
    assert (code, "The scheduler has gone" in err, "--out" in err) == (2, True, True)
