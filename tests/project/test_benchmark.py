"""The benchmark's formulas, peers and bookkeeping. Nothing here is timed."""

import json
import shutil

import brute_force
import device_check
import formulas
import numpy as np
import peer_fits
import peers
import pytest
import speed
import speed_floor
from measuring import memory_of
from scipy import optimize, special
from speed_batches import Judge, climb
from speed_nassar import covered
from starts import LADDER, start

import aptjax as apt

LOG_ALPHAS = np.array([-300, -6, -1e-3, 0, 0.5, 8, 300])
OBJECTIVES = [(family, "mle") for family in formulas.PARAMETERS] + [
    ("APE", method) for method in formulas.METHODS[1:]
]


def draw(count, n, seed=0):
    """From APE(3, 1), by its closed-form quantile."""
    p = np.random.default_rng(seed).random((count, n))
    return -np.log1p(-np.log1p(2 * p) / np.log(3))


X = draw(1, 30)[0]


@pytest.mark.parametrize(("family", "method"), OBJECTIVES)
def test_a_hand_written_objective_is_aptjaxs(family, method):
    points = np.array([start(family, X, a) for a in LOG_ALPHAS])
    if family == "EAPE":
        points[:, 1] = np.linspace(-1, 2, len(points))  # a power of 1 would leave only APE
    params = dict(zip(("alpha", *formulas.PARAMETERS[family]), np.exp(points.T), strict=True))
    if family == "APEr":
        params["stages"] = params["stages"].round()
    expected = apt.objective(getattr(apt, family)(**params), X, method)
    value = formulas.objective(family, method, X)
    np.testing.assert_allclose([value(*point) for point in points], expected, rtol=1e-9)
    np.testing.assert_allclose(value(*points.T[..., None]), expected, rtol=1e-9)


@pytest.mark.parametrize("a", [-40.0, -0.5, 2.0])
def test_hand_written_gradients_match_differences(a):
    point = start("APE", X, a) + 0.3
    steps = 1e-5 * np.eye(2)
    slopes = [(formulas.ape(X, *point + h) - formulas.ape(X, *point - h)) / 2e-5 for h in steps]
    for value, gradient in (
        formulas.ape_with_gradient(X)(*point),
        speed_floor.value_and_gradient(point, X, one_loop=True),
        speed_floor.value_and_gradient(point, X, one_loop=False),
    ):
        assert float(value) == pytest.approx(formulas.ape(X, *point), rel=1e-12)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-6)


def test_margins_follow_each_objectives_curvature():
    # The curvature in log rate over the likelihood's, integrated by hand for a unit exponential.
    n, zeta2, zeta3 = 20_000, special.zeta(2), special.zeta(3)
    limits = {
        "mle": 1,
        "mps": 1 / n,
        "ols": 4 / 27,
        "cvm": 4 / 27,
        "wls": 4 * (zeta3 - 1) * n,
        "ad": 4 * (zeta3 - 1),
        "percentile": 4 * 3**2,
        "log_percentile": 4 * (zeta2 - 2 * zeta3 + 1),
    }
    margins = [brute_force.margin(method, np.full((1, n), 3.0))[0] for method in limits]
    np.testing.assert_allclose(margins, 0.01 * np.array(list(limits.values())), rtol=0.01)


@pytest.mark.parametrize(("family", "method"), [("APTEE", "mle"), ("APEr", "mle"), ("APE", "ad")])
def test_brute_force_and_the_whole_ladder_agree(family, method):
    samples = draw(3, 20, seed=1)
    with np.errstate(all="ignore"):
        ladder = [min(peer_fits.by_scipy(family, method, x, a)[0] for a in LADDER) for x in samples]
    gap = brute_force.best_objective(family, samples, method) - ladder
    assert (np.abs(gap) < brute_force.margin(method, samples)).all()


@pytest.mark.parametrize("peer", ["gradient", "R"])
def test_a_peer_reaches_the_nearest_optimum_and_reports_its_point(peer):
    samples = draw(3, 200)
    if peer == "gradient":
        rows = peer_fits.each(peer_fits.ape_with_exact_gradient, samples, 0.5)
    elif shutil.which("Rscript"):
        rows = peers.r_loop(samples, 0.5)[0]
    else:
        pytest.skip("R is not installed")
    for x, (value, *point) in zip(samples, rows, strict=True):
        simplex = optimize.fmin(lambda p, x=x: formulas.ape(x, *p), [0.5, 0], disp=False)
        assert value == pytest.approx(formulas.ape(x, *simplex), abs=1e-5)
        assert value == pytest.approx(formulas.ape(x, *point), rel=1e-10)


def test_a_peer_climbs_until_it_matches_and_can_show_up_a_miss():
    # For each start: the objective and log alpha of three samples.
    found = {
        0.5: [[1, 0], [np.nan, 0], [-9, 701]],
        -6.0: [[5, 0], [1, 0], [5, 0]],
    }
    peer = peers.Peer("", lambda samples, a: (np.array(found[a], float), 1.0))
    samples, ours = draw(3, 10), np.array([1.0, 1.0, 1.0])
    judge = Judge("mle", samples, ours)
    rungs = climb(peer, samples, ours, judge, patience=0)
    assert [(judge.misses(values), seconds) for values, seconds in rungs] == [(1, 1), (0, 2)]
    assert judge.misses(ours) == 0  # the -9 lies outside the range searched
    judge.admit(np.array([[0.995, 0], [0.98, 0]]))
    assert judge.misses(ours) == 1


def test_working_memory_is_told_from_the_result():
    kept, working = memory_of(lambda: np.ones(15_000_000)[:5_000_000].copy())
    if kept is None:
        pytest.skip("the peak cannot be reset here")
    assert (kept, working) == pytest.approx((40e6, 120e6), rel=0.2)


def test_overlapping_spans_count_once():
    assert covered([(5, 7), (0, 3), (1, 2), (2, 4)]) == 6


def test_stored_results_are_tabulated_and_drawn(tmp_path, capsys):
    rungs = [{"seconds_per_fit": 7e-3, "misses": 9}, {"seconds_per_fit": 8e-3, "misses": 2}]
    case = {
        "label": "APTW",
        "count": 1000,
        "shared": 100,
        "seconds_per_fit": 1e-4,
        "first_call_seconds": 5,
        "misses": 1,
        "brute_force_misses": 0,
        "peers": {peers.SCIPY: {"samples": 100, "aptjax_misses": 1, "rungs": rungs}},
        "notes": [],
    }
    lone = {"label": "APE, one a call", "steady": 4e-3, "scipy": 2e-3, "first": 5}
    run = {"machine": "a machine", "quick": False}
    loops = {peers.R: {"start": 0.5, "per_fit": [0.001, 0.004]}}
    results = {
        "families": run | {"cases": [case]},
        "steady": run | {"calls": [lone]},
        "cold": run | {"counts": [1, 1000], "first": [5, 9], "later": [1, 2], "loops": loops},
    }
    file, chart = tmp_path / "speed.json", tmp_path / "speed.png"
    file.write_text(json.dumps(results))
    speed.main(["--json", str(file), "--show", "--chart", str(chart)])
    text = " ".join(capsys.readouterr().out.split())
    assert "| 2, not enough | 8,000 | 80.0 | 2.0% (2 of 100) |" in text
    assert "| APE, one a call | 5.00 | 4,000 | 2,000 | 0.500 |" in text
    assert "| R nlminb, 2 starts | 0.504 | 4.50 |" in text
    assert chart.read_bytes().startswith(b"\x89PNG")


def test_a_file_of_something_else_is_not_overwritten(tmp_path, capsys):
    file = tmp_path / "other.json"
    file.write_text('{"name": 1}')
    with pytest.raises(SystemExit):
        speed.main(["--json", str(file), "--only", "steady"])
    assert "name another file" in capsys.readouterr().err
    assert file.read_text() == '{"name": 1}'


@pytest.mark.parametrize(
    ("changes", "agrees"),
    [
        ({}, True),
        ({"objective": [1 + 1e-7, 2], "gradient": [[1, 1e-5], [0, 0]]}, True),
        ({"status": [0, 4]}, False),
        ({"objective": [1, np.nan]}, False),
        ({"gradient": [[1, 1e-3], [0, 0]]}, False),
    ],
)
def test_the_device_check_tells_when_answers_differ(changes, agrees):
    cpu = {"status": [0, 1], "objective": [1, 2], "gradient": [[1, 0], [0, 0]]}
    assert device_check.compared(cpu | changes, cpu, 1e-6, 1e-4, 0.02)[0] == agrees
