"""Stored studies: resuming, damage, and the format that later releases must still open."""

import errno
import hashlib
import json
import os
import shutil
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
from study_support import TRUTHS, Courier, ape_cdf, ape_logpdf, ape_ppf, contents, quietly, rayleigh

import aptjax as apt
from aptjax.studies import tasks

DESIGN = {"truths": TRUTHS, "sizes": [10, 20], "methods": ["mle", "mps"], "reps": 20}
PART = "parts/truth1-n20/reps0-19.npz"

# Written by aptjax 0.1.0 in format 1, from the designs below. Never write them again.
STORED = Path(__file__).parents[1] / "reference" / "studies"
BUILT_IN = {
    "truths": [apt.APE(alpha=3, rate=0.5)] * 5,
    "sizes": [12],
    "methods": ["mle", "mps"],
    "reps": 4,
    "seed": 7,
    "bounds": {"alpha": (0.01, 100)},
    "intervals": "wald",
    "censoring": [
        None,
        {"kind": "type1", "share": 0.25},
        {"kind": "type2", "failures": 9},
        {"kind": "progressive", "share": 0.25},
        {"kind": "random", "share": 0.25},
    ],
}
OWN = {"sizes": [5, 9], "reps": 3}
by_another_release = pytest.mark.filterwarnings("ignore:.*holds fits by aptjax")


@pytest.fixture(scope="module")
def plain():
    return quietly(**DESIGN)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("studies") / "finished"
    quietly(**DESIGN, out=path)
    return path


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


def assert_same(study, expected):
    pd.testing.assert_frame_equal(study.estimates(), expected.estimates(), check_exact=True)
    pd.testing.assert_frame_equal(study.summary(), expected.summary(), check_exact=True)


def test_a_stored_study_equals_one_in_memory(folder, plain):
    loaded = apt.load_study(folder)
    assert loaded.complete
    assert loaded.design == plain.design
    assert_same(loaded, plain)
    np.testing.assert_array_equal(loaded.sample(1, 20, 7), plain.sample(1, 20, 7))


@pytest.mark.parametrize("done", [0, 3])
def test_an_interrupted_study_opens_and_resumes(tmp_path, plain, done):
    with pytest.raises(KeyboardInterrupt):
        quietly(**DESIGN, out=tmp_path, executor=Courier(limit=done))
    partial = apt.load_study(tmp_path)
    assert not partial.complete
    sizes = len(partial.estimates()), len(partial.summary()), len(partial.ranks())
    assert sizes == (40 * done, 4 * done, 2 * done)
    assert_same(quietly(**DESIGN, out=tmp_path, executor=(rest := Courier())), plain)
    assert len(rest.tasks) == 4 - done


def test_a_full_disk_loses_nothing(tmp_path, plain, monkeypatch):
    room = [None] * 3

    def fsync(descriptor):
        if not room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        room.pop()

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"Cannot write .*npz.*the same call resumes"):
            quietly(**DESIGN, out=tmp_path)
    assert len(contents(tmp_path)) == 3
    assert_same(quietly(**DESIGN, out=tmp_path), plain)


def test_changing_reps_reuses_what_is_there(folder, monkeypatch):
    before, longer = contents(folder), {**DESIGN, "reps": 35}
    expected = quietly(**longer)
    monkeypatch.setattr(tasks, "_MOST_REPS", 34)  # which leaves a task of one replicate
    assert_same(quietly(**longer, out=folder, executor=(more := Courier())), expected)
    assert {task.reps for task in more.tasks} == {range(20, 34), range(34, 35)}
    assert contents(folder)[PART] == before[PART]
    shorter = {**DESIGN, "reps": 5}
    assert_same(quietly(**shorter, out=folder, executor=Courier(limit=0)), quietly(**shorter))
    assert_same(apt.load_study(folder), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed: 0 there, 1 here"),
        ({"methods": ["mle"]}, "methods: "),
        ({"sizes": [10, 30]}, r"sizes: \[10, 20\] there"),
        ({"truths": TRUTHS[:1]}, "truths: 2 there, 1 here"),
        ({"truths": TRUTHS[::-1]}, r"truths\[0\].params.alpha: 3.0 there, 0.5 here"),
        ({"fixed": {"rate": 1}}, r"truths\[0\].fixed.rate: absent there"),
        ({"censoring": {"kind": "type2", "share": 0.1}}, "censoring: None there"),
    ],
)
def test_another_design_is_refused_and_changes_nothing(folder, change, message):
    before = contents(folder)
    with pytest.raises(apt.StudyError, match=message):
        quietly(**{**DESIGN, **change, "reps": 30}, out=folder)
    assert contents(folder) == before


def rewrite(file, change):
    file.write_bytes(change(file.read_bytes()))


def flip_a_bit(content):
    place = content.index(b"params.npy") + 300
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


def pickled(file):
    with np.load(file) as archive:
        arrays = dict(archive)
    np.savez(file, **{**arrays, "params": arrays["params"].astype(object)})


@pytest.mark.parametrize(
    "harm",
    [
        lambda file: rewrite(file, lambda content: content[:-40]),
        lambda file: rewrite(file, lambda content: b""),
        lambda file: rewrite(file, flip_a_bit),
        lambda file: shutil.copy(file.parents[1] / "truth0-n20" / file.name, file),
        pickled,
    ],
)
def test_a_damaged_part_is_named_kept_and_replaceable(folder, plain, harm):
    harm(folder / PART)
    before = contents(folder)
    for attempt in (apt.load_study, lambda out: quietly(**DESIGN, out=out)):
        with pytest.raises(apt.StudyError, match=r"truth1-n20.reps0-19\.npz"):
            attempt(folder)
    assert contents(folder) == before
    (folder / PART).unlink()
    assert_same(quietly(**DESIGN, out=folder, executor=Courier(limit=1)), plain)


def test_a_renamed_part_is_named(folder):
    (folder / PART).rename((folder / PART).with_name("reps20-39.npz"))
    with pytest.raises(apt.StudyError, match=r"reps20-39\.npz: it does not hold"):
        apt.load_study(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:100], "manifest.json is damaged"),
        (lambda text: text.replace(b'"true": 3.0', b'"true": 4.0'), "checksum is wrong"),
        (lambda text: text.replace(b'"format_version": 1', b'"format_version": 2'), "Upgrade"),
        (lambda text: b"[]", "not the manifest of an aptjax study"),
    ],
)
def test_a_damaged_manifest_is_named_and_kept(folder, change, message):
    rewrite(folder / "manifest.json", change)
    before = contents(folder)
    for attempt in (apt.load_study, lambda out: quietly(**DESIGN, out=out)):
        with pytest.raises(apt.StudyError, match=message):
            attempt(folder)
    assert contents(folder) == before


def test_what_is_no_study_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out, message in ((tmp_path, "is not empty"), (tmp_path / "notes.txt", "is a file")):
        with pytest.raises(apt.StudyError, match=message):
            quietly(**DESIGN, out=out)
    with pytest.raises(apt.StudyError, match="no such folder"):
        apt.load_study(tmp_path / "absent")
    assert os.listdir(tmp_path) == ["notes.txt"]


@pytest.mark.parametrize("refusal", [OSError(errno.ENOLCK, "No locks"), NotImplementedError("no")])
def test_a_disk_without_locks_is_explained(tmp_path, monkeypatch, refusal):
    def acquire(lock):
        raise refusal

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    with pytest.raises(apt.StudyError, match="a disk that has file locks"):
        quietly(**DESIGN, out=tmp_path)


def test_resuming_under_another_release_is_said(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "__version__", "0.0.1")
        quietly(TRUTHS[0], sizes=10, reps=2, out=tmp_path)
    with pytest.warns(UserWarning, match="holds fits by aptjax 0.0.1"):
        quietly(TRUTHS[0], sizes=10, reps=3, out=tmp_path)


@by_another_release
def test_format_1_opens_redraws_its_samples_and_resumes(tmp_path):
    study = apt.load_study(STORED / "built_in")
    assert study.complete
    assert study.summary()["censored"][8] == 0.25
    # A stored objective is the likelihood of the sample drawn today, so the sample is the same.
    for fit in study.estimates(method="mle").itertuples():
        data = study.sample(fit.truth, fit.n, fit.rep)
        time, event = (data, True) if fit.truth == 0 else (data.time, data.event)
        at = (time, fit.alpha, fit.rate)
        loglik = np.where(event, ape_logpdf(*at), np.log1p(-ape_cdf(*at))).sum()
        assert fit.objective == pytest.approx(-loglik, rel=1e-9)
    copy = shutil.copytree(STORED / "built_in", tmp_path / "copy")
    resumed = quietly(**BUILT_IN, out=copy, executor=Courier(limit=0))
    pd.testing.assert_frame_equal(resumed.estimates(), study.estimates(), check_exact=True)
    # One column was stored by the release that wrote the folder, and is now computed afresh.
    now, then = resumed.summary(), study.summary()
    np.testing.assert_allclose(now.pop("asymptotic_se"), then.pop("asymptotic_se"), rtol=1e-12)
    pd.testing.assert_frame_equal(now, then, check_exact=True)


def test_the_documented_recipe_gives_the_samples():
    key = {"seed": 7, "n": 12, "stream": "lifetimes", "family": "alpha_power(Exponential)"}
    key["params"] = {"alpha": 3.0, "rate": 0.5}
    text = json.dumps(key, sort_keys=True, separators=(",", ":"))
    bits = np.random.PCG64DXSM(int(hashlib.sha256(text.encode()).hexdigest(), 16)).random_raw(48)
    expected = ape_ppf(((bits[36:] >> 12) + 0.5) / 2**52, 3, 0.5)
    sample = apt.load_study(STORED / "built_in").sample(0, 12, 3)
    np.testing.assert_allclose(sample, expected, rtol=1e-12)


@by_another_release
def test_a_study_of_an_own_family_opens_without_its_code(tmp_path):
    copy = shutil.copytree(STORED / "own_family", tmp_path / "copy")
    study = apt.load_study(copy)
    # A Rayleigh scale has the information 4 n / scale².
    np.testing.assert_allclose(study.summary()["asymptotic_se"], np.array([5, 9]) ** -0.5, 1e-4)
    with pytest.raises(ValueError, match="needs the formulas of Rayleigh"):
        study.sample(0, 5, 0)
    again = apt.simulate(rayleigh()(scale=2), **OWN, out=copy, executor=Courier(limit=0))
    mle = np.sqrt(np.mean(again.sample(0, 9, 2) ** 2) / 2)
    assert study.estimates()["scale"].iloc[-1] == pytest.approx(mle, rel=1e-6)
    with pytest.raises(apt.StudyError, match="Rayleigh has another formula"):
        apt.simulate(rayleigh(divisor=3)(scale=2), **OWN, out=copy)
