"""The command, the real detector and the files in export/prometheus, against a real Prometheus."""

import json
import re
import shutil
import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import requests
import yaml
from monitor.stand_in import FAULT
from prometheus_client import CollectorRegistry, Gauge, generate_latest, start_http_server

from benchmarks._prometheus import (
    backfill,
    free_address,
    instant_query,
    monitor_command,
    prometheus,
    running,
    scrape,
    wait_for,
)
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._metrics import MonitorCollector
from qlstm_tf._monitor._prometheus import Prometheus
from qlstm_tf._monitor._replies import RefusedError
from qlstm_tf._monitor._settings import Query

KIT = Path(__file__).parents[2] / "export" / "prometheus"
PUMP = {"job": "plant", "instance": "pump-1"}
NAME = 'temperature{instance="pump-1", job="plant"}'

pytestmark = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs Prometheus"
)


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", "config", KIT / "prometheus.yml"],
        ["check", "rules", "--lint-fatal", KIT / "rules.yml"],
        ["test", "rules", Path(__file__).with_name("rules_test.yml")],
    ],
    ids=["config", "rules", "rule tests"],
)
def test_promtool_accepts_the_kit(arguments):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_promtool_accepts_a_page_with_a_dotted_label(rig, server):
    server.add({"instance": "a", "service.name": "shop"}, lambda stamp: FAULT)
    rig.start()
    page = generate_latest(MonitorCollector(rig.monitor))
    assert b'service_name="shop"' in page
    done = subprocess.run(["promtool", "check", "metrics"], input=page, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_the_real_server_gives_a_long_history_whole_and_explains_a_bad_query(tmp_path):
    stamps = int(time.time()) - 30_000 + np.arange(25_000)
    values = np.arange(25_000.0)
    values[100] = np.nan
    # For ten seconds a second series spoils a join.
    twin = ('load{twin="1"}', stamps[12_000:12_001], values[:1])
    backfill(tmp_path, [("load", stamps, values), twin])
    address = free_address()
    with prometheus(tmp_path, address):
        client = Prometheus(f"http://{address}", {}, 60, Log(print, print))

        def read(expression):
            pages = client.pages(Query("load", expression), int(stamps[0]), int(stamps[-1]), 1, 1)
            return [v for page in pages for found in page.series.values() for v in found.values]

        assert read('load{twin=""}') == [*range(100), *range(101, 25_000)]
        joined = read('load{twin=""} + on() 0 * last_over_time(load[9s500ms])')
        assert joined == [*range(100), *range(101, 12_000), *range(12_010, 25_000)]
        with pytest.raises(RefusedError, match="parse error"):
            read("load{")


@pytest.fixture
def pump():
    """An exporter of one temperature."""
    registry = CollectorRegistry()
    gauge = Gauge("temperature", "", list(PUMP), registry=registry).labels(**PUMP)
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    with exporter:
        yield gauge, f"127.0.0.1:{exporter.server_port}"
        exporter.shutdown()


def configure(folder, monitor, exporter):
    """The kit's own config and rules, at one second and on this test's ports."""
    config = yaml.safe_load((KIT / "prometheus.yml").read_text())
    config["global"] = {"evaluation_interval": "1s"}
    job = config["scrape_configs"][0] | {"scrape_interval": "1s"}
    config["scrape_configs"] = [
        job | {"static_configs": [{"targets": [monitor]}]},
        job | {"job_name": "plant", "static_configs": [{"targets": [exporter]}]},
    ]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(KIT / "rules.yml", folder)


def dashboard_queries(stored):
    """Pick the one series as Grafana does, which writes a result's labels without any escaping."""
    dashboard = json.loads((KIT / "dashboard.json").read_text().replace("$__range", "6h"))
    picker = dashboard["templating"]["list"][1]
    (result,) = stored(picker["query"].removeprefix("query_result"))
    labels = ",".join(f'{name}="{value}"' for name, value in result["metric"].items())
    choice = re.search(picker["regex"].strip("/").replace("(?<", "(?P<"), f"{{{labels}}} 1 0")
    assert choice["text"] == NAME
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            yield target["expr"].replace("$series", choice["value"])


def test_a_planted_fault_fires_after_an_outage_and_is_not_repeated_after_a_crash(tmp_path, pump):
    gauge, exporter = pump
    server, listen, log = free_address(), free_address(), tmp_path / "monitor.log"
    stamps = int(time.time()) - np.arange(600, 0, -1)
    values = np.random.default_rng(0).normal(50, 1, len(stamps))
    backfill(tmp_path, [('temperature{job="plant",instance="pump-1"}', stamps, values)])
    configure(tmp_path, listen, exporter)
    flags = ["--query=temperature", "--step=1s", "--delay=1s"]
    command = monitor_command(tmp_path, server, listen, *flags)
    # A sensor that repeats one value would be a fault in its own right.
    noise = np.random.default_rng(1)
    gauge.set_function(lambda: noise.normal(50, 0.8))

    def served(name):
        return sum(sample.value for sample in scrape(listen).get(name, []))

    def stored(expression):
        return wait_for(partial(instant_query, server, expression), process, 120)

    with running(command, log) as process:
        with prometheus(tmp_path, server):
            wait_for(lambda: instant_query(server, "qlstm_expected"), process)
            assert served("qlstm_lower") < 50 < served("qlstm_upper") < 60
        wait_for(lambda: served("qlstm_monitor_up") == 0, process, 120)
        planted = int(time.time())
        gauge.set_function(lambda: noise.normal(90, 0.8))

        with prometheus(tmp_path, server):
            stored(f"qlstm_alert_timestamp_seconds >= {planted}")
            (alert,) = stored('ALERTS{alertname="QlstmAnomaly", alertstate="firing"}')
            assert alert["metric"].items() >= PUMP.items()
            alerts = requests.get(f"http://{server}/api/v1/alerts").json()["data"]["alerts"]
            (firing,) = [each for each in alerts if each["state"] == "firing"]
            told = rf"{re.escape(NAME)} was [\d.]+ at [-\d]+ [:\d]+ UTC, expected [\d.]+"
            assert re.match(told, firing["annotations"]["summary"])
            for expression in dashboard_queries(stored):
                stored(f"last_over_time(({expression})[5m:1s])")
            raised = served("qlstm_alert_timestamp_seconds")
            process.kill()
            process.wait()

            with running(command, log) as process:
                wait_for(lambda: served("qlstm_monitor_samples_total"), process)
                wait_for(lambda: served("qlstm_monitor_lag_seconds") < 5, process)
                assert served("qlstm_alert_timestamp_seconds") >= raised
            assert process.returncode == 143

    lines = log.read_text().splitlines()
    alerts = [line for line in lines if ": alert at" in line]
    assert len(alerts) == len(set(alerts)) > 0
    assert sum("fitted on" in line for line in lines) == 1
