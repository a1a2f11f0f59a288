"""AutoDetector: rows and stamps become readings, a norm, evidence, precedent, and events.

Each step has a folder, and each part of it a file with its weights, its fitting and its graph.
`_live` joins them as rows arrive, `hindsight` for a whole file, and `_fitting` to learn.
"""

from qlstm_tf.detectors._auto._detector import AutoDetector

__all__ = ["AutoDetector"]
