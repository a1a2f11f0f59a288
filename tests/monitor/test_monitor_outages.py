"""Holes in the samples of a real Prometheus, and what `rate()` makes of them."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import requests
from monitor.mock_server import START

from benchmarks._prometheus import backfill, free_address, prometheus
from qlstm_tf import detectors
from qlstm_tf._monitor import _fitter
from qlstm_tf._monitor._coverage import CoveredQuery
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._prometheus import Prometheus
from qlstm_tf._monitor._settings import Query

pytestmark = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs Prometheus"
)

SCRAPES = START + np.arange(-6 * 3600 + 4, 3 * 3600, 15)
# The seconds after START at which scrapes stop, and for how long.
OUTAGES = {"brief": (620, 134), "one scrape": (590, 15), "long": (610, 2400)}
FAULT = START + 3600


def counter(name, stamps, noise=0.0, surge=0.0):
    """It rises by 100 a second, and by `surge` more from FAULT on."""
    jitter = np.cumsum(np.random.default_rng(0).normal(0, noise, len(stamps)))
    return name, stamps, 100.0 * (stamps - stamps[0]) + jitter + surge * (stamps - FAULT).clip(0)


def scraped_despite(start, seconds):
    return SCRAPES[(start > SCRAPES - START) | (start + seconds <= SCRAPES - START)]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("prometheus"), free_address()
    brief, restart = scraped_despite(*OUTAGES["brief"]), START + 610
    now_and_then = np.random.default_rng(0).random(len(SCRAPES)) < 0.5
    series = [
        *(counter(f'hits{{case="{k}"}}', scraped_despite(*v)) for k, v in OUTAGES.items()),
        counter('hits{case="whole"}', SCRAPES),
        counter('hits{case="every 45 s"}', SCRAPES[::3]),
        counter('hits{case="irregular"}', SCRAPES[now_and_then]),
        counter(
            'hits{case="slowed"}', np.r_[SCRAPES[SCRAPES < START], SCRAPES[SCRAPES > START][::2]]
        ),
        counter('served{instance="calm"}', brief, noise=50),
        counter('served{instance="surges"}', brief, noise=50, surge=100),
        counter('pods{instance="web",pod="old"}', SCRAPES[restart + 50 > SCRAPES]),
        counter('pods{instance="web",pod="new"}', SCRAPES[restart < SCRAPES]),
        counter('pods{instance="db",pod="only"}', SCRAPES),
    ]
    backfill(folder, series)
    with prometheus(folder, address):
        yield f"http://{address}"


def unguarded(url, expression, step):
    span = {"start": START, "end": START + 7200, "step": step}
    answer = requests.get(f"{url}/api/v1/query_range", {"query": expression, **span}).json()
    return [(t, float(value)) for entry in answer["data"]["result"] for t, value in entry["values"]]


def guarded(url, expression, step, at_once=7200, ignored=()):
    log = Log(pytest.fail, lambda message: "ignored labels" in message or pytest.fail(message))
    settings = SimpleNamespace(step=step, forget_after=86_400)
    query, client = (
        CoveredQuery(Query("q", expression, ignored), settings, log),
        Prometheus(url, {}, 60, log),
    )
    return [
        pair
        for start in range(START, START + 7201, at_once)
        for page in query.pages(client, start, min(start + at_once - step, START + 7200), 1)
        for samples in page.series.values()
        for pair in zip(*samples, strict=True)
    ]


def worst_error(pairs, truth):
    return max(abs(value / truth - 1) for _, value in pairs)


@pytest.mark.parametrize("at_once", [7200, 180], ids=["catching up", "live"])
@pytest.mark.parametrize(
    ("expression", "window", "truth", "outage"),
    [
        ('rate(hits{case="brief"}[2m])', 120, 100, "brief"),
        ('sum(increase(hits{case="brief"}[5m]))', 300, 30_000, "brief"),
        ('rate(hits{case="one scrape"}[1m])', 60, 100, "one scrape"),
        ('110 - avg by (case) (rate(hits{case="long"}[10m]))', 600, 10, "long"),
        ('label_replace(rate(hits{case="brief"}[2m]), "a", "b", "", "")', 120, 100, "brief"),
    ],
)
def test_only_the_steps_whose_window_meets_an_outage_are_left_out(
    url, expression, window, truth, outage, at_once
):
    assert worst_error(unguarded(url, expression, 60), truth) > 0.05
    kept = guarded(url, expression, 60, at_once)
    assert worst_error(kept, truth) < 0.01
    start, seconds = OUTAGES[outage]
    sound = {START + t for t in range(0, 7201, 60) if not start <= t <= start + seconds + window}
    assert sound <= {stamp for stamp, _ in kept}


@pytest.mark.parametrize(
    "expression",
    [
        'rate(hits{case=~"whole|every 45 s|irregular"}[2m])',
        'sum(rate(hits{case=~"whole|long"}[2m]))',
        'count_over_time(hits{case="brief"}[2m])',
    ],
    ids=["scraped as usual", "a total that lacks one target", "a count of samples"],
)
def test_other_values_are_all_kept(url, expression):
    assert sorted(guarded(url, expression, 60)) == sorted(unguarded(url, expression, 60))


def test_a_slower_scrape_becomes_usual(url):
    stamps = {stamp for stamp, _ in guarded(url, 'rate(hits{case="slowed"}[2m])', 60)}
    assert stamps >= set(range(START + 35 * 60, START + 7201, 60))


def test_a_pod_hands_over_to_its_successor_without_a_dip(url):
    assert worst_error(unguarded(url, "rate(pods[2m])", 60), 100) > 0.3
    kept = guarded(url, "rate(pods[2m])", 60, ignored=("pod",))
    assert worst_error(kept, 100) < 0.01
    assert 2 * 121 - 4 <= len(kept) < 2 * 121


def test_the_real_detector_alerts_on_a_surge_and_not_on_the_outage(url, rig, server, monkeypatch):
    monkeypatch.setattr(_fitter, "detectors", detectors)
    monkeypatch.setattr(Prometheus, "now", lambda _: server.now)
    rig.start(f"--prometheus={url}", queries=["requests=rate(served[2m])"])
    for minutes in (10, 3, 1, 1, 40):
        rig.pass_minutes(minutes)
    assert rig.scrape("qlstm_alerts_total") == {"calm": 0, "surges": 0}
    rig.pass_minutes(10)
    assert rig.scrape("qlstm_alert") == {"calm": 0, "surges": 1}
