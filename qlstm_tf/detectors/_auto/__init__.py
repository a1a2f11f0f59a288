"""AutoDetector, and how each of its parts is fitted."""

from qlstm_tf.detectors._auto._detector import AutoDetector

__all__ = ["AutoDetector"]
