"""The Dask commands of docs/fleets.md, on free ports."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from benchmarks._prometheus import running, wait_for

PAGE = (Path(__file__).parents[2] / "docs" / "fleets.md").read_text()


def documented(program):
    (line,) = re.findall(rf"^dask {program} (.*) &$", PAGE, re.MULTILINE)
    # Checked before anything starts, so that a failing test opens no port to the network either.
    assert "--host 127.0.0.1" in line and "--dashboard-address 127.0.0.1:" in line
    return [sys.executable, "-m", "dask", program, *shlex.split(line.replace(":8787", ":0"))]


def test_the_documented_cluster_listens_on_loopback_only(tmp_path, monkeypatch):
    distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")
    monkeypatch.chdir(tmp_path)
    card, log = tmp_path / "scheduler.json", tmp_path / "log"
    with running([*documented("scheduler"), "--port=0", f"--scheduler-file={card}"], log) as head:
        wait_for(lambda: card.exists() and card.read_text().endswith("}"), head, pause=0.1)
        address = json.loads(card.read_text())["address"]
        command = [word.replace("tcp://127.0.0.1:8786", address) for word in documented("worker")]
        with (
            running(command, log) as worker,
            distributed.Client(address, set_as_default=False) as client,
        ):
            client.wait_for_workers(1, timeout=600)
            nanny = psutil.Process(worker.pid)
            processes = [psutil.Process(head.pid), nanny, *nanny.children()]
            sockets = [socket for process in processes for socket in process.net_connections()]
    hosts = [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN]
    assert len(hosts) >= 5 and set(hosts) == {"127.0.0.1"}
