"""Chunks on each kind of platform, and the sorts and loops that run inside a graph."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import quick_jit
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import aptjax as apt
from aptjax.data.sample import arrange
from aptjax.runtime import devices, kernels, native
from aptjax.runtime.chunks import chunks_of
from aptjax.runtime.sharding import over_samples
from aptjax.runtime.sorting import order_of_times, sort_times

RNG = np.random.default_rng(0)


@pytest.fixture
def accelerator(monkeypatch):
    """The runtime takes this machine's one device for an accelerator."""
    for module in devices, kernels, native:
        monkeypatch.setattr(module, "on_cpu", lambda: False)


@given(st.lists(st.integers(0, 5000), min_size=1, max_size=40), st.integers(1, 200))
def test_every_sample_is_in_one_chunk_that_has_room_for_it(sizes, repeats):
    sizes = np.tile(sizes, repeats)
    chunks = list(chunks_of(sizes))
    assert sorted(np.concatenate([chunk.indices for chunk in chunks])) == list(range(len(sizes)))
    for chunk in chunks:
        assert 0 < len(chunk.indices) <= chunk.capacity
        assert sizes[chunk.indices].max() <= chunk.width
        assert chunk.capacity * chunk.width <= devices.layout().chunk_sizes[-1]


@pytest.mark.parametrize(
    ("cores", "samples", "expected"),
    [
        (2, 1, [1]),
        (2, 100, [50] * 2),
        (2, 1000, [500] * 2),
        (4, 1000, [250] * 4),
        (2, 3000, [750] * 4),
    ],
)
def test_a_batch_is_shared_evenly_among_the_cores(monkeypatch, cores, samples, expected):
    monkeypatch.setattr(devices, "usable_cores", lambda: cores)
    assert [len(chunk.indices) for chunk in chunks_of(np.full(samples, 100))] == expected


def test_a_cpu_has_one_program_for_any_number_of_samples():
    chunks = [next(chunks_of(np.full(count, 100))) for count in (1, 300, 10**5)]
    assert len({(chunk.capacity, chunk.width) for chunk in chunks}) == 1


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ({}, 64),
    ],
)
def test_a_containers_quota_limits_the_threads(tmp_path, monkeypatch, files, most):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(devices, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(devices.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert devices.thread_count() == most


def test_an_accelerator_gets_chunks_to_suit_the_batch_and_two_at_a_time(accelerator, monkeypatch):
    monkeypatch.setattr(devices, "usable_cores", lambda: 64)
    assert devices.thread_count() == 2
    capacities = [next(chunks_of(np.full(count, 30))).capacity for count in (2, 3000, 10**6)]
    assert capacities == [64, 1024, 16384]


def test_a_fit_runs_as_it_would_on_an_accelerator(accelerator):
    times = RNG.exponential(size=(3, 60))
    assert kernels.options(optimised=True) == {}
    rates = apt.fit(apt.Exponential, times).params["rate"]
    np.testing.assert_allclose(rates, 1 / times.mean(-1), rtol=1e-9)


def test_a_device_without_float64_leaves_the_host_level_to_the_cpu():
    with devices.host(SimpleNamespace(platform="METAL")):
        assert devices.on_cpu()
        assert jnp.ones(1).dtype == np.float64


@pytest.mark.parametrize("count", [5, 12, 23])
def test_chunks_cover_the_batch_and_bound_the_work(count):
    def squares(chunk):
        assert len(chunk) <= 5
        return jnp.square(chunk).sum(-1)

    rows = RNG.normal(size=(count, 1, 3))
    run = jax.value_and_grad(lambda x: over_samples(squares, (count, 1), 5, x).sum())
    total, slopes = quick_jit(run)(rows)
    np.testing.assert_allclose(total, np.square(rows).sum())
    np.testing.assert_allclose(slopes, 2 * rows)


@quick_jit
def _sorts(times, early):
    return sort_times(times), order_of_times(times, early)


@pytest.mark.parametrize("shape", [(16, 1), (2, 8, 13), (16, 64), (3, 13)])
@given(st.data())
def test_sorting_agrees_with_numpy(shape, data):
    values = st.floats(0, allow_subnormal=False) | st.sampled_from([0.0, 1.0, np.inf])
    times, early = data.draw(arrays(float, shape, elements=values)), RNG.random(shape) < 0.5
    in_order, order = _sorts(times, early)
    np.testing.assert_array_equal(in_order, np.sort(times))
    assert (np.sort(order) == np.arange(shape[-1])).all()
    for column in times, early:
        expected = np.take_along_axis(column, np.lexsort((times, ~early)), -1)
        np.testing.assert_array_equal(np.take_along_axis(column, order, -1), expected)


def test_a_graph_arranges_rows_as_numpy_does():
    shape = 20, 37
    data = apt.Lifetimes(
        RNG.random(shape), RNG.random(shape) < 0.6, None, RNG.integers(0, 3, shape)
    )
    expected = arrange(data, np.ones(shape, bool), True)
    sample = quick_jit(arrange)(data, np.ones(shape, bool), True)
    counted = np.arange(37) < expected.size[:, None]
    np.testing.assert_array_equal(sample.size, expected.size)
    for own, other in zip(*map(jax.tree.leaves, (sample.data, expected.data)), strict=True):
        np.testing.assert_array_equal(own[counted], other[counted])
