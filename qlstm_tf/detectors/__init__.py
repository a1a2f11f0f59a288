"""The detectors: scikit-learn estimators that score each row of a series."""

from typing import TYPE_CHECKING, Any

from qlstm_tf._common._arguments import check_choice
from qlstm_tf._common._lazy import lazy_attributes

if TYPE_CHECKING:
    from qlstm_tf.detectors._base import Detector

METHODS = {
    "auto": "AutoDetector",
    "quantile-lstm": "QuantileLSTM",
    "iqr-lstm": "IQRLSTM",
    "median-lstm": "MedianLSTM",
    "dqr-ad": "DQRAD",
    "qae": "QAE",
}
_HOMES = {
    "AutoDetector": "_auto",
    "QuantileLSTM": "_quantile_lstm",
    "IQRLSTM": "_iqr_lstm",
    "MedianLSTM": "_median_lstm",
    "DQRAD": "_dqr_ad",
    "QAE": "_qae",
    "Detector": "_base",
    "load": "_loading",
    "ranking_scorer": "_scorer",
}
__all__ = ["METHODS", "make_detector", *_HOMES]
__getattr__ = lazy_attributes(__name__, _HOMES)


def make_detector(method: str, **params: Any) -> "Detector":
    """Build the detector that the command line calls `method`."""
    check_choice("method", method, METHODS)
    detector: Detector = __getattr__(METHODS[method])(**params)
    return detector
