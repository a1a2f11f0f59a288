"""Real worker processes, and a real Dask scheduler on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from fleet import mortal
from fleet.sensors import QUICK, sensor, write_folder

from qlstm_tf import fleet
from qlstm_tf.cli import main
from qlstm_tf.errors import InputError
from qlstm_tf.fleet import _backends

pytestmark = pytest.mark.skipif(os.name != "posix", reason="kills processes with signals")


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    series = {f"s{seed}.csv": sensor(seed, 20 + seed) for seed in range(6)}
    return write_folder(tmp_path_factory.mktemp("source"), series)


@pytest.fixture(scope="module")
def on_one_worker(source, tmp_path_factory):
    output = tmp_path_factory.mktemp("one")
    result = fleet.detect(source, output, workers=1, scores=True, **QUICK)
    assert result.events["series"].nunique() == 6
    return output


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def cluster(tmp_path):
    """A client, the scheduler's process, and the workers' processes by name."""
    distributed = pytest.importorskip("distributed")
    started = []

    def start(program, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *options]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    try:
        card = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(card))
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path)]
        workers = {name: start("worker", address, "--name", name, *options) for name in "ab"}
        with distributed.Client(address, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, timeout=600)
            yield client, scheduler, workers
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_dying_worker_costs_only_the_series_that_kills_it(tmp_path, monkeypatch):
    monkeypatch.setattr(_backends, "work", mortal.work)
    series = {name: [1.0] for name in ("a", "always", "b", "once", "z")}
    with pytest.warns(UserWarning, match="1 of 5 series failed"):
        result = fleet.fit(series, tmp_path, workers=2, marker=str(tmp_path / "died"))
    assert (tmp_path / "died").exists()
    assert list(result.failures) == ["always"] and "died 2 times" in result.failures["always"]
    for process_id in result.series["rows"].dropna():
        with pytest.raises(ProcessLookupError):
            os.kill(process_id, 0)


def test_two_dask_workers_of_which_one_dies_write_the_same_bytes_as_one_process(
    source, on_one_worker, cluster, tmp_path
):
    client, scheduler, workers = cluster
    output, address = tmp_path / "out", client.scheduler.address
    with ThreadPoolExecutor(1) as background:
        run = background.submit(
            fleet.detect, source, output, scheduler=address, scores=True, **QUICK
        )

        def busy_worker():
            assert not run.done(), run.result()
            states = client.run(
                lambda dask_worker: (dask_worker.name, dask_worker.state.executing_count)
            )
            return next((name for name, tasks in states.values() if tasks), None)

        wait_until(lambda: run.done() or list(output.glob("models/*.qlstm")))
        workers[wait_until(busy_worker)].kill()
        result = run.result()
    assert len(client.nthreads()) == 1
    assert (result.series["status"] == "done").all()
    assert contents(output) == contents(on_one_worker)

    rerun = fleet.detect(source, output, scheduler=client, scores=True, **QUICK)
    assert (rerun.series["status"] == "skipped").all() and client.status == "running"
    pd.testing.assert_frame_equal(rerun.events, result.events)

    with ThreadPoolExecutor(1) as background:
        run = background.submit(fleet.fit, source, tmp_path / "lost", scheduler=address, **QUICK)
        wait_until(lambda: any(client.processing().values()))
        client.close()
        scheduler.kill()
        with pytest.raises(InputError, match="scheduler went away"):
            run.result()


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_backends, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            fleet.fit({"a": [1.0]}, tmp_path, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_the_wait_for_a_clusters_workers_can_be_set(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "rows.csv").write_text("id,flow\na,1\na,2\n")
    command = [
        "fleet",
        "detect",
        str(tmp_path / "rows.csv"),
        "--group-by=id",
        "--worker-timeout=0.2",
    ]
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as empty:
        assert main([*command, "--scheduler", empty.scheduler_address]) == 2
    assert "no worker for 0.2 s" in capsys.readouterr().err
    assert main(command) == 2
    assert "needs --scheduler" in capsys.readouterr().err
