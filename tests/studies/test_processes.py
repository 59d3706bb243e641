"""Studies across real processes: one that is killed, and a Dask cluster that loses a worker."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import pandas as pd
import pytest
from study_support import Courier, rayleigh

import aptjax as apt

DESIGN = {"sizes": range(5, 17), "reps": 30}
# It stops for good in the middle of writing its fourth part.
STALLING_RUN = f"""
import os, sys, aptjax as apt
from study_support import rayleigh
writes = iter(range(4))
def fsync(descriptor):
    if next(writes, None) is None:
        print("stalled", flush=True)
        sys.stdin.read()
os.fsync = fsync
apt.simulate(rayleigh()(scale=2), **{DESIGN}, out=sys.argv[1])
"""


@pytest.fixture(scope="module")
def truth():
    return rayleigh()(scale=2)


@pytest.fixture(scope="module")
def plain(truth):
    return apt.simulate(truth, **DESIGN).estimates()


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Lets child processes import the tests' helpers, and share what they compile."""
    return {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path]),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("compiled")),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


def test_a_running_study_is_locked_and_once_killed_resumes(truth, plain, environment, tmp_path):
    command = [sys.executable, "-c", STALLING_RUN, str(tmp_path)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | environment, text=True, **pipes) as child:
        try:
            assert child.stdout.readline() == "stalled\n"
            with pytest.raises(apt.StudyError, match="Another run is writing"):
                apt.simulate(truth, **DESIGN, out=tmp_path)
            assert len(apt.load_study(tmp_path).estimates()) == 3 * 30
        finally:
            child.kill()
    resumed = apt.simulate(truth, **DESIGN, out=tmp_path, executor=(rest := Courier()))
    assert len(rest.tasks) == 9
    pd.testing.assert_frame_equal(resumed.estimates(), plain, check_exact=True)


def test_a_family_that_travels_again_is_not_traced_again(truth, plain):
    traces = []

    def listen(event, seconds, **details):
        traces.extend([event] * ("compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        apt.simulate(truth, sizes=[7, 30, 200], reps=3, seed=1, executor=Courier())
        assert not traces
        jax.jit(lambda: 0)()
        assert traces
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not fork")
def test_a_forking_executor_is_refused_with_the_remedy(truth):
    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(ValueError, match="spawn"):
        apt.simulate(truth, **DESIGN, executor=pool)


def test_a_dask_run_that_loses_a_worker_equals_a_plain_run(
    truth, plain, environment, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster) as client:
        processes, lost = client.run(os.getpid), []
        for nanny in cluster.workers.values():
            nanny.close_gracefully()  # so that the lost worker stays lost

        def kill_a_busy_worker():
            while not lost and not ended.wait(0.05):
                for address, held in client.processing().items():
                    if held and not lost:
                        lost.append(address)
                        os.kill(processes[address], getattr(signal, "SIGKILL", signal.SIGTERM))

        ended, killer = threading.Event(), threading.Thread(target=kill_a_busy_worker)
        killer.start()
        try:
            study = apt.simulate(truth, **DESIGN, out=tmp_path / "study", executor=client)
        finally:
            ended.set()
            killer.join()
        assert lost[0] not in client.nthreads()
    pd.testing.assert_frame_equal(study.estimates(), plain, check_exact=True)
