"""Exports for TensorFlow Serving and TFLite. Detectors reach them through `detector.export`."""

from qlstm_tf._common._lazy import lazy_attributes

_HOMES = {
    "ExportError": "_report",
    "ExportReport": "_report",
    "export_model": "_keras",
}
__all__ = sorted(_HOMES)
__getattr__ = lazy_attributes(__name__, _HOMES)
