"""The interquartile rule of the qLSTM paper."""

from collections.abc import Sequence

import numpy as np

from qlstm_tf._common._arguments import check_positive
from qlstm_tf.detectors._fitted import TrainingHistory
from qlstm_tf.detectors._qlstm import QLSTMDetector
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.scoring._qlstm import IQRRule


class IQRLSTM(QLSTMDetector):
    """Scores the distance from the forecast median, in forecast interquartile ranges.

    The score is 1 at `multiplier` ranges, which is where `threshold="paper"` starts to flag. The
    other parameters are those of `QuantileLSTM`.
    """

    _name = "iqr-lstm"
    _method_type = IQRRule
    multiplier: float

    def __init__(
        self,
        *,
        multiplier: float = 2.0,
        form: str = "direct",
        window: int | None = None,
        windows: int = 3,
        units: int | Sequence[int] = 16,
        activation: str = "pef",
        alpha: float = 1.0,
        epochs: int | None = None,
        batch_size: int = 64,
        learning_rate: float = 1e-2,
        false_alarm_rate: float = 1e-3,
        threshold: str | float = "calibrated",
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep_parameters(locals())

    def _fit_method(self, data: TrainingData) -> tuple[IQRRule, TrainingHistory]:
        multiplier = check_positive("multiplier", self.multiplier)
        forecaster, history = self._fit_forecaster(data, (0.25, 0.5, 0.75))
        return IQRRule(**forecaster, multiplier=multiplier), history
