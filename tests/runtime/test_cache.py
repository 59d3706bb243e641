"""Programs kept on disk: a later process finds the right one, or compiles it again."""

import gzip
import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import platformdirs
import pytest
from jax.experimental.compilation_cache import compilation_cache

import aptjax as apt
from aptjax.runtime import cache, kernels
from aptjax.runtime.computations import Computation
from aptjax.runtime.kernels import kernel

X = np.array([0.5, -1.0])
TIMES = apt.datasets.load("kevlar").time
# Code of JAX's own has a lasting name, as the package's has. The lambdas below have none.
apply = kernel(static=1)(jax.tree.map)


@pytest.fixture
def setting():
    """Changes one of JAX's settings for the length of a test."""
    before = {}

    def change(name, value):
        before.setdefault(name, getattr(jax.config, name))
        jax.config.update(name, value)
        compilation_cache.reset_cache()

    yield change
    for name, value in dict(before).items():
        change(name, value)


@pytest.fixture
def new_process(tmp_path, monkeypatch, setting):
    """Call it to forget all that is in memory. It returns the programs compiled from then on."""
    setting("jax_enable_compilation_cache", False)
    monkeypatch.setenv("APTJAX_CACHE", str(tmp_path))
    compile, compiled = jax.stages.Lowered.compile, []

    def counted(lowered, options):
        if len(options) != 1:  # not a probe for an option
            compiled.append(lowered)
        return compile(lowered, options)

    def start():
        kernels._entries.cache_clear()
        compiled.clear()
        return compiled

    monkeypatch.setattr(jax.stages.Lowered, "compile", counted)
    return start


def entries():
    return set(cache.folder().iterdir())


def check(function=jax.lax.exp, x=X, expected=np.exp):
    found = np.asarray(apply(function, x))
    np.testing.assert_allclose(found, expected(x), rtol=10 * np.finfo(x.dtype).eps)
    assert found.dtype == x.dtype


def test_a_second_process_compiles_nothing_and_gives_the_same_answer(new_process):
    def results():
        fit = apt.fit(apt.Exponential, TIMES)
        return fit.params, str(fit), fit.interval().to_dict()

    settings, compiled = dict(jax.config.values), new_process()
    first = results()
    assert compiled
    compiled = new_process()
    assert (results(), compiled) == (first, [])
    assert first[0]["rate"] == pytest.approx(1 / TIMES.mean(), rel=1e-9)
    assert jax.config.values == settings


def test_constants_shapes_types_and_the_environment_each_have_their_entry(new_process, setting):
    cases = [{}, {"function": jax.lax.sin, "expected": np.sin}, {"x": X[:1]}, {"x": np.float32(X)}]
    for case in cases:
        compiled = new_process()
        check(**case)
        assert len(compiled) == 1
    compiled = new_process()
    for case in cases:
        check(**case)
    assert compiled == []
    setting("jax_default_matmul_precision", "highest")
    new_process()
    check()
    assert len(compiled) == 1


def test_a_users_code_is_kept_only_as_what_it_computes(new_process):
    def times(factor):
        return lambda x: factor * x

    for factor, compilations in [(2.0, 1), (2.0, 0), (np.nextafter(2, 3), 1), (X, 1), (-X, 1)]:
        compiled = new_process()
        check(Computation.of(times(factor), X), expected=lambda x: [factor * x])  # noqa: B023
        assert len(compiled) == compilations
    kept = entries()
    check(times(2.0), expected=times(2.0))
    assert entries() == kept


def test_an_edited_family_of_the_same_name_gets_its_own_answer(new_process):
    def rate(factor):
        new_process()
        own = apt.define_baseline(
            "Own", {"rate": apt.Positive(unit=-1)}, cumhazard=lambda x, rate: factor * rate * x
        )
        return apt.fit(own, TIMES).params["rate"]

    np.testing.assert_allclose([rate(1), rate(2)], np.array([1, 0.5]) / TIMES.mean(), rtol=1e-8)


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
def test_a_damaged_entry_is_compiled_again_and_replaced(new_process, damage):
    new_process()
    check()
    [file] = entries()
    check(x=X[:1])
    [other] = entries() - {file}
    file.write_bytes(damage(file.read_bytes(), other.read_bytes()))
    for expected in (1, 0):
        compiled = new_process()
        check()
        assert len(compiled) == expected


def test_a_failure_to_write_costs_only_time_and_leaves_nothing(new_process, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    new_process()
    check()
    assert entries() == set()
    (tmp_path / "file").write_text("in the way")
    monkeypatch.setenv("APTJAX_CACHE", str(tmp_path / "file"))
    new_process()
    check()


@pytest.mark.parametrize("mode", [0o777, 0o1777, 0o770])
@pytest.mark.parametrize("place", ["entry", "folder", "the user's folder"])
def test_the_folder_is_private_and_is_not_used_once_others_can_write_it(
    new_process, monkeypatch, place, mode
):
    monkeypatch.setattr(cache, "_is_own_group", lambda _: False)
    new_process()
    check()
    assert cache.folder().stat().st_mode & 0o777 == 0o700
    {"entry": entries().pop(), "folder": cache.folder()}.get(place, cache.folder().parent).chmod(
        mode
    )
    compiled = new_process()
    check()
    assert len(compiled) == 1


def test_the_entries_used_longest_ago_go_first(new_process, tmp_path, monkeypatch):
    new_process()
    check()
    [used] = entries()
    os.utime(used, (0, 0))
    for time, file in enumerate(
        [tmp_path / "the user's", used.with_name("a"), used.with_name("b")]
    ):
        file.write_bytes(bytes(10**6))
        os.utime(file, (time + 1, time + 1))
    monkeypatch.setattr(cache, "MOST_BYTES", 1.5 * 10**6)
    monkeypatch.setattr(cache, "_writes", itertools.count())  # as in a new process
    new_process()
    check()
    check(x=X[:1])
    assert {file.name for file in entries()} & {"a", "b", used.name} == {"b", used.name}
    assert (tmp_path / "the user's").exists()


@pytest.mark.parametrize(
    ("own", "enabled", "shared", "expected"),
    [
        ("", True, None, "home/kernels"),
        ("off", True, "theirs", None),
        ("ours", False, "theirs", "ours/aptjax-kernels"),
        ("", False, "theirs", None),
        ("", True, "theirs", "theirs/aptjax-kernels"),
        ("", True, "gs://bucket", "home/kernels"),
    ],
)
def test_where_the_settings_put_the_folder(monkeypatch, setting, own, enabled, shared, expected):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: cache.Path("home"))
    monkeypatch.setenv("APTJAX_CACHE", own)
    setting("jax_enable_compilation_cache", enabled)
    setting("jax_compilation_cache_dir", shared)
    assert cache.folder() == (expected and cache.Path(expected))


def test_a_program_from_jaxs_own_cache_is_not_kept(new_process, tmp_path, setting):
    setting("jax_enable_compilation_cache", True)
    setting("jax_compilation_cache_dir", str(tmp_path / "jax"))
    setting("jax_persistent_cache_min_compile_time_secs", 0)
    for _ in range(3):
        new_process()
        check()
        kept = entries()
        for file in kept:
            file.unlink()
    assert kept == set()


def test_a_kernel_that_calls_a_library_is_not_kept(new_process):
    new_process()
    check(jnp.linalg.cholesky, 4 * np.eye(2), np.sqrt)
    assert entries() == set()


def test_threads_that_want_one_program_compile_it_once(new_process):
    compiled = new_process()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, [jax.lax.exp] * 4))
    assert len(compiled) == 1
