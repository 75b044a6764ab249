import os
import signal
import socket
import time

import pytest

from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._execution import cluster
from tests.execution.toy import Toy, assert_right, local_cluster, open_quietly, run

pytest.importorskip("distributed")


def wait_until_idle(client):
    deadline = time.monotonic() + 60
    while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
        assert time.monotonic() < deadline, "tasks were left on the cluster"
        time.sleep(0.05)


def test_a_client_and_an_address_give_the_same_bits(client, out):
    job = Toy(1000)
    assert_right(run(job, scheduler=client), job)
    assert_right(run(job, out, scheduler=client.scheduler.address), job)
    assert not job.computed and client.status == "running"
    wait_until_idle(client)


def test_both_workers_are_used_and_few_tasks_are_in_flight(client, monkeypatch):
    monkeypatch.setattr(cluster, "_MOST_UNITS_PER_TASK", 1)

    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    def count_tasks(*_):
        counts.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    before, counts = executed(), []
    run(Toy(200, pause=0.02), scheduler=client, progress=count_tasks)
    assert max(counts) <= 20
    assert all(count > before[worker] + 1 for worker, count in executed().items())


def test_ctrl_c_saves_the_work_and_frees_the_cluster(client, out):
    def interrupt(done, _):
        if done >= 100:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(Toy(2000, pause=0.005), out, scheduler=client, progress=interrupt)
    assert open_quietly(out).attrs["replicates_done"] >= 100
    wait_until_idle(client)
    assert_right(run(Toy(2000), out, resume=True), Toy(2000))


def test_the_loss_of_a_worker_is_survived(client, out):
    alive = list(client.run(os.getpid).values())

    def kill(done, _):
        if done >= 1000 and len(alive) == 2:
            os.kill(alive.pop(), signal.SIGKILL)

    job = Toy(1000, pause=0.005)
    assert_right(run(job, out, scheduler=client, progress=kill), job)
    assert len(alive) == 1


def test_a_run_waits_for_workers_and_outlives_its_scheduler_on_disk(out, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0)
    with local_cluster(0, processes=False, protocol="tcp://") as threads, pytest.warns(FastdemogWarning) as warned:

        def manage(done, _):
            if done >= 200:
                threads.close()
            elif any("no workers" in str(warning.message) for warning in warned):
                threads.scale(1)

        with pytest.raises(ConnectionError, match=r"could not finish.*--resume"):
            run(Toy(5000), out, scheduler=threads.scheduler_address, progress=manage)
    assert open_quietly(out).attrs["replicates_done"] >= 200


def test_a_worker_with_another_version_is_refused():
    with pytest.raises(ConnectionError, match=r"not 0\.9"):
        cluster.compute_units(Toy(), [], "0.9")


def test_bad_schedulers_are_reported_before_any_file_is_made(out, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    for bad in ("", 8786, "nonsense://scheduler"):
        with pytest.raises(InputError, match="scheduler: "):
            run(Toy(), out, scheduler=bad)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            run(Toy(), out, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not list(out.parent.iterdir())
