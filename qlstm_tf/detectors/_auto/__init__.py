"""AutoDetector: rows and stamps become readings, a norm, evidence, a score, and events.

Each stage has a file with its weights, its fitting and its graph. `_live` joins them for scoring
as rows arrive, `_hindsight` for scoring a whole file, and `_fitting` for learning.
"""

from qlstm_tf.detectors._auto._detector import AutoDetector

__all__ = ["AutoDetector"]
