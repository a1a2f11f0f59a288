import pytest
from pump import FIXTURES, pump

import qlstm_tf
from qlstm_tf.detectors import METHODS


@pytest.fixture(scope="session")
def auto_file(tmp_path_factory):
    """Today's AutoDetector, fitted as the saved detectors were."""
    path = tmp_path_factory.mktemp("auto") / "auto.qlstm"
    qlstm_tf.AutoDetector(false_alarm_rate=0.01, random_state=0).fit(pump(800)).save(path)
    return path


@pytest.fixture(params=[*METHODS, "auto-format-1"])
def saved_detector(request):
    """Each detector in turn, fitted on `pump(800)` for a false alarm rate of 1%."""
    if request.param == "auto":
        return qlstm_tf.load(request.getfixturevalue("auto_file"))
    method = request.param.removesuffix("-format-1")
    return qlstm_tf.load(FIXTURES / "format-1" / f"{method}.qlstm")
