"""Stages kept on disk: a later process finds the right one, or compiles it again."""

import dataclasses
import functools
import gzip
import os
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import aptjax as apt
from aptjax.engine import fingerprints, stages
from aptjax.engine.fingerprints import Nameless, name_of
from aptjax.engine.programs import Programs
from aptjax.estimators.methods import METHODS
from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.inference.information import _slopes

LEAVES = np.array([[0.5, -1.0]])


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Call it to forget all that is in memory. It returns the stages compiled from then on."""
    before, compile = jax.config.jax_enable_compilation_cache, jax.stages.Lowered.compile
    jax.config.update("jax_enable_compilation_cache", False)
    monkeypatch.setattr(fingerprints, "environment", lambda: "unchanged")
    compiled = []

    def counted(lowered, options):
        if jax.tree.leaves(lowered.args_info):  # not a probe for an option
            compiled.append(lowered)
        return compile(lowered, options)

    def start(folder=tmp_path):
        stages.compile_with(Programs(folder))
        compiled.clear()
        return compiled

    monkeypatch.setattr(jax.stages.Lowered, "compile", counted)
    yield start
    stages.compile_with(None)
    jax.config.update("jax_enable_compilation_cache", before)
    compilation_cache.reset_cache()


def check(family=apt.Weibull, theta=LEAVES):
    """A positive parameter is the exponential of its leaf, and so is its slope."""
    with jax.enable_x64(True), stages.stage_by_stage():
        found = np.asarray(_slopes(family, theta)["value"])
    np.testing.assert_allclose(found, np.exp(theta), rtol=10 * np.finfo(theta.dtype).eps)
    assert found.dtype == theta.dtype


def test_a_second_fit_compiles_nothing_and_gives_the_same_answer(new_process):
    times = apt.datasets.load("kevlar").time
    compiled = new_process()
    first = apt.fit(apt.Exponential, times)
    errors = first.se
    assert compiled
    compiled = new_process()
    second = apt.fit(apt.Exponential, times)
    assert (second.params, second.se, compiled) == (first.params, errors, [])
    assert second.params["rate"] == pytest.approx(1 / times.mean(), rel=1e-9)  # the closed form


def test_constants_shapes_types_and_the_environment_each_have_their_entry(new_process, monkeypatch):
    cases = [{}, {"family": apt.APE}, {"leaves": LEAVES[[0, 0]]}, {"leaves": np.float32(LEAVES)}]
    for case in cases:
        compiled = new_process()
        check(**case)
        assert len(compiled) == 1
    compiled = new_process()
    for case in cases:
        check(**case)
    assert compiled == []
    monkeypatch.setattr(fingerprints, "environment", lambda: "changed")
    new_process()
    check()
    assert len(compiled) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry, other: b"",
        lambda entry, other: entry[: len(entry) // 2],
        lambda entry, other: entry[:999] + bytes([entry[999] ^ 1]) + entry[1000:],
        lambda entry, other: gzip.compress(b"no pickle"),
        lambda entry, other: other,
    ],
    ids=["empty", "cut short", "one bit", "foreign", "another's"],
)
def test_a_damaged_entry_is_compiled_again_and_replaced(new_process, tmp_path, damage):
    new_process()
    check()
    [file] = tmp_path.iterdir()
    check(theta=LEAVES[[0, 0]])
    [other] = set(tmp_path.iterdir()) - {file}
    file.write_bytes(damage(file.read_bytes(), other.read_bytes()))
    for expected in (1, 0):
        compiled = new_process()
        check()
        assert len(compiled) == expected


def test_a_failure_to_write_costs_only_time_and_leaves_nothing(new_process, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    for folder in (tmp_path, tmp_path / "deleted", None):
        new_process(folder)
        check()
    assert list(tmp_path.iterdir()) == []


def test_threads_that_want_one_stage_compile_it_once(new_process):
    compiled = new_process()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, [apt.Weibull] * 4))
    assert len(compiled) == 1


def test_a_users_family_is_not_kept_though_it_has_the_title_of_ours(new_process, tmp_path):
    new_process()
    check(dataclasses.replace(apt.Weibull, evaluate=lambda *_: None))
    assert list(tmp_path.iterdir()) == []


def test_a_stage_that_calls_a_library_is_not_kept(new_process, tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprints, "name_of", lambda key: "named")
    new_process()
    with stages.stage_by_stage():
        factor = stages.stage()(lambda x: jnp.linalg.cholesky(x))(4 * np.eye(2))
    np.testing.assert_array_equal(factor, 2 * np.eye(2))
    assert list(tmp_path.iterdir()) == []


def test_stages_are_not_kept_beside_jaxs_own_cache(new_process):
    jax.config.update("jax_enable_compilation_cache", True)
    with pytest.raises(RuntimeError, match="persistent cache"):
        new_process()


def test_all_that_is_built_in_has_a_name_of_its_own():
    composed = [generator(apt.Lomax) for generator in GENERATORS.values()]
    plain = [None, True, 1, 1.0, "1", (1,), [1], frozenset([1]), {1: 1}, functools.partial(apt.fit)]
    trees = map(jax.tree.structure, [(0, None), (None, 0), [0, None], {"a": 0}, {"b": 0}])
    types = map(jax.typeof, [1.0, np.ones(()), np.ones(1)])
    things = [*FAMILIES.values(), *METHODS.values(), *composed, *plain, *trees, *types]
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


def test_a_defined_family_has_no_name():
    own = apt.define_baseline("Own", {"rate": apt.Positive()}, cumhazard=lambda x, rate: rate * x)
    with pytest.raises(Nameless):
        name_of(own)


def test_the_environment_follows_the_source_the_flags_and_the_processor(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprints, "_PACKAGE", tmp_path)
    file = tmp_path / "module.py"

    def edit(text):
        file.write_text(text)
        os.utime(file, (0, 0))

    changes = [
        lambda: edit("x = 1"),
        lambda: edit("x = 2"),
        lambda: monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=SSE4_2"),
        lambda: monkeypatch.setattr(fingerprints, "_processor", lambda: "another"),
        lambda: monkeypatch.setattr(fingerprints.metadata, "version", lambda name: "0"),
    ]
    seen = set()
    for change in changes:
        change()
        seen |= {fingerprints.environment(), fingerprints.environment()}
    assert len(seen) == len(changes)
