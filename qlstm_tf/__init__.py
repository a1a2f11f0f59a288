"""Anomaly detection for sensor and metric series with networks that predict quantiles."""

from qlstm_tf._common import _keras_registry  # noqa: F401
from qlstm_tf._common._lazy import lazy_attributes

__version__ = "0.4.0"

_HOMES = {
    "AutoDetector": "detectors",
    "DQRAD": "detectors",
    "IQRLSTM": "detectors",
    "MedianLSTM": "detectors",
    "QAE": "detectors",
    "QuantileLSTM": "detectors",
    "load": "detectors",
    "backtest": "_backtest",
    "Result": "_result",
    "read_table": "io",
    "CalibrationWarning": "errors",
    "InputError": "errors",
    "ModelFileError": "errors",
    "distributions": "distributions",
    "export": "export",
    "fleet": "fleet",
    "layers": "layers",
    "losses": "losses",
    "metrics": "metrics",
    "models": "models",
    "report": "report",
    "runtime": "runtime",
    "windows": "windows",
}
__all__ = sorted(_HOMES)
# A star import must not hide the standard library's `io`.
__getattr__ = lazy_attributes(__name__, _HOMES | {"detectors": "detectors", "io": "io"})
