"""Mangled study files and folders are understood or refused in words. Nothing here is fitted."""

import datetime
import json
import math
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from fuzzing import EFFORT, SEED, mutated

import aptjax as apt
from aptjax.report.study_tables import study_report
from aptjax.studies.design import Design
from aptjax.studies.identity import digest
from aptjax.studies.simulation import read_study
from aptjax.studies.study_file import read_study_file

STORED = Path(__file__).parents[1] / "reference" / "studies"
ODDITIES = [0, 1, -1, 2, 0.5, 1e-300, 1e300, 2**63, 10**400, math.inf, math.nan, True]
ODDITIES += ["", "APE", "mle", "type2", "\x1b", [], [[]], [1, 2], ["a"], {}, {"rate": 1}]
APE = {"family": "APE", "params": {"alpha": [0.5, 3], "rate": 1}}
ONE = {"family": "APE", "params": {"alpha": 2, "rate": 1}}
STUDIES = [
    {
        "sizes": {"from": 10, "to": 30, "step": 10},
        "methods": ["mle", "mps"],
        "reps": 5,
        "seed": 1,
        "intervals": "wald",
        "level": 0.9,
        "censoring": {"kind": "progressive", "share": 0.2, "at": "first"},
        "truths": [{**APE, "bounds": {"alpha": [0.1, math.inf]}, "fixed": {"rate": 1}}],
    },
    {
        "sizes": [6],
        "fitted": "Weibull",
        "truths": [
            {**ONE, "censoring": {"kind": "progressive", "removals": [1, 0, 2]}},
            {**ONE, "censoring": {"kind": "random", "dist": ONE}},
            {**ONE, "censoring": {"kind": "random", "share": 0.3}},
            {**ONE, "censoring": {"kind": "type1", "time": 2}},
            {**ONE, "censoring": {"kind": "type2", "failures": 4}},
        ],
    },
]
TRUTH = '[[truths]]\nfamily = "APE"\nparams = { alpha = 3, rate = 3 }\n'


def toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {toml(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)


def test_a_mangled_study_file_is_a_design_that_can_be_stored_or_is_refused(tmp_path):
    rng, path, accepted = random.Random(SEED), tmp_path / "study.toml", 0
    for _ in range(400 * EFFORT):
        study = mutated(rng.choice(STUDIES), [*ODDITIES, datetime.date(2024, 1, 31)], rng)
        text = "".join(f"{key} = {toml(value)}\n" for key, value in study.items())
        if rng.random() < 0.1:
            cut = rng.randrange(len(text))
            text = text[:cut] + rng.choice('[]{}".,=#\n\0') + text[cut + 1 :]
        path.write_text(text)
        try:
            record = read_study_file(path)[0].record()
        except ValueError as refusal:
            message = str(refusal)
        else:
            accepted += 1
            stored = json.loads(json.dumps(record, allow_nan=False))
            assert Design.from_record(stored).record() == record, text
            continue
        # A message of Python's own, or of NumPy's, would name no key.
        assert any(key in message for key in (*study, "truths", "sizes", "TOML")), message
    assert 20 < accepted / EFFORT < 200


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sizes = " + "[" * 5000, "nests far more deeply"),
        ("a" + ".a" * 100_000 + " = 1", "nests far more deeply"),
        ("a" + ' . "b.c"' * 100_000 + " = 1", "nests far more deeply"),
        (f"sizes = [{10**400}]\n{TRUTH}", "sizes must be a whole number"),
        (f"sizes = 9\n{TRUTH.replace('3', str(10**400))}", "alpha must be one number"),
        (f"sizes = {{ from = 9, to = 20 }}\n{TRUTH}", "sizes needs all three"),
        (f"sizes = 9\nlevel = 95\n{TRUTH}", "level must lie between 0 and 1"),
        (f"sizes = 9\n{TRUTH}censoring = {{ kind = 'random', share = 1e-300 }}", "give dist"),
    ],
    ids=lambda value: value[:20],
)
def test_odd_study_files_are_explained(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_study_file(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_file_may_be_saved_as_windows_does(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_text(f"# {'.' * 200} été\nsizes = 9\n{TRUTH}", encoding, newline="\r\n")
    assert read_study_file(path)[0].sizes == (9,)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "own_family", tmp_path / "study")


def sign(folder, manifest):
    """Write a manifest with the right checksum, as another program might."""
    (folder / "manifest.json").write_text(json.dumps({**manifest, "checksum": digest(manifest)}))


def unsigned(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    del manifest["checksum"]
    return manifest


def test_a_mangled_manifest_with_a_right_checksum_opens_or_is_refused(folder, tmp_path):
    rng, accepted = random.Random(SEED), 0
    (empty := tmp_path / "begun").mkdir()  # without parts, which any change of design disowns
    cases = [(folder, unsigned(folder)), (empty, unsigned(STORED / "built_in"))]
    for _ in range(120 * EFFORT):
        path, manifest = rng.choice(cases)
        sign(path, mutated(manifest, [*ODDITIES, None], rng))
        try:
            study = apt.load_study(path)
        except apt.StudyError:
            continue
        accepted += 1
        assert len(study.estimates()) == 6 * (path == folder) or study.design["reps"] < 3
        if path == folder:
            study_report(read_study(path), [], [])
        else:
            assert study.table().empty
    assert 5 < accepted / EFFORT < 60


def test_keys_from_a_later_release_are_ignored(folder):
    manifest = unsigned(folder)
    manifest["later"] = manifest["models"][0]["later"] = [None]
    sign(folder, manifest)
    assert apt.load_study(folder).complete


def test_a_folder_with_mangled_bytes_gives_the_same_fits_or_is_refused(folder):
    rng, expected = random.Random(SEED), apt.load_study(folder).estimates()
    files, refused = sorted(path for path in folder.rglob("*.*") if path.name[0] != "."), 0
    for _ in range(150 * EFFORT):
        whole = (file := rng.choice(files)).read_bytes()
        start = rng.randrange(len(whole))
        piece = rng.choice([b"", b"\xff" * 4, b"\0" * 4, rng.randbytes(1)])
        file.write_bytes(whole[:start] + piece + whole[start + rng.choice([len(piece), 9999]) :])
        try:
            assert apt.load_study(folder).estimates().equals(expected)
        except apt.StudyError:
            refused += 1
        file.write_bytes(whole)
    assert refused > 75 * EFFORT


def resaved(part, save=np.savez, **changes):
    with np.load(part) as archive:
        arrays = dict(archive)
    save(part, **{**arrays, **changes})


def with_huge_header(part):
    with zipfile.ZipFile(part) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["rep.npy"] = members["rep.npy"].replace(b"(3,), }" + b" " * 15, b"(%d,), }" % 10**15)
    with zipfile.ZipFile(part, "w") as archive:
        for member in members.items():
            archive.writestr(*member)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda part: part.with_name("reps3-5.npz").mkdir(), "no file"),
        (lambda part: part.rename(part.with_name(f"reps0-{10**30}.npz")), "its name is not"),
        (lambda part: resaved(part, status=np.full((3, 1), -7, np.int8)), "unknown status"),
        (lambda part: resaved(part, np.savez_compressed), "compressed"),
        (with_huge_header, "cannot be read"),
        (lambda part: (part.parents[2] / "manifest.json").write_text("[" * 10**5), "is damaged"),
    ],
)
def test_odd_folders_are_explained(folder, harm, message):
    harm(folder / "parts" / "truth0-n5" / "reps0-2.npz")
    with pytest.raises(apt.StudyError, match=message):
        apt.load_study(folder)
