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

from qlstm_tf import QAE, load


class Deployed:
    """A detector with a series that has gaps and spikes, its batch results, and its exports."""

    def __init__(self, detector, folder):
        self.detector, self.folder = detector, folder
        rng = np.random.default_rng(1)
        count = detector.warmup_ + 260
        cycles = np.sin(np.arange(count)[:, None] / [7, 11])
        scaled = 0.4 + 0.3 * cycles + 0.03 * rng.normal(size=(count, 2))
        late = scaled[-260:]
        late[30:42], late[60, 0], late[61, 1] = np.nan, np.nan, np.inf
        late[100, 1], late[200, 0] = 15, -60
        values = detector._scaling.centre + detector._scaling.spread * scaled
        self.rows = pd.DataFrame(values, columns=detector.channels_)
        self.table = detector.detect(self.rows).table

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
