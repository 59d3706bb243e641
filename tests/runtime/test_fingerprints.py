"""Names for compiled programs: different for different code, and absent for code from outside."""

import dataclasses
import functools
import os
import zipfile

import jax
import numpy as np
import pytest

import aptjax as apt
from aptjax.estimators.methods import METHODS
from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.runtime import fingerprints
from aptjax.runtime.fingerprints import Nameless, name_of


def test_all_that_is_built_in_has_a_name_of_its_own():
    composed = [generator(apt.Lomax) for generator in GENERATORS.values()]
    plain = [None, True, 1, 1.0, "1", (1,), [1], frozenset([1]), {1: 1}, functools.partial(apt.fit)]
    trees = map(jax.tree.structure, [(0, None), (None, 0), [0, None], {"a": 0}, {"b": 0}])
    things = [*FAMILIES.values(), *METHODS.values(), *composed, *plain, *trees]
    assert len(set(map(name_of, things))) == len(things)


def test_closures_differ_by_what_they_capture_and_lambdas_by_their_place():
    code = "make = lambda c: [lambda x, d=d: x + c for d in (1, 2)] + [lambda: 1, lambda: 2]"
    exec(code, scope := {"__name__": "aptjax.example"})
    assert len(set(map(name_of, scope["make"](1) + scope["make"](2)[:2]))) == 6


@pytest.mark.parametrize(
    "value",
    [
        apt.alpha_power(dataclasses.replace(apt.Weibull, quantile=lambda *_: None)),
        dataclasses.make_dataclass("Own", [])(),
        functools.partial(apt.fit, lambda: 0),
        functools.wraps(apt.fit)(lambda: 0),
        np.ones(1),
    ],
    ids=["family", "dataclass", "argument", "impostor", "array"],
)
def test_what_comes_from_outside_has_no_name(value):
    with pytest.raises(Nameless):
        name_of(value)


def test_a_defined_family_is_named_by_its_formula():
    def name(factor):
        rate = {"rate": apt.Positive()}
        return name_of(
            apt.define_baseline("Own", rate, cumhazard=lambda x, rate: factor * rate * x)
        )

    assert name(2) == name(2) != name(3)


@pytest.mark.parametrize("ending", ["py", "pyc"])
def test_two_releases_in_zip_files_differ(tmp_path, ending):
    def digest(code):
        with zipfile.ZipFile(tmp_path / "release.zip", "w") as archive:
            archive.writestr(f"aptjax/inner/module.{ending}", code)
        with zipfile.ZipFile(tmp_path / "release.zip") as archive:
            return fingerprints.source_digest(zipfile.Path(archive, "aptjax/"))

    assert digest("x = 1") == digest("x = 1") != digest("x = 2")


def test_code_that_cannot_be_read_has_no_environment(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprints, "_SOURCE", fingerprints.source_digest(tmp_path / "frozen"))
    with pytest.raises(Nameless):
        fingerprints.environment()


def test_the_environment_follows_the_source_the_flags_and_the_processor(tmp_path, monkeypatch):
    file = tmp_path / "module.py"

    def edit(text):
        file.write_text(text)
        os.utime(file, (0, 0))
        monkeypatch.setattr(fingerprints, "_SOURCE", fingerprints.source_digest(tmp_path))

    changes = [
        lambda: edit("x = 1"),
        lambda: edit("x = 2"),
        lambda: monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=SSE4_2"),
        lambda: monkeypatch.setattr(fingerprints, "_processor", lambda: "another"),
        lambda: monkeypatch.setattr(fingerprints, "_versions", lambda: "others"),
    ]
    seen = set()
    for change in changes:
        change()
        seen |= {fingerprints.environment(), fingerprints.environment()}
    assert len(seen) == len(changes)
