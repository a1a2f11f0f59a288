"""Where a real VictoriaMetrics differs from Prometheus."""

import shutil
import time

import pytest
import requests

from benchmarks._prometheus import free_address, instant_query, running, wait_for
from qlstm_tf.errors import InputError

pytestmark = pytest.mark.skipif(not shutil.which("victoria-metrics"), reason="needs the server")


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """`load` is the seconds since 1970, from an hour ago until an hour from now."""
    folder, address = tmp_path_factory.mktemp("victoria"), free_address()
    command = ["victoria-metrics", f"-httpListenAddr={address}", f"-storageDataPath={folder}/data"]
    url, now = f"http://{address}", int(time.time()) // 10 * 10
    with running(command, folder / "log") as process:
        wait_for(lambda: requests.get(f"{url}/health").ok, process, pause=0.1)
        stamps = range(now - 3600, now + 3600, 10)
        lines = "".join(f'load{{instance="a"}} {stamp} {stamp}000\n' for stamp in stamps)
        requests.post(f"{url}/api/v1/import/prometheus", lines).raise_for_status()
        requests.get(f"{url}/internal/force_flush").raise_for_status()
        wait_for(lambda: instant_query(address, "load"), process, pause=0.1)
        yield url


def test_steps_are_read_once_they_are_no_longer_hidden(url, rig):
    rig.start(f"--prometheus={url}", "--step=10s", queries=["load", "rise=rate(load[1m])"])
    rig.pass_minutes(0)
    newest = rig.monitor.followers[0].position
    assert rig.scrape("qlstm_value", by="qlstm_query") == {"load": newest, "rise": 1}
    assert rig.scrape("qlstm_monitor_problems_total", by="kind")["warning"] == 0


@pytest.mark.parametrize(("query", "words"), [("load{", "unexpected"), ("rat(load)", "unknown")])
def test_a_parse_error_ends_the_first_start(url, rig, query, words):
    with pytest.raises(InputError, match=f"refused .*HTTP 422: .*{words}"):
        rig.start(f"--prometheus={url}", queries=[query])
