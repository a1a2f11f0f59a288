import pytest
from pump import FIXTURES

import qlstm_tf
from qlstm_tf.detectors import METHODS


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture
def saved_detector(method):
    """Each detector in turn, fitted on `pump(800)` for a false alarm rate of 1%."""
    return qlstm_tf.load(FIXTURES / "format-1" / f"{method}.qlstm")
