"""Converting takes seconds, so each model is exported once for all these tests."""

import functools
import os
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement

from qlstm_tf import QAE, AutoDetector, load


def spiky_rows(detector):
    rng = np.random.default_rng(1)
    count = detector.warmup_ + 260
    cycles = np.sin(np.arange(count)[:, None] / [7, 11])
    scaled = 0.4 + 0.3 * cycles + 0.03 * rng.normal(size=(count, 2))
    late = scaled[-260:]
    late[30:42], late[60, 0], late[61, 1] = np.nan, np.nan, np.inf
    late[100, 1], late[200, 0] = 15, -60
    values = detector._scaling.centre + detector._scaling.spread * scaled
    return pd.DataFrame(values, columns=detector.channels_)


def with_bad_stamps(rows):
    """Cut a gap, and add stamps that are missing, repeated, late and absurd."""
    rows = rows.drop(rows.index[60:90])
    stamps = rows.index.to_list()
    stamps[0] = stamps[20] = stamps[21] = pd.NaT
    stamps[30], stamps[40] = stamps[29], stamps[33]
    stamps[45], stamps[50] = (stamps[45].replace(year=year) for year in (1970, 2200))
    return rows.set_axis(pd.DatetimeIndex(stamps))


class Deployed:
    """A detector with a series that has gaps and spikes, its batch results, and its exports."""

    def __init__(self, detector, folder, rows=None):
        self.detector, self.folder = detector, folder
        self.rows = spiky_rows(detector) if rows is None else rows
        self.table = detector.detect(self.rows).table

    @property
    def seconds(self):
        return [np.nan if stamp is pd.NaT else stamp.timestamp() for stamp in self.rows.index]

    @functools.cached_property
    def bundle(self):
        return self.detector.export(self.folder / "bundle", "tflite").path

    @functools.cached_property
    def savedmodel(self):
        return self.detector.export(self.folder / "serving", check_rows=self.rows).path

    def assert_matches(self, found):
        """`found` has score, anomaly and alert by row, and any edges by row and channel."""
        scores = np.array(found["score"], float)
        np.testing.assert_allclose(scores, self.table["score"], rtol=1e-3, atol=1e-3)
        assert self.table["anomaly"].any() and self.table["alert"].any()
        np.testing.assert_array_equal(found["anomaly"], self.table["anomaly"])
        np.testing.assert_array_equal(found["alert"], self.table["alert"])
        centre, spread = self.detector._scaling.centre, self.detector._scaling.spread
        for edge in {"lower", "expected", "upper"} & set(found):
            wanted = self.table[[f"{channel}_{edge}" for channel in self.rows]].to_numpy()
            bands = [(band - centre) / spread for band in (np.array(list(found[edge])), wanted)]
            np.testing.assert_allclose(*bands, rtol=1e-3, atol=1e-3)


@pytest.fixture(scope="session")
def deployed_as():
    """`Deployed` itself, which a test file cannot import."""
    return Deployed


@pytest.fixture(scope="session")
def deploy(tmp_path_factory):
    @functools.cache
    def deploy(method):
        detector = load(Path(__file__).parents[1] / "fixtures" / "format-1" / f"{method}.qlstm")
        return Deployed(detector, tmp_path_factory.mktemp(method))

    return deploy


@pytest.fixture
def deployed(method, deploy):
    return deploy(method)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A quick detector whose second channel lies near 1e9, where float32 has steps of 64."""
    rng = np.random.default_rng(0)
    values = np.sin(np.arange(500)[:, None] / [7, 11]) + 0.1 * rng.normal(size=(500, 2)) + [20, 1e9]
    detector = QAE(window=8, units=48, rounds=3, epochs=2, false_alarm_rate=0.02, random_state=0)
    detector.fit(pd.DataFrame(values, columns=["temp", "count"]))
    return Deployed(detector, tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    """The default detector on every kind of channel, with every control, over a clock change."""
    index = pd.date_range("2024-03-04", periods=1700, freq="30min", tz="Europe/Berlin")
    rng, count = np.random.default_rng(0), len(index)
    outside = 8 + 5 * np.sin(np.arange(count) / 19) + rng.normal(size=count)
    channels = {
        "load": 20 + 30 * index.hour.isin(range(8, 18)) + rng.normal(size=count),
        "heating": 60 - 2 * outside + rng.normal(0, 0.5, count),
        "outside": outside,
        "total": 1e9 + np.cumsum(rng.poisson(40, count)),
        "wind_direction": rng.normal(355, 8, count) % 360,
        "motor": 40 * (np.arange(count) // 23 % 2) + rng.normal(5, 0.3, count),
    }
    table = pd.DataFrame(channels, index)
    detector = AutoDetector(
        direction={"heating": "up"},
        min_change={"load": 5},
        given="outside",
        known_periods=["2024-04-03"],
        kind={"total": "counter", "wind_direction": "angle", "motor": "states"},
        calendar={"load": "day"},
        random_state=0,
    ).fit(table[:1100])
    later = table[1100:].copy()
    later.loc["2024-04-03 10:00":"2024-04-03 14:00", "load"] += 40
    later.loc["2024-04-05 10:00":"2024-04-05 12:00", "load"] = 20
    later.loc["2024-04-06":, "total"] -= later["total"]["2024-04-06 00:00"]
    later.iloc[130:133], later.iloc[260:285, 1], later.iloc[300, 4] = np.nan, np.nan, 170
    return Deployed(detector, tmp_path_factory.mktemp("plant"), with_bad_stamps(later))


@pytest.fixture(scope="session")
def press(tmp_path_factory):
    """The default detector, frozen, on one channel with a cycle and stamps without a zone."""
    noise = np.random.default_rng(0).normal(0, 0.1, 700)
    index = pd.date_range("2024-03-04", periods=700, freq="min")
    table = pd.DataFrame({"force": np.sin(np.arange(700) * 2 * np.pi / 25) + noise}, index)
    detector = AutoDetector(learn=False, false_alarm_rate=0.01, random_state=0).fit(table[:280])
    table.iloc[500:505] += 5
    return Deployed(detector, tmp_path_factory.mktemp("press"), with_bad_stamps(table[280:]))


@pytest.fixture(params=["plant", "press"])
def timed(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def python_with(tmp_path_factory):
    """Return the Python of a new environment that has just these packages and what they need."""

    @functools.cache
    def python_with(*names):
        home = tmp_path_factory.mktemp("environment")
        venv.create(home, symlinks=True)
        site = Path(sysconfig.get_path("purelib", "venv", {"base": str(home)}))
        pending = list(names)
        while pending:
            package = metadata.distribution(pending.pop())
            for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
                if not (site / top).exists():
                    (site / top).symlink_to(package.locate_file(top))
            needs = map(Requirement, package.requires or ())
            pending += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
        return home / "bin" / "python"

    return python_with


@pytest.fixture(scope="session")
def old_gateway_python():
    """Python 3.9 with tflite-runtime in place of LiteRT, as on a 32-bit Raspberry Pi."""
    return os.environ.get("OLD_GATEWAY_PYTHON") or pytest.skip("`make test-old-gateway` runs this")
