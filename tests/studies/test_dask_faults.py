"""Studies on a local Dask cluster whose connections are cut.

Its workers are threads, which share what is compiled. `test_processes.py` kills a real process.
"""

import asyncio
import itertools
import threading

import pandas as pd
import pytest
from study_support import Courier

import aptjax as apt
from aptjax.studies import dask_tasks, executors

distributed = pytest.importorskip("distributed")

TRUTH, DESIGN = apt.Exponential(rate=2.0), {"sizes": range(5, 11), "reps": 4}


@pytest.fixture(scope="module")
def plain():
    return apt.simulate(TRUTH, **DESIGN).estimates()


@pytest.fixture
def client(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_tasks, "_PAUSE_SECONDS", 0)
    # So that each run has several fetches, and tasks that are yet to be handed out.
    monkeypatch.setattr(executors, "_IN_FLIGHT", 2)
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=str(tmp_path / "dask"),
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster.scheduler_address, timeout=2) as client:
        client.local = cluster
        yield client


def on_fetches(client, numbers, fault):
    """Have `fault(client, comm)` strike as the scheduler is asked for results. Lists when."""
    scheduler, count, struck = client.local.scheduler, itertools.count(), []

    async def gather(comm, keys):
        if (number := next(count)) in numbers:
            struck.append(number)
            await fault(client, comm)
        return await scheduler.gather(keys)

    scheduler.handlers["gather"] = gather
    return struck


async def cut_the_fetch(client, comm):
    comm.abort()


async def cut_every_line(client, comm):
    client.local.scheduler.client_comms[client.id].comm.abort()
    comm.abort()


async def refuse_the_client(client, comm):
    client.local.scheduler.handlers["register-client"] = lambda comm, **_: comm.abort()
    await cut_every_line(client, comm)


async def cancel_the_work(client, comm):
    scheduler = client.local.scheduler
    scheduler.stimulus_cancel(list(scheduler.tasks), client.id, False, "asked", "by the test")
    await asyncio.sleep(0.05)
    comm.abort()


def assert_resumes(folder, plain):
    assert 0 < (stored := len(apt.load_study(folder).estimates())) < len(plain)
    resumed = apt.simulate(TRUTH, **DESIGN, out=folder, executor=(rest := Courier()))
    assert stored + DESIGN["reps"] * len(rest.tasks) == len(plain)
    pd.testing.assert_frame_equal(resumed.estimates(), plain, check_exact=True)


@pytest.mark.parametrize(
    ("fault", "numbers", "wrapped"),
    [
        (cut_the_fetch, [1], True),
        # More in all than may come in a row.
        (cut_the_fetch, [0, 1, 2, 4, 5, 6], False),
        (cut_every_line, [1], False),
    ],
)
def test_a_study_outlasts_cut_connections(client, plain, tmp_path, fault, numbers, wrapped):
    struck = on_fetches(client, numbers, fault)
    executor = client.get_executor() if wrapped else client
    study = apt.simulate(TRUTH, **DESIGN, out=tmp_path / "study", executor=executor)
    assert struck == numbers
    pd.testing.assert_frame_equal(study.estimates(), plain, check_exact=True)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (cut_the_fetch, "failed 5 times in a row"),
        (cut_every_line, "failed 5 times in a row"),
        (cancel_the_work, "was cancelled"),
        (refuse_the_client, "scheduler has gone"),
    ],
)
def test_a_lasting_fault_leaves_a_folder_that_resumes(client, plain, tmp_path, fault, message):
    on_fetches(client, range(1, 99), fault)
    with pytest.raises(apt.StudyError, match=rf"{message}.* of 24 fits are in .*study\. .*resume"):
        apt.simulate(TRUTH, **DESIGN, out=tmp_path / "study", executor=client)
    assert_resumes(tmp_path / "study", plain)


def test_a_task_that_ends_its_workers_leaves_a_folder_that_resumes(
    client, plain, tmp_path, monkeypatch
):
    scheduler, run_task, ended = client.local.scheduler, executors.run_task, threading.Event()
    scheduler.allowed_failures = 0

    def fatal(design, task):
        if task.cell.n == 8:
            (line,) = scheduler.stream_comms.values()
            scheduler.loop.add_callback(line.comm.abort)
            ended.wait(60)
        return run_task(design, task)

    with monkeypatch.context() as patch:
        patch.setattr(executors, "_IN_FLIGHT", 1)
        patch.setattr(executors, "run_task", fatal)
        with pytest.raises(apt.StudyError, match=r"Workers keep dying.* 12 of 24 fits"):
            apt.simulate(TRUTH, **DESIGN, out=tmp_path / "study", executor=client)
        ended.set()
    assert_resumes(tmp_path / "study", plain)


def test_a_tasks_own_error_is_not_taken_for_a_cut_connection(client, monkeypatch):
    def broken(design, task):
        raise OSError("the worker's disk is full")

    monkeypatch.setattr(executors, "run_task", broken)
    with pytest.raises(OSError, match="disk is full"):
        apt.simulate(TRUTH, **DESIGN, executor=client)
